"""The truth as rows, anyone's points scored against it, and a recording frame by frame."""

import numpy as np
import pytest
from scipy.io import loadmat

import mimobeam
from beamformer import InputError, Pulses
from mimobeam.cli.app import invoke
from mimobeam.nodes.pipeline.job import open_job
from mimobeam.nodes.pipeline.running import run_job
from mimobeam.nodes.pipeline.tally import Tally
from mimobeam.recording.writer import Recorder
from mimobeam.wire.topics import Summary

SUMMARY = Summary(
    run="run",
    pulses=128,
    updates=0,
    lost_pulses=0,
    pulses_per_s=0,
    mean_sinr_db=None,
    complete=True,
    malformed_messages=0,
    methods=[],
)
SCENE = {
    "pulses": 128,
    "prf_hz": 5000,
    "array": {"tx": {"positions": [0, 2]}, "rx": {"elements": 4}},
    "radar": {"carrier_ghz": 77, "gates": 48, "gate_m": 0.25, "frame_pulses": 32},
    "targets": [
        {"range_m": 3, "velocity_m_s": 2, "angle_deg": 30, "snr_db": 5},
        {"range_m": 8, "velocity_m_s": -1.5, "angle_deg": -10, "snr_db": 0, "on_s": 0.0128},
    ],
    "interferers": [{"range_m": 6, "velocity_m_s": 3, "angle_deg": -40, "inr_db": 10}],
    "clutter": {"cnr_db": 10},
    "detect": {"pfa": 1e-2},
    "track": {},
}


def run(scenario, overrides=None):
    job = open_job(scenario, overrides)
    tally = Tally(job.scenario)
    return job.scenario, list(run_job(job, None, tally)), tally.search.score.summary()


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("truth") / "run.mcap"
    scenario, events, _ = run(SCENE)
    recorder = Recorder(path, "run", scenario, 0)
    for event in events:
        recorder.add(*((event, []) if isinstance(event, Pulses) else (None, [event])))
    recorder.close(SUMMARY)
    return mimobeam.Recording(path)


@pytest.fixture(scope="module")
def result():
    return mimobeam.run_scenario(SCENE)


def test_the_rows_are_where_the_scenario_puts_its_targets(result):
    truth = result.truth
    assert truth[["frame", "target"]].tolist() == [(0, 0), (1, 0), (2, 0), (2, 1), (3, 0), (3, 1)]
    first = truth[truth["target"] == 0]
    assert first["time_s"] == pytest.approx((32 * np.arange(4) + 15.5) / 5000)
    assert first["range_m"] == pytest.approx(3 + 2 * first["time_s"], abs=3e-4)
    assert first["x_m"] == pytest.approx(first["range_m"] / 2)
    assert first["y_m"] == pytest.approx(first["range_m"] * 3**0.5 / 2)
    assert first["snr_db"] == pytest.approx(5 + 10 * np.log10(32 * 8 * 1.5))  # Hann costs 1.5
    assert set(first[["z_m", "velocity_m_s", "angle_deg"]].tolist()) == {(0, 2, 30)}


def test_there_are_no_rows_and_no_score_without_truth():
    blind = mimobeam.run_scenario(SCENE, {"link.truth": False, "pulses": 32})
    assert blind.truth.shape == mimobeam.run_scenario("paper", {"pulses": 200}).truth.shape == (0,)
    assert set(mimobeam.score(blind.points, blind.truth, blind.scenario).values()) == {None}


def test_our_own_points_get_the_summarys_figures(result):
    summary = run(SCENE)[2]
    assert mimobeam.score(result.points[::-1], result.truth, SCENE) == pytest.approx(summary)
    alone = mimobeam.score(result.points, result.truth, SCENE | {"interferers": []})
    assert alone["false_alarms"] == summary["false_alarms"] + 4


@pytest.mark.parametrize(
    "names",
    [
        ("frame", "range_m", "velocity_m_s", "angle_deg"),
        ("time_s", "gate", "doppler_hz", "angle_deg"),
        ("frame", "x_m", "y_m", "velocity_m_s"),
    ],
)
def test_other_columns_give_the_same_figures(result, names):
    columns = {name: result.points[name].tolist() for name in names} | {"label": "mine"}
    whole = mimobeam.score(result.points, result.truth, result.scenario)
    assert mimobeam.score(columns, result.truth, result.scenario) == pytest.approx(whole)


def test_a_frame_without_points_is_missed_and_what_is_not_given_is_not_compared(result):
    figures = mimobeam.score({"frame": [0, 0], "range_m": [3.1, 11]}, result.truth, SCENE)
    assert (figures["found_share"], figures["false_alarms"]) == (1 / 6, 1)
    assert figures["range_error_m"] == pytest.approx(0.1 - 2 * 16 / 5000)
    assert figures["angle_error_deg"] is figures["velocity_error_m_s"] is None
    assert mimobeam.score(result.points[:0], result.truth, SCENE)["found_share"] == 0


@pytest.mark.parametrize(
    ("points", "says"),
    [
        ({"frame": [0], "x_m": [1]}, "range_m, gate, or x_m and y_m; this dict has frame, x_m"),
        (np.zeros((3, 2)), "no named columns"),
        ({"frame": [0, 1], "range_m": [1]}, "one length"),
        ({"frame": [0.5], "range_m": [1]}, "frame 0.5"),
        ({"frame": [0], "range_m": ["near"]}, "must hold numbers"),
        ({"frame": [0], "range_m": [np.nan]}, "no finite range"),
    ],
)
def test_points_that_cannot_be_scored_are_refused(result, points, says):
    with pytest.raises(InputError, match=says):
        mimobeam.score(points, result.truth, result.scenario)


def test_truth_that_cannot_be_placed_in_a_gate_is_refused(result):
    points = {"frame": [0], "gate": [40]}
    with pytest.raises(InputError, match="any point would match it; drop it"):
        mimobeam.score(points, {"frame": [0], "range_m": [np.nan]}, result.scenario)
    bare = {"array": SCENE["array"], "capture": {"axes": ["frame", "pulse", "gate", "channel"]}}
    bare["detect"] = {}
    capture = mimobeam.run_scenario(bare, samples=result.cube.reshape(4, 32, 48, 8)).scenario
    with pytest.raises(InputError, match=r"set radar\.gate_m = METRES"):
        mimobeam.score(points, {"frame": [0], "gate": [3]}, capture)


@pytest.mark.parametrize("metres", [{}, {"gate_m": 1}])
def test_a_simulated_target_with_no_range_is_found_in_any_gate(metres):
    scene = {"pulses": 64, "array": SCENE["array"], "radar": {"gates": 8} | metres}
    own = mimobeam.run_scenario(scene | {"target": {"angle_deg": 3, "snr_db": 0}})
    assert mimobeam.score({"frame": [0], "gate": [5]}, own.truth, own.scenario)["found_share"] == 1


def test_a_recording_gives_the_run_frame_by_frame(result, recording):
    frames = list(recording.frames())
    assert [(f.frame, f.time_s) for f in frames] == [(f.frame, f.time_s) for f in result.frames]
    assert len(result.tracks)
    for name in ("cube", "truth", "points", "tracks"):
        joined = np.concatenate([getattr(frame, name) for frame in frames])
        assert joined.tobytes() == getattr(result, name).tobytes()


def test_exports_hold_the_truth(result, recording, tmp_path):
    for name in ("run.npz", "run.mat"):
        invoke(["export", str(recording.path), "-o", str(tmp_path / name)])
    assert np.load(tmp_path / "run.npz")["truth"].tobytes() == result.truth.tobytes()
    struct = loadmat(tmp_path / "run.mat", simplify_cells=True)["truth"]
    assert struct["range_m"].tolist() == result.truth["range_m"].tolist()
