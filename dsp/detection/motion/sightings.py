"""Points as evidence of the radar's motion, and the least-squares fit of a motion to them.

A still thing in the direction u has the radial velocity −e·u, where e is the radar's velocity.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from beamformer.errors import InputError
from beamformer.types import Reals

Motions = Annotated[Reals, "*motions 3"]  # vx, vy, and the span at which velocities fold
Options = Annotated[Reals, "points options"]

UNFOLDED = 1e9  # m/s: the span of velocities that do not fold
FASTEST_M_S = 70.0  # of the radar
VELOCITY_ERROR_M_S = 0.1  # of a point, where the radar's resolution is not known
STILL_DEVIATIONS = 3.0  # a point stands still if its velocity over the ground is within these
SINE_ERROR = 0.02  # 1.1° at broadside: a small array, or a wall's scatterers in one cell
SETTLED_M_S = 0.5  # the largest standard error of an answer
FAR = 100.0  # squared deviations, beyond which `exp` would be slow and add nothing
_STEPS = 5


@dataclass(frozen=True)
class Sightings:
    """Points, each with one or more options for its direction and radial velocity.

    Attributes:
        across: The x of the unit vector towards it.
        ahead: Its y.
        velocity_m_s: Positive when receding.
        shares: How likely each option is. A point's add up to 1.
        range_m: (points, 1), or NaN.
        error_m_s: The standard error of a velocity.
    """

    across: Options
    ahead: Options
    velocity_m_s: Options
    shares: Options
    range_m: Options
    error_m_s: float = VELOCITY_ERROR_M_S

    @classmethod
    def of(cls, points: Any, error_m_s: float = VELOCITY_ERROR_M_S) -> "Sightings":
        """From anyone's columns, with one option each."""
        angle_deg, velocity_m_s, elevation_deg, range_m = _columns(points)
        across, ahead = level_directions(angle_deg, elevation_deg)
        return cls(across, ahead, velocity_m_s, np.ones_like(across), range_m, error_m_s)

    def part(self, chosen: Any) -> "Sightings":
        """Some of the points."""
        arrays = {name: x[chosen] for name, x in vars(self).items() if name != "error_m_s"}
        return replace(self, **arrays)

    def over_ground(self, motions: Motions) -> tuple[Reals, Reals, Reals]:
        """Each option's velocity over the ground, if it is in the fold that makes that least.

        Returns:
            That velocity, the folds that were added, and its standard error for a still thing.
            Each is (*motions, points, options).
        """
        vx, vy, fold = np.moveaxis(motions, -1, 0)[..., None, None]
        ground = self.velocity_m_s + vx * self.across + vy * self.ahead
        folds = -np.rint(ground / fold)
        # An array measures the sine, so the error in angle grows to the sides, up to end-fire.
        turn = SINE_ERROR / np.maximum(np.abs(self.ahead), math.sqrt(2 * SINE_ERROR))
        crossing = (vx * self.ahead - vy * self.across) * turn
        return ground + folds * fold, folds, np.sqrt(self.error_m_s**2 + crossing**2)


def level_directions(angle_deg: Reals, elevation_deg: Reals) -> tuple[Reals, Reals]:
    """The x and y of unit vectors. An elevation of NaN is taken as 0."""
    azimuth, level = np.radians(angle_deg), np.cos(np.radians(np.nan_to_num(elevation_deg)))
    return level * np.sin(azimuth), level * np.cos(azimuth)


def refined(
    seen: Sightings, motion: Motions, votes: Any, free_fold: bool, scale: float = 1.0
) -> tuple[Motions, float]:
    """Least squares, reweighted so that points fade out where they cease to be still.

    `scale` multiplies their standard errors for that.

    Returns:
        The motion, and the standard error of its velocity in the worst direction.
    """
    motion, size = motion.copy(), 2 + (free_fold and motion[2] < UNFOLDED)
    for _ in range(_STEPS):
        ground, folds, errors = seen.over_ground(motion)
        squares = np.minimum((ground / errors / scale) ** 2, FAR)
        odds = seen.shares * np.exp((STILL_DEVIATIONS**2 - squares) / 2)
        weights = (votes * odds / (1 + odds.sum(axis=1, keepdims=True)) / errors**2).ravel()
        slopes = np.array([seen.across, seen.ahead, folds][:size]).reshape(size, -1)
        covariance = np.linalg.inv(slopes * weights @ slopes.T + np.eye(size) / FASTEST_M_S**2)
        motion[:size] -= covariance @ (slopes @ (weights * ground.ravel()))
    return motion, math.sqrt(np.linalg.eigvalsh(covariance[:2, :2])[-1])


def _columns(points: Any) -> list[Options]:
    names = (
        points.dtype.names if isinstance(points, np.ndarray) else getattr(points, "keys", tuple)()
    )
    if not {"angle_deg", "velocity_m_s"} <= set(names := [*(() if names is None else names)]):
        given = ", ".join(map(str, names)) or type(points).__name__
        raise InputError(
            f"points need the columns angle_deg and velocity_m_s, and have {given:.200}"
        )
    wanted = "angle_deg", "velocity_m_s", "elevation_deg", "range_m"
    try:
        columns = [
            np.asarray(points[name] if name in names else math.nan, float) for name in wanted
        ]
        table = np.array(np.broadcast_arrays(*columns)).reshape(len(wanted), -1, 1)
    except (TypeError, ValueError):
        raise InputError("the points' columns should be lists of numbers, of one length") from None
    return list(np.where(np.isfinite(table), table, math.nan))
