"""The life of a track: started, confirmed, coasted and deleted."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from beamformer.errors import InputError
from beamformer.model.geometry import MimoArray
from beamformer.model.radar import Radar
from beamformer.types import Reals
from dsp.points import TRACK_DTYPE, TrackRows
from dsp.tracking.association import MISS_SCORE, Associator
from dsp.tracking.bodies import Bodies
from dsp.tracking.measurements import ELEVATION_DEG, SNR_DB, Measurements, Sensor, X, measure
from dsp.tracking.motion import MotionFilter, blended_mean
from dsp.tracking.protocol import TrackEstimate
from dsp.tracking.settings import TrackSettings
from dsp.tracking.state import TrackerState, TrackStates

CONFIRM_SCORE = 10.0  # under one false point in e¹⁰ then becomes a track (Wald's sequential test)
DROP_SCORE = -7.0
TENTATIVE_MISSES = 2
COAST_S, COAST_FRAMES = 1.0, 5  # longer than most fades, at quick and at slow frame rates
LONGEST_GAP_S = 60.0  # a prediction over more than this says nothing
SHARING_S = 3.0  # how long a track may live on its neighbour's points: a slow crossing
ABREAST_S = 1.0, 10.0  # moving as one for as long as they were apart, within these, is one body
SPEED_SIGMAS = 2.0  # a speed counts only as far as it exceeds this many of its deviations
SMOOTHING_FRAMES = 8  # of a track's SNR and elevation


class Tracker:
    """Follows many targets in the ground plane, from the points of a radar at the origin.

    A body's points are clustered, and assigned to tracks by global nearest neighbour. Each track
    is an interacting multiple model filter (Blom and Bar-Shalom, 1988) on position and radial
    velocity, and is confirmed by its likelihood ratio (Blackman and Popoli, 1999).

    Args:
        settings: The `[track]` table.
        radar: With `array` and `prf_hz`, it gives the points' errors, the resolution and the
            velocity at which Doppler folds. Without them, errors are learnt from the points.
        array: The radar's antennas.
        prf_hz: NaN if it is not known.

    Raises:
        InputError: If the radar gives no range, no azimuth or no time.
    """

    Settings = TrackSettings

    def __init__(
        self,
        settings: TrackSettings | None = None,
        *,
        radar: Radar | None = None,
        array: MimoArray | None = None,
        prf_hz: float = math.nan,
    ) -> None:
        self.settings = settings or TrackSettings()
        self.settings.check_built_in("track")
        self._sensor = Sensor.of(radar, array, prf_hz)
        self._filter = MotionFilter(self._sensor, self.settings)
        self._bodies = Bodies(self._sensor, self.settings.cluster_m)
        self._associator = Associator(self._sensor, self._filter, self._bodies)
        self._state = TrackerState()

    def update(self, points: Any, time_s: float, frame: int | None = None) -> TrackRows:
        """Take a frame's points. With none, the tracks coast.

        Args:
            points: A structured array, or a mapping of columns: `x_m` and `y_m`, or `range_m` and
                `angle_deg`. `velocity_m_s` (radial, and perhaps aliased), `snr_db` and
                `elevation_deg` are used where they are not NaN. Points with no position are left
                out.
            time_s: When they were measured. It may not go back. Frames that it skips count as
                frames with no points, so no track outlasts `coast_s` in a gap.
            frame: For the rows. By default, one more than the last.

        Returns:
            A row of `TRACK_DTYPE` for each confirmed track, by number.
        """
        state = self._state
        if not (isinstance(time_s, Real) and math.isfinite(time_s)):
            raise InputError(f"time_s should be a finite number of seconds, not {time_s!r}")
        if time_s < state.time_s:
            raise InputError(f"time_s = {time_s} is before the last update's, {state.time_s}")
        if not (frame is None or (isinstance(frame, Integral) and abs(int(frame)) < 2**62)):
            raise InputError(f"frame should be a whole number, not {frame!r}")
        measured, surplus = measure(points, self._sensor, self.settings)

        time_s, tracks = float(time_s), state.tracks
        if time_s - state.time_s > max(LONGEST_GAP_S, self.settings.coast_s or 0):
            tracks = tracks[:0]
        if len(tracks):
            tracks = _subset(tracks, self._outlast_gap(tracks, time_s - state.time_s))
        if len(tracks):
            self._filter.predict(tracks, time_s - state.time_s)
        state.time_s, state.frame = time_s, state.frame + 1 if frame is None else int(frame)
        taken, strangers = self._associator.associate(tracks, measured)
        if len(tracks):
            self._correct(tracks, taken)
            tracks = _subset(tracks, self._alive(tracks))
        room = max(self.settings.max_tracks - len(tracks), 0)
        state.overflows += bool(surplus or len(strangers) > room)
        if len(strangers) and room:
            strongest = np.argsort(-strangers[:, SNR_DB], kind="stable")[:room]
            tracks = _joined(tracks, self._start(strangers[strongest]))
        return self._confirm(tracks)

    @property
    def confirmed(self) -> list[TrackEstimate]:
        """The confirmed tracks at the time of the last update, by number."""
        tracks = self._state.tracks
        tracks = tracks[_by_number(tracks["number"])]
        columns = (
            tracks[name].tolist() for name in ("number", "snr_db", "elevation_deg", "misses")
        )
        means, covariances = self._filter.estimates(tracks)
        return [
            TrackEstimate(number, x, y, vx, vy, covariance, snr_db, elevation_deg, misses)
            for (x, y, vx, vy), covariance, number, snr_db, elevation_deg, misses in zip(
                means.tolist(), covariances, *columns, strict=True
            )
        ]

    @property
    def overflows(self) -> int:
        """In how many frames the weakest points were left out, over a limit on points or tracks."""
        return self._state.overflows

    def state(self) -> bytes:
        """Everything that it remembers. A tracker restored from this goes on bit for bit."""
        return self._state.to_bytes()

    def restore(self, state: bytes) -> None:
        """Go on from the `state()` of a tracker that was made with the same arguments.

        Raises:
            ValueError: If the bytes are not such a state. Nothing has then changed.
        """
        self._state = TrackerState.from_bytes(state)

    def _correct(self, tracks: TrackStates, taken: Measurements) -> None:
        """Update the tracks with what they have taken, and count their hits and misses."""
        time_s, hit = self._state.time_s, ~np.isnan(taken[:, X])
        own = taken.copy()
        may_share = (tracks["number"] > 0) & (time_s - tracks["resolved_s"] <= SHARING_S)
        seen = hit | self._bodies.share_unresolved(taken, blended_mean(tracks), may_share)
        self._filter.correct(tracks, taken)
        self._filter.learn_scatter(tracks, own, time_s)
        tracks["hits"] += hit
        tracks["score"] += MISS_SCORE * ~hit
        tracks["misses"] = (tracks["misses"] + 1) * ~seen
        tracks["seen_s"][seen], tracks["resolved_s"][hit] = time_s, time_s
        frames = np.minimum(tracks["hits"], SMOOTHING_FRAMES)
        for name, column in ("snr_db", SNR_DB), ("elevation_deg", ELEVATION_DEG):
            old, new = tracks[name], own[:, column]
            smoothed = old + (new - old) / frames
            tracks[name] = np.where(np.isnan(smoothed), np.fmax(old, new), smoothed)

    def _outlast_gap(self, tracks: TrackStates, step_s: float) -> Reals:
        """Which tracks would be left, had the frames that this step skips come with no points.

        The time between frames is the least that any track has met on average. So frames that
        are always far apart are no gap, and neither is the step after a track's first frame.
        """
        time_s, steps = self._state.time_s, tracks["hits"] + tracks["misses"] - 1
        periods_s = (time_s - tracks["born_s"]) / np.maximum(steps, 1)
        period_s = periods_s.min(where=periods_s > 0, initial=np.inf)
        if step_s < 1.5 * period_s:  # it rounds to one frame
            return np.ones(len(tracks), bool)
        unseen_s = time_s + step_s - period_s - tracks["seen_s"]  # at the last of those frames
        return self._may_coast(unseen_s, np.rint(unseen_s / period_s))

    def _may_coast(self, unseen_s: Reals, misses: Reals) -> Reals:
        unseen_s = unseen_s.round(9)  # so that a whole number of frames is not left to rounding
        if self.settings.coast_s is None:
            return (unseen_s <= COAST_S) | (misses <= COAST_FRAMES)
        return unseen_s <= self.settings.coast_s

    def _alive(self, tracks: TrackStates) -> Reals:
        misses = tracks["misses"]
        coasting = self._may_coast(self._state.time_s - tracks["seen_s"], misses)
        hopeful = (misses <= TENTATIVE_MISSES) & (tracks["score"] > DROP_SCORE)
        return np.where(tracks["number"] > 0, coasting, hopeful)

    def _start(self, bodies: Measurements) -> TrackStates:
        tracks = self._filter.start(bodies)
        tracks["hits"] = 1
        for name in "born_s", "seen_s", "resolved_s", "apart_s":
            tracks[name] = self._state.time_s
        tracks["snr_db"], tracks["elevation_deg"] = bodies[:, SNR_DB], bodies[:, ELEVATION_DEG]
        return tracks

    def _confirm(self, tracks: TrackStates) -> TrackRows:
        """Number the tracks that have earned it, keep one for each body, and report them."""
        state, least_hits = self._state, self.settings.confirm_hits
        least_score = CONFIRM_SCORE * min((least_hits - 1) / 2, 1)
        numbers = tracks["number"]
        ready = (tracks["hits"] >= least_hits) & (tracks["score"] >= least_score)
        ready &= (numbers == 0) & (tracks["misses"] == 0)
        ranked = np.concatenate([_by_number(numbers), np.flatnonzero(ready)])
        mean, covariance = self._filter.estimates(tracks[ranked])
        unsure = SPEED_SIGMAS * np.sqrt(np.abs(covariance[:, 2, 2] + covariance[:, 3, 3]))
        top = np.maximum(tracks["top_speed_m_s"][ranked], np.hypot(*mean[:, 2:].T) - unsure)
        tracks["top_speed_m_s"][ranked] = top
        doubled = np.tril(self._bodies.abreast(mean, covariance, top), -1).any(axis=1)
        tracks["apart_s"][ranked[~doubled]] = state.time_s
        new = ranked[ready[ranked] & ~doubled]
        numbers[new] = state.numbered + 1 + np.arange(len(new))
        state.numbered += len(new)
        patience_s = (tracks["apart_s"] - tracks["born_s"]).clip(*ABREAST_S)
        kept = (numbers == 0) | (state.time_s - tracks["apart_s"] <= patience_s)
        state.tracks = _subset(tracks, kept)

        shown = (kept & (numbers > 0))[ranked]
        rows = np.empty(np.count_nonzero(shown), TRACK_DTYPE)
        rows["frame"], rows["time_s"], rows["track"] = (
            state.frame,
            state.time_s,
            numbers[ranked[shown]],
        )
        rows["x_m"], rows["y_m"], rows["vx_m_s"], rows["vy_m_s"] = mean[shown].T
        return rows


def _by_number(numbers: Reals) -> Reals:
    """The indices of the confirmed tracks."""
    return np.argsort(numbers, kind="stable")[np.count_nonzero(numbers == 0) :]


def _subset(tracks: TrackStates, kept: Reals) -> TrackStates:
    return tracks if kept.all() else tracks[kept]


def _joined(first: TrackStates, second: TrackStates) -> TrackStates:
    """As bytes, since NumPy takes 0.1 ms to compare the fields of two structured arrays."""
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(first.dtype)
