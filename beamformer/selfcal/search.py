"""First guesses at the paths that some rows hold."""

import numpy as np

from beamformer.manifold import Manifold
from beamformer.model.geometry import virtual
from beamformer.selfcal.linalg import eigenvectors, eigh, energies, solve, unit, unit_rows
from beamformer.selfcal.observation import Observation
from beamformer.types import Matrix, Reals, Vector

# A direction is scored as if the paths already taken left at least this share of its power.
# Otherwise the best guess is often a taken path's neighbour, and the two never part.
_LEAST_LEFT = 0.01


def plane_waves(
    data: Observation, waves: Manifold, gains: Vector, rows: Matrix, taken: Matrix, count: int
) -> Reals:
    """The directions that explain most of the rows, found one at a time.

    What has been found is projected out of both the rows and the next candidates. For the rows
    of an orthonormal basis, that is RAP-MUSIC (Mosher and Leahy, 1999).

    Args:
        data: Gives the metric.
        waves: The candidates.
        gains: (channels,), which multiply each of them.
        rows: Times `data`'s metric M, like the next.
        taken: Orthonormal rows, which span the paths that are already known.
        count: How many to find.

    Returns:
        Their sines, (count, axes).
    """

    def outputs(these: Matrix) -> Matrix:
        return waves.outputs(these * gains.conj())

    both = outputs(np.concatenate([rows, data.known, taken]))
    heard, left = both[:, : len(rows)], len(gains) - energies(both[:, len(rows) :])
    found = np.empty((count, len(waves.widths)))
    for number in range(count):
        best = (energies(heard) / np.maximum(left, _LEAST_LEFT * len(gains))).argmax()
        found[number] = waves.grid[best]
        if number + 1 < count:
            vector = gains * waves.steering(found[number])
            new = data.weighted(vector) - (taken.conj() @ vector) @ taken
            taken = np.concatenate([taken, [new / abs(np.vdot(vector, new)) ** 0.5]])
            left -= energies(outputs(taken[-1:]))
            heard = heard - np.outer(heard @ (along := unit(heard[best])).conj(), along)
    return found


def rank_one_matrices(basis: Matrix, m_t: int) -> Matrix:
    """Without the geometry: the rank-one Mt × Mr matrices that orthonormal rows E span.

    Σ Mᵢⱼ·(2 × 2 minors of Eᵢ and Eⱼ) vanishes just for M = W·diag·Wᵀ, where W's columns combine
    the rows into such matrices. Two such M give W as generalised eigenvectors. That is exact
    without noise, also for more sources than elements (De Lathauwer, 2006).
    """
    count = len(basis)
    if count > 1:
        matrices = basis.reshape(count, m_t, -1)
        products = matrices.conj().transpose(0, 2, 1)[:, None] @ matrices
        traces = np.tensordot(products, products, ([2, 3], [3, 2]))  # [i, k, j, l]: of EᵢᴴEₖEⱼᴴEₗ
        overlap = (traces.transpose(0, 2, 1, 3) + traces.transpose(0, 2, 3, 1)).reshape(
            count**2, -1
        )
        solutions = eigh(overlap)[1][:, -count:]
        generic = np.exp(1j * np.outer([1, 2], np.arange(count) ** 2))
        first, second = (generic @ solutions.T).reshape(2, count, count)
        basis = eigenvectors(solve(second, first).T).T @ basis
    # The power method, from each matrix's strongest row, is near enough for a first guess.
    matrices = basis.reshape(count, m_t, basis.shape[1] // m_t)
    rx = matrices[np.arange(count), energies(matrices).argmax(axis=1)]
    for _ in range(2):
        tx = np.vecdot(rx[:, None], matrices)
        rx = np.vecdot(tx[:, None], matrices.transpose(0, 2, 1))
    return unit_rows(virtual(tx, rx)) * basis.shape[1] ** 0.5
