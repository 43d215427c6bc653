"""Which points, and which tracks, belong to one body; and which bodies share one point."""

from typing import Annotated

import numpy as np

from beamformer.types import Reals
from dsp.tracking.measurements import (
    ACROSS_VAR,
    ALONG_VAR,
    ELEVATION_DEG,
    ERRORS,
    LEVEL,
    SNR_DB,
    VELOCITY,
    VELOCITY_VAR,
    Measurements,
    Sensor,
    X,
    Y,
)

PERSON_M, VEHICLE_M = 0.75, 2.0  # the widest gap between the points of one body
WALKING_M_S, DRIVING_M_S = 2.5, 6.0  # between these speeds, the one grows into the other
VEHICLE_LENGTH_M = 4.5
BODY_SPREAD_M_S = 1.0  # the widest gap in velocity between the points of one body
ABREAST_M_S, ABREAST_SHARE = 0.4, 0.2  # tracks move as one within this, and this share of the speed
ABREAST_SIGMAS = 2.0
UNRESOLVED_CELLS = 2.0  # in range and Doppler: half the main lobe of a Hann window
SHARED_WIDENING = 3.0  # a shared point is off by up to the separation, the same way every frame


class Bodies:
    """The sizes of bodies, by their speed."""

    def __init__(self, sensor: Sensor, cluster_m: float | None) -> None:
        from dsp.tracking.kernels import link

        self._link, self._sensor = link, sensor
        least = sensor.gate_m if sensor.depth_m else 0.0
        self._widths, self._eccentricities = np.full(2, cluster_m or 0.0), np.zeros(2)
        if cluster_m is None:
            self._widths = np.maximum((PERSON_M, VEHICLE_M), least)
            self._eccentricities[1] = np.sqrt(1 - min(self._widths[1] / VEHICLE_LENGTH_M, 1) ** 2)

    def cluster(
        self, points: Measurements, seeds: Reals, velocities: Reals, top_speeds: Reals
    ) -> tuple[Measurements, Annotated[Reals, "seeds"]]:
        """Join the points of each body, by single linkage in position and velocity.

        Args:
            points: A frame's.
            seeds: The indices of points that confirmed tracks have taken. No two are joined, so
                targets stay apart as they pass: other points go with the nearest in their cluster.
            velocities: Those tracks', (seeds, 2).
            top_speeds: Theirs too.

        Returns:
            A measurement for each body, and the row of each seed's.
        """
        ground = np.maximum(np.hypot(points[:, X], points[:, Y]), VEHICLE_LENGTH_M)
        speeds = np.fmax(np.abs(points[:, VELOCITY]) / points[:, LEVEL], 0)
        courses = points[:, :2] * (speeds / ground)[:, None]
        courses[seeds], speeds[seeds] = velocities, top_speeds
        shapes, labels = np.empty((len(points), 4)), np.empty(len(points), np.int64)
        shapes[:, 0], shapes[:, 1:3] = self._ellipses(courses, speeds)
        # A body's parts are on different bearings, and so close at different rates.
        shapes[:, 3] = max(BODY_SPREAD_M_S, self._sensor.line_m_s) + speeds * shapes[:, 0] / ground
        self._link(points, shapes, self._sensor.fold_m_s, labels)
        if len(seeds):
            together = labels[:, None] == labels[seeds]
            seeded = np.flatnonzero(together.any(axis=1))
            gaps = np.hypot(*(points[seeded, axis, None] - points[seeds, axis] for axis in (X, Y)))
            labels[seeded] = seeds[np.where(together[seeded], gaps, np.inf).argmin(axis=1)]
            labels[seeds] = seeds
        leads = labels == np.arange(len(points))
        if leads.all():
            return points, seeds
        rows = np.cumsum(leads) - 1
        return self._centroids(points, points[leads], rows[labels]), rows[seeds]

    def _centroids(self, points: Measurements, leads: Measurements, body: Reals) -> Measurements:
        """Means weighted by accuracy. Their variances hold the spread of the points as well."""
        weights = 1 / points[:, ACROSS_VAR]

        def mean(values: Reals) -> Reals:
            known = ~np.isnan(values)
            with np.errstate(invalid="ignore"):
                total = np.bincount(body, np.where(known, values * weights, 0.0))
                return total / np.bincount(body, weights * known)

        bodies, counts = leads.copy(), np.bincount(body)
        offsets = points[:, :3] - leads[body, :3]
        offsets[:, VELOCITY] = self._sensor.wrapped(offsets[:, VELOCITY])
        shifts = np.column_stack([mean(offset) for offset in offsets.T])
        bodies[:, :3] += shifts
        dx, dy, dv = (offsets - shifts[body]).T
        bearing = np.arctan2(points[:, X], points[:, Y])
        sin, cos = np.sin(bearing), np.cos(bearing)
        deviations = sin * dx + cos * dy, cos * dx - sin * dy, np.nan_to_num(dv)
        for column, deviation in zip(
            (ALONG_VAR, ACROSS_VAR, VELOCITY_VAR), deviations, strict=True
        ):
            bodies[:, column] = mean(points[:, column] + deviation**2) / counts
        bodies[:, ELEVATION_DEG] = mean(points[:, ELEVATION_DEG])
        bodies[:, LEVEL] += mean(points[:, LEVEL] - leads[body, LEVEL])
        np.fmax.at(bodies[:, SNR_DB], body, points[:, SNR_DB])
        return bodies

    def abreast(
        self, mean: Reals, covariance: Reals, top_speeds: Reals
    ) -> Annotated[Reals, "tracks tracks"]:
        """Whether the row's track is within a body of the column's, and moves with it."""
        dx, dy, dvx, dvy = (mean[:, i, None] - mean[:, i] for i in range(4))
        width, stretch = self._ellipses(mean[:, 2:4], top_speeds)
        inside = dx**2 + dy**2 - (dx * stretch[:, 0] + dy * stretch[:, 1]) ** 2 < width**2
        unsure = ABREAST_SIGMAS**2 * (covariance[:, 2, 2] + covariance[:, 3, 3])
        slack = unsure[:, None] + unsure + (ABREAST_M_S + ABREAST_SHARE * top_speeds) ** 2
        return inside & (dvx**2 + dvy**2 < slack)

    def _ellipses(self, velocities: Reals, top_speeds: Reals) -> tuple[Reals, Reals]:
        """A body's reach, longest on its course: w and e, with |d|² − (e·d)² < w² inside it."""
        pace = WALKING_M_S, DRIVING_M_S
        width = np.interp(top_speeds, pace, self._widths)
        stretch = np.interp(top_speeds, pace, self._eccentricities)
        speed = np.maximum(np.hypot(velocities[:, 0], velocities[:, 1]), ABREAST_M_S)
        return width, velocities * (stretch / speed)[:, None]

    def share_unresolved(self, taken: Measurements, mean: Reals, confirmed: Reals) -> Reals:
        """Give a track that has no point its neighbour's, if the radar cannot tell the two apart.

        That point lies somewhere between them, so for both its errors grow by their separation.

        Args:
            taken: The point that each track has taken, or NaN. It is changed in place.
            mean: The tracks' predicted states.
            confirmed: Which of them may share.

        Returns:
            Which tracks have borrowed a point.
        """
        borrowed, empty = np.zeros(len(taken), bool), np.isnan(taken[:, X])
        lacking, holding = np.flatnonzero(confirmed & empty), np.flatnonzero(confirmed & ~empty)
        if not (len(lacking) and len(holding)):
            return borrowed
        sensor = self._sensor
        ground, bearing = np.hypot(mean[:, 0], mean[:, 1]), np.arctan2(mean[:, 0], mean[:, 1])
        radial = np.sin(bearing) * mean[:, 2] + np.cos(bearing) * mean[:, 3]
        beam = sensor.beam_rad / np.maximum(np.abs(np.cos(bearing[holding])), 0.5)
        along, turn, closing, alias = (
            v[lacking, None] - v[holding] for v in (ground, bearing, radial, mean[:, 4])
        )
        closing = sensor.wrapped(closing * taken[holding, LEVEL] - alias)
        cells = np.maximum(np.abs(along) / sensor.gate_m, np.abs(turn) / beam * UNRESOLVED_CELLS)
        timed = ~np.isnan(taken[holding, VELOCITY])
        cells = np.maximum(cells, timed * np.abs(closing) / sensor.line_m_s)
        for row in np.flatnonzero(cells.min(axis=1) < UNRESOLVED_CELLS):
            column = cells[row].argmin()
            holder, pair = holding[column], (row, column)
            across = ground[holder] * (abs(turn[pair]) + beam[column] / 4)
            taken[holder, ERRORS] += (
                np.square([along[pair], across, closing[pair]]) * SHARED_WIDENING**2
            )
            taken[lacking[row]] = taken[holder]
            borrowed[lacking[row]] = True
        return borrowed
