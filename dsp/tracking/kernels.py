"""The compiled loops of the interacting multiple model filter (Blom and Bar-Shalom, 1988).

A state is x, y, vx, vy and the alias: the true radial velocity less the measured one, both along
the slant. Every track has a mean, a covariance and a probability for each mode of
`dsp.tracking.motion`. A point has the columns of `dsp.tracking.measurements`.
"""

import math

import numpy as np
from numba import float64, int64, void

from beamformer.compiled import kernel
from beamformer.types import Reals

STATES = 5
GATE_SIGMAS = 3.5  # a mode is not tried on a point further off than this many RMS distances
NEGLIGIBLE = 1e-200  # a likelihood's floor, which keeps every mode alive
AMBIGUOUS_FOLDS = 0.25  # with a predicted velocity this unsure, the fold cannot be told

_Rows, _Means, _Covariances = float64[:, :], float64[:, :, :], float64[:, :, :, :]


@kernel(void(_Rows, _Means, _Covariances, _Rows, _Means, float64), exact=True)
def predict(
    weights: Reals, means: Reals, covariances: Reals, transition: Reals, noise: Reals, step_s: float
) -> None:
    """Mix the modes and move them on, in place.

    `noise` is (tracks, modes, 3): the density of acceleration, and the variances of a jump in
    velocity and of one in the alias.
    """
    modes = weights.shape[1]
    prior, mixed = np.empty(modes), np.empty((modes, STATES + 1, STATES))  # covariance, then mean
    for track in range(weights.shape[0]):
        for new in range(modes):
            prior[new] = 0.0
            for old in range(modes):
                prior[new] += weights[track, old] * transition[old, new]
            for i in range(STATES):
                total = 0.0
                for old in range(modes):
                    total += weights[track, old] * transition[old, new] * means[track, old, i]
                mixed[new, STATES, i] = total / prior[new]
                for j in range(i + 1):
                    total = 0.0
                    for old in range(modes):
                        spread = means[track, old, i] - mixed[new, STATES, i]
                        spread *= means[track, old, j] - mixed[new, STATES, j]
                        share = weights[track, old] * transition[old, new]
                        total += share * (covariances[track, old, i, j] + spread)
                    mixed[new, i, j] = mixed[new, j, i] = total / prior[new]
        for mode in range(modes):
            weights[track, mode] = prior[mode]
            density = noise[track, mode, 0] * step_s
            mixed[mode, 4, 4] += noise[track, mode, 2]
            for axis in range(2):
                mixed[mode, axis + 2, axis + 2] += noise[track, mode, 1]
                for i in range(STATES + 1):
                    mixed[mode, i, axis] += step_s * mixed[mode, i, axis + 2]
                for i in range(STATES):
                    mixed[mode, axis, i] += step_s * mixed[mode, axis + 2, i]
                mixed[mode, axis, axis] += density * step_s * step_s / 3
                mixed[mode, axis + 2, axis] += density * step_s / 2
                mixed[mode, axis + 2, axis + 2] += density
            for i in range(STATES):
                means[track, mode, i] = mixed[mode, STATES, i]
                for j in range(STATES):
                    covariances[track, mode, i, j] = mixed[mode, max(i, j), min(i, j)]


@kernel(
    void(_Rows, _Means, _Covariances, _Rows, _Rows, float64[:], float64, int64, _Rows), exact=True
)
def correct(
    weights: Reals,
    means: Reals,
    covariances: Reals,
    scatter: Reals,
    points: Reals,
    widening: Reals,
    fold_m_s: float,
    paired: int,
    likelihoods: Reals,
) -> None:
    """Add each track's likelihood of each point to `likelihoods`, which is (tracks, points).

    If `paired`, track i meets only point i, unless that is NaN, and is updated with it in place.

    Range and cross-range are taken one after the other, in the axes of the point's own line of
    sight, where they are linear. A mode's `widening` multiplies their variances, to which the
    track's `scatter` has been added. The radial velocity comes last, linearised at the position so
    far: at the point's own, the jitter of the bearing would pass for news of the crossing velocity.
    """
    modes = weights.shape[1]
    state = np.empty((STATES + 3, STATES))  # the covariance, the mean, a row of H, and P·h
    mean, row, gain = STATES, STATES + 1, STATES + 2
    for track in range(weights.shape[0]):
        for point in range(paired * track, track + 1 if paired else points.shape[0]):
            x, y, level = points[point, 0], points[point, 1], points[point, 6]
            if math.isnan(x):
                continue
            along, across = (
                points[point, 3] + scatter[track, 0],
                points[point, 4] + scatter[track, 1],
            )
            total = 0.0
            for mode in range(modes):
                dx, dy = x - means[track, mode, 0], y - means[track, mode, 1]
                reach = covariances[track, mode, 0, 0] + covariances[track, mode, 1, 1]
                reach += widening[mode] * (along + across)
                if not paired and dx * dx + dy * dy > GATE_SIGMAS**2 * reach:
                    continue
                for i in range(STATES):
                    state[mean, i] = means[track, mode, i]
                    for j in range(STATES):
                        state[i, j] = covariances[track, mode, i, j]
                exponent, volume = 0.0, 1.0
                for axis in range(2 if math.isnan(points[point, 2]) else 3):
                    sin, cos = (state[mean, 0], state[mean, 1]) if axis == 2 else (x, y)
                    ground = math.sqrt(sin * sin + cos * cos)
                    sin, cos = (sin / ground, cos / ground) if ground > 0 else (0.0, 1.0)
                    if axis < 2:
                        a, b = (cos, -sin) if axis else (sin, cos)
                        innovation = a * (x - state[mean, 0]) + b * (y - state[mean, 1])
                        radial, variance = 0.0, widening[mode] * (across if axis else along)
                    else:  # an error in bearing lets in some of the crossing velocity
                        lever = level / math.sqrt(ground * ground + across)
                        turn = (cos * state[mean, 2] - sin * state[mean, 3]) * lever
                        a, b, radial = turn * cos, -turn * sin, 1.0
                        innovation = points[point, 2] + state[mean, 4]
                        innovation -= level * (sin * state[mean, 2] + cos * state[mean, 3])
                        if fold_m_s > 0:
                            innovation -= fold_m_s * np.rint(innovation / fold_m_s)
                        variance = lever * lever  # times the variances of cross-range and its rate
                        for i in range(0, 4, 2):
                            crossing = cos * cos * state[i, i] + sin * sin * state[i + 1, i + 1]
                            variance *= crossing - 2 * sin * cos * state[i, i + 1]
                        variance += points[point, 5] + scatter[track, 2]
                    state[row, 0], state[row, 1], state[row, 4] = a, b, -radial
                    state[row, 2], state[row, 3] = radial * level * sin, radial * level * cos
                    for i in range(STATES):
                        state[gain, i] = 0.0
                        for j in range(STATES):
                            state[gain, i] += state[i, j] * state[row, j]
                        variance += state[row, i] * state[gain, i]
                    if axis == 2 and 0 < AMBIGUOUS_FOLDS * fold_m_s < math.sqrt(variance):
                        slip = 16 * variance  # the alias takes it up, and ranges settle it later
                        state[4, 4] += slip
                        state[gain, 4] -= slip
                        variance += slip
                        volume *= fold_m_s * fold_m_s
                    else:
                        exponent += innovation * innovation / variance
                        volume *= 2 * math.pi * variance
                    for i in range(STATES):
                        state[mean, i] += state[gain, i] * innovation / variance
                        for j in range(STATES):
                            state[i, j] -= state[gain, i] * state[gain, j] / variance
                share = weights[track, mode] * math.exp(-exponent / 2) / math.sqrt(volume)
                total += share + paired * NEGLIGIBLE
                if paired:
                    weights[track, mode] = share + NEGLIGIBLE
                    for i in range(STATES):
                        means[track, mode, i] = state[mean, i]
                        for j in range(STATES):
                            covariances[track, mode, i, j] = state[i, j]
            likelihoods[track, 0 if paired else point] = total
            for mode in range(paired * modes):
                weights[track, mode] /= total


@kernel(void(_Rows, _Rows, float64, int64[:]), exact=True)
def link(points: Reals, shapes: Reals, fold_m_s: float, labels: Reals) -> None:
    """Single-linkage clustering by union-find: each point's label becomes its cluster's first.

    A row of `shapes` is a point's reach: an ellipse, as its half width and the vector e for which
    |d|² − (e·d)² is under that squared; and the gap in velocity that it spans.
    """
    for i in range(points.shape[0]):
        labels[i] = i
        for j in range(i):
            dx, dy = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1]
            near = False
            for k in (i, j):
                ahead = shapes[k, 1] * dx + shapes[k, 2] * dy
                near |= dx * dx + dy * dy - ahead * ahead < shapes[k, 0] * shapes[k, 0]
            if not near:
                continue
            difference = points[i, 2] - points[j, 2]
            if fold_m_s > 0:
                difference -= fold_m_s * np.rint(difference / fold_m_s)
            if abs(difference) > max(shapes[i, 3], shapes[j, 3]):
                continue
            a, b = labels[i], labels[j]
            while labels[a] != a:
                a = labels[a]
            while labels[b] != b:
                b = labels[b]
            labels[a] = labels[b] = labels[i] = labels[j] = min(a, b)
    for i in range(points.shape[0]):
        labels[i] = labels[labels[i]]
