"""Messages are written with `rosbags` and read with `mcap_ros2`; the file, the other way round."""

import math

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from rosbags.highlevel import AnyReader
from ruamel.yaml import YAML

from beamformer import InputError
from dsp.points import POINT_DTYPE, TRACK_DTYPE
from mimobeam import Recording
from mimobeam.cli.app import invoke
from mimobeam.recording.ros2 import ros2_writer
from tests.support import RADAR, scenario_file, succeed

ADD, DELETE, DELETE_ALL = 0, 2, 3


def command(*words):
    invoke(list(map(str, words)))


def messages(path, topic):
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        return [(m.log_time, found) for _, _, m, found in reader.iter_decoded_messages([topic])]


def cloud(message):
    """By the message's own account of its fields."""
    assert {field.datatype for field in message.fields} == {7} and not message.is_bigendian
    assert len(message.data) == message.row_step * message.height
    layout = {field.name: ("<f4", field.offset) for field in message.fields}
    assert np.dtype(layout).itemsize == message.point_step
    return np.frombuffer(message.data, layout, message.width)


def rows(dtype, **columns):
    table = np.zeros(len(next(iter(columns.values()))), dtype)
    for name, values in columns.items():
        table[name] = values
    return table


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ros2")
    scene = scenario_file(folder, RADAR)
    command("detect", scene, "-o", folder / "p.npz", "--tracks", folder / "t.npz")
    command("detect", scene, "-o", folder / "both.mcap")
    return folder


def test_a_bag_has_what_ros_2_looks_for(folder):
    with (folder / "both.mcap").open("rb") as file:
        reader = make_reader(file)
        profile, summary = reader.get_header().profile, reader.get_summary()
    assert profile == "ros2" and summary.chunk_indexes
    assert {schema.encoding for schema in summary.schemas.values()} == {"ros2msg"}
    for channel in summary.channels.values():
        (qos,) = YAML(typ="safe").load(channel.metadata["offered_qos_profiles"])
        assert (channel.message_encoding, qos["reliability"], len(qos)) == ("cdr", 1, 9)
    with AnyReader([folder / "both.mcap"]) as bag:
        assert {(c.topic, c.msgtype, c.msgcount) for c in bag.connections} == {
            ("/points", "sensor_msgs/msg/PointCloud2", 20),
            ("/tracks", "visualization_msgs/msg/MarkerArray", 20),
        }
        assert len([bag.deserialize(data, c.msgtype) for c, _, data in bag.messages()]) == 40


def test_detect_writes_its_points_and_tracks_with_x_ahead_and_y_to_the_left(folder):
    points, tracks = np.load(folder / "p.npz"), np.load(folder / "t.npz")
    clouds = messages(folder / "both.mcap", "/points")
    found = np.concatenate([cloud(message) for _, message in clouds])
    theirs = [found[name] for name in ("x", "y", "z", "velocity", "snr")]
    ours = (
        points["y_m"],
        -points["x_m"],
        0 * points["x_m"],
        points["velocity_m_s"],
        points["snr_db"],
    )
    np.testing.assert_allclose(theirs, ours, rtol=1e-6)
    near = found[found["x"] < 8]  # the target at +12°, which is to the right
    assert np.degrees(np.median(near["y"] / near["x"])) == pytest.approx(-12, abs=1)
    times_ns = np.repeat([time_ns for time_ns, _ in clouds], [m.width for _, m in clouds])
    np.testing.assert_allclose(times_ns / 1e9, points["time_s"], atol=1e-9)
    for time_ns, message in clouds:
        stamp = message.header.stamp
        assert (10**9 * stamp.sec + stamp.nanosec, message.header.frame_id) == (time_ns, "radar")
    markers = [m for _, array in messages(folder / "both.mcap", "/tracks") for m in array.markers]
    bodies = [(m.id, m.pose.position.x, -m.pose.position.y) for m in markers if m.ns == "tracks"]
    assert bodies == list(zip(tracks["track"], tracks["y_m"], tracks["x_m"], strict=True)) != []


def test_a_recording_exports_the_same_bag(folder, recording):
    succeed("run", folder / "scenario.toml", "--pace", "max", "--record", folder / "run.mcap")
    command("export", folder / "run.mcap", "-o", folder / "out.mcap")
    for topic in "/points", "/tracks":
        assert repr(messages(folder / "out.mcap", topic)) == repr(
            messages(folder / "both.mcap", topic)
        )
    with pytest.raises(InputError, match="has no points"):
        command("export", recording, "-o", folder / "none.mcap")
    with pytest.raises(InputError, match="not a mimobeam recording"):
        Recording(folder / "out.mcap")


def test_track_writes_the_points_beside_its_tracks(folder):
    command("track", folder / "p.npz", "-o", folder / "t.mcap")
    assert repr(messages(folder / "t.mcap", "/points")) == repr(
        messages(folder / "both.mcap", "/points")
    )
    last = messages(folder / "t.mcap", "/tracks")[-1][1]
    assert [marker.text for marker in last.markers if marker.text] == ["1", "2"]


def test_markers_point_the_way_and_end_with_their_tracks(tmp_path):
    with ros2_writer(tmp_path / "a.mcap") as bag:
        for time_s, numbers in enumerate([[1], [1, 2], [2], [], []]):
            bag.tracks(time_s, rows(TRACK_DTYPE, track=numbers, y_m=5, vx_m_s=3, vy_m_s=3))
    shown, history = {("tracks", 99): None}, []
    for _, array in messages(tmp_path / "a.mcap", "/tracks"):
        for marker in array.markers:
            if marker.action == ADD:
                shown[marker.ns, marker.id] = marker
            elif marker.action == DELETE:
                del shown[marker.ns, marker.id]
            elif marker.action == DELETE_ALL:
                shown.clear()
        history.append(dict(shown))
    assert [{n for _, n in each} for each in history] == [{1}, {1, 2}, {2}, set(), set()]
    arrow = history[0]["velocities", 1]  # ahead and to the right: clockwise, seen from above
    yaw = 2 * math.atan2(arrow.pose.orientation.z, arrow.pose.orientation.w)
    assert (math.degrees(yaw), arrow.scale.x) == pytest.approx((-45, 18**0.5))


@pytest.mark.parametrize(("first_s", "first_ns"), [(1.75e9, 175 * 10**16), (-5, 0), (1e12, 0)])
def test_times_that_ros_cannot_hold_begin_at_zero(tmp_path, first_s, first_ns):
    with ros2_writer(tmp_path / "a.mcap") as bag:
        for time_s in first_s, first_s + 0.25:
            bag.points(time_s, np.empty(0, POINT_DTYPE))
        with pytest.raises(InputError, match="cannot hold"):
            bag.points(first_s + 2**31, np.empty(0, POINT_DTYPE))
    found = [time_ns for time_ns, _ in messages(tmp_path / "a.mcap", "/points")]
    assert found == [first_ns, first_ns + 250_000_000]


def test_a_cloud_says_when_a_point_has_no_place(tmp_path, caplog):
    with ros2_writer(tmp_path / "a.mcap") as bag:
        bag.points(0, rows(POINT_DTYPE, x_m=[1], z_m=np.nan))
        bag.points(1, rows(POINT_DTYPE, x_m=[np.nan]))
    assert [m.is_dense for _, m in messages(tmp_path / "a.mcap", "/points")] == [True, False]
    assert "no azimuth" in caplog.text


def test_points_without_metres_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((64, 8, 4), complex))
    capture = {"file": "a.npy", "axes": ["pulse", "gate", "rx"]}
    scene = scenario_file(
        tmp_path, {"capture": capture, "array.tx.elements": 1, "array.rx.elements": 4}
    )
    with pytest.raises(InputError, match="needs metres"):
        command("detect", scene, "-o", tmp_path / "a.mcap")
    with pytest.raises(InputError, match="need times"):
        command("detect", scene, "-o", tmp_path / "a.mcap", "--set", "radar.gate_m=1")
