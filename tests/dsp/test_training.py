import numpy as np
import pytest

from beamformer import (
    METHODS,
    Geometry,
    InputError,
    LinearArray,
    MimoArray,
    Problem,
    probability_bound,
)
from dsp.beams.doppler_band import split_band
from dsp.beams.doppler_search import strongest_doppler
from dsp.beams.training import pointing_mismatch, target_free_problem
from mimobeam import run_scenario
from tests.support import gaussian

BOARD = MimoArray(tx=LinearArray(positions=(0, 2, 4)), rx=LinearArray(elements=4))
LOOK = BOARD.tx.steering(10), BOARD.rx.steering(10)
TURNS = np.repeat(np.arange(3) / 3, 4)


def echo(clock, doppler, angle_deg, snr_db, delays=0.0):
    phases = np.exp(2j * np.pi * doppler * (clock[:, None] + delays))
    return 10 ** (snr_db / 20) * phases * BOARD.steering(angle_deg)


def jamming(rng, pulses, angle_deg=-40):
    return np.kron(10**1.5 * gaussian(rng, pulses, 3), BOARD.rx.steering(angle_deg))


@pytest.mark.parametrize("frame_pulses", [None, 32])
def test_the_band_and_the_rest_are_a_unitary_map(frame_pulses):
    clock = np.r_[31:50, 55:97, 10**9 : 10**9 + 7]
    whole = np.vstack(split_band(np.eye(len(clock)), clock, 0.21, frame_pulses))
    np.testing.assert_allclose(whole @ whole.conj().T, np.eye(len(clock)), atol=1e-12)


def test_an_echo_near_the_doppler_leaves_the_training_across_frames_and_gaps():
    clock = np.r_[0:20, 27:128]
    phases = np.where(clock < 64, 1, np.exp(2j))[:, None]  # a new one in each frame
    cube = (phases * echo(clock, 0.2 + 0.5 / 64, 10, 0))[:, None]
    problem = target_free_problem(cube, 0, clock, 0.2, *LOOK, 64)
    assert problem.snapshots == len(clock) - 12
    assert np.linalg.norm(problem.samples) ** 2 < 1e-5 * np.linalg.norm(problem.target_band) ** 2


@pytest.mark.parametrize("pulses", [1, 8])
def test_a_short_window_borrows_gates_but_not_the_guard_or_another_reflector(pulses):
    rng, clock = np.random.default_rng(0), np.arange(pulses)
    cube = gaussian(rng, pulses, 100, 12).astype(np.complex64)
    cube[:, 47:54] += echo(clock, 0.1, 10, 30)[:, None]
    cube[:, 55] += echo(clock, -0.3, 10, 30)
    cube[0, 45] = np.nan
    problem = target_free_problem(cube, 50, clock, 0.1, *LOOK, None)
    assert problem.snapshots >= 48
    assert problem.eigen()[0][0] < 3


def test_one_pulse_of_one_gate_is_refused():
    with pytest.raises(InputError, match=r"dsp\.window"):
        target_free_problem(np.ones((1, 1, 12)), 0, np.arange(1), 0.1, *LOOK, None)


@pytest.mark.parametrize("snr_db", [-8, 40])
@pytest.mark.parametrize("doppler", [0.137, -0.41, 0.8])
def test_finds_the_doppler_under_a_jammer_clutter_and_a_stronger_echo(snr_db, doppler):
    rng, clock = np.random.default_rng(1), np.r_[0:128]
    errors = np.kron(1 + 0.15 * gaussian(rng, 3), 1 + 0.15 * gaussian(rng, 4))
    echoes = echo(clock, doppler, 11, snr_db, TURNS) + echo(clock, 0.3, 45, 25, TURNS)
    echoes += jamming(rng, 128) + 3 * gaussian(rng, 12)
    found = strongest_doppler(
        echoes * errors + gaussian(rng, 128, 12), clock, BOARD.steering(10), TURNS, 64
    )
    assert found == pytest.approx(doppler, abs=0.15 / 64)


def test_pointing_mismatch_is_the_second_moment_of_the_error():
    side = LinearArray(positions=((-1.5, 0), (-0.5, 0.5), (0.5, 0), (1.5, 0.5)))
    presumed = side.steering(25, 20)
    errors = side.steering(np.random.default_rng(0).normal(25, 3, 100_000), 20) - presumed
    drawn = errors.T @ errors.conj() / len(errors) + 0.05 * np.eye(4)
    np.testing.assert_allclose(pointing_mismatch(side, presumed, 25, 20, 3), drawn, atol=0.01)


@pytest.mark.parametrize("deviation_deg", [1, 30])
def test_a_problems_mismatch_fills_in_for_the_unset_side_and_is_certified_truly(deviation_deg):
    sides = zip((BOARD.tx, BOARD.rx), LOOK, strict=True)
    known = tuple(pointing_mismatch(side, a, 10, 0, deviation_deg) for side, a in sides)
    samples = gaussian(np.random.default_rng(0), 60, 12)
    solution = METHODS["tight"](mismatch_rx=0.01).solve(
        Problem.from_samples(samples, *LOOK, mismatch=known)
    )
    bounds = map(probability_bound, (solution.tx, solution.rx), LOOK, (known[0], 0.01))
    assert solution.certified_probability == pytest.approx(np.prod(list(bounds)))
    assert (solution.certified_probability > 0.9 - 1e-9) == (deviation_deg == 1)


def test_finds_a_target_inside_the_peak_of_a_stronger_echo_from_elsewhere():
    rng, clock = np.random.default_rng(2), np.r_[0:128]
    echoes = echo(clock, 0.2, 10, 10) + echo(clock, 0.2 + 1 / 128, 40, 25)
    samples = echoes + gaussian(rng, 128, 12)
    found = strongest_doppler(samples, clock, BOARD.steering(10), 0 * TURNS, None)
    assert found == pytest.approx(0.2, abs=0.1 / 128)


@pytest.mark.parametrize("seed", range(8))
def test_a_badly_mismatched_target_is_not_passed_over_for_its_own_sidelobe(seed):
    changes = {"seed": seed, "pulses": 100, "dsp.training": "target-free"}
    target = {"target.doppler_hz": 300, "target.mismatch.model": "gaussian"}
    update = run_scenario("paper", changes | target).updates[0]
    assert update.doppler_hz == pytest.approx(300, abs=1)


@pytest.mark.parametrize("training", ["window", "target-free"])
def test_a_following_selfcal_beam_holds_a_crossing_target_in_clutter_and_jamming(training):
    scene = {
        "seed": 5,
        "pulses": 1280,
        "prf_hz": 5000,
        "radar": {"carrier_ghz": 77, "gates": 24, "gate_m": 0.5}
        | {"frame_period_s": 0.1, "multiplex": "tdm"},
        "array": BOARD.model_dump(exclude_defaults=True),
        "errors": {"gain_db": 0.5, "phase_deg": 5},
        "targets": [
            {"range_m": 5, "velocity_m_s": 1.5, "angle_deg": 0, "rate_deg_s": 8, "snr_db": 15}
        ],
        "jammers": [{"angle_deg": -40, "inr_db": 30}],
        "clutter": {"cnr_db": 10},
        "beams": [{"range_m": 5, "angle_deg": 0, "follow": "strongest"}],
        "dsp": {"training": training},
        "beamformer": {"method": "selfcal"},
    }
    updates = [u for u in run_scenario(scene).updates if u.following == "tracking"]
    assert len(updates) > 15
    assert np.mean([u.optimum_sinr_db - u.sinr_db for u in updates]) < 1


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("size", [(3, 4), (1, 4), (4, 1), (1, 1)], ids=str)
def test_every_method_keeps_a_strong_target_on_a_planar_array(name, size):
    tx, rx = ((0, 0), (1, 0.5), (2, 0)), ((0, 0), (0.5, 0), (0, 0.5), (0.5, 0.5))
    sides = LinearArray(positions=(*tx, (3, 0))[: size[0]]), LinearArray(positions=rx[: size[1]])
    rng, clock = np.random.default_rng(0), np.r_[0:64]
    actual = np.kron(*(side.steering(12, 18) for side in sides))
    samples = 100 * np.outer(np.exp(1j * clock), actual) + gaussian(rng, 64, len(actual))
    look = [side.steering(10, 20) for side in sides]
    doppler = strongest_doppler(samples, clock, np.kron(*look), np.zeros(len(actual)), 64, size[1])
    problem = target_free_problem(samples[:, None], 0, clock, doppler, *look, 64)
    problem.geometry = Geometry(MimoArray(tx=sides[0], rx=sides[1]), 10, 20)
    w = METHODS[name]().solve(problem).weights
    assert abs(np.vdot(w, actual)) ** 2 > 0.6 * len(actual) * np.vdot(w, w).real


@pytest.mark.parametrize("pulses", [2, 3, 5, 40])
@pytest.mark.parametrize("kind", ["silent", "still", "dead channel", "tiny", "single"])
def test_degenerate_windows_give_finite_weights(kind, pulses):
    noise, clock = gaussian(np.random.default_rng(0), pulses, 12), np.arange(pulses)
    samples = {
        "silent": 0 * noise,
        "still": echo(clock, 0, 10, 0),
        "dead channel": (noise + echo(clock, 0.1, 10, 20)) * (np.arange(12) % 4 > 0),
        "tiny": 1e-30 * noise,
        "single": (1e15 * noise).astype(np.complex64),
    }[kind]
    doppler = strongest_doppler(samples, clock, BOARD.steering(10), TURNS, None, 4)
    problem = target_free_problem(samples[:, None], 0, clock, doppler, *LOOK, None)
    weights = METHODS["selfcal"]().solve(problem).weights
    assert abs(np.vdot(weights, BOARD.steering(10))) > 0.3
