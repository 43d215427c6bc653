"""Points and tracks as ROS 2 messages in an MCAP file, as `ros2 bag` would have recorded them.

`rosbags` has the messages' definitions and their encoding, and `mcap` writes the file.
"""

import colorsys
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from mcap.writer import Writer
from rosbags.typesys import Stores, get_typestore

from beamformer import InputError
from dsp import Detections, Tracks
from dsp.points import Points, TrackRows
from mimobeam import __version__
from mimobeam.settings.scenario import Scenario
from mimobeam.support.files import replacing

log = logging.getLogger("mimobeam")

FRAME_ID = "radar"
POINTS, TRACKS = "/points", "/tracks"

_TYPES = {POINTS: "sensor_msgs/msg/PointCloud2", TRACKS: "visualization_msgs/msg/MarkerArray"}
_FIELDS = "x", "y", "z", "velocity", "snr"
_NAMESPACES = "tracks", "velocities", "numbers"
_LAST_STAMP_S = 2**31
_BODY_M, _BODY_SHARE = 0.5, 0.02  # a marker's width: a person's, or this share of its range
_GOLDEN_TURN = 0.381966  # of hue from one track to the next, which keeps neighbours apart

# Keep the last 10, reliable and volatile, which every subscriber to live data accepts. Humble reads
# the policies only as numbers, and later releases read those too. Durations of 0 are the defaults.
_QOS = """\
- history: 1
  depth: 10
  reliability: 1
  durability: 2
  deadline: {sec: 0, nsec: 0}
  lifespan: {sec: 0, nsec: 0}
  liveliness: 1
  liveliness_lease_duration: {sec: 0, nsec: 0}
  avoid_ros_namespace_conventions: false
"""


def check_scenario(scenario: Scenario) -> None:
    """Refuse, before any work is done, a scenario whose points would have no place or no time."""
    if not (scenario.radar and scenario.radar.gate_m):
        raise InputError("a point cloud needs metres: set radar.gate_m = METRES, or write a .csv")
    if not scenario.prf_known:
        raise InputError("ROS 2 messages need times: set prf_hz = HERTZ, or write a .csv")


@contextmanager
def ros2_writer(path: Path) -> Iterator["Ros2Writer"]:
    """The file appears only once it is whole."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        writer = Ros2Writer(file)
        yield writer
        writer.finish()


class Ros2Writer:
    """A message for each frame and topic. ROS's x is our y, ahead, and its y is our −x, left."""

    def __init__(self, file: IO[bytes]) -> None:
        self._store = get_typestore(Stores.ROS2_JAZZY)  # these messages are the same from Humble on
        self._writer = Writer(file)
        self._writer.start("ros2", f"mimobeam {__version__}")
        self._channels = {POINTS: self._register(POINTS)}
        self._shift_s: float | None = None
        self._shown: set[int] | None = None  # the tracks in the last message
        self._unplaced = 0

    def add(self, found: Detections | Tracks) -> None:
        """A frame's message."""
        if isinstance(found, Tracks):
            self.tracks(found.time_s, found.rows)
        else:
            self.points(found.time_s, found.points)

    def points(self, time_s: float, points: Points) -> None:
        """A frame's cloud. An unknown height is 0, since viewers drop a point that has a NaN."""
        z_m = np.where(np.isnan(points["z_m"]), 0, points["z_m"])
        columns = points["y_m"], -points["x_m"], z_m, points["velocity_m_s"], points["snr_db"]
        with np.errstate(over="ignore"):
            cloud = np.column_stack(columns).astype("<f4")
        unplaced = int(np.count_nonzero(~np.isfinite(cloud[:, :3]).all(axis=1)))
        self._unplaced += unplaced
        field: Any = self._store.types["sensor_msgs/msg/PointField"]
        header, step = self._header(time_s), 4 * len(_FIELDS)
        message = self._new(
            _TYPES[POINTS],
            header=header,
            height=1,
            width=len(cloud),
            fields=[field(name, 4 * n, field.FLOAT32, 1) for n, name in enumerate(_FIELDS)],
            is_bigendian=False,
            point_step=step,
            row_step=step * len(cloud),
            data=cloud.view(np.uint8).ravel(),
            is_dense=not unplaced,
        )
        self._write(POINTS, header, message)

    def tracks(self, time_s: float, rows: TrackRows) -> None:
        """A frame's markers. Those of a track that has ended are deleted.

        The first message deletes all markers, which a bag that is played again would leave behind.
        """
        header, numbers = self._header(time_s), set(rows["track"].tolist())
        if self._shown is None:
            markers = [self._marker(header, "", 0, "DELETEALL")]
        else:
            ended = sorted(self._shown - numbers)
            markers = [self._marker(header, ns, n, "DELETE") for n in ended for ns in _NAMESPACES]
        for row in rows:
            markers += self._markers(header, row)
        self._shown = numbers
        self._write(TRACKS, header, self._new(_TYPES[TRACKS], markers=markers))

    def finish(self) -> None:
        """Write the index."""
        self._writer.finish()
        if self._unplaced:
            log.warning("viewers will not show the points that have no azimuth: %d", self._unplaced)

    def _markers(self, header: Any, row: np.void) -> list[Any]:
        """A cylinder, an arrow as long as a second's way, and the number over them."""
        number, place = int(row["track"]), (row["y_m"], -row["x_m"])
        size = max(_BODY_M, _BODY_SHARE * math.hypot(*place))
        speed = math.hypot(row["vx_m_s"], row["vy_m_s"])
        yaw = math.atan2(-row["vx_m_s"], row["vy_m_s"])
        coasting = "coasting" in (row.dtype.names or ()) and row["coasting"]
        colour = (
            *colorsys.hsv_to_rgb(number * _GOLDEN_TURN % 1, 0.7, 0.95),
            0.3 if coasting else 0.8,
        )
        shapes = (
            ("CYLINDER", 0, (size, size, size)),
            ("ARROW", 0, (max(speed, size / 100), size / 5, size / 5)),  # RViz refuses a scale of 0
            ("TEXT_VIEW_FACING", size, (0.6 * size,) * 3),
        )
        return [
            self._marker(header, ns, number, "ADD", shape, (*place, z_m), yaw, scale, colour)
            for ns, (shape, z_m, scale) in zip(_NAMESPACES, shapes, strict=True)
        ]

    def _marker(
        self,
        header: Any,
        namespace: str,
        number: int,
        action: str,
        shape: str = "ARROW",
        position: tuple[float, ...] = (0, 0, 0),
        yaw: float = 0,
        scale: tuple[float, ...] = (0, 0, 0),
        colour: tuple[float, ...] = (0, 0, 0, 0),
    ) -> Any:
        new, nothing = self._new, np.empty(0, np.uint8)
        marker = self._store.types["visualization_msgs/msg/Marker"]
        turn = new("geometry_msgs/msg/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
        return marker(
            header=header,
            ns=namespace,
            id=number,
            type=getattr(marker, shape),
            action=getattr(marker, action),
            pose=new("geometry_msgs/msg/Pose", new("geometry_msgs/msg/Point", *position), turn),
            scale=new("geometry_msgs/msg/Vector3", *scale),
            color=new("std_msgs/msg/ColorRGBA", *colour),
            lifetime=new("builtin_interfaces/msg/Duration", 0, 0),
            frame_locked=False,
            points=[],
            colors=[],
            texture_resource="",
            texture=new("sensor_msgs/msg/CompressedImage", header, "", nothing),
            uv_coordinates=[],
            text=str(number) if shape == "TEXT_VIEW_FACING" else "",
            mesh_resource="",
            mesh_file=new("visualization_msgs/msg/MeshFile", "", nothing),
            mesh_use_embedded_materials=False,
        )

    def _header(self, time_s: float) -> Any:
        """Stamps are the frames' times, unless ROS cannot hold the first: they then begin at 0."""
        if self._shift_s is None:
            self._shift_s = 0 if 0 <= time_s < _LAST_STAMP_S else time_s
        if not 0 <= time_s - self._shift_s < _LAST_STAMP_S - 1:
            raise InputError(f"a ROS 2 stamp cannot hold time_s = {time_s:g}; write a .csv")
        seconds, fraction = divmod(time_s - self._shift_s, 1)
        stamp = divmod(int(seconds) * 10**9 + round(fraction * 1e9), 10**9)
        time = self._new("builtin_interfaces/msg/Time", *stamp)
        return self._new("std_msgs/msg/Header", time, FRAME_ID)

    def _new(self, kind: str, *values: Any, **fields: Any) -> Any:
        return self._store.types[kind](*values, **fields)

    def _register(self, topic: str) -> int:
        kind = _TYPES[topic]
        definition = self._store.generate_msgdef(kind, ros_version=2)[0]
        schema = self._writer.register_schema(kind, "ros2msg", definition.encode())
        metadata = {"offered_qos_profiles": _QOS, "topic_type_hash": self._store.hash_rihs01(kind)}
        return self._writer.register_channel(topic, "cdr", schema, metadata)

    def _write(self, topic: str, header: Any, message: Any) -> None:
        if topic not in self._channels:
            self._channels[topic] = self._register(topic)
        time_ns = header.stamp.sec * 10**9 + header.stamp.nanosec
        data = bytes(self._store.serialize_cdr(message, _TYPES[topic], little_endian=True))
        self._writer.add_message(self._channels[topic], time_ns, data, time_ns)
