"""How targets move: an interacting multiple model filter (Blom and Bar-Shalom, 1988).

The measured velocity may be aliased, so the state holds the alias too, as a real number that the
ranges settle. An estimate then fixes it at a whole number of folds, as a satellite receiver does
with its carrier phase. Until then Doppler still gives the acceleration.
"""

import math
from typing import Annotated

import numpy as np

from beamformer.types import Reals
from dsp.tracking.measurements import (
    ERRORS,
    LEVEL,
    VELOCITY,
    VELOCITY_VAR,
    Measurements,
    Sensor,
    X,
    Y,
)
from dsp.tracking.settings import TrackSettings
from dsp.tracking.state import MODES, STATES, TRACK_STATE, TrackStates

# The last three last a frame: a sharp turn, a stray velocity (a limb, a wheel, an unknown fold),
# and a stray position.
STEADY, MANOEUVRE, TURN, SLIP, OUTLIER = range(MODES)

SPEED_M_S = 15.0  # a new track's deviation in velocity: cars are within three of them
ACCELERATION_M_S2 = 3.0  # hard braking is within three of these
NEAR_M, FAR_M = 150.0, 3000.0  # between them both grow with the range, to suit aircraft
STEADY_SHARE = 0.05  # of a manoeuvre's acceleration
MANOEUVRES_PER_S, MANOEUVRE_S = 0.1, 1.0
TURNS_PER_S = 0.03
TURN_M_S = 1.0  # a turn changes the velocity by about the speed, and by this from rest
SLIP_M_S = 4.0
SLIP_CHANCE, OUTLIER_CHANCE = 0.005, 0.01  # in a frame
REPEAT_CHANCE = 0.2  # that a stray point is followed by another
OUTLIER_WIDENING = 12.0  # of its variances
ALIAS_PENALTY = 6.0  # in squared deviations: a velocity is taken as measured until ranges object
ALIAS_SIGMAS = 4.0  # an alias further than this from every fold is left as the ranges have it
DOUBT_M, DOUBT_SHARE, DOUBT_M_S = 0.3, 0.002, 0.15  # an unknown radar's scatter, until it is learnt
SCATTER_FRAMES = 15  # how many points a track's scatter is averaged over
SCATTER_CAP = 6.0  # one point counts as at most this many times the variance so far

_WIDENING = np.where(np.arange(MODES) == OUTLIER, OUTLIER_WIDENING, 1.0)
_NEW_WEIGHTS = np.array([0.7, 0.27, 0.01, 0.01, 0.01])


class MotionFilter:
    """Starts, predicts and corrects tracks, in place."""

    def __init__(self, sensor: Sensor, settings: TrackSettings) -> None:
        from dsp.tracking import kernels

        self._kernels, self._sensor = kernels, sensor
        self._acceleration = settings.acceleration_m_s2
        stated = settings.range_error_m, settings.angle_error_deg, settings.velocity_error_m_s
        self._learns = np.array([error is None for error in stated])

    def start(self, points: Measurements) -> TrackStates:
        """A track on each point, moving along the line of sight as measured."""
        tracks = np.zeros(len(points), TRACK_STATE)
        sight, ground = _sight(points)
        timed, level = ~np.isnan(points[:, VELOCITY]), points[:, LEVEL]
        radial = np.where(timed, points[:, VELOCITY] / level, 0.0)
        unsure = np.maximum(SPEED_M_S * _scale(ground), np.abs(radial) / 2) ** 2
        if not self._sensor.described:
            tracks["scatter"][:, :2] = DOUBT_M**2 + (DOUBT_SHARE * ground[:, None]) ** 2
            tracks["scatter"][:, 2] = DOUBT_M_S**2
            tracks["scatter"] *= self._learns
        along, across, velocity = (points[:, ERRORS] + tracks["scatter"]).T
        mean, covariance = np.zeros((len(points), STATES)), np.zeros((len(points), STATES, STATES))
        mean[:, :2], mean[:, 2:4] = points[:, :2], radial[:, None] * sight
        covariance[:, :2, :2] = (along - across)[:, None, None] * sight[:, :, None] * sight[:, None]
        for axis in range(2):
            covariance[:, axis, axis] += across
            covariance[:, axis + 2, axis + 2] = unsure
        covariance[:, 4, 4] = unsure * level**2 + velocity
        covariance[:, 4, 2:4] = covariance[:, 2:4, 4] = (timed * unsure * level)[:, None] * sight
        tracks["weights"], tracks["last"] = _NEW_WEIGHTS, _levelled(points, radial)
        tracks["means"], tracks["covariances"] = mean[:, None], covariance[:, None]
        return tracks

    def predict(self, tracks: TrackStates, step_s: float) -> None:
        """Nearly constant velocity, under white acceleration whose strength is the mode's."""
        mean = tracks["means"][:, STEADY]
        acceleration = self._acceleration or ACCELERATION_M_S2 * np.sqrt(
            _scale(np.hypot(mean[:, 0], mean[:, 1]))
        )
        density = acceleration**2 * MANOEUVRE_S
        noise = np.zeros((len(tracks), MODES, 3))
        noise[:, :, 0].T[:] = density * STEADY_SHARE**2
        noise[:, MANOEUVRE, 0] = density
        noise[:, TURN, 1] = mean[:, 2] ** 2 + mean[:, 3] ** 2 + TURN_M_S**2
        noise[:, SLIP, 2] = SLIP_M_S**2
        self._kernels.predict(*_modes(tracks), _transition(step_s), noise, step_s)

    def likelihoods(
        self, tracks: TrackStates, points: Measurements, outliers: bool
    ) -> Annotated[Reals, "tracks points"]:
        """The density of each point under each track's prediction; 0 outside its gate."""
        out = np.zeros((len(tracks), len(points)))
        widening = _WIDENING if outliers else np.ones(MODES)
        self._meet(tracks, points, widening, 0, out)
        return out

    def correct(self, tracks: TrackStates, points: Measurements) -> None:
        """Update each track with the point in its own row, unless that is NaN."""
        self._meet(tracks, points, _WIDENING, 1, np.zeros((len(tracks), 1)))

    def learn_scatter(self, tracks: TrackStates, points: Measurements, time_s: float) -> None:
        """Learn how much further than stated a track's points stray: a body's size, or noise.

        Two successive points differ, less the motion between them, by the sum of their variances.
        Unlike an innovation, that holds little of a manoeuvre.
        """
        last, scatter = tracks["last"], tracks["scatter"]
        velocity = np.einsum("tm,tmi->ti", tracks["weights"], tracks["means"][:, :, 2:4])
        sight = _sight(points)[0]
        now = _levelled(points, np.vecdot(sight, velocity))
        step = now[:, :3] - last[:, :3]
        dx, dy = (step[:, :2] - velocity * (time_s - tracks["resolved_s"])[:, None]).T
        sin, cos = sight.T
        step[:, 0], step[:, 1] = sin * dx + cos * dy, cos * dx - sin * dy
        step[:, 2] = self._sensor.wrapped(step[:, 2])
        stated = (points[:, ERRORS] + last[:, ERRORS]) / 2
        excess = np.minimum(step**2 / 2, SCATTER_CAP * (stated + scatter)) - stated
        change = (excess - scatter) / np.minimum(tracks["hits"] + 1, SCATTER_FRAMES)[:, None]
        tracks["scatter"] = np.where(np.isnan(change), scatter, np.maximum(scatter + change, 0))
        tracks["scatter"] *= self._learns
        np.copyto(last, now, where=~np.isnan(points[:, X, None]))

    def estimates(
        self, tracks: TrackStates
    ) -> tuple[Annotated[Reals, "tracks 4"], Annotated[Reals, "tracks 4 4"]]:
        """The mean and covariance of x, y, vx and vy over the modes, with the alias fixed."""
        mean, covariance = blend(tracks)
        alias, variance = mean[:, 4], covariance[:, 4, 4]
        nearest = self._sensor.wrapped(alias)
        error = np.where(alias**2 <= nearest**2 + ALIAS_PENALTY * variance, alias, nearest)
        gain = covariance[:, 4, :4] * ((error**2 < ALIAS_SIGMAS**2 * variance) / variance)[:, None]
        fixed = covariance[:, :4, :4] - gain[:, :, None] * covariance[:, 4, None, :4]
        return mean[:, :4] - gain * error[:, None], fixed

    def _meet(
        self, tracks: TrackStates, points: Measurements, widening: Reals, paired: int, out: Reals
    ) -> None:
        fold_m_s = self._sensor.fold_m_s
        self._kernels.correct(
            *_modes(tracks), tracks["scatter"], points, widening, fold_m_s, paired, out
        )


def blended_mean(tracks: TrackStates) -> Annotated[Reals, "tracks 5"]:
    """The mean over the modes."""
    return np.einsum("tm,tmi->ti", tracks["weights"], tracks["means"])


def blend(
    tracks: TrackStates,
) -> tuple[Annotated[Reals, "tracks 5"], Annotated[Reals, "tracks 5 5"]]:
    """The mean and covariance over the modes."""
    mean = blended_mean(tracks)
    spread = tracks["means"] - mean[:, None]
    moments = tracks["covariances"] + spread[..., None] * spread[..., None, :]
    return mean, np.einsum("tm,tmij->tij", tracks["weights"], moments)


def _modes(tracks: TrackStates) -> tuple[Reals, Reals, Reals]:
    return tracks["weights"], tracks["means"], tracks["covariances"]


def _sight(points: Measurements) -> tuple[Reals, Reals]:
    """Unit vectors towards the points, and their ranges."""
    ground = np.hypot(points[:, X], points[:, Y])
    return points[:, :2] / np.maximum(ground, np.finfo(float).tiny)[:, None], ground


def _levelled(points: Measurements, radial_m_s: Reals) -> Reals:
    """Places, velocities and variances, as if bodies with these ground velocities were level.

    Errors in elevation then show in the velocity's scatter, where the filter meets them.
    """
    levelled = points[:, : VELOCITY_VAR + 1].copy()
    levelled[:, VELOCITY] += (1 - points[:, LEVEL]) * radial_m_s
    return levelled


def _scale(range_m: Reals) -> Reals:
    """How many times livelier than a car a target at this range may be."""
    return np.minimum(np.maximum(range_m, NEAR_M), FAR_M) / NEAR_M


def _transition(step_s: float) -> Annotated[Reals, "modes modes"]:
    """The chance of going from the row's mode to the column's. None is 0, so no mode dies out."""
    step_s = min(max(step_s, 1e-6), 2 * MANOEUVRE_S)  # or slow frames would forget the mode
    begins, ends = -math.expm1(-MANOEUVRES_PER_S * step_s), -math.expm1(-step_s / MANOEUVRE_S)
    chances = np.empty((MODES, MODES))
    chances[:, TURN:] = TURNS_PER_S * step_s, SLIP_CHANCE, OUTLIER_CHANCE
    chances[SLIP, SLIP] = chances[OUTLIER, OUTLIER] = REPEAT_CHANCE
    rest = 1 - chances[:, TURN:].sum(axis=1)
    chances[:, MANOEUVRE] = rest * (begins, 1 - min(ends, 0.5), 0.5, 0.1, 0.1)
    chances[:, STEADY] = rest - chances[:, MANOEUVRE]
    return chances
