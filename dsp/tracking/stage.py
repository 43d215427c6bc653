"""The tracking stage: each frame's points in, its tracks out, from any tracker."""

import math
from typing import Any

import numpy as np

from beamformer import InputError
from beamformer.model.mount import Mount
from dsp.points import TRACK_DTYPE, Points, TrackRows, columns_of
from dsp.results import Detections, Tracks
from dsp.tracking.priors import BRIEF_S, FRAMES
from dsp.tracking.protocol import PointTracker, TrackEstimate
from dsp.tracking.tracker import Tracker

_NEEDED = ("track", "x_m", "y_m", "vx_m_s", "vy_m_s")
_ESTIMATE_COLUMNS = 7  # those, with the SNR and the elevation
_MOST_TRACKS, _MOST_STATE_BYTES = 100_000, 2**24  # so that they fit in a message
_LARGEST = 2.0**53  # whole numbers are exact up to here


class TrackingStage:
    """Frames go in in order. One that the tracker fails on is flagged, and has no tracks.

    On a `mount`, the tracker works in level axes that face the way that the radar does. Its rows
    are then turned to the ground's axes.

    Attributes:
        tracker: It has `confirmed`, which beams follow.
        time_s: When those estimates hold.
    """

    def __init__(self, tracker: PointTracker, mount: Mount | None = None) -> None:
        described = isinstance(getattr(type(tracker), "confirmed", None), property)
        self.tracker: Any = tracker if described else _WithEstimates(tracker)
        self.time_s, self.mount = 0.0, mount
        if mount and isinstance(tracker, Tracker):
            tracker._mount = mount

    def step(self, found: Detections) -> Tracks:
        """The tracks after this frame."""
        where, points = (found.frame, found.pulse, found.time_s), found.points.view()
        if self.mount:
            points = _upright(points, self.mount)
        points.flags.writeable = False
        try:
            rows = self.tracker.update(points, found.time_s)
            rows = rows if type(self.tracker) in (Tracker, _WithEstimates) else _as_rows(rows)
        except (Exception, SystemExit) as error:  # a user's tracker may raise anything
            why = str(error) if isinstance(error, InputError) else f"the tracker failed: {error!r}"
            return Tracks(*where, np.empty(0, TRACK_DTYPE), fault=why)
        rows["frame"], rows["time_s"], self.time_s = found.frame, found.time_s, found.time_s
        if self.mount:
            for x, y in ("x_m", "y_m"), ("vx_m_s", "vy_m_s"):
                rows[x], rows[y] = self.mount.yawed(rows[x], rows[y])
        return Tracks(*where, rows)

    def live_at(self, time_s: float, period_s: float) -> list[TrackEstimate]:
        """The confirmed tracks; or none after a gap that the tracker has yet to end them for.

        With no gap, the latest frame is under two periods old.
        """
        coast_s = getattr(getattr(self.tracker, "settings", None), "coast_s", None)
        if coast_s is None:
            coast_s = max(BRIEF_S, FRAMES / 2 * period_s)
        return self.tracker.confirmed if time_s - self.time_s <= coast_s + 2 * period_s else []

    def state(self) -> bytes:
        """The tracker's. A failure ends the run, which could not be resumed or verified."""
        state = _as_bytes(self._called("state"))
        if len(state) > _MOST_STATE_BYTES:
            raise InputError(f"the tracker's state() is over {_MOST_STATE_BYTES >> 20} MiB")
        return state

    def restore(self, state: bytes, time_s: float) -> None:
        """Go on from a `state` that held at this time."""
        self._called("restore", state)
        self.time_s = time_s

    def _called(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self.tracker, method)(*arguments)
        except InputError:
            raise
        except (Exception, SystemExit) as error:  # a user's tracker may raise anything
            raise InputError(f"the tracker's {method}() failed: {error!r}") from error


def _as_bytes(state: Any) -> bytes:
    if not isinstance(state, bytes | bytearray | memoryview):
        raise InputError(f"the tracker's state() should give bytes, not {type(state).__name__}")
    return bytes(state)


def _upright(points: Points, mount: Mount) -> Points:
    points = points.copy()
    points["x_m"], points["y_m"] = mount.yawed(points["x_m"], points["y_m"], back=True)
    direction = mount.upright(points["angle_deg"], points["elevation_deg"])
    points["angle_deg"], points["elevation_deg"] = direction
    return points


def _as_rows(given: Any) -> TrackRows:
    others = [name for name in TRACK_DTYPE.names or () if name not in _NEEDED]
    columns = columns_of(given, _NEEDED, others, "tracker")
    numbers = columns["track"]
    if len(numbers) > _MOST_TRACKS:
        raise InputError(f"the tracker gave {len(numbers):,} tracks; the most is {_MOST_TRACKS:,}")
    if not (np.abs([columns[name] for name in _NEEDED]) < _LARGEST).all():
        raise InputError(f"the tracker gave a value that is not finite, or over {_LARGEST:.0e}")
    if len(set(numbers)) < len(numbers) or (numbers % 1).any() or (numbers < 0).any():
        raise InputError("the tracker's numbers should be whole, from 0 up, and differ")
    columns["coasting"] = columns.get("coasting", 0 * numbers) > 0
    rows = np.zeros(len(numbers), TRACK_DTYPE)
    for name, column in columns.items():
        rows[name] = column
    return rows


class _WithEstimates:
    """A tracker that gives only rows. A track's SNR and elevation are its nearest point's."""

    def __init__(self, tracker: PointTracker) -> None:
        self._tracker, self._estimates = tracker, np.empty((0, _ESTIMATE_COLUMNS))

    def update(self, points: Points, time_s: float) -> TrackRows:
        rows = _as_rows(self._tracker.update(points, time_s))
        extras = np.full((2, len(rows)), math.nan)
        for index, row in enumerate(rows if len(points) else ()):
            apart_m = np.hypot(row["x_m"] - points["x_m"], row["y_m"] - points["y_m"])
            nearest = points[np.fmin(apart_m, math.inf).argmin()]  # NaN is the farthest
            extras[:, index] = nearest["snr_db"], nearest["elevation_deg"]
        self._estimates = np.column_stack([*(rows[name] for name in _NEEDED), *extras])
        return rows

    @property
    def confirmed(self) -> list[TrackEstimate]:
        unknown = np.full((4, 4), math.nan)
        return [
            TrackEstimate(int(number), x, y, vx, vy, unknown, snr_db, elevation_deg, 0)
            for number, x, y, vx, vy, snr_db, elevation_deg in self._estimates.tolist()
        ]

    def state(self) -> bytes:
        count = len(self._estimates).to_bytes(8, "little")
        return count + self._estimates.astype("<f8").tobytes() + _as_bytes(self._tracker.state())

    def restore(self, state: bytes) -> None:
        values = int.from_bytes(state[:8], "little") * _ESTIMATE_COLUMNS
        if 8 * (1 + values) > len(state):
            raise ValueError("not this tracker's state")
        self._tracker.restore(state[8 * (1 + values) :])
        self._estimates = np.frombuffer(state, "<f8", values, 8).reshape(-1, _ESTIMATE_COLUMNS)
