import numpy as np
import pytest

from beamformer import MimoArray, Radar
from beamformer.model.truth import EmitterTruth, Truth
from dsp.detection.score import DetectionScore
from dsp.points import POINT_DTYPE

RADAR = Radar(carrier_ghz=2.99792458, gates=100, gate_m=0.5, frame_pulses=50)  # λ = 0.1 m
ARRAY = MimoArray(tx={"positions": [0, 2, 4]}, rx={"elements": 4})
PRF_HZ = 200.0  # velocities fold every 10 m/s


def echo(range_m, velocity_m_s, angle_deg, kind="target", power=1.0, elevation_deg=None):
    rows = [
        None if v is None else np.array([v], float) for v in (elevation_deg, range_m, velocity_m_s)
    ]
    return EmitterTruth(
        kind, power, np.array([angle_deg]), np.ones((1, 1, 3)), np.ones((1, 1, 4)), *rows
    )


def points(*rows):
    found = np.zeros(len(rows), POINT_DTYPE)
    found["range_m"], found["velocity_m_s"], found["angle_deg"] = np.reshape(rows, (-1, 3)).T
    found["doppler_hz"], found["elevation_deg"] = 20 * found["velocity_m_s"], np.nan
    return found


def summary(found, *echoes, clutter=None):
    score = DetectionScore(RADAR, ARRAY, PRF_HZ)
    score.add(found, Truth(echoes, clutter=clutter))
    return score.summary()


def test_shares_and_errors_are_those_worked_out_by_hand():
    found = points((10.3, 1.0, 5), (20.0, -2.9, -22), (10.5, 1.0, 5), (30, 2, 30))
    assert summary(found, echo(10, 1, 5), echo(20.4, 7, -20), echo(30, 2, 0)) == pytest.approx(
        {
            "found_share": 2 / 3,
            "wrong_folds": 1,  # 7 m/s is seen as −2.9
            "false_alarms": 2,  # a second point on the first target, and one at the wrong angle
            "range_error_m": np.sqrt((0.3**2 + 0.4**2) / 2),
            "velocity_error_m_s": np.sqrt(9.9**2 / 2),
            "angle_error_deg": np.sqrt(2**2 / 2),
        }
    )


def test_only_targets_that_could_be_found_count_and_real_echoes_are_no_false_alarms():
    absent = echo(10, 1, 0, power=0), echo(60, 1, 0), echo(None, None, 40, "jammer")
    found = points((15, 2, 10), (25, 0, 0), (33, 3, 40))
    result = summary(found, *absent, echo(15, 2, 10, "interferer"), clutter=np.ones((1, 12)))
    assert (result["found_share"], result["false_alarms"], result["range_error_m"]) == (
        None,
        1,
        None,
    )


def test_a_line_array_is_held_to_the_angle_that_it_can_measure():
    result = summary(points((10, 1, 30)), echo(10, 1, 45, elevation_deg=45))
    assert result["angle_error_deg"] == pytest.approx(0, abs=1e-9)


def test_totals_carry_over_and_frames_without_truth_are_not_scored():
    first, second = (DetectionScore(RADAR, ARRAY, PRF_HZ) for _ in range(2))
    first.add(points((10, 1, 5)), None)
    assert set(first.summary().values()) == {None}
    first.add(points((10, 1, 5)), Truth((echo(10, 1, 5),)))
    second.totals = dict(first.totals)
    second.add(points(), Truth((echo(10, 1, 5),)))
    assert second.summary()["found_share"] == 0.5
