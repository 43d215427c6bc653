"""A score must not flatter: wrong folds, and frames that could not be searched."""

import logging

import numpy as np
import pytest

import mimobeam
from beamformer import Pulses
from dsp import Detector
from mimobeam.cli.app import invoke
from mimobeam.recording.writer import Recorder
from sim import Simulator

SMALL = {"radar.gates": 32, "radar.frame_pulses": 32, "target.range_m": 3, "target.snr_db": 15}
FOLD_M_S = 299_792_458 / 77e9 * 5000 / 2


def detected(capsys, tmp_path, source, changes=None):
    options = [word for key, v in (changes or {}).items() for word in ("--set", f"{key}={v}")]
    invoke(["detect", str(source), "-o", str(tmp_path / "points.csv"), *options])
    return capsys.readouterr().out


def test_a_wrong_fold_is_counted_with_its_whole_error(capsys, tmp_path):
    changes = SMALL | {"pulses": 64, "target.velocity_m_s": 30}
    printed = detected(capsys, tmp_path, "board", changes)
    assert "100.0% of targets found, 2 at a wrongly folded velocity" in printed
    assert f" {3 * FOLD_M_S:.0f} m/s" in printed


def test_a_dead_transmitter_is_named_and_the_others_unfold_the_velocity(caplog):
    changes = SMALL | {"pulses": 160, "target.velocity_m_s": 7, "errors.failed_tx": [1]}
    changes["detect.pfa"] = 1e-7
    points = mimobeam.detect("board", changes)
    assert points["velocity_m_s"] == pytest.approx([7] * 5, abs=0.02)
    assert "in 5 of 5 frames: transmitter 1 is dead" in caplog.text


def passing(speed_m_s):
    """Across the line of sight at first, so that it recedes at up to 0.8 of its speed."""
    path = [{"time_s": 0, "x_m": 0, "y_m": 3}, {"time_s": 4 / speed_m_s, "x_m": 4, "y_m": 3}]
    return {"targets": [{"path": path, "snr_db": 0}]}


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"target.velocity_m_s": 30}, "target reaches 30 m/s, and this radar measures only ±14.6"),
        ({"target.velocity_m_s": -30}, "prf_hz = 10274"),
        ({"target.velocity_m_s": 7}, None),
        ({"target.velocity_m_s": 7, "radar.multiplex": "orthogonal"}, "±4.867 m/s"),
        ({"target.velocity_m_s": 7, "detect.method": "conventional"}, "±4.867 m/s"),
        ({"target.velocity_m_s": None, "target.doppler_hz": 9000}, "target reaches 17.52 m/s"),
        (passing(20), "targets.0 reaches 16 m/s"),
        (passing(20) | {"pulses": 64}, None),
        (passing(17), None),
    ],
)
def test_a_scene_that_folds_gets_a_warning(changes, says, caplog):
    with caplog.at_level(logging.WARNING):
        mimobeam.load_scenario("board", changes)
    warnings = [message for message in caplog.messages if "will fold" in message]
    assert [says in warning for warning in warnings] == ([True] if says else [])


def test_the_targets_of_faulty_and_lost_frames_are_missed(capsys, tmp_path):
    """Of ten frames, 2 is not finite, 4 lacks its first pulses, and 6 and 7 never come."""
    scenario = mimobeam.load_scenario("board", SMALL | {"pulses": 320})
    cube = np.concatenate([block.snapshots for block in Simulator(scenario)])
    cube[70] = np.nan
    recorder, first = Recorder(tmp_path / "run.mcap", "run", scenario, 0), 0
    truth = Simulator(scenario).truth_at(160)  # it moves less than a gate
    for start, stop in (0, 128), (133, 192), (256, 320):
        recorder.add(Pulses(first, cube[start:stop], truth, start - first), [])
        first += stop - start
    recorder.flush()
    recorder.settle(0)
    printed = detected(capsys, tmp_path, tmp_path / "run.mcap")
    assert "in 8 frames, 2 of them faulty, 2 more frames lost" in printed
    assert "60.0% of targets found" in printed


def test_a_study_counts_wrong_folds_and_failed_frames(monkeypatch):
    detect, calls = Detector.detect, iter(range(100))

    def every_other_frame_spoilt(detector, cube, *where):
        return detect(detector, cube * (np.nan if next(calls) % 2 else 1), *where)

    monkeypatch.setattr(Detector, "detect", every_other_frame_spoilt)
    study = {"scenario": "board", "measure": "angle", "methods": ["adaptive"], "trials": 4}
    study["set"] = SMALL | {"target.velocity_m_s": 30}
    (row,) = mimobeam.run_study(study, workers=1).rows
    assert row["pd"] == 0.5
    assert row["wrong_fold_share"] == 1
    assert row["velocity_error_m_s"] == pytest.approx(3 * FOLD_M_S, abs=0.1)
