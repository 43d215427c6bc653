"""How targets move: an interacting multiple model filter (Blom and Bar-Shalom, 1988).

The measured velocity may be aliased, so the state holds the alias too, as a real number that the
ranges settle. An estimate then fixes it at a whole number of folds, as a satellite receiver does
with its carrier phase. Until then Doppler still gives the acceleration.
"""

from typing import Annotated

import numpy as np

from beamformer.types import Reals
from dsp.tracking import kernels, priors
from dsp.tracking.measurements import (
    ERRORS,
    LEVEL,
    VELOCITY,
    Measurements,
    Sensor,
    lines_of_sight,
    spread_of_mean,
)
from dsp.tracking.priors import BRIEF_S, GATE, NEAR_M, RARE, SPEED_M_S, WALKING_M_S
from dsp.tracking.settings import TrackSettings
from dsp.tracking.state import MODES, STATES, TRACK_STATE, TrackStates

# The last three last a frame: a sharp turn, a stray velocity (a limb, a wheel, an unknown fold),
# and a stray position.
STEADY, MANOEUVRE, TURN, SLIP, OUTLIER = range(MODES)
_WIDENING = np.where(np.arange(MODES) == OUTLIER, GATE, 1.0)
_NEW_WEIGHTS = np.where(np.arange(MODES) < TURN, (1 - 3 * RARE) / 2, RARE)


class MotionFilter:
    """Starts, predicts and corrects tracks, in place."""

    def __init__(self, sensor: Sensor, settings: TrackSettings) -> None:
        self._sensor, self._acceleration = sensor, settings.acceleration_m_s2
        stated = settings.range_error_m, settings.angle_error_deg, settings.velocity_error_m_s
        self.learns = np.array([error is None for error in stated], float)

    def start(self, points: Measurements) -> TrackStates:
        """A track on each point, moving along the line of sight as measured.

        Its steady mode expects it to cross that line about as slowly, and the others at any speed.
        """
        tracks = np.zeros(len(points), TRACK_STATE)
        sight, range_m = lines_of_sight(points)
        timed, level = ~np.isnan(points[:, VELOCITY]), points[:, LEVEL]
        radial = np.where(timed, points[:, VELOCITY] / level, 0.0)
        if not self._sensor.described:  # an unknown radar's scatter, until it is learnt
            tracks["scatter"][:, :2] = _scale(range_m)[:, None] ** 2 * priors.PERSON_M**2 / 6
            tracks["scatter"][:, 2] = priors.STILL_M_S**2
            tracks["scatter"] *= self.learns
        along, across, velocity = (points[:, ERRORS] + tracks["scatter"] + spread_of_mean(points)).T
        unsure = np.maximum(SPEED_M_S * _scale(range_m), np.abs(radial) / 2) ** 2 * np.ones(
            (MODES, 1)
        )
        unsure[STEADY] = np.where(range_m < NEAR_M, WALKING_M_S**2 + radial**2, unsure[STEADY])
        mean, covariance = tracks["means"].swapaxes(0, 1), tracks["covariances"].swapaxes(0, 1)
        mean[..., :2], mean[..., 2:4] = points[:, :2], radial[:, None] * sight
        covariance[..., :2, :2] = (
            (along - across)[:, None, None] * sight[:, :, None] * sight[:, None]
        )
        for axis in range(2):
            covariance[..., axis, axis] += across
            covariance[..., axis + 2, axis + 2] = unsure
        covariance[..., 4, 4] = unsure * level**2 + velocity
        covariance[..., 4, 2:4] = covariance[..., 2:4, 4] = (timed * unsure * level)[
            ..., None
        ] * sight
        tracks["weights"] = _NEW_WEIGHTS
        return tracks

    def stop(self, tracks: TrackStates, which: Reals) -> None:
        """Put these tracks at rest where their last points were, ready to walk on."""
        tracks["means"][which] = 0
        tracks["scatter"][which] = np.minimum(tracks["scatter"][which], priors.PERSON_M**2 / GATE)
        tracks["means"][which, :, :2] = tracks["last"][which, None, :2]
        reach = priors.PERSON_M, priors.PERSON_M, WALKING_M_S, WALKING_M_S, priors.STILL_M_S
        tracks["covariances"][which] = np.diag(np.square(reach) / GATE)

    def predict(self, tracks: TrackStates, step_s: float) -> None:
        """Nearly constant velocity, under white acceleration whose strength is the mode's."""
        mean = tracks["means"][:, STEADY]
        usual = priors.ACCELERATION_M_S2**2 * _scale(np.hypot(mean[:, 0], mean[:, 1]))
        density = (self._acceleration**2 if self._acceleration else usual) * BRIEF_S
        noise = np.zeros((len(tracks), MODES, 3))
        noise[:, :, 0].T[:] = density * priors.STEADY_SHARE**2
        noise[:, MANOEUVRE, 0] = density
        noise[:, TURN, 1] = mean[:, 2] ** 2 + mean[:, 3] ** 2 + (WALKING_M_S / 2) ** 2
        noise[:, SLIP, 2] = SPEED_M_S**2 / GATE
        kernels.predict(tracks, _transition(step_s), noise, step_s)

    def likelihoods(
        self, tracks: TrackStates, points: Measurements, outliers: bool
    ) -> Annotated[Reals, "tracks points"]:
        """The density of each point under each track's prediction; 0 outside its gate."""
        out = np.zeros((len(tracks), len(points)))
        kernels.correct(tracks, points, _WIDENING**outliers, self._sensor.fold_m_s, False, out)
        return out

    def correct(self, tracks: TrackStates, points: Measurements) -> None:
        """Update each track with the point in its own row, unless that is NaN."""
        kernels.correct(tracks, points, _WIDENING, self._sensor.fold_m_s, True, points)

    def estimates(
        self, tracks: TrackStates
    ) -> tuple[Annotated[Reals, "tracks 4"], Annotated[Reals, "tracks 4 4"]]:
        """The mean and covariance of x, y, vx and vy."""
        moments = np.empty((len(tracks), STATES + 1, STATES))
        kernels.estimate(tracks, self._sensor.fold_m_s, moments)
        return moments[:, STATES, :4], moments[:, :4, :4]


def _scale(range_m: Reals) -> Reals:
    """How many times livelier than a car a target at this range may be."""
    return np.minimum(np.maximum(range_m, NEAR_M), priors.FAR_M) / NEAR_M


def _transition(step_s: float) -> Annotated[Reals, "modes modes"]:
    """The chance of going from the row's mode to the column's. None is 0, so no mode dies out."""
    step_s = min(max(step_s, 1e-6), BRIEF_S)  # or slow frames would forget the mode
    begins, ends = step_s / priors.LONG_S, min(step_s / BRIEF_S, 0.5)
    chances = np.empty((MODES, MODES))
    chances[:, TURN:] = begins / 3, RARE, RARE
    chances[SLIP, SLIP] = chances[OUTLIER, OUTLIER] = 1 - priors.DETECTION_CHANCE
    rest = 1 - chances[:, TURN:].sum(axis=1)
    chances[:, MANOEUVRE] = rest * (begins, 1 - ends, 0.5, 0.1, 0.1)
    chances[:, STEADY] = rest - chances[:, MANOEUVRE]
    return chances
