"""Frames and their truth: the same from any start, with things that come, go and change."""

import numpy as np
import pytest

import mimobeam
from beamformer import InputError
from mimobeam.wire.codec import MalformedError, pack, unpack
from mimobeam.wire.truth import TruthCodec
from sim import Simulator
from sim.physical.simulator import PhysicalSimulator
from tests.sim.physical.scenes import BUDGET, CLEAN, body_file, frames, path, point, samples

BUSY = {
    "radar.frame_pulses": 8,
    "pulses": 48,
    "sensor.samples": 64,
    "sensor.leakage_db": 10,
    "sensor.phase_noise_dbc_hz": -90,
    "sensor.iq_phase_deg": 2,
    "errors": {"phase_deg": 5, "coupling": 0.1},
    "targets": [
        {
            "body": "pedestrian",
            "path": path((0, 1, 9), (0.1004, 1, 9.1), (1, 2, 9.1)),
            "swerling": 1,
        },
        point(3, 20) | {"on_s": 0.0503, "off_s": 0.1502},
        {"body": "car", "range_m": 30, "angle_deg": -9},
        point(-3, 12) | {"swerling": 2, "mismatch": {"model": "ricean", "redraw_s": 0.07}},
    ],
    "interferers": [point(0, 5, rcs_dbsm=-10)],
    "jammers": [{"angle_deg": 30, "inr_db": 10, "off_s": 0.02, "repeat_s": 0.1}],
    "walls": [{"from_m": [5, 0], "to_m": [5, 30], "reflection_db": -6, "rcs_dbsm_m": -10}],
    "other_radars": [
        {"angle_deg": 5, "slope_mhz_us": 12, "period_us": 47, "inr_db": 30, "on_s": 0.1}
    ],
}


@pytest.mark.parametrize("velocity", [[0, 0], [1, 9]])
def test_a_frame_is_the_same_from_any_start(velocity):
    scenario = mimobeam.load_scenario(BUDGET, BUSY | {"sensor.velocity_m_s": velocity})
    whole = list(mimobeam.simulate(scenario))
    assert [frame.frame for frame in whole] == list(range(6))
    for start in 1, 3, 4, 5:
        frame = next(mimobeam.simulate(scenario, start=start))
        np.testing.assert_array_equal(frame.samples, whole[start].samples)
        assert frame.truth.tobytes() == whole[start].truth.tobytes()
    assert not np.array_equal(
        next(mimobeam.simulate(scenario, {"seed": 2})).samples, whole[0].samples
    )


def test_adding_a_target_changes_nothing_else():
    targets = BUSY["targets"]
    linear = BUSY | {"sensor.phase_noise_dbc_hz": -200}
    alone = {key: [] for key in ("interferers", "jammers", "other_radars")} | {"noise": False}
    extra = point(2, 7)
    alone |= {"sensor.leakage_db": -100, "targets": [extra], "walls.0.rcs_dbsm_m": -100}
    added = samples(linear | {"targets": [*targets, extra]}) - samples(linear)
    np.testing.assert_allclose(added, samples(linear | alone), atol=2e-3)


def test_a_target_is_switched_between_two_pulses_of_a_frame():
    made = frames(CLEAN | {"pulses": 12, "targets.0.on_s": 0.0502, "targets.0.off_s": 0.1001})
    there = [frame.samples.any(axis=(1, 2, 3)).tolist() for frame in made]
    assert there == [[0, 0, 0, 0], [0, 0, 1, 1], [1, 0, 0, 0]]


def test_the_truth_is_level_and_from_the_ground_under_a_radar_that_drives():
    changes = {
        "mount": {"height_m": 2, "tilt_deg": 10, "yaw_deg": 90},
        "sensor.velocity_m_s": [0, 10],
    }
    frame = frames(CLEAN | changes | {"pulses": 12, "targets": [point(8, 3, 2)]})[2]
    (row,), time_s = frame.truth, 0.1 + 1.5 * 120e-6
    y_m = 3 - 10 * time_s
    range_m, tilt = np.hypot(8, y_m), np.deg2rad(10)
    expected = {"frame": 2, "time_s": time_s, "target": 0, "x_m": 8, "y_m": y_m, "z_m": 2}
    expected |= {"range_m": range_m, "velocity_m_s": -10 * y_m / range_m}
    expected["angle_deg"] = -np.rad2deg(np.arctan2(y_m, 8 * np.cos(tilt)))
    expected["elevation_deg"] = np.rad2deg(np.arcsin(8 * np.sin(tilt) / range_m))
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_a_range_and_an_angle_are_from_the_radar_but_a_body_stands_on_the_ground():
    place = {"range_m": 5, "angle_deg": 0}
    targets = [place | {"rcs_dbsm": 0}, place | {"body": "pedestrian"}]
    (frame,) = frames(CLEAN | {"mount": {"height_m": 3, "tilt_deg": 30}, "targets": targets})
    found = frame.truth[["y_m", "z_m", "range_m"]].tolist()
    np.testing.assert_allclose(found, [(5 * 0.75**0.5, 0.5, 5), (5, 0, 34**0.5)], atol=1e-9)


def test_a_scenario_holds_its_bodys_scatterers_and_needs_no_file(tmp_path):
    file = body_file(tmp_path / "two.csv", [[0, 0, 0, 0], [1, 2, 0, 0]])
    scenario = mimobeam.load_scenario(
        BUDGET, CLEAN | {"targets.0.body": file, "targets.0.rcs_dbsm": 13.0103}
    )
    (tmp_path / "two.csv").unlink()
    stored = mimobeam.Scenario.model_validate(scenario.table())
    both = samples(CLEAN | {"targets": [point(0, 10, 0, 10), point(1, 12, 0, 10)]})
    np.testing.assert_allclose(next(mimobeam.simulate(stored)).samples, both, atol=1e-4)


def test_each_simulator_refuses_the_others_scenes():
    with pytest.raises(InputError, match=r"mimobeam\.simulate"):
        Simulator(mimobeam.load_scenario(BUDGET))
    with pytest.raises(InputError, match=r"\[sensor\]"):
        mimobeam.simulate("radar")


def test_a_physical_truth_crosses_the_link_and_a_malformed_one_does_not():
    scenario = mimobeam.load_scenario(BUDGET, BUSY)
    truth, codec = next(PhysicalSimulator(scenario).frames()).truth, TruthCodec(scenario.array)
    fields = unpack(codec.encode(truth))
    got = TruthCodec(scenario.array).decode(pack(fields), 8)
    for name, column in vars(truth.echoes).items():
        np.testing.assert_array_equal(getattr(got.echoes, name), column)
    np.testing.assert_array_equal(got.emitters[2].extent, truth.emitters[2].extent)
    short = fields["echoes"] | {"owner": np.zeros(1)}
    for bad in {"echoes": 3}, {"echoes": short}, {"no_sinr": 3}, {"no_sinr": "long" * 99}:
        with pytest.raises(MalformedError):
            codec.decode(pack(fields | bad), 8)
