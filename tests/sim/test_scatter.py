import numpy as np
import pytest

from beamformer import InputError
from dsp.beams.score import Scorer
from mimobeam import load_scenario, run_study
from mimobeam.wire.truth import TruthCodec
from sim import Scene, Simulator

ARRAY = {"tx": {"elements": 2, "spacing": 4}, "rx": {"positions": [1, 0, 0.5, 1.5]}}
FADING = {"model": "incoherent", "paths": 4, "spread_deg": 2}


def targets(mismatch, count):
    target = {"angle_deg": 10, "snr_db": 0, "mismatch": mismatch}
    return Simulator(Scene(array=ARRAY, targets=[target] * count)).truth_at(0).emitters


def test_a_wavefronts_steps_build_up_along_the_array():
    waves = np.array([target.rx[0, 0] for target in targets({"model": "wavefront"}, 250)])
    bent = waves * np.exp(-2j * np.pi * np.array([1, 0, 0.5, 1.5]) * np.sin(np.radians(10)))
    np.testing.assert_allclose(np.abs(bent), 1)
    assert np.angle(bent).var(axis=0) == pytest.approx([0.08, 0, 0.04, 0.12], rel=0.25, abs=1e-9)


@pytest.mark.parametrize(("model", "amplitude"), [("coherent", 1), ("incoherent", 5**-0.5)])
def test_a_scattered_path_leaves_and_returns_at_one_angle(model, amplitude):
    found = targets(FADING | {"model": model}, 100)
    tx, rx = (np.concatenate([getattr(t, side)[0, 1:] for t in found]) for side in ("tx", "rx"))
    sines = np.angle(rx[:, 2] / rx[:, 1]) / np.pi
    np.testing.assert_allclose(tx[:, 1] / tx[:, 0], np.exp(8j * np.pi * sines))
    np.testing.assert_allclose(np.abs(tx[:, 0] * rx[:, 0]), amplitude)
    angles_deg = np.degrees(np.arcsin(sines))
    assert (angles_deg.mean(), angles_deg.std()) == pytest.approx((10, 2), abs=0.3)


@pytest.mark.parametrize("swerling", [1, 2])
def test_paths_fade_as_their_source_does_in_a_moving_redrawn_cube(swerling):
    mismatch = FADING | {"paths": 2, "spread_deg": 20, "redraw_s": 0.032}
    target = {"angle_deg": 0, "snr_db": 0, "range_m": 2, "velocity_m_s": 0.01, "swerling": swerling}
    radar = {"carrier_ghz": 77, "gates": 8, "gate_m": 0.5, "frame_pulses": 16, "multiplex": "tdm"}
    target |= {"mismatch": mismatch}
    simulator = Simulator(Scene(array=ARRAY, target=target, radar=radar, pulses=128, noise=False))
    gate = np.concatenate([block.snapshots[:, 4] for block in simulator])
    ranks = [np.linalg.matrix_rank(gate[:pulses], rtol=1e-5) for pulses in (16, 64, 128)]
    assert ranks == [1 if swerling == 1 else 3, 3, 5]
    later = np.concatenate([block.snapshots[:, 4] for block in simulator.blocks(70)])
    assert np.array_equal(later, gate[70:])


def test_the_fading_paths_travel_with_the_truth():
    scene = load_scenario("paper", {"target.mismatch": FADING})
    truth = Simulator(scene).truth_at(0)
    arrived = TruthCodec(scene.array).decode(TruthCodec(scene.array).encode(truth), 1)
    assert [emitter.fading_paths for emitter in arrived.emitters] == [4, 0, 0]
    assert Scorer(arrived).optimum_db == Scorer(truth).optimum_db


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target.mismatch": FADING, "target.doppler_hz": 5}, "needs an echo that fades"),
        ({"target.mismatch": FADING | {"power": 1}}, "power = 1 has no effect"),
        ({"target.mismatch": FADING | {"drift_s": 1}}, "drift_s = 1 has no effect"),
        ({"target.mismatch": FADING | {"paths": 65}}, "over the limit of 64"),
        ({"target.mismatch.step_deg": 5}, 'no effect on model = "ricean"'),
    ],
)
def test_what_cannot_apply_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper", changes)


def test_the_guarantee_is_not_measured_for_what_it_does_not_cover():
    with pytest.raises(InputError, match="needs a zero-mean error"):
        run_study("paper", {"measure": "guarantee", "target.mismatch": FADING}, workers=1)


def test_a_physical_scene_has_bodies_in_their_place():
    with pytest.raises(InputError, match=r"cannot go with \[sensor\]"):
        load_scenario("physical", {"targets.0.mismatch": {"model": "coherent"}})
