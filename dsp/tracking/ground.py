"""The ground under the tracks: the radar's motion over it, its still clutter, and an area of it."""

from typing import Annotated

import numpy as np
from numba import boolean, float64, int64

from beamformer.compiled import kernel
from beamformer.model.mount import Mount
from beamformer.types import Reals
from dsp.tracking.kernels import Rows
from dsp.tracking.measurements import (
    ACROSS_VAR,
    GROUND,
    LEVEL,
    VELOCITY,
    Measurements,
    lines_of_sight,
)
from dsp.tracking.priors import BRIEF_S, FRAMES, LONG_S, PERSON_M, RARE, SIGMAS, STILL_M_S
from dsp.tracking.state import TrackerState, TrackStates

MAX_CLUTTER = 2048  # the latest still points that are remembered


def find_ego_velocity(points: Measurements, last_m_s: Reals) -> Annotated[Reals, "2"]:
    """The radar's own velocity e, from `ground − measured = e · direction` by least squares.

    What the points do not settle stays as it was. Points that gave no velocity over the ground
    are given one, in place.
    """
    closing = points[:, GROUND] - points[:, VELOCITY]
    known, ego_m_s = ~np.isnan(closing), last_m_s
    if last_m_s.any() or closing[known].any():
        directions = lines_of_sight(points)[0] * points[:, LEVEL, None]
        unexplained = (closing - directions @ last_m_s)[known]
        ego_m_s = last_m_s + np.linalg.lstsq(directions[known], unexplained, rcond=RARE)[0]
        closing = directions @ ego_m_s
    else:
        closing[:] = 0
    np.copyto(points[:, GROUND], points[:, VELOCITY] + closing, where=~known)
    return ego_m_s


def remove_clutter(
    points: Measurements, tracks: TrackStates, state: TrackerState, step_s: float
) -> tuple[Measurements, Reals]:
    """Leave out the still points that lie where `state.clutter` has had others for a while.

    The rest may be a body that has stopped, or that crosses the line of sight. Still points are
    remembered, unless they are in the reach of a track that is confirmed or moves.

    Returns:
        The points that are left, and which of them may start or confirm a track.
    """
    sight, range_m = lines_of_sight(points)
    # From a radar that moves, an error in bearing makes a still thing seem to move.
    crossing = np.abs(sight @ (state.ego_m_s[::-1] * (1, -1)))
    leak = SIGMAS * crossing * np.sqrt(points[:, ACROSS_VAR]) / np.maximum(range_m, PERSON_M)
    still = np.abs(points[:, GROUND]) <= STILL_M_S + leak
    clutter = state.clutter[state.clutter[:, 2] >= state.time_s - LONG_S]
    clutter[:, :2] -= state.ego_m_s * step_s
    # A past of still points takes room, and means little from a radar that moves.
    known = still.sum() * 2 * BRIEF_S < MAX_CLUTTER * (state.period_s or BRIEF_S / FRAMES)
    known &= np.hypot(*state.ego_m_s) < STILL_M_S
    walking = (tracks["hits"] > 2) & (np.hypot(*tracks["course_m_s"].T) > 2 * STILL_M_S)
    tracked = _near(points, still, tracks["last"][(tracks["number"] > 0) | walking], PERSON_M) > 0
    settled = clutter[clutter[:, 2] <= state.time_s - BRIEF_S * known]
    new = still if known else tracked
    # A stray point or two of its own must not hide a body from its track.
    new = new & (_near(points, new, settled, PERSON_M / SIGMAS) <= 2 * (tracked & known))
    found = points[still & ~(tracked & (new | known)), :3]
    found[:, 2] = state.time_s
    state.clutter = np.concatenate([found, clutter])[:MAX_CLUTTER]
    return points[new | ~still], (known | ~still)[new | ~still]


def in_the_open(tracks: TrackStates, asked: Reals, state: TrackerState) -> Reals:
    """Which of the tracks that are `asked` have no clutter within their reach."""
    return asked & (_near(tracks["last"], asked, state.clutter, PERSON_M) == 0)


def inside(places: Reals, area_m: tuple[tuple[float, float], ...], mount: Mount) -> Reals:
    """Which rows, that begin with x and y as the radar faces, are in this rectangle of ground."""
    (left, near), (right, far) = np.sort(area_m, axis=0)
    x, y = mount.yawed(places[:, 0], places[:, 1])
    return (left <= x) & (x <= right) & (near <= y) & (y <= far)


@kernel(int64[:](Rows, boolean[:], Rows, float64), exact=True)
def _near(places: Reals, asked: Reals, others: Reals, within_m: float) -> Reals:
    """How many others are near each place that is `asked`. It counts no further than 3."""
    near = np.zeros(len(places), np.int64)
    for i in range(len(places)):
        for k in range(len(others) * asked[i]):
            dx, dy = places[i, 0] - others[k, 0], places[i, 1] - others[k, 1]
            near[i] += dx * dx + dy * dy < within_m**2
            if near[i] == 3:
                break
    return near
