"""The tracker's memory, and its bytes for a checkpoint."""

import struct
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from beamformer.types import Reals
from dsp.tracking.priors import BRIEF_S, CONFIRM_SCORE

MODES, STATES = 5, 5

TRACK_STATE = np.dtype(
    [
        ("number", "<i8"),  # 0 until it is confirmed
        ("hits", "<i8"),
        ("misses", "<i8"),  # frames in a row without a point
        ("score", "<f8"),  # the log-likelihood ratio of a target to false points
        ("hit_s", "<f8"),  # when it last had a point
        ("supported_s", "<f8"),  # when it last had one while its score was high
        ("independent_s", "<f8"),  # the time on its own, less that as another's part or reflection
        ("rate", "<f8"),  # its points in a frame that has any
        ("moving", "<f8"),  # the share of its frames whose points move over the ground
        ("extent", "<f8", 4),  # their covariance in a frame: xx, xy, yy, and the radial velocity's
        ("last", "<f8", 6),  # their last centre: x, y, velocity and their variances
        ("scatter", "<f8", 3),  # how far that centre varies beyond those variances
        ("course_m_s", "<f8", 2),  # its velocity over the ground when it last had a point
        ("top_speed_m_s", "<f8"),  # which tells a vehicle from a person, even once it has stopped
        ("snr_db", "<f8"),
        ("elevation_deg", "<f8"),
        ("weights", "<f8", MODES),
        ("means", "<f8", (MODES, STATES)),
        ("covariances", "<f8", (MODES, STATES, STATES)),
    ]
)
TrackStates = Annotated[NDArray[Any], "tracks of TRACK_STATE"]

_MARK = b"tracks 2"  # the version of this layout
_HEADER = struct.Struct("<8sd4q5d2q")  # the mark, the numbers of TrackerState, and two counts


@dataclass
class TrackerState:
    """All that one update leaves for the next."""

    time_s: float = -np.inf
    frame: int = -1
    numbered: int = 0
    overflows: int = 0
    updates: int = 0
    period_s: float = 0.0  # between frames; 0 until there have been two
    false_points: float = 0.0  # in a frame, on average: the bodies that no track explains
    ghost_points: float = 0.0  # and the further points of the tracks that came to nothing
    ego_m_s: Reals = field(default_factory=lambda: np.zeros(2))  # the radar's own velocity
    clutter: Reals = field(default_factory=lambda: np.zeros((0, 3)))  # still points: x, y, time
    tracks: TrackStates = field(default_factory=lambda: np.zeros(0, TRACK_STATE))

    def to_bytes(self) -> bytes:
        """A header, the clutter, and the tracks as `TRACK_STATE`. All of it is little-endian."""
        *scalars, ego_m_s, clutter, tracks = vars(self).values()
        header = _HEADER.pack(_MARK, *scalars, *ego_m_s, len(clutter), len(tracks))
        return b"".join([header, clutter.astype("<f8").tobytes(), tracks.tobytes()])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The inverse of `to_bytes`. Raises ValueError for what that could not have written."""
        data = bytes(data) if isinstance(data, bytes | bytearray | memoryview) else b""
        if data.startswith(b"tracks 1") and len(data) >= 48:
            data = _upgraded(data)
        if len(data) < _HEADER.size:
            raise ValueError("not a tracker's state")
        mark, *scalars, vx, vy, places, count = _HEADER.unpack_from(data)
        start = _HEADER.size + 24 * max(places, 0)
        if mark != _MARK or len(data) != start + max(count, 0) * TRACK_STATE.itemsize:
            raise ValueError("not this tracker's state, or not a whole one")
        clutter = np.frombuffer(data[_HEADER.size : start], "<f8").reshape(-1, 3).copy()
        tracks = np.frombuffer(data[start:], TRACK_STATE).copy()
        state = cls(*scalars, ego_m_s=np.array([vx, vy]), clutter=clutter, tracks=tracks)  # type: ignore[misc]
        numbers = tracks["number"][tracks["number"] != 0]
        known = set(TRACK_STATE.names or ()) - {"last", "snr_db", "elevation_deg"}
        if not (
            state.time_s < np.inf
            and all(0 <= value < np.inf for value in (*scalars[2:], abs(vx + vy)))
            and all(np.isfinite(tracks[name]).all() for name in known)
            and ((numbers > 0) & (numbers <= state.numbered)).all()
            and len(set(numbers.tolist())) == len(numbers)
            and all((tracks[name] > 0).all() for name in ("weights", "hits", "rate"))
            and (tracks["hit_s"] <= state.time_s).all()
        ):
            raise ValueError("the tracker's state is damaged")
        return state


def _upgraded(data: bytes) -> bytes:
    """A state of release 0.2, in today's layout. Its tracks go on, as bodies of one point."""
    *scalars, count = struct.unpack_from("<d4q", data, 8)
    if len(data) != 48 + count * 175 * 8:
        return b""
    old, new = np.frombuffer(data, "<f8", offset=48).reshape(-1, 175), np.zeros(count, TRACK_STATE)
    words = new.view("<f8").reshape(count, TRACK_STATE.itemsize // 8)
    words[:, :4], words[:, -158:] = old[:, :4], old[:, -158:]  # to `score`; from `top_speed_m_s`
    new["supported_s"], new["hit_s"] = old[:, 5:7].T
    new["last"], new["scatter"], new["rate"] = old[:, 8:14], old[:, 14:17], 1
    new["score"][new["number"] > 0], new["independent_s"] = CONFIRM_SCORE, BRIEF_S
    return TrackerState(*scalars, tracks=new).to_bytes()  # type: ignore[misc]
