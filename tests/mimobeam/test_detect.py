"""`detect`, as a command and from Python."""

import csv
import json
import logging
import os
import signal
from unittest import mock

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mimobeam
from beamformer import InputError, Pulses
from benchmarks.trackers.scenes import gospa, identities, states_along
from benchmarks.workers import cluster
from dsp import Detections
from dsp.points import POINT_DTYPE, TRACK_DTYPE
from dsp.tracking import Tracker
from mimobeam.cli.app import invoke
from mimobeam.nodes.pipeline import spans
from mimobeam.nodes.pipeline.job import open_search
from mimobeam.nodes.pipeline.running import run_search
from mimobeam.nodes.pipeline.tally import Tally
from mimobeam.nodes.workers.processes import Worker
from mimobeam.recording.writer import Recorder
from mimobeam.sources.feed import open_feed
from mimobeam.support.errors import RunError
from mimobeam.wire.control import Command
from tests.support import RADAR, gaussian, scenario_file, succeed, until

SCENE = {key: RADAR[key] for key in RADAR.keys() - {"detect", "track", "beams", "dsp"}}
CAPTURE = {
    "prf_hz": 5000,
    "radar": {"carrier_ghz": 77, "gate_m": 0.5},
    "array": RADAR["array"],
    "capture": {"axes": ["frame", "pulse", "channel", "sample"]},
}


def command(*words):
    invoke(["detect", *map(str, words)])


def searched(job, workers=1, scheduler=None):
    """Each frame's points, and its tracks if there are any."""
    for found in run_search(job, workers, scheduler, Tally(job.scenario)):
        yield found.points if isinstance(found, Detections) else found.rows


def read_csv(path, dtype):
    with path.open(newline="") as file:
        names, *rows = csv.reader(file)
    assert tuple(names) == dtype.names
    assert not any("nan" in row for row in rows)
    return np.array([tuple(float(cell or "nan") for cell in row) for row in rows], dtype)


def same(first, second):
    return len(first) and all(
        np.array_equal(first[name], second[name], equal_nan=True) for name in first.dtype.names
    )


def tones(frames):
    """Written from the conventions alone: gate 9, Doppler line 5 of 32, and 20°."""
    pulse, channel, sample = np.ogrid[:32, :12, :32]
    turns = 5 * pulse / 32 + channel / 2 * np.sin(np.radians(20)) + 9 * sample / 32
    noise = gaussian(np.random.default_rng(0), frames, 32, 12, 32)
    return (noise + np.exp(2j * np.pi * turns)).astype(np.complex64)


@pytest.fixture(scope="module")
def points():
    return mimobeam.detect(SCENE)


@pytest.mark.parametrize("seed", range(3))
def test_three_fluctuating_walkers_keep_their_tracks_as_two_cross_and_a_jammer_comes_on(seed):
    paths = [[(0, -2, 8), (3, 2, 10.5)], [(0, 2, 8.3), (3, -2, 10.2)], [(0, 4, 14), (3, 1, 12)]]
    walkers = [
        {
            "path": [{"time_s": t, "x_m": x, "y_m": y} for t, x, y in path],
            "snr_db": -5,
            "swerling": 1,
        }
        for path in paths
    ]
    board = {"gates": 64, "gate_m": 0.25, "frame_pulses": 64, "frame_period_s": 0.075}
    scene = SCENE | {"seed": seed, "pulses": 40 * 64, "radar": SCENE["radar"] | board}
    scene |= {"targets": walkers, "errors": {"gain_db": 1, "phase_deg": 10}}
    scene |= {"jammers": [{"angle_deg": -40, "inr_db": 30, "on_s": 1.45}], "detect": {"pfa": 1e-4}}
    job = open_search(scene, tracks=True)
    results = list(searched(job))
    found, rows = results[::2], results[1::2]
    times = np.array([job.scenario.timing.frame_time_s(frame) for frame in range(40)])
    truth = states_along(paths, times)
    errors = identities(truth, rows)
    assert len(errors) == 3
    assert all(len(e) >= 32 and np.hypot(e[:, 0], e[:, 1]).max() < 0.7 for e in errors.values())

    from benchmarks.trackers.stone_soup import StoneSoupTracker

    peer, ours, theirs = StoneSoupTracker(0.03, 0.7), 0, 0
    for states, seen, tracks, time_s in zip(truth, found, rows, times, strict=True):
        ours += gospa(states[:, :2], np.c_[tracks["x_m"], tracks["y_m"]])
        theirs += gospa(states[:, :2], peer.update(peer.detections(seen, time_s), time_s))
    assert theirs / 40 < 1  # it tracks them too, so the comparison means something
    assert ours <= 1.1 * theirs  # it is not tuned here, as it is in the benchmark


def test_an_array_gives_the_point_that_was_put_in_and_is_left_alone():
    samples = tones(3)
    found = mimobeam.detect(CAPTURE, samples=samples)
    assert found.dtype == POINT_DTYPE
    assert found["frame"].tolist() == [0, 1, 2]
    velocity = 5 / 32 * 5000 * 299_792_458 / 77e9 / 2
    for point in found[["range_m", "velocity_m_s", "angle_deg"]].tolist():
        assert point == pytest.approx((4.5, velocity, 20), rel=0.02)
    assert np.array_equal(samples, tones(3))


def test_what_a_capture_does_not_tell_is_left_unknown(tmp_path):
    np.save(tmp_path / "a.npy", tones(2))
    bare = {"array": RADAR["array"], "capture": CAPTURE["capture"] | {"file": "a.npy"}}
    scenario = scenario_file(tmp_path, bare)
    command(scenario, "-o", tmp_path / "a.csv")
    found = read_csv(tmp_path / "a.csv", POINT_DTYPE)
    assert found["gate"] == pytest.approx([9, 9], abs=0.1)
    assert np.isnan(
        found[["time_s", "doppler_hz", "range_m", "velocity_m_s", "x_m"]].tolist()
    ).all()
    for more in (
        ("-o", tmp_path / "a.pcd"),
        ("-o", tmp_path / "b.csv", "--tracks", tmp_path / "t.csv"),
    ):
        with pytest.raises(InputError, match=r"radar\.gate_m"):
            command(scenario, *more)


def test_each_format_holds_the_same_points(points, tmp_path, capsys):
    scenario = scenario_file(tmp_path, SCENE)
    for ending in "npz", "pcd", "csv":
        command(scenario, "-o", tmp_path / f"p.{ending}", "--tracks", tmp_path / "t.csv", "--force")
    assert same(points, read_csv(tmp_path / "p.csv", POINT_DTYPE))
    assert same(points, np.load(tmp_path / "p.npz"))

    lines = (tmp_path / "p.pcd").read_text().splitlines()
    header = {key: values for key, *values in map(str.split, lines[:10])}
    assert header["POINTS"] == header["WIDTH"] == [str(len(points))]
    assert len(header["FIELDS"]) == len(header["SIZE"]) == len(header["TYPE"]) == 13
    cloud = dict(zip(header["FIELDS"], np.loadtxt(lines[10:]).T, strict=True))
    assert np.array_equal([cloud["x"], cloud["y"]], [points["x_m"], points["y_m"]])
    assert np.array_equal(cloud["snr_db"], points["snr_db"])
    assert np.array_equal(cloud["ground_velocity_m_s"], points["velocity_m_s"])
    assert not cloud["z"].any()

    job = open_search(SCENE)
    tracker = Tracker(radar=job.scenario.radar, array=job.scenario.array, prf_hz=5000)
    frames = (points[points["frame"] == frame] for frame in range(20))
    expected = np.concatenate([tracker.update(frame, frame["time_s"][0]) for frame in frames])
    assert same(expected, read_csv(tmp_path / "t.csv", TRACK_DTYPE))
    said = capsys.readouterr().out
    assert f"{len(points)} points in 20 frames, 2 tracks" in said
    assert "100.0% of targets found" in said


def test_no_points_still_make_whole_files(tmp_path):
    scenario = scenario_file(tmp_path, SCENE | {"pulses": 64, "targets": [], "jammers": []})
    command(scenario, "-o", tmp_path / "p.npz", "--tracks", tmp_path / "t.csv")
    assert np.load(tmp_path / "p.npz")["range_m"].shape == (0,)
    assert len(read_csv(tmp_path / "t.csv", TRACK_DTYPE)) == 0


def test_a_live_run_and_its_recording_give_the_same_points_and_tracks(points, tmp_path):
    path = tmp_path / "run.mcap"
    run = succeed(
        "run", scenario_file(tmp_path, RADAR), "--pace", "max", "--record", path, "--json"
    )
    recording = mimobeam.Recording(path)
    assert same(points, np.concatenate([found.points for found in recording.detections()]))
    command(path, "-o", tmp_path / "p.npz", "--tracks", tmp_path / "t.npz", "--workers", 2)
    assert same(points, np.load(tmp_path / "p.npz"))
    assert same(np.concatenate([t.rows for t in recording.tracks()]), np.load(tmp_path / "t.npz"))
    assert json.loads(run.stdout.splitlines()[-1])["detection"]["points"] == len(points)

    looser = {"detect.pfa": 1e-2}
    assert len(again := mimobeam.detect(path, looser)) > 2 * len(points)
    assert same(again, mimobeam.detect(SCENE, looser))
    with pytest.raises(InputError, match="cannot set seed"):
        mimobeam.detect(path, {"seed": 1})


def test_a_recorded_command_holds_from_its_pulse_unless_the_user_overrules_it(points, tmp_path):
    path, scenario = tmp_path / "steered.mcap", mimobeam.load_scenario(RADAR)
    recorder = Recorder(path, "run", scenario, 0, steerable=True)
    recorder.add(None, [Command(number=0, pulse=10 * 32, changes={"detect.pfa": 1e-2})])
    for block in open_feed(scenario):
        recorder.add(block, [])
    recorder.flush()
    recorder.settle(0)
    loose = mimobeam.detect(SCENE, {"detect.pfa": 1e-2})
    expected = np.concatenate([points[points["frame"] < 9], loose[loose["frame"] >= 9]])
    assert same(expected, mimobeam.detect(path))
    assert same(points, mimobeam.detect(path, {"detect.pfa": 1e-6}))


@pytest.mark.parametrize(("frames", "workers"), [(20, 1), (10**6, 3)])
def test_only_a_long_job_takes_every_core(frames, workers, monkeypatch):
    monkeypatch.setattr(spans, "cores", lambda: 3)
    assert spans.usual_workers(open_search(SCENE, {"pulses": 32 * frames})) == workers


def test_a_local_process_changes_no_bit_even_if_it_is_killed(monkeypatch, caplog):
    served, attempt = [], Worker.attempt

    def counted(self, task, *arguments):
        if len(served) == 3:
            self._process.kill()
        served.append(attempt(self, task, *arguments))
        return served[-1]

    monkeypatch.setattr(Worker, "attempt", counted)
    monkeypatch.setattr(spans, "_LOCAL_SAMPLES", 1)  # a frame for each task
    found, before = [], set(psutil.Process().children())
    for frame in searched(open_search(SCENE, {"pulses": 32 * 10**6}), workers=2):
        if len(found) == 1:
            until(lambda: served)  # it has warmed up
        found.append(frame)
        if "worker process was lost" in caplog.text and len(found) > len(served) + 60:
            break
    assert [done for done, _ in served[:4]] == [True, True, True, False]
    alone = mimobeam.detect(SCENE, {"pulses": 32 * len(found)})
    assert np.concatenate(found).tobytes() == alone.tobytes()
    until(lambda: set(psutil.Process().children()) <= before)


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(1, 70), st.sampled_from([0, 0, 1, 5, 32, 45])), max_size=8))
def test_workers_share_the_frames_of_a_stream_with_gaps_without_missing_or_repeating_one(runs):
    blocks, first, lost = [], 0, 0
    for length, gap in [(32, 0), *runs]:
        lost += gap
        cube = np.arange(first, first + length)[:, None, None] * np.ones((32, 12))
        blocks.append(Pulses(first, cube, lost=lost))
        first += length

    def feed(scenario, recording, samples, start, stop):
        return filter(len, (block.between(start or 0, stop or first) for block in blocks))

    class Echo:
        """Gives each pulse's index as a gate."""

        def detect(self, cube):
            return dict.fromkeys(["gate", "doppler_hz", "angle_deg"], cube[:, 0, 0])

    def outline(start, stop):
        frames = (found for found, _ in spans.search_span(job, start, stop).frames)
        return [(f.frame, f.pulse, f.fault or f.points["gate"].tolist()) for f in frames]

    job = open_search(SCENE, detector=Echo())
    with mock.patch("mimobeam.nodes.pipeline.job.open_feed", feed):
        shared = [frame for at in range(0, first, 64) for frame in outline(at, at + 64)]
        assert shared == outline(0, first) and shared[0] == (0, 32, list(range(32)))


def test_a_cluster_that_loses_a_worker_changes_no_bit(tmp_path, monkeypatch):
    from distributed import Client

    samples = tones(60)
    np.save(tmp_path / "a.npy", samples)
    monkeypatch.setattr(spans, "_AHEAD", 0.25)  # so that most tasks are still to come
    expected = mimobeam.detect(CAPTURE, samples=samples)
    with cluster(2) as address:
        with Client(address, set_as_default=False) as client:
            victim = min(client.run(os.getpid).values())
        monkeypatch.chdir(tmp_path)  # the workers are elsewhere
        found = []
        for frame in searched(open_search(CAPTURE, {"capture.file": "a.npy"}), None, address):
            found.append(frame)
            if len(found) == 10:
                os.kill(victim, signal.SIGKILL)
        assert np.concatenate(found).tobytes() == expected.tobytes()
        sent = mimobeam.detect(CAPTURE, samples=samples, scheduler=address)
        assert sent.tobytes() == expected.tobytes()


def test_a_frame_that_cannot_be_searched_is_reported_and_all_of_them_is_a_failure(caplog):
    samples = tones(3)
    samples[1, 4, 2, 7] = np.nan
    with caplog.at_level(logging.WARNING):
        assert mimobeam.detect(CAPTURE, samples=samples)["frame"].tolist() == [0, 2]
    assert "1 of 3 frames could not be searched or tracked (frame 1" in caplog.text
    with pytest.raises(RunError, match="no frame could be searched"):
        mimobeam.detect(CAPTURE, samples=samples[1:2])


def test_a_setting_that_cannot_matter_is_named(caplog):
    mimobeam.detect(SCENE, {"pulses": 32, "dsp.window": 16})
    assert "dsp.window has no effect" in caplog.text


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("scenario.toml -o p.txt", r"should end in \.csv, \.npz, \.pcd or \.mcap"),
        ("scenario.toml -o p.csv --tracks t.pcd", r"should end in \.csv, \.npz or \.mcap"),
        ("scenario.toml -o old.csv", "--force"),
        ("scenario.toml -o p.csv --tracks ./p.csv", "cannot both"),
        ("scenario.toml -o no/p.csv", "no folder"),
        ("scenario.toml -o p.csv --set pulses=31", "no whole frame"),
        ("scenario.toml -o p.csv --workers 2 --scheduler tcp://127.0.0.1:1", "cannot go with"),
        ("old.csv --board iwr1843 -o p.csv", "text"),
        ("paper -o p.csv", r"\[radar\]"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_file(words, says, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario_file(tmp_path, SCENE)
    (tmp_path / "old.csv").write_text("kept")
    with pytest.raises(InputError, match=says):
        command(*words.split())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.csv", "scenario.toml"]
    assert (tmp_path / "old.csv").read_text() == "kept"


def test_the_python_in_the_manual_runs_as_pasted(request, capsys):
    page = (request.config.rootpath / "docs/tracking.md").read_text(encoding="utf-8")
    exec(page.split("```python\n")[1].split("```")[0], {})
    assert len(capsys.readouterr().out.splitlines()) == len(
        mimobeam.load_scenario("street").targets
    )


def test_a_boards_two_files_give_points(shared, tmp_path):
    folder = shared / "data/iwr6843_2lane"
    files = folder / "adc_data.bin", "--config", folder / "mmwaveDevice.mmwave.json"
    command(*files, "--board", "iwr6843isk", "-o", tmp_path / "p.csv")
    found = read_csv(tmp_path / "p.csv", POINT_DTYPE)
    assert np.abs(found["range_m"] - 1.57).min() < 0.05
