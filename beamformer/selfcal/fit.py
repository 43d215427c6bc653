"""The model of the data, and its most probable fit.

Each row is Σ sₚ·dₚ + noise, over paths p with free signals sₚ. A path's vector is

    dₚ = startₚ ∘ exp(j·slopes·δₚ) ∘ (1 + e_tx) ⊗ (1 + e_rx) ∘ (1 + eₚ_tx) ⊗ (1 + eₚ_rx) ∘ (1 + h)

with a change of direction δₚ, element errors e that all paths share, errors eₚ of its own, and an
error h for each transmit–receive pair. Each kind of error is Gaussian, with a variance that is
learnt from the data (MacKay, 1992), so a kind that is not there drops out.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.special import gammainccinv

from beamformer.selfcal.kernels import invert_root, normal_equations, project
from beamformer.selfcal.linalg import energies, energy, solve
from beamformer.selfcal.observation import Observation
from beamformer.types import Matrix, Reals, Vector

ELEMENT, PAIR, DIRECTION = range(3)  # the kinds of term

# Errors lie between none to speak of and the size of the vector itself. At the upper limit they
# stand for a vector of which nothing is known, and stay there.
LEAST_VARIANCE, UNKNOWN = 1e-8, 1.0
SLIGHT = 0.01  # a share of power, −20 dB: where a newly freed error starts, and what is let pass

FALSE_ALARM = 1e-3  # how often chance may pass for a misfit, a path or a correlation
_SETTLED = 0.1  # of the cost that noise leaves: a step that gains less is the last
_MOST_STEPS = 20  # two to eight are usual
_STEP_SHARES = 1, 1 / 3, 1 / 9, 1 / 27  # tried in turn, until one lowers the cost


class Terms(NamedTuple):
    """What can change a path's vector: each element, each pair, and each axis of direction."""

    patterns: Reals  # (terms, channels): 1 in the channels that it touches, or the slopes
    kinds: np.ndarray  # (terms,)


class Paths(NamedTuple):
    """Row 0 of `values` and `variances` is common to all paths; row 1 + p is path p's own."""

    start: Matrix  # (paths, channels)
    sines: Reals  # (paths, axes): the direction of `start`
    values: Matrix  # (1 + paths, terms)
    variances: Reals  # (1 + paths, kinds); 0 for a kind that is held at zero


class Projection(NamedTuple):
    """The signals that fit some paths best, and what they leave of the rows."""

    vectors: Matrix  # (paths, Mt·Mr)
    basis: Matrix  # the same shape: M times an orthonormal basis of them
    duals: Matrix  # the same shape: the beams whose outputs are the signals
    signals: Matrix  # (paths, rows)
    residual: Matrix  # (rows, Mt·Mr), times M
    misfit: Reals  # (rows,): the residual's energy


class Fit(NamedTuple):
    """Paths that fit, and how well they are known. The unknowns are the terms left free."""

    paths: Paths
    projection: Projection
    noise: Reals  # (rows,): 1, or more in a row that the paths do not explain
    moves: np.ndarray  # (unknowns, paths): whether it changes that path
    turns: np.ndarray  # (unknowns,): whether it is a direction
    slopes: Matrix  # (unknowns, Mt·Mr): ∂ ln d by each
    root: Matrix  # (unknowns, unknowns): rootᴴ·root is the posterior's covariance
    explains: bool  # whether the misfit is no more than noise leaves
    cost: float  # −ln of the evidence, by Laplace's approximation


def by_chance(dimensions: float, probability: float = FALSE_ALARM) -> float:
    """The energy that noise of variance 1 in each dimension passes with this probability."""
    return float(gammainccinv(dimensions, probability))


def refine(data: Observation, terms: Terms, paths: Paths) -> Fit:
    """Gauss–Newton steps on the values, with the signals projected out (Kaufman, 1975).

    A row's misfit counts as its noise. So the priors guide the first steps, and a strong row that
    the model cannot fit does not outweigh a weak one that it can.
    """
    owners, columns = np.nonzero(paths.variances[:, terms.kinds])
    kinds, patterns, rows = terms.kinds[columns], terms.patterns[columns], data.rows
    weighted = data.weighted(rows)
    moves = (owners[:, None] == 0) | (owners[:, None] == 1 + np.arange(len(paths.start)))
    turns, groups = kinds == DIRECTION, owners * paths.variances.shape[1] + kinds
    values, prior = paths.values[owners, columns], paths.variances.take(groups)
    # Only the target's direction has a place to be drawn back to, and its sector does not widen.
    fixed = (prior == UNKNOWN) | (turns & (owners > 1))
    least = np.where(fixed, prior, LEAST_VARIANCE)
    most = np.where(fixed | turns, prior, UNKNOWN / 2)

    def projection(values: Vector) -> Projection:
        logs = np.where(turns, 1j * values, np.log(1 + values))
        return Projection(*project(paths.start, logs, patterns, moves, data.known, rows, weighted))

    now = projection(values)
    spare = free = len(rows) * (data.dimensions - len(paths.start))
    for _ in range(_MOST_STEPS):
        noise = np.maximum(now.misfit * (len(rows) / max(spare, len(rows))), 1)
        slopes = np.where(turns, 1j, 1 / (1 + values))
        state = now.vectors, now.signals, now.residual, np.concatenate([data.known, now.basis])
        information, absorbed, gradient = normal_equations(*state, noise, slopes, patterns, moves)
        information -= blas.zherk(1.0, absorbed.T, trans=2, lower=1)
        information.flat[:: len(prior) + 1] += 1 / prior
        root = invert_root(information)
        adjoint = root.conj().T  # the posterior's covariance is adjoint·root
        step = root @ (gradient - values / prior)
        if len(along := adjoint[turns]):  # hold the directions to real values
            step -= 1j * solve((along @ along.conj().T).real, (along @ step).imag) @ along.conj()
        step = adjoint @ step

        cost = before = now.misfit @ (1 / noise) + np.vdot(values, values / prior).real
        if not math.isfinite(cost + energy(step)):
            raise np.linalg.LinAlgError("the paths' equations are singular")
        for share in _STEP_SHARES:
            trial = projection(moved := values + share * step)
            after = trial.misfit @ (1 / noise) + np.vdot(moved, moved / prior).real
            if after < before + 1:
                now, values, cost = trial, moved, after
                break

        # MacKay's rule: a group's sum of squares, over the number of values that the data fix.
        known = np.maximum(1 - energies(adjoint) / prior, LEAST_VARIANCE)
        learnt = (
            np.bincount(groups, np.abs(values) ** 2)[groups] / np.bincount(groups, known)[groups]
        )
        used, prior = prior, np.minimum(np.maximum(learnt, least), most)
        drift, spare = known @ np.log(prior / used) ** 2 / 2, free - known.sum()
        # With a clear target and many dimensions to spare, a last step would only confirm this one.
        is_easy = len(rows) == data.rank and _SETTLED**2 * spare > 1 and noise.max() < 2
        gain = 0 if is_easy and now.misfit.sum() < spare + 2 * spare**0.5 else before - cost
        if gain + drift < max(_SETTLED * spare, 1):
            break
    explains = bool(now.misfit.sum() < by_chance(max(spare, 1)))
    cost += np.log(used / root.diagonal().real ** 2).sum() + data.dimensions * np.log(noise).sum()
    paths = paths._replace(values=paths.values.copy(), variances=paths.variances.copy())
    paths.values[owners, columns], paths.variances.flat[groups] = values, prior
    return Fit(paths, now, noise, moves, turns, slopes[:, None] * patterns, root, explains, cost)
