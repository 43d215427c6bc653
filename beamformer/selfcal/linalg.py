"""LAPACK without NumPy's checks, which cost more than the work on matrices this small."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from beamformer.types import Matrix, Reals, Tensor, Vector

_BLOCK = 8  # columns that the reduction to tridiagonal form takes at once: quickest near 100 × 100
_LAPACK_LEAF = 25  # it halves a tridiagonal matrix until no block has more rows
_EPSILON = 2.0**-53


def energy(array: Tensor) -> float:
    """Σ|x|²."""
    return float(np.vdot(array, array).real)


def energies(rows: Matrix) -> Reals:
    """Σ|x|² along the last axis."""
    return np.vecdot(rows, rows).real


def unit(vector: Vector) -> Vector:
    """Scaled to norm 1."""
    return vector / math.sqrt(energy(vector))


def unit_rows(rows: Matrix) -> Matrix:
    """Each row scaled to norm 1."""
    return rows / np.sqrt(energies(rows))[:, None]


def suppressed(vectors: Matrix, amplitudes: Vector, basis: Matrix, noise: float) -> Matrix:
    """noise·R⁻¹x for each row x, where R is noise·I plus interference along orthonormal rows."""
    shares = amplitudes**2 / (amplitudes**2 + noise)
    return vectors - ((vectors @ basis.conj().T) * shares) @ basis


def solve(matrix: Matrix, right: Matrix) -> Matrix:
    """A⁻¹B."""
    return _checked(lapack.zgesv(matrix, right))[2]


def svd(matrix: Matrix) -> tuple[Matrix, Reals, Matrix]:
    """The thin decomposition U, σ, Vᴴ."""
    if not matrix.size:
        return np.linalg.svd(matrix, full_matrices=False)
    return _checked(lapack.zgesdd(matrix, full_matrices=0))


def singular_values(matrix: Matrix) -> Reals:
    """Largest first."""
    return _checked(lapack.zgesdd(matrix, compute_uv=0))[1]


def eigh(matrix: Matrix) -> tuple[Reals, Matrix]:
    """A Hermitian matrix's eigenvalues, smallest first, and its eigenvectors as columns."""
    return _checked(lapack.zheevd(matrix, lower=1))


def eigenvectors(matrix: Matrix) -> Matrix:
    """A general matrix's, as columns."""
    return _checked(lapack.zgeev(matrix, compute_vl=0))[2]


def leading_eigh(matrix: Matrix) -> tuple[Reals, Callable[[int], Matrix]]:
    """`eigh` largest first, with a function for the first few eigenvectors, which saves half."""
    size = len(matrix)
    block = max(_BLOCK, size // 32)
    reflectors, diagonal, beside, scales = _checked(
        lapack.zhetrd(matrix, lower=1, lwork=block * size)
    )
    values = _checked(lapack.dsterf(diagonal, beside))[0][::-1]

    def leading(count: int) -> Matrix:
        vectors = np.zeros((size, count), complex)
        if count:
            inner = _tridiagonal_vectors(diagonal, beside, count, values)
            vectors[: len(inner)] = inner
            used = len(inner) - 1  # the later reflectors would meet only zeros
            turned = lapack.zunmqr(
                "L", "N", reflectors[1:, :used], scales[:used], vectors[1:], count
            )
            vectors[1:] = _checked(turned)[0]
        return vectors

    return values, leading


def _tridiagonal_vectors(diagonal: Reals, beside: Reals, count: int, values: Reals) -> Reals:
    """The strongest eigenvectors, with the signs that `eigh` gives, less any tail of zeros.

    Those of strong sources die away within a few rows. They are then the eigenvectors of the first
    block that LAPACK's divide and conquer splits off, and the other blocks can be spared.
    """
    rows = len(diagonal) // (1 << ((len(diagonal) - 1) // _LAPACK_LEAF).bit_length())
    if count < rows < len(diagonal):
        block, coupling = diagonal[:rows].copy(), abs(beside[rows - 1])
        block[-1] -= coupling
        found, vectors = _checked(lapack.dstev(block, beside[: rows - 1]))
        vectors = vectors[:, ::-1][:, :count]
        are_strongest = found[-count] > (values[count - 1] + values[count]) / 2
        if are_strongest and coupling * np.abs(vectors[-1]).max() < _EPSILON * values[0]:
            return vectors
    bands = np.array([diagonal, np.append(beside, 0)])
    return _checked(lapack.dsbevd(bands, lower=1))[1][:, ::-1][:, :count]


def _checked(results: tuple[Any, ...]) -> Any:
    if results[-1]:
        raise np.linalg.LinAlgError(f"LAPACK ended with status {results[-1]}")
    return results[:-1]
