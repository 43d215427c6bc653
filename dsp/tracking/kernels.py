"""The compiled loops of the interacting multiple model filter (Blom and Bar-Shalom, 1988).

A state is x, y, vx, vy and the alias: the true radial velocity less the measured one, both along
the slant. Scratch moments are rows of a covariance, followed by the mean.
"""

import math
from typing import Any

import numpy as np
from numba import boolean, float64, from_dtype, void

from beamformer.compiled import kernel
from beamformer.types import Reals
from dsp.tracking.measurements import ACROSS_VAR, ALONG_VAR, LEVEL, VELOCITY, VELOCITY_VAR, X, Y
from dsp.tracking.priors import GATE
from dsp.tracking.state import MODES, STATES, TRACK_STATE, TrackStates

Tracks, Row, Rows, Blocks = from_dtype(TRACK_STATE)[:], float64[:], float64[:, :], float64[:, :, :]


@kernel(exact=True)
def wrapped(difference_m_s: float, fold_m_s: float) -> float:
    """The least of the differences in velocity that look like this one."""
    return difference_m_s - (fold_m_s * np.rint(difference_m_s / fold_m_s) if fold_m_s else 0.0)


@kernel(exact=True, allocates=False)
def _mix(track: Any, shares: Reals, moments: Reals) -> None:
    """The moments of a mixture of the track's modes."""
    for i in range(STATES):
        moments[STATES, i] = 0.0
        for mode in range(MODES):
            moments[STATES, i] += shares[mode] * track.means[mode, i]
        for j in range(i + 1):
            total = 0.0
            for mode in range(MODES):
                spread = track.means[mode, i] - moments[STATES, i]
                spread *= track.means[mode, j] - moments[STATES, j]
                total += shares[mode] * (track.covariances[mode, i, j] + spread)
            moments[i, j] = moments[j, i] = total


@kernel(exact=True, allocates=False)
def _store(track: Any, mode: int, moments: Reals) -> None:
    for i in range(STATES):
        track.means[mode, i] = moments[STATES, i]
        for j in range(STATES):
            track.covariances[mode, i, j] = moments[max(i, j), min(i, j)]


@kernel(void(Tracks, Rows, Blocks, float64), exact=True)
def predict(tracks: TrackStates, transition: Reals, noise: Reals, step_s: float) -> None:
    """Mix the modes and move them on, in place.

    `noise` is (tracks, modes, 3): the density of acceleration, and the variances of a jump in
    velocity and of one in the alias.
    """
    shares, mixed = np.empty(MODES), np.empty((MODES, STATES + 1, STATES))
    prior = np.empty(MODES)
    for index, track in enumerate(tracks):
        for mode in range(MODES):
            for old in range(MODES):
                shares[old] = track.weights[old] * transition[old, mode]
            prior[mode] = shares.sum()
            for old in range(MODES):
                shares[old] /= prior[mode]
            _mix(track, shares, mixed[mode])
        for mode in range(MODES):
            moments, density = mixed[mode], noise[index, mode, 0] * step_s
            moments[4, 4] += noise[index, mode, 2]
            for axis in range(2):
                moments[axis + 2, axis + 2] += noise[index, mode, 1]
                for i in range(STATES + 1):
                    moments[i, axis] += step_s * moments[i, axis + 2]
                for i in range(STATES):
                    moments[axis, i] += step_s * moments[axis + 2, i]
                moments[axis, axis] += density * step_s * step_s / 3
                moments[axis + 2, axis] += density * step_s / 2
                moments[axis + 2, axis + 2] += density
            track.weights[mode] = prior[mode]
            _store(track, mode, moments)


@kernel(void(Tracks, float64, Blocks), exact=True)
def estimate(tracks: TrackStates, fold_m_s: float, moments: Reals) -> None:
    """Each track's moments over its modes, with the alias fixed at a whole number of folds.

    That number is 0 until the ranges object. An alias far from every fold is left as they have it.
    """
    for index, track in enumerate(tracks):
        out = moments[index]
        _mix(track, track.weights, out)
        alias, variance = out[STATES, 4], out[4, 4]
        nearest = wrapped(alias, fold_m_s)
        error = alias if alias**2 <= nearest**2 + GATE * variance else nearest
        for i in range(4 if error**2 < 2 * GATE * variance else 0):
            out[STATES, i] -= out[4, i] * error / variance
            for j in range(4):
                out[i, j] -= out[4, i] * out[4, j] / variance


@kernel(exact=True, allocates=False)
def _update(
    track: Any, mode: int, point: Reals, widening: float, fold_m_s: float, state: Reals
) -> float:
    """One mode's Kalman update, into `state`. Returns the point's density.

    Range and cross-range are taken one after the other, in the axes of the point's own line of
    sight, where they are linear. The radial velocity comes last, linearised at the position so
    far: at the point's own, the jitter of the bearing would pass for news of the crossing velocity.
    """
    mean, row, gain = STATES, STATES + 1, STATES + 2  # after the moments: a row of H, and P·h
    x, y, level = point[X], point[Y], point[LEVEL]
    along, across = point[ALONG_VAR] + track.scatter[0], point[ACROSS_VAR] + track.scatter[1]
    for i in range(STATES):
        state[mean, i] = track.means[mode, i]
        for j in range(STATES):
            state[i, j] = track.covariances[mode, i, j]
    exponent, volume = 0.0, 1.0
    for axis in range(2 if math.isnan(point[VELOCITY]) else 3):
        sin, cos = (state[mean, 0], state[mean, 1]) if axis == 2 else (x, y)
        ground = math.sqrt(sin * sin + cos * cos)
        sin, cos = (sin / ground, cos / ground) if ground > 0 else (0.0, 1.0)
        if axis < 2:
            a, b = (cos, -sin) if axis else (sin, cos)
            innovation = a * (x - state[mean, 0]) + b * (y - state[mean, 1])
            radial, variance = 0.0, widening * (across if axis else along)
        else:  # an error in bearing lets in some of the crossing velocity
            lever = level / math.sqrt(ground * ground + across)
            turn = (cos * state[mean, 2] - sin * state[mean, 3]) * lever
            a, b, radial = turn * cos, -turn * sin, 1.0
            innovation = point[VELOCITY] + state[mean, 4]
            innovation -= level * (sin * state[mean, 2] + cos * state[mean, 3])
            innovation = wrapped(innovation, fold_m_s)
            variance = lever * lever  # times the variances of cross-range and its rate
            for i in range(0, 4, 2):
                crossing = cos * cos * state[i, i] + sin * sin * state[i + 1, i + 1]
                variance *= crossing - 2 * sin * cos * state[i, i + 1]
            variance += point[VELOCITY_VAR] + track.scatter[2]
        state[row, 0], state[row, 1], state[row, 4] = a, b, -radial
        state[row, 2], state[row, 3] = radial * level * sin, radial * level * cos
        for i in range(STATES):
            state[gain, i] = 0.0
            for j in range(STATES):
                state[gain, i] += state[i, j] * state[row, j]
            variance += state[row, i] * state[gain, i]
        if axis == 2 and 0 < fold_m_s < 4 * math.sqrt(variance):  # the fold cannot be told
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
    return math.exp(-exponent / 2) / math.sqrt(volume)


@kernel(void(Tracks, Rows, Row, float64, boolean, Rows), exact=True)
def correct(
    tracks: TrackStates, points: Reals, widening: Reals, fold_m_s: float, paired: bool, out: Reals
) -> None:
    """Add each track's likelihood of each point in its gate to `out`, which is (tracks, points).

    If `paired`, track i is instead updated with point i, unless that is NaN. A mode's `widening`
    multiplies the variances of a point's place.
    """
    state, gates = np.empty((STATES + 3, STATES)), np.empty((MODES, 4))
    for index, track in enumerate(tracks):
        for mode in range(MODES):
            unsure = track.covariances[mode, 0, 0] + track.covariances[mode, 1, 1]
            unsure += widening[mode] * (track.scatter[0] + track.scatter[1])
            gates[mode, 0], gates[mode, 1], gates[mode, 2] = (
                track.means[mode, 0],
                track.means[mode, 1],
                unsure,
            )
        for point in range(paired * index, index + 1 if paired else len(points)):
            x, y, total = points[point, X], points[point, Y], 0.0
            errors = points[point, ALONG_VAR] + points[point, ACROSS_VAR]
            for mode in range(0 if math.isnan(x) else MODES):
                apart = (x - gates[mode, 0]) ** 2 + (y - gates[mode, 1]) ** 2
                if paired or apart < GATE * (gates[mode, 2] + widening[mode] * errors):
                    density = _update(track, mode, points[point], widening[mode], fold_m_s, state)
                    share = track.weights[mode] * density + paired * 1e-200  # no mode dies out
                    total += share
                    if paired:
                        track.weights[mode] = share
                        _store(track, mode, state)
            if not paired:
                out[index, point] = total
            for mode in range(MODES if paired and total else 0):
                track.weights[mode] /= total
