import numpy as np
import pytest

from beamformer import Problem
from dsp.beams.score import Scorer
from dsp.spectra.displays import ANGLES_DEG, beampatterns, spatial_spectrum
from sim import Scene, Simulator
from tests.support import gaussian, sample_covariance

SCENE = {
    "pulses": 100_000,
    "array": {"tx": {"elements": 3}, "rx": {"elements": 4}},
    "errors": {"phase_deg": 10, "channel_gain_db": 1},
}
TARGET = {"target": {"angle_deg": 5, "snr_db": 3, "multipath": [{"angle_deg": -20}]}}
UNWANTED = {
    "interferers": [{"angle_deg": 40, "inr_db": 10}],
    "jammers": [{"angle_deg": -50, "inr_db": 5}],
}


def measured_covariance(**keys):
    blocks = Simulator(Scene(**SCENE | keys))
    return sample_covariance(np.concatenate([block.snapshots for block in blocks]))


@pytest.mark.parametrize("waveform", [None, {"kind": "phase-codes", "samples": 6}])
def test_sinr_is_what_the_simulated_signals_give(waveform):
    wanted = measured_covariance(waveform=waveform, noise=False, **TARGET)
    unwanted = measured_covariance(waveform=waveform, **UNWANTED)
    scene = Scene(waveform=waveform, **SCENE | TARGET | UNWANTED)
    scorer, w = Scorer(next(iter(Simulator(scene))).truth), gaussian(np.random.default_rng(0), 12)
    sinr = np.vdot(w, wanted @ w).real / np.vdot(w, unwanted @ w).real
    assert scorer.sinr_db(w) == pytest.approx(10 * np.log10(sinr), abs=0.06)
    optimum = np.trace(np.linalg.solve(unwanted, wanted)).real
    assert scorer.optimum_db == pytest.approx(10 * np.log10(optimum), abs=0.06)


@pytest.mark.parametrize("pulses", [20, 500])
def test_the_spectrum_peaks_at_the_sources(pulses):
    array = Scene(array={"tx": {"elements": 8}, "rx": {"elements": 8}}).array
    rng = np.random.default_rng(0)
    samples = gaussian(rng, pulses, 64) + gaussian(rng, pulses, 2) * [10, 3] @ array.steering(
        [-30, 12]
    )
    problem = Problem.from_samples(samples, np.ones(8), np.ones(8))
    power_db, eigenvalues_db = spatial_spectrum(problem, array)
    assert ANGLES_DEG[power_db.argmax()] == -30
    assert ANGLES_DEG[180 + power_db[180:].argmax()] == 12
    expected = np.linalg.eigvalsh(sample_covariance(samples))[::-1][:pulses]
    np.testing.assert_allclose(eigenvalues_db, 10 * np.log10(expected), atol=1e-6)


def test_the_patterns_of_uniform_weights_are_dirichlet_kernels():
    from scipy.special import diric

    patterns = beampatterns(np.ones(12, complex), Scene(**SCENE).array, 0)
    tx, rx = (np.abs(diric(np.pi * np.sin(np.deg2rad(ANGLES_DEG)), size)) for size in (3, 4))
    for name, expected in {"tx": tx, "rx": rx, "joint": tx * rx}.items():
        np.testing.assert_allclose(10 ** (patterns[name] / 20), expected, atol=1.01e-4)


@pytest.mark.parametrize("model", ["coherent", "incoherent", "wavefront"])
def test_so_it_is_for_a_scattered_target_and_interferer(model):
    mismatch = {"model": model} | ({} if model == "wavefront" else {"paths": 3, "spread_deg": 15})
    target = {"target": TARGET["target"] | {"mismatch": mismatch}}
    others = {"interferers": [{"angle_deg": 40, "inr_db": 10, "mismatch": mismatch}]}
    wanted = measured_covariance(noise=False, pulses=30_000, **target)
    unwanted = measured_covariance(pulses=30_000, **others)
    scorer = Scorer(Simulator(Scene(**SCENE | target | others)).truth_at(0))
    w = gaussian(np.random.default_rng(0), 12)
    sinr = np.vdot(w, wanted @ w).real / np.vdot(w, unwanted @ w).real
    assert scorer.sinr_db(w) == pytest.approx(10 * np.log10(sinr), abs=0.1)
    gains = np.sort(np.linalg.eigvals(np.linalg.solve(unwanted, wanted)).real)
    assert scorer.optimum_db == pytest.approx(10 * np.log10(gains[-1]), abs=0.1)
    assert (gains[-2] > 0.01 * gains[-1]) == (model == "incoherent")
