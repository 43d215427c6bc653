"""The radar's own velocity, from the radial velocities of the still things in one frame."""

import math
from typing import Any

import numpy as np

from beamformer.errors import InputError
from dsp.detection.motion.election import Election
from dsp.detection.motion.sightings import (
    SETTLED_M_S,
    STILL_DEVIATIONS,
    UNFOLDED,
    Motions,
    Sightings,
    refined,
)

_MOST_VOTERS = 192  # points, taken evenly, which bounds the cost


def ego_velocity(points: Any, fold_m_s: float | None = None) -> tuple[float, float]:
    """The radar's velocity over the ground, from one frame's points.

    It fits v = −(vx·sin(az) + vy·cos(az))·cos(el), modulo the fold, to the points that stand still.
    Movers are left out, even if one vehicle gives most of the points.

    Args:
        points: A structured array, a dict of columns or a data frame, with `angle_deg` and
            `velocity_m_s`. `elevation_deg` is used where it is known, and `range_m` helps to tell
            a vehicle from the ground.
        fold_m_s: Twice the unambiguous velocity, or `math.inf` if the points are not folded. By
            default it is fitted too, which takes more points and wider angles.

    Returns:
        vx and vy in m/s, to the radar's right and ahead. They are NaN if the points do not settle
        them: too few agree, their angles are too alike, they could all be on one vehicle, or
        another velocity fits about as well.
    """
    if fold_m_s is not None and not fold_m_s > 0:
        raise InputError(f"fold_m_s is {fold_m_s}, and should be positive, or None if unknown")
    vx, vy, _ = estimate(Sightings.of(points), fold_m_s and min(fold_m_s, UNFOLDED)).tolist()
    return vx, vy


def estimate(seen: Sightings, fold_m_s: float | None) -> Motions:
    """The radar's motion, or NaN. A `fold_m_s` of None is fitted, if the points plainly fold."""
    seen = seen.part((np.abs(seen.velocity_m_s + seen.across + seen.ahead) < UNFOLDED).all(axis=1))
    if len(seen.across) <= 2:
        return np.full(3, math.nan)
    seen = seen.part(slice(None, None, math.ceil(len(seen.across) / _MOST_VOTERS)))
    election = Election(seen, fold_m_s)
    if np.isnan(start := election.winner()).any():
        return start
    votes = election.votes[:, None]  # or a lorry's many points could draw the fit away
    motion, _ = refined(seen, start, votes, fold_m_s is None)
    # The errors allowed for are generous. Those that the points show shut out more movers.
    ground, _, errors = seen.over_ground(motion)
    deviations = np.abs(ground / errors).min(axis=1)
    scale = np.clip(2 * np.median(np.append(deviations[deviations < STILL_DEVIATIONS], 1)), 0.1, 1)
    motion, error_m_s = refined(seen, motion, votes, fold_m_s is None, scale)
    return motion if scale * error_m_s < SETTLED_M_S else np.full(3, math.nan)
