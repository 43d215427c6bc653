"""Whose each point is, and what that says of each track's existence."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from beamformer.types import Reals
from dsp.tracking import bodies, priors, reflections
from dsp.tracking import measurements as m
from dsp.tracking.measurements import CLUTTER, COUNT, Measurements, Sensor
from dsp.tracking.motion import MotionFilter
from dsp.tracking.priors import DETECTION_CHANCE, MISS_SCORE
from dsp.tracking.state import TrackerState, TrackStates


class Associator:
    """Shares a frame's points between the tracks, clutter and new bodies."""

    def __init__(self, sensor: Sensor, motion: MotionFilter, cluster_m: float | None) -> None:
        self._sensor, self._filter = sensor, motion
        self._sizes = np.maximum([[priors.PERSON_M] * 2, priors.VEHICLE_M], sensor.gate_m)
        if cluster_m is not None:
            self._sizes[:] = max(cluster_m, 1e-9)

    def associate(
        self, tracks: TrackStates, points: Measurements, moving: Reals, state: TrackerState
    ) -> tuple[Measurements, Reals, Measurements]:
        """Confirmed tracks draw first. Tentative ones draw from the `moving` points that are left.

        Returns:
            The mean of each track's points, or NaN; the log-likelihood ratio of each track to
            false points; and the bodies that are left to start tracks.
        """
        drawn, evidence = (
            np.full((len(tracks), m.COLUMNS), np.nan),
            np.full(len(tracks), MISS_SCORE),
        )
        if len(points):
            confirmed = tracks["number"] > 0
            points[:, CLUTTER] = max(state.false_points, 3 * priors.RARE) / self._volumes(points)
            points = points[self._draw(tracks, confirmed, points, drawn, evidence) & moving]
            points = points[self._draw(tracks, ~confirmed, points, drawn, evidence)]
        if len(points):
            labels = np.full(len(points), -1)
            bodies.find(points, self._sizes, labels)
            points = self._gather(points, labels)[labels == np.arange(len(points))]
        state.false_points += (len(points) - state.false_points) * 2 / priors.FRAMES
        return drawn, evidence, points

    def start(self, new: Measurements, time_s: float) -> TrackStates:
        """A tentative track on each of these bodies."""
        tracks = self._filter.start(new)
        tracks["snr_db"], tracks["elevation_deg"], tracks["supported_s"] = np.nan, np.nan, time_s
        self.learn(tracks, new, tracks["means"][:, 0], time_s)
        return tracks

    def learn(self, tracks: TrackStates, drawn: Measurements, mean: Reals, time_s: float) -> None:
        """See `bodies.learn`."""
        bodies.learn(tracks, drawn, mean, self._filter.learns, self._sensor.fold_m_s, time_s)

    def compare(self, tracks: TrackStates, mean: Reals, covariance: Reals) -> tuple[Reals, Reals]:
        """See `reflections.compare`."""
        own, strength = np.ones(len(tracks)), np.zeros(len(tracks))
        blur_rad = self._sensor.beam_rad / 2 * self._sensor.described
        reflections.compare(tracks, mean, covariance, self._sizes, blur_rad, own, strength)
        return own, strength

    def _draw(
        self, every: TrackStates, which: Reals, points: Measurements, drawn: Reals, evidence: Reals
    ) -> Reals:
        """Fill in `drawn` and `evidence` for some of the tracks, and say which points they leave.

        Each takes a first point by global nearest neighbour, and then its share of the others.
        The evidence is log(Pd·p(z)·n / λ) for n points, where λ has the other bodies' in it.
        """
        labels, index = np.full(len(points), -1), np.flatnonzero(which)
        if not (len(points) and len(index)):
            return labels < 0
        tracks, tentative = every[index], not every["number"][index[0]]
        density = DETECTION_CHANCE * self._filter.likelihoods(tracks, points, not tentative)
        # A tentative track may take a poor point, as far as its score allows: one gives no course.
        allowance = np.maximum(tracks["score"] + priors.CONFIRM_SCORE / 2, 0)[:, None]
        least = -allowance if tentative else MISS_SCORE
        gains = np.log(np.fmax(density / points[:, CLUTTER] * np.exp(-least), 1))
        rows, first = linear_sum_assignment(gains, maximize=True)
        rows, first = rows[kept := gains[rows, first] > 0], first[kept]
        tracks, density = tracks[rows], density[rows, first]
        shared = self._share(tracks, points, first, labels)
        rivals = shared[first, CLUTTER] - points[first, CLUTTER]
        # A first point that is likelier a neighbour's is given back.
        if not (kept := density * tracks["rate"] > (1 - DETECTION_CHANCE) * rivals).all():
            tracks, rows, first, density = tracks[kept], rows[kept], first[kept], density[kept]
            shared = self._share(tracks, points, first, labels)
        points[:], index = shared, index[rows]
        drawn[index] = self._gather(points, labels)[first]
        # Until a track has an extent, the spread of this frame's points must stand in for it.
        young = tracks["rate"] < 1 + 2 / priors.FRAMES
        drawn[index[young], m.ERRORS] += m.spread_of_mean(drawn[index[young]])
        evidence[index] = np.log(density * drawn[index, COUNT] / points[first, CLUTTER])
        if tentative:  # a poor fit also starts a track, so that a wrong start holds nothing back
            labels[first[evidence[index] < 0]] = -1
        return labels < 0

    def _share(self, tracks: TrackStates, points: Reals, first: Reals, labels: Reals) -> Reals:
        shared, labels[:] = points.copy(), -1
        bodies.share(tracks, shared, first, self._sizes, self._sensor.fold_m_s, labels)
        return shared

    def _gather(self, points: Measurements, labels: Reals) -> Measurements:
        bodies.gather(points, labels, self._sensor.fold_m_s, means := points.copy())
        return means

    def _volumes(self, points: Measurements) -> Reals:
        """The space of position and velocity over which a false point at each range is spread."""
        range_m, speeds = np.hypot(points[:, m.X], points[:, m.Y]), np.abs(points[:, m.VELOCITY])
        depth_m = self._sensor.depth_m or max(range_m.max(), 10)
        span_m_s = self._sensor.fold_m_s or 2 * np.fmax.reduce(
            speeds, initial=priors.SPEED_M_S / priors.SIGMAS
        )
        volumes = depth_m * priors.FIELD_RAD * np.maximum(range_m, depth_m / 10)
        return volumes * np.where(np.isnan(speeds), 1.0, span_m_s)

    def with_unresolved(self, tracks: TrackStates, drawn: Measurements, time_s: float) -> Reals:
        """What to correct the tracks with, where two in one resolution cell gave one point.

        That point lies between them, so both take it, with errors as wide as their distance.
        The one that did not draw it is coasting, but may do so for two seconds longer.
        """
        sensor, empty, confirmed = self._sensor, np.isnan(drawn[:, m.X]), tracks["number"] > 0
        lacking = np.flatnonzero(
            confirmed & empty & (time_s - tracks["hit_s"] < 2 * priors.BRIEF_S)
        )
        if not (
            sensor.described and len(lacking) and len(holding := np.flatnonzero(confirmed & ~empty))
        ):
            return drawn
        mean = self._filter.estimates(tracks)[0]
        sight, range_m = m.lines_of_sight(mean)
        polar = np.column_stack([range_m, sight[:, 0], np.vecdot(sight, mean[:, 2:])])
        gaps = np.abs(polar[lacking, None] - polar[holding])
        gaps[..., 2] *= ~np.isnan(drawn[holding, m.VELOCITY])
        # The main lobe of a Hann window reaches two cells.
        merged = (gaps < (2 * sensor.gate_m, sensor.beam_rad, 2 * sensor.line_m_s)).all(axis=2)
        gaps[..., 1] = (gaps[..., 1] + sensor.beam_rad / 4) * range_m[holding]
        drawn[holding, m.ERRORS] += priors.GATE * (gaps**2 * merged[..., None]).max(axis=0)
        shared, (hidden, holders) = drawn.copy(), np.nonzero(merged)
        shared[lacking[hidden]], tracks["supported_s"][lacking[hidden]] = (
            drawn[holding[holders]],
            time_s,
        )
        return shared
