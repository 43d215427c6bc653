"""The life of a track: started, confirmed, coasted and deleted."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from beamformer.errors import InputError
from beamformer.model.geometry import MimoArray
from beamformer.model.mount import Mount
from beamformer.model.radar import Radar
from beamformer.types import Reals
from dsp.points import TRACK_DTYPE, TrackRows
from dsp.tracking.measurements import (
    COUNT,
    SNR_DB,
    Measurements,
    Sensor,
    Y,
    measure,
)
from dsp.tracking.priors import (
    BRIEF_S,
    CONFIRM_SCORE,
    FRAMES,
    GATE,
    HOLD_S,
    LONG_S,
    PERSON_M,
    STILL_M_S,
)
from dsp.tracking.protocol import TrackEstimate
from dsp.tracking.settings import TrackSettings
from dsp.tracking.state import TrackerState, TrackStates

MAX_POINTS = 1024  # a frame's strongest are kept, which bounds the cost of a flood


class Tracker:
    """Follows many targets in the ground plane, from the points of a radar at the origin.

    A target is a body with an extent and a rate of points; a point target's rate is 1. The mean of
    the points that it draws feeds an interacting multiple model filter (Blom and Bar-Shalom, 1988),
    and their likelihood ratio confirms and ends its track (Blackman and Popoli, 1999).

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
        from dsp.tracking import ground, reflections  # these load Numba
        from dsp.tracking.association import Associator
        from dsp.tracking.motion import MotionFilter

        self.settings = settings or TrackSettings()
        self.settings.check_built_in("track")
        self._sensor = Sensor.of(radar, array, prf_hz)
        self._filter = MotionFilter(self._sensor, self.settings)
        self._bodies = Associator(self._sensor, self._filter, self.settings.cluster_m)
        self._state, self._ground, self._reflections = TrackerState(), ground, reflections
        self._mount = Mount()  # its yaw turns our axes to those of `area_m`

    def update(self, points: Any, time_s: float, frame: int | None = None) -> TrackRows:
        """Take a frame's points. With none, the tracks coast.

        Args:
            points: A structured array, or a mapping of columns: `x_m` and `y_m`, or `range_m` and
                `angle_deg`. `velocity_m_s` (radial, and perhaps aliased), `snr_db` and
                `elevation_deg` are used where they are not NaN, and so is `ground_velocity_m_s`,
                which tells how the radar moves. Points with no position are left out.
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
        measured = measure(points, self._sensor, self.settings)

        step_s = float(time_s - state.time_s) if state.time_s > -np.inf else 0.0
        state.time_s, state.frame = float(time_s), state.frame + 1 if frame is None else int(frame)
        tracks = self._predict(step_s, self._ground.find_ego_velocity(measured, state.ego_m_s))
        measured, moving, surplus = self._select(measured, tracks, step_s)
        drawn, evidence, new = self._bodies.associate(tracks, measured, moving, state)
        self._filter.correct(tracks, self._bodies.with_unresolved(tracks, drawn, state.time_s))
        self._bodies.learn(tracks, drawn, self._filter.estimates(tracks)[0], state.time_s)
        room = max(self.settings.max_tracks - len(tracks), 0)
        state.overflows += surplus or len(new) > room
        if len(new) and room:
            new = new[np.argsort(-new[:, SNR_DB], kind="stable")[:room]]
            tracks = _joined(tracks, self._bodies.start(new, state.time_s))
        mean, covariance = self._filter.estimates(tracks)
        hit = tracks["misses"] == 0
        tracks["course_m_s"][hit] = mean[hit, 2:] + state.ego_m_s
        own, strength = self._bodies.compare(tracks, mean, covariance)
        self._score(tracks[: len(drawn)], evidence, drawn[:, COUNT], strength[: len(drawn)])
        kept = self._survivors(tracks, mean)
        if not self.settings.still:  # a faint track that coasts is likelier a ghost
            own[~hit & (strength > 0) & (tracks["snr_db"] > -np.inf)] = -1
        self._number(tracks, self._ready(tracks, covariance, strength), own, step_s)
        state.tracks = tracks = _subset(tracks, kept)

        shown = self._shown(mean := mean[kept])
        rows = np.empty(len(shown), TRACK_DTYPE)
        rows["frame"], rows["time_s"] = state.frame, state.time_s
        rows["track"], rows["coasting"] = tracks["number"][shown], tracks["misses"][shown] > 0
        rows["x_m"], rows["y_m"], rows["vx_m_s"], rows["vy_m_s"] = mean[shown].T
        return rows

    @property
    def confirmed(self) -> list[TrackEstimate]:
        """The confirmed tracks at the time of the last update, by number."""
        tracks = self._state.tracks
        tracks = tracks[self._shown(self._filter.estimates(tracks)[0])]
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

    def _predict(self, step_s: float, ego_m_s: Reals) -> TrackStates:
        """Move the tracks on to now. Frames that the step skips count as frames with no points."""
        state, tracks = self._state, self._state.tracks
        if step_s > max(HOLD_S, self.settings.coast_s or 0):
            tracks, step_s = tracks[:0], 0.0
        elif step_s > 1.5 * state.period_s > 0:  # it rounds to more than one frame
            lapsed = self._lapsed(tracks, state.period_s)
            tracks = tracks[self._hold(tracks, lapsed) | ~lapsed]
        if step_s:
            usual_s = state.period_s or step_s
            state.period_s = usual_s + (min(step_s, 2 * usual_s) - usual_s) / FRAMES
        tracks["means"][:, :, 2:4] -= ego_m_s - state.ego_m_s
        state.ego_m_s = ego_m_s
        self._filter.predict(tracks, step_s)
        return tracks

    def _select(
        self, points: Measurements, tracks: TrackStates, step_s: float
    ) -> tuple[Measurements, Reals, bool]:
        """The points that tracks may take, which may start one, and whether there were too many."""
        if self.settings.area_m:
            points = points[self._ground.inside(points, self.settings.area_m, self._mount)]
        moving = np.ones(len(points), bool)
        if not self.settings.still:
            points, moving = self._ground.remove_clutter(points, tracks, self._state, step_s)
        if len(points) <= MAX_POINTS:
            return points, moving, False
        kept = np.sort(np.argsort(-points[:, SNR_DB], kind="stable")[:MAX_POINTS])
        return points[kept], moving[kept], True

    def _score(self, tracks: TrackStates, evidence: Reals, counts: Reals, strength: Reals) -> None:
        """Add a frame's evidence. A confirmed track's score stays from 0 to `CONFIRM_SCORE`.

        Its points support it only in the upper half, so a stray one now and then does not keep it.
        """
        state, tentative = self._state, tracks["number"] == 0
        if (weak := tentative & (strength == self._reflections.UNDER_BODY)).any():
            facts = (
                evidence[weak],
                counts[weak],
                _speeds(tracks)[weak] * tracks["moving"][weak] > STILL_M_S / 2,
            )
            evidence[weak] = self._reflections.limit_to_bursts(*facts, state.ghost_points)
        score = np.minimum(tracks["score"] + evidence, CONFIRM_SCORE)
        tracks["score"] = np.where(tentative, score, np.maximum(score, 0))
        supported = (tracks["misses"] == 0) & (tentative | (score > CONFIRM_SCORE / 2))
        tracks["supported_s"][supported] = state.time_s

    def _survivors(self, tracks: TrackStates, mean: Reals) -> Reals:
        """Which tracks go on. The points of tentative ones that fail are counted as ghosts."""
        state, confirmed, missed = self._state, tracks["number"] > 0, tracks["misses"] > 0
        lost = self._lapsed(tracks) & (missed | (tracks["score"] <= 0))
        lost &= ~self._hold(tracks, lost | (missed & (_speeds(tracks) < 2 * STILL_M_S)))
        out_of_view = (mean[:, 1] < 0) & (tracks["last"][:, Y] >= 0)
        out_of_view |= np.hypot(mean[:, 0], mean[:, 1]) > self._sensor.farthest_m
        failed = ~confirmed & ((tracks["misses"] > 2) | (tracks["score"] <= -CONFIRM_SCORE))
        ghosts = float(np.sum(tracks["rate"] * tracks["hits"] - 1, where=failed))
        state.updates += 1
        state.ghost_points += (ghosts - state.ghost_points) / min(state.updates, FRAMES**2)
        return ~(failed | (confirmed & (lost | (out_of_view & missed))))

    def _lapsed(self, tracks: TrackStates, ago_s: float = 0.0) -> Reals:
        """Which tracks had gone without support for longer than they may coast, `ago_s` ago."""
        state, coast_s = self._state, self.settings.coast_s
        if coast_s is None:
            coast_s = max(BRIEF_S, FRAMES / 2 * state.period_s)
        return state.time_s - tracks["supported_s"] > coast_s + ago_s + 1e-9

    def _hold(self, tracks: TrackStates, lost: Reals) -> Reals:
        """Let lost tracks wait where they were last seen, since one who stops can vanish."""
        state, settings = self._state, self.settings
        if settings.still or settings.coast_s is not None or np.hypot(*state.ego_m_s) > STILL_M_S:
            return np.zeros(len(tracks), bool)
        held = lost & (tracks["number"] > 0) & (state.time_s - tracks["supported_s"] <= HOLD_S)
        self._filter.stop(tracks, held)
        return held

    def _ready(self, tracks: TrackStates, covariance: Reals, strength: Reals) -> Reals:
        """Which tentative tracks have the points and the score to be confirmed."""
        least_hits, speed = self.settings.confirm_hits, _speeds(tracks)
        (xx, xy), (_, yy) = covariance[:, 2:, 2:].T
        top = tracks["top_speed_m_s"]
        np.maximum(top, speed - np.sqrt(GATE / 2 * np.abs(xx + yy)), out=top)
        ready = (tracks["number"] == 0) & (tracks["misses"] == 0) & (tracks["hits"] >= least_hits)
        ready &= tracks["score"] >= CONFIRM_SCORE * min((least_hits - 1) / 2, 1)
        if not self.settings.still and ready.any():
            vx, vy = tracks["course_m_s"].T  # this must be outside the gate of a still thing's
            ready &= yy * vx**2 - 2 * xy * vx * vy + xx * vy**2 > GATE * (xx * yy - xy**2)
            # Without Doppler to show it, hops along a wall or a ghost could pass for a crossing.
            compact = tracks["scatter"][:, :2].sum(axis=1) < PERSON_M**2 / 6
            crossing = compact & (strength == self._reflections.STRONG) & (tracks["hits"] >= FRAMES)
            crossing = self._ground.in_the_open(tracks, crossing, self._state)
            ready &= np.where(
                tracks["moving"] > 0.7, speed > STILL_M_S, crossing & (speed > 2 * STILL_M_S)
            )
        return ready

    def _number(self, tracks: TrackStates, ready: Reals, own: Reals, step_s: float) -> None:
        """Number the `ready` tracks that move on their own.

        A track loses its number once it has moved as another's part or reflection for as long as
        it had moved on its own, which counts as `BRIEF_S` at least and `LONG_S` at most.
        """
        credit_s = tracks["independent_s"] + np.minimum(own, tracks["misses"] == 0) * step_s
        tracks["independent_s"] = np.minimum(np.maximum(credit_s, -BRIEF_S), LONG_S)
        tracks["number"][credit_s < 0] = 0
        for index in np.flatnonzero(ready & (own >= 0) & (credit_s >= 0)):
            track, self._state.numbered = tracks[index], self._state.numbered + 1
            track["number"], track["score"] = self._state.numbered, CONFIRM_SCORE
            track["independent_s"] = max(track["independent_s"], BRIEF_S)

    def _shown(self, mean: Reals) -> Reals:
        """The indices of the tracks that are reported, by number."""
        tracks = self._state.tracks
        shown = tracks["number"] > 0
        if not self.settings.still:  # one that vanished in full stride only keeps its number
            shown &= ~self._lapsed(tracks) | (_speeds(tracks) < 3 * STILL_M_S)
        if self.settings.area_m:
            shown &= self._ground.inside(mean, self.settings.area_m, self._mount)
        return np.flatnonzero(shown)[np.argsort(tracks["number"][shown])]


def _speeds(tracks: TrackStates) -> Reals:
    """Over the ground, when they last had a point."""
    return np.hypot(tracks["course_m_s"][:, 0], tracks["course_m_s"][:, 1])


def _subset(tracks: TrackStates, kept: Reals) -> TrackStates:
    return tracks if kept.all() else tracks[kept]


def _joined(first: TrackStates, second: TrackStates) -> TrackStates:
    """As bytes, since NumPy takes 0.1 ms to compare the fields of two structured arrays."""
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(first.dtype)
