"""Where a target-free split went wrong: other echoes inside the band, or the target outside it."""

import math

import numpy as np

from beamformer.model.geometry import virtual
from beamformer.problem import Problem
from beamformer.selfcal import MisfitError
from beamformer.selfcal.linalg import energies, energy, suppressed, svd, unit, unit_rows
from beamformer.selfcal.subspace import (
    Subspace,
    look_direction,
    noise_edge,
    signal_subspace,
    without_jammers,
)
from beamformer.types import Matrix

# An echo in the band's flanks is trained on if it is this many times over the noise edge, and its
# squared cosine to the steering vector puts it outside the 3 dB beamwidth, with a margin.
_STRONG_ECHO = 2.0
_OTHER_DIRECTION = 0.3

# The target has spilt out of its band if the training holds `_OTHER_DIRECTION` of d, and an echo
# there that the band shares: with at least the first share of its energy, and with no more than
# the second share of the band's own left over, as parts of one body differ.
_LEAST_IN_BAND = 0.4
_MOST_LEFT_OVER = 0.05
_SURVIVING = 0.2  # a target with this much outside the training's subspace is not cancelled by it


def echoes_from_elsewhere(flanks: Matrix, problem: Problem) -> Matrix:
    """What the band's flanks hold of other directions' echoes, whose Doppler is near the target's.

    Without these rows, no method would null them. They are the flanks' strongest components once
    the training's interference is suppressed, down to the first that looks like the target.
    """
    try:
        space = signal_subspace(problem)
        clear = without_jammers(space)
        presumed = virtual(*look_direction(problem, clear))
    except MisfitError:
        return flanks[:0]
    vectors, amplitudes = np.vstack([problem.steering, flanks]), np.sqrt(energies(space.rows))
    seen = suppressed(vectors, amplitudes, unit_rows(space.rows), space.noise)
    combinations, singular, directions = svd(seen[1:])
    strong = singular**2 > _STRONG_ECHO * space.noise * noise_edge(*flanks.shape)
    rows = combinations[:, strong].conj().T @ flanks
    # Both tests are needed: the first is blind to a target that the training has suppressed.
    adapted = np.abs(directions[strong] @ unit(seen[0]).conj()) ** 2
    plain = np.abs(unit_rows(clear.reduced(rows)) @ presumed.conj()) ** 2
    return rows[np.logical_and.accumulate(np.maximum(adapted, plain) < _OTHER_DIRECTION)]


def has_spilt(problem: Problem, training: Subspace) -> bool:
    """Whether the target is in the training too, as a strong one with a wide Doppler spread is."""
    assert problem.target_band is not None
    try:
        space = without_jammers(training)
        presumed = virtual(*look_direction(problem, space))
    except MisfitError:
        return False
    basis, band = unit_rows(space.rows), space.reduced(problem.target_band)
    if energy(basis @ presumed.conj()) < _OTHER_DIRECTION:
        return False
    amplitudes, looked = np.sqrt(energies(space.rows)), energy(space.rows @ presumed.conj())
    beam = suppressed(presumed, amplitudes, basis, looked).conj()  # loaded, so it passes the spill
    output, spill = band @ beam, space.snapshots * energy(space.rows @ beam)
    is_tracked = problem.mismatch is not None
    if energy(output) < _LEAST_IN_BAND * spill:
        return (
            is_tracked  # a body that stops or turns leaves its track's Doppler, not its direction
        )
    measured = unit(output).conj() @ band
    target = abs(np.vdot(presumed, measured)) ** 2
    if target < _OTHER_DIRECTION * energy(measured):  # the skirt of an interferer's line
        return False
    left_over = energy(measured - (basis.conj() @ measured) @ basis)
    by_noise = space.noise * noise_edge(1, len(presumed)) * (1 + energy(output) / spill)
    allowed = math.inf if is_tracked else by_noise + _MOST_LEFT_OVER * target
    return bool(left_over < min(allowed, _SURVIVING * target))


def with_band(problem: Problem) -> Problem:
    """The problem with the band put back into the training."""
    band, a_t, a_r = problem.target_band, problem.steering_tx, problem.steering_rx
    assert band is not None
    mismatch, geometry = problem.mismatch, problem.geometry
    if problem.samples is not None:
        samples = np.vstack([problem.samples, band])
        return Problem.from_samples(samples, a_t, a_r, mismatch=mismatch, geometry=geometry)
    before = problem.snapshots or problem.channels
    covariance = (before * problem.covariance + band.T @ band.conj()) / (before + len(band))
    return Problem(covariance, a_t, a_r, before + len(band), mismatch=mismatch, geometry=geometry)
