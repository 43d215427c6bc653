"""Tracks that may not be things of their own: a body's parts, its reflections and its ghosts."""

import math

import numpy as np
from numba import float64, void

from beamformer.compiled import kernel
from beamformer.types import Reals
from dsp.tracking.bodies import distance_in, further_points, reach_of
from dsp.tracking.kernels import Blocks, Row, Rows, Tracks
from dsp.tracking.priors import GATE, LOUDER, STILL_M_S, STRONGER
from dsp.tracking.state import TrackStates

# A track's strength: like any other's, under a point target's, or perhaps under a body's.
STRONG, UNDER_POINT, UNDER_BODY = range(3)


@kernel(void(Tracks, Rows, Blocks, Rows, float64, Row, Row), exact=True)
def compare(
    tracks: TrackStates,
    mean: Reals,
    covariance: Reals,
    sizes: Reals,
    blur_rad: float,
    own: Reals,
    strength: Reals,
) -> None:
    """Lower `own`, which is 1, and raise `strength`, which is `STRONG`, by each pair of tracks.

    `own` is −1 for a track that moves with an older one within its reach, or in step with a
    nearer, stronger one: as its image in a wall half-way between them, or at its radial velocity.
    It is 0 where the motion is too slow or too unsure to tell. Powers are compared less the loss
    with range, and a vehicle's points may be `blur_rad` off in bearing.
    """
    ranges, snrs, powers, unsure = np.empty((4, len(tracks)))
    for i, track in enumerate(tracks):
        ranges[i], snrs[i] = math.hypot(mean[i, 0], mean[i, 1]), 10 ** (track.snr_db / 10)
        powers[i], unsure[i] = snrs[i] * ranges[i] ** 4, covariance[i, 2, 2] + covariance[i, 3, 3]
    for k, other in enumerate(tracks):
        ux, uy = other.course_m_s
        speed = math.sqrt(ux * ux + uy * uy)
        # Two false points may fall together, so without an SNR it takes more to show a body.
        body = further_points(other) > STRONGER or (other.rate > 1.5 and snrs[k] > 0)
        across, along, limbs, sin, cos = reach_of(ux, uy, other.top_speed_m_s, sizes)
        reach = across + blur_rad * ranges[k] * (along > 1.5 * across), along, limbs, sin, cos
        direct, slack = (ux * mean[k, 0] + uy * mean[k, 1]) / ranges[k], STILL_M_S + speed / 7
        for i in range(len(tracks) if other.hits > 1 or other.number else 0):
            track, x, y = tracks[i], mean[i, 0], mean[i, 1]
            vx, vy = track.course_m_s[0], track.course_m_s[1]
            dx, dy = x - mean[k, 0], y - mean[k, 1]
            gate = GATE / 2 * (unsure[i] + unsure[k]) + slack**2
            older = 0 < other.number < (track.number or np.inf)
            if (
                older
                and (vx - ux) ** 2 + (vy - uy) ** 2 < gate
                and distance_in(reach, dx, dy, 0.0) < 1
            ):
                own[i] = -1
            fewer = other.rate > STRONGER * track.rate
            alike = snrs[k] < LOUDER * snrs[i] or powers[k] < STRONGER * powers[i]
            if i == k or track.hits < 2 or (alike and not fewer):
                continue
            fainter = powers[k] > STRONGER * powers[i]
            strength[i] = max(strength[i], UNDER_BODY if body else UNDER_POINT * fainter)
            if (fewer or fainter) and ranges[i] > ranges[k] + sizes[0, 0]:
                turn = 2 * (ux * dx + uy * dy) / (dx * dx + dy * dy)
                off_x, off_y = vx - ux + turn * dx, vy - uy + turn * dy  # from the image's velocity
                in_step = (
                    abs(off_x * x + off_y * y) < slack * ranges[i] and off_x**2 + off_y**2 < gate
                )
                in_step |= body and abs((vx * x + vy * y) / ranges[i] - direct) < slack < abs(
                    direct
                )
                telling = speed > slack and (body or unsure[i] + unsure[k] < speed**2)
                own[i] = min(own[i], 1 if not in_step else -1 if telling else 0)


def limit_to_bursts(evidence: Reals, counts: Reals, moving: Reals, ghost_points: float) -> Reals:
    """The evidence of tentative tracks that are weaker than a body: at most log(1 + n / G).

    A body's ghosts come in bursts, so the G ghost points of a frame could as well be in one place.
    G is twice the mean `ghost_points`; and for a track that is `moving`, two more for each other
    that is, since a crowd of them is likelier ghosts than targets.
    """
    moving = moving & (evidence > 0)
    ghosts = 2 * (ghost_points + moving * (moving.sum() - 1))
    return np.fmin(evidence, np.log1p(counts / np.maximum(ghosts, 1e-9)))
