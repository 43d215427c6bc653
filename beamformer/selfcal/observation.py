"""A problem's data, cut down to the few rows that hold its sources."""

import math
from typing import NamedTuple

import numpy as np

from beamformer.model.geometry import virtual
from beamformer.problem import Problem
from beamformer.selfcal.linalg import energies, energy, svd, unit
from beamformer.selfcal.subspace import (
    Subspace,
    look_direction,
    noise_edge,
    require_noise_floor,
    signal_subspace,
    split_jammers,
    with_jammers_smoothed,
)
from beamformer.solvers.krylov import times_covariance
from beamformer.types import Matrix

_MISSING = 0.5  # a subspace that lacks this share of the presumed vector may lack the target


class Observation(NamedTuple):
    """Each row is a combination of pulses, scaled so that its noise has a variance of 1."""

    space: Subspace
    rows: Matrix  # (rows, Mt·Mr), strongest first. The last may be what the look beam still hears
    rank: int  # of those that stand above the noise
    training: Matrix  # more rows, known to be free of the target
    known: Matrix  # rows κ: the fit measures lengths with M = I − Σ κ·κᴴ
    dimensions: int  # the channels, less those that jammers fill

    def weighted(self, rows: Matrix) -> Matrix:
        """M times each row: without jammers, and with the training's interference discounted."""
        return rows - rows @ self.known.conj().T @ self.known if len(self.known) else rows


def observe_window(problem: Problem) -> Observation:
    """From training data that holds the target: R's signal subspace.

    A target too weak to stand above the noise still tilts R·d towards its own vector, so that is
    added as a last row.
    """
    space = signal_subspace(problem)
    require_noise_floor(space)
    space, jammers = split_jammers(space)
    presumed, powers = virtual(*look_direction(problem, space)), energies(space.rows)
    rows = space.rows * (1 - space.noise / powers)[:, None]
    beam = presumed - (space.rows.conj() @ presumed / powers) @ space.rows
    if energy(beam) > _MISSING:
        beam = unit(beam)
        response = space.reduced(times_covariance(problem, space.expanded(beam)))
        heard = float(np.vdot(beam, response).real)
        faint = (response - min(heard, space.noise) * beam) / math.sqrt(max(heard, space.noise))
        rows = np.concatenate([rows, [faint]])
    rows = space.expanded(rows) / space.variance**0.5
    known = virtual(np.eye(len(problem.steering_tx))[:, None], jammers.T.astype(complex))
    known = np.ascontiguousarray(known.reshape(-1, problem.channels))
    return Observation(space, rows, len(powers), rows[:0], known, len(beam))


def observe_band(problem: Problem, training: Subspace) -> Observation:
    """From target-free training: the rows are those of the target's Doppler band.

    M is (I + Σ x·xᴴ)⁻¹ over the training's rows x. That discounts an interferer by its energy in
    all the training, since a tone can put as much into a single row of the band.
    """
    assert problem.target_band is not None
    _, amplitudes, basis = svd(with_jammers_smoothed(training).rows)
    strengths = np.maximum(amplitudes**2 - training.noise, 0)[:, None] / training.variance
    known = np.ascontiguousarray(basis * np.sqrt(strengths / (1 + strengths)))
    band = problem.target_band / training.noise**0.5
    shrunk = basis * (1 - (1 + strengths) ** -0.5)
    combinations, singular, _ = svd(band - band @ basis.conj().T @ shrunk)
    rank = int((singular**2 > noise_edge(*band.shape)).sum())
    data = Observation(training, band, rank, basis * strengths**0.5, known, problem.channels)
    rows, rest = np.split(combinations.conj().T @ band, [rank])
    output = rest @ data.weighted(problem.steering).conj()
    faint = unit(output).conj() @ rest if output.any() else np.zeros(problem.channels)
    return data._replace(rows=np.concatenate([rows, [faint]]))
