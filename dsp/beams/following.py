"""Where a beam points, and how it takes that from a track."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from beamformer import Radar
from dsp.results import Following

if TYPE_CHECKING:
    from dsp.tracking import TrackEstimate

_STRONGER_DB = 3.0  # another track takes a "strongest" beam over only by this margin
_REACQUIRE_M = 3.0  # a lost track is sought within this distance, plus what it could have moved
_REACQUIRE_GATES = 3.0


class Pointing(NamedTuple):
    """A beam's aim at one update. For a beam that follows, it is also all of its memory."""

    gate: int
    angle_deg: float
    elevation_deg: float = 0.0
    doppler_hz: float | None = None
    following: Following | None = None
    track: int | None = None
    deviation_deg: float | None = None  # of the track's azimuth
    seen_s: float = 0.0  # when it last had its track
    speed_m_s: float = 0.0  # that track's


def follow(
    rule: str | int,
    last: Pointing,
    tracks: Sequence["TrackEstimate"],
    radar: Radar,
    time_s: float,
    ahead_s: float,
    placed: bool,
) -> Pointing:
    """The next aim of a beam that follows. Without a track it stays where it was.

    Args:
        rule: "strongest", "nearest" or a track's number.
        last: Its aim so far.
        tracks: The confirmed tracks.
        radar: For gates and Dopplers.
        time_s: Now.
        ahead_s: How long ago the tracks' estimates held.
        placed: Whether the user gave the beam a gate, from which "nearest" is then measured.
    """
    tracks = [track for track in tracks if _gate_of(track, radar, ahead_s) is not None]
    track = _choose(rule, last, tracks, radar, time_s, placed)
    if track is None:
        return last._replace(following="searching" if last.track is None else "lost")
    x, y = _position(track, ahead_s)
    ground_m, elevation_deg = max(math.hypot(x, y), 1e-9), _elevation_deg(track)
    velocity = (x * track.vx_m_s + y * track.vy_m_s) / ground_m
    doppler_hz = velocity * math.cos(math.radians(elevation_deg)) / radar.m_s_per_hz
    p = track.covariance
    across = (y * y * p[0, 0] - 2 * x * y * p[0, 1] + x * x * p[1, 1]) / ground_m**2
    deviation_deg = min(math.degrees(math.sqrt(max(across, 0)) / ground_m), 90.0)
    return Pointing(
        gate=_gate_of(track, radar, ahead_s) or 0,
        angle_deg=math.degrees(math.asin(x / ground_m)),
        elevation_deg=elevation_deg,
        doppler_hz=float(doppler_hz) if math.isfinite(doppler_hz) else None,
        following="tracking",
        track=int(track.number),
        deviation_deg=deviation_deg if math.isfinite(across) else None,
        seen_s=time_s,
        speed_m_s=math.hypot(track.vx_m_s, track.vy_m_s),
    )


def _choose(
    rule: str | int,
    last: Pointing,
    tracks: Sequence["TrackEstimate"],
    radar: Radar,
    time_s: float,
    placed: bool,
) -> "TrackEstimate | None":
    wanted = rule if last.track is None else last.track
    own = next((track for track in tracks if track.number == wanted), None)
    if rule == "strongest" and tracks:
        strongest = max(tracks, key=lambda track: track.snr_db)
        return own if own and not strongest.snr_db > own.snr_db + _STRONGER_DB else strongest
    if own or not tracks or (last.track is None and rule != "nearest"):
        return own

    ground_m = radar.range_at(last.gate) * math.cos(math.radians(last.elevation_deg))
    ground_m *= placed or last.track is not None
    bearing = math.radians(last.angle_deg)
    here = ground_m * math.sin(bearing), ground_m * math.cos(bearing)

    def distance_m(track: "TrackEstimate") -> float:
        return math.dist(here, (track.x_m, track.y_m))

    if last.track is None or (rule == "nearest" and not placed):
        return min(tracks, key=distance_m)
    reach_m = max(_REACQUIRE_M, _REACQUIRE_GATES * (radar.gate_m or 0))
    reach_m += last.speed_m_s * (time_s - last.seen_s)
    # Only a track that began later can be the same thing found again.
    later = [t for t in tracks if t.number > last.track and distance_m(t) <= reach_m]
    return min(later, key=distance_m, default=None)


def _position(track: "TrackEstimate", ahead_s: float) -> tuple[float, float]:
    return float(track.x_m + track.vx_m_s * ahead_s), float(track.y_m + track.vy_m_s * ahead_s)


def _elevation_deg(track: "TrackEstimate") -> float:
    return float(track.elevation_deg) if abs(track.elevation_deg) < 90 else 0.0


def _gate_of(track: "TrackEstimate", radar: Radar, ahead_s: float) -> int | None:
    """None once the track has left the gates."""
    slant = math.cos(math.radians(_elevation_deg(track)))
    gate = round(radar.gate_at(math.hypot(*_position(track, ahead_s)) / slant))
    return gate if 0 <= gate < radar.gates else None
