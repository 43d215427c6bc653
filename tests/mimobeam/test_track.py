import runpy
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import mimobeam
from beamformer import InputError
from dsp import Tracker
from dsp.points import POINT_DTYPE, TRACK_DTYPE
from mimobeam.cli.app import invoke
from mimobeam.settings import stages
from mimobeam.support.errors import RunError
from tests.mimobeam.capture.points import demos


def track(*words):
    invoke(["track", *map(str, words)])


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)


def walk(number):
    """From (2, 3) m, at (−0.5, 1) m/s, at 20 frames a second."""
    x, y = 2 - 0.025 * number, 3 + 0.05 * number
    return x, y, 0, (y - 0.5 * x) / np.hypot(x, y), 20


@pytest.fixture
def serial(tmp_path, monkeypatch):
    """Frames 100 to 159, without 130 and 131. It begins and ends in mid-frame."""
    monkeypatch.chdir(tmp_path)
    sent = [demos.sdk3(100 + n, [walk(n)]) for n in range(-1, 61) if n not in (30, 31)]
    (tmp_path / "a.dat").write_bytes(b"".join(sent)[20:-20])
    (tmp_path / "a.cfg").write_text(demos.CONFIG)
    return tmp_path / "a.dat"


def test_a_walker_is_tracked_through_lost_frames(serial, capsys, caplog):
    track(serial, "-o", "t.csv", "--points", "p.csv", "--config", "a.cfg")
    assert "58 points in 58 frames" in capsys.readouterr().out
    assert "left out 2 cut frames" in caplog.text
    points, tracks = table("p.csv"), table("t.csv")
    assert (points.dtype.names, tracks.dtype.names) == (POINT_DTYPE.names, TRACK_DTYPE.names)
    assert set(tracks["track"]) == {1}
    assert tracks["frame"][-45:].tolist() == list(range(115, 160))
    last = [tracks[name][-1] for name in ("x_m", "y_m", "vx_m_s", "vy_m_s")]
    np.testing.assert_allclose(last, [*walk(59)[:2], -0.5, 1], atol=0.1)


def test_the_points_that_were_written_give_the_trackers_own_rows(serial):
    track(serial, "-o", "t.csv", "--points", "p.npz", "--period", 0.05)
    track("p.npz", "-o", "t.npz", "--set", "track.confirm_hits=9")
    points, found = dict(np.load("p.npz")), np.load("t.npz")
    tracker, rows = Tracker(mimobeam.load_scenario("walkers", {"track.confirm_hits": 9}).track), []
    for number in range(100, 160):
        own = {name: values[points["frame"] == number] for name, values in points.items()}
        rows.append(tracker.update(own, 0.05 * number, number))
    for name in TRACK_DTYPE.names:
        np.testing.assert_allclose(found[name], np.concatenate(rows)[name], atol=1e-9)
    assert found["frame"][0] > table("t.csv")["frame"][0]


def test_a_mount_makes_points_and_tracks_level(serial):
    """The radar is 3 m up, looks 30° down, and is turned to face +x. The walker is 1 m high."""
    down, level, sent = 0.5, 0.75**0.5, []
    for n in range(40):
        ahead, left = 3 + 0.05 * n, 1
        own = -left, level * ahead + down * 2, down * ahead - level * 2
        sent.append(demos.sdk3(n, [(*own, ahead / np.linalg.norm(own), 20)]))
    serial.write_bytes(b"".join(sent))
    mount = "--set", "mount={height_m=3, tilt_deg=30, yaw_deg=90}"
    track(serial, "-o", "t.csv", "--points", "p.csv", "--period", 0.05, *mount)
    track("p.csv", "-o", "again.csv", *mount)
    assert table("p.csv")[["x_m", "y_m", "z_m"]][-1].tolist() == pytest.approx((4.95, 1, 1))
    for name in "t.csv", "again.csv":
        last = table(name)[["x_m", "y_m", "vx_m_s", "vy_m_s"]][-1].tolist()
        assert last == pytest.approx((4.95, 1, 1, 0), abs=0.05)


def test_a_long_gap_ends_the_track_and_points_at_y_0_start_none(serial, caplog):
    rows = [f"{n},{walk(n)[0]},{walk(n)[1]}" for n in range(40)]
    rows += [f"{10**12 + n},2,0" for n in range(40)]
    serial.write_text("\n".join(["frame,x_m,y_m", *rows]))
    track(serial, "-o", "t.csv", "--period", 0.05, "--set", "track.coast_s=0.5")
    assert table("t.csv")[["frame", "track"]][-1].tolist() == (49, 1)
    assert "did not track 40 points at y = 0" in caplog.text


def test_a_plugin_tracks_with_its_own_keys_and_its_faults_are_counted(serial, monkeypatch, caplog):
    example = Path(__file__).parents[2] / "examples/plugin/nearest_tracker.py"

    class Fragile(runpy.run_path(str(example))["Nearest"]):
        def update(self, points, time_s):
            assert len(points) and self.settings.gate_m == 1
            return super().update(points, time_s)

    monkeypatch.setattr(stages, "load_plugin", lambda *_: Fragile)
    words = serial, "-o", "t.csv", "--period", 0.05, "--set", "track.method=fragile"
    with pytest.raises(RunError, match="no frame could be tracked"):
        track(*words)
    with pytest.raises(InputError, match="cluster_m would have no effect"):
        track(*words, "--set", "track.cluster_m=1")
    track(*words, "--set", "track.gate_m=1")
    assert table("t.csv")["frame"].tolist() == [*range(102, 130), *range(132, 160)]
    assert "1 of 59 frames could not be tracked (frame 130" in caplog.text


def test_plot_tracks_draws_files_and_arrays(serial):
    track(serial, "-o", "t.csv", "--points", "p.npz", "--period", 0.05)
    tracks = table("t.csv")
    for given in "t.csv", tracks:
        ax = mimobeam.plot_tracks(given, Figure().subplots(), points="p.npz")
        np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [tracks["x_m"], tracks["y_m"]])
        assert (len(ax.collections[0].get_offsets()), ax.texts[0].get_text()) == (58, "1")
    with pytest.raises(InputError, match=r"p\.npz: tracks need the columns track"):
        mimobeam.plot_tracks("p.npz")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o t.csv", "--period"),
        ("-o t.pcd --period 1", "should end in"),
        ("-o t.csv --points t.csv --period 1", "cannot both"),
        ("-o t.csv --points a.dat --force", "being read"),
        ("-o t.csv --config a.dat", "not a text file"),
        ("-o t.csv --period 1 --set dsp.window=9", "unknown key dsp"),
        ("-o t.csv --period 1 --set track.coast=9", "track.coast_s|did you mean coast_s"),
        ("-o t.csv --period 1 --set mount.tilt_deg=99", "mount.tilt_deg = 99"),
        ("-o t.csv --period 1 --set columns.x_m=X", "is for tables"),
    ],
)
def test_a_refusal_leaves_no_file(serial, words, message):
    with pytest.raises(InputError, match=message):
        track(serial, *words.split())
    assert sorted(path.name for path in serial.parent.iterdir()) == ["a.cfg", "a.dat"]


@pytest.mark.parametrize("words", ["detect a.dat -o p.csv", "inspect a.dat"])
def test_commands_for_samples_point_to_track(serial, words):
    with pytest.raises(InputError, match="mimobeam track"):
        invoke(words.split())


def test_memory_does_not_grow_with_the_recording(serial):
    def peak(frames):
        more = [(5, bytes(40_000))]
        serial.write_bytes(b"".join(demos.sdk3(n, [walk(n)], more=more) for n in range(frames)))
        tracemalloc.start()
        try:
            track(serial, "-o", "t.npz", "--period", 0.05, "--force")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(5)
    assert peak(100) < 1.2 * peak(25)
