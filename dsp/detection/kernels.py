"""The arithmetic that the steps share."""

from functools import partial
from typing import Annotated

import numpy as np
from scipy.linalg import lapack

from beamformer.compiled import kernel
from beamformer.types import Complex, Reals

Whitener = Annotated[Complex, "channels channels"]

DEVIATIONS = 4.0  # what lies further over the mean of noise is taken to be more than noise
CHUNK_SAMPLES = 2**18  # values that are worked on at once, so that they stay in the cache

# Kernels here work in arrays that they are given. Without reference counts they compile sooner.
loop = partial(kernel, allocates=False)


def squared_norms(vectors: Complex) -> Reals:
    """Σ|x|² over the last axis."""
    return np.vecdot(vectors, vectors).real


def unit_rows(vectors: Complex) -> Complex:
    """Each scaled to a norm of 1."""
    return vectors / np.sqrt(squared_norms(vectors))[..., None]


def energies(cells: Complex) -> Reals:
    """`squared_norms` of complex64 cells, which is quicker when there are thousands."""
    parts = np.ascontiguousarray(cells).reshape(-1, cells.shape[-1]).view(np.float32)
    found = np.empty((2, len(parts)), np.float32)
    split_energies(parts, np.ones(parts.shape[1], np.float32), found[0], found[1])
    return found[0].reshape(cells.shape[:-1])


@loop("f4[:, ::1], f4[::1], f4[::1], f4[::1]")
def split_energies(parts: Reals, chosen: Reals, inside: Reals, outside: Reals) -> None:
    """Each row's sum of squares where `chosen` is 1, and where it is 0."""
    for row in range(len(parts)):
        ones = zeros = np.float32(0)
        for part in range(len(chosen)):
            square = parts[row, part] * parts[row, part]
            ones += square * chosen[part]
            zeros += square * (np.float32(1) - chosen[part])
        inside[row], outside[row] = ones, zeros


def noise_limit(dimensions: int) -> float:
    """The energy that noise of power 1 in so many dimensions seldom exceeds."""
    return dimensions + DEVIATIONS * dimensions**0.5


def inverse_root(covariance: Complex) -> Whitener:
    """The lower triangular W with W·R·Wᴴ = I. NumPy's wrappers would take several times as long."""
    root, failed = lapack.zpotrf(covariance, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return lapack.ztrtri(root, lower=True)[0]


def as_real(matrices: Complex) -> Reals:
    """The real matrices that do to a row of (real, imaginary) pairs what these do to its numbers.

    BLAS has kernels for small real matrices, and none for complex ones.
    """
    *stack, rows, columns = matrices.shape
    pairs = np.multiply(matrices[..., None, :], [[1 + 0j], [1j]], dtype=np.complex64, order="C")
    return pairs.view(np.float32).reshape(*stack, 2 * rows, 2 * columns)
