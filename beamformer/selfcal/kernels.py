"""The compiled inner loops of `beamformer.selfcal.fit`.

Vectors are rows. Lengths are measured in the metric M = I − Σ κ·κᴴ, over the rows κ of `known`,
which discounts jammers and the training's interference.
"""

import math

import numpy as np
from numba import boolean, complex128, float64

from beamformer.compiled import kernel, readable
from beamformer.types import Matrix, Reals, Vector

_RIDGE = 1e-11  # of a diagonal: keeps the equations solvable for paths that coincide

_MATRIX, _VECTOR, _REALS = readable(complex128, 2), readable(complex128, 1), readable(float64, 1)
_PATTERNS, _MOVES = readable(float64, 2), readable(boolean, 2)


@kernel(allocates=False)
def _inner(x: Vector, y: Vector) -> complex:
    """xᴴy."""
    total = 0j
    for n in range(len(x)):
        total += x[n].conjugate() * y[n]
    return total


@kernel(allocates=False)
def _add(total: Vector, factor: complex, x: Vector) -> None:
    for n in range(len(x)):
        total[n] += factor * x[n]


@kernel((complex128[:, ::1],))
def invert_root(matrix: Matrix) -> Matrix:
    """L⁻¹, from the lower triangle of A = LLᴴ, which becomes L. It holds NaN unless A ≻ 0."""
    root = np.zeros(matrix.shape, np.complex128)
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = (matrix[i, j] - _inner(matrix[j, :j], matrix[i, :j])) * root[j, j]
        scale = 1 / math.sqrt(matrix[i, i].real - _inner(matrix[i, :i], matrix[i, :i]).real)
        for j in range(i):
            _add(root[i], -scale * matrix[i, j], root[j, : j + 1])
        root[i, i] = scale
    return root


@kernel((_MATRIX, _VECTOR, _PATTERNS, _MOVES, _MATRIX, _MATRIX, _MATRIX))
def project(
    start: Matrix,
    logs: Vector,
    patterns: Reals,
    moves: np.ndarray,
    known: Matrix,
    rows: Matrix,
    weighted: Matrix,
) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix, Reals]:
    """The fields of a `Projection`, for paths start·exp(Σ log·pattern). `weighted` is M·rows."""
    count, channels = start.shape
    vectors, basis = start.copy(), np.zeros(start.shape, np.complex128)
    for i in range(len(logs)):
        factor = np.exp(logs[i])
        for n in range(channels):
            if patterns[i, n]:
                change = factor if patterns[i, n] == 1 else np.exp(logs[i] * patterns[i, n])
                for p in range(count):
                    vectors[p, n] *= change if moves[i, p] else 1
    seen, gram = vectors.copy(), np.zeros((count, count), np.complex128)
    for p in range(count):
        for row in known:
            _add(seen[p], -_inner(row, vectors[p]), row)
        for q in range(p + 1):
            gram[p, q] = _inner(vectors[q], seen[p])
        gram[p, p] += _RIDGE * channels
    root, duals = invert_root(gram), basis.copy()
    for p in range(count):
        for q in range(p + 1):
            _add(basis[p], root[p, q], seen[q])
        for q in range(p + 1):
            _add(duals[q], root[p, q].conjugate(), basis[p])
    signals = np.zeros((count, len(rows)), np.complex128)
    residual, misfit = weighted.copy(), np.zeros(len(rows))
    for k in range(len(rows)):
        rest = rows[k].copy()
        for p in range(count):
            signals[p, k] = _inner(duals[p], rows[k])
            _add(rest, -signals[p, k], vectors[p])
            _add(residual[k], -signals[p, k], seen[p])
        misfit[k] = _inner(rest, residual[k]).real
    return vectors, basis, duals, signals, residual, misfit


@kernel((_MATRIX, _MATRIX, _MATRIX, _MATRIX, _REALS, _VECTOR, _PATTERNS, _MOVES), short=True)
def normal_equations(
    vectors: Matrix,
    signals: Matrix,
    residual: Matrix,
    absorbers: Matrix,
    noise: Reals,
    slopes: Vector,
    patterns: Reals,
    moves: np.ndarray,
) -> tuple[Matrix, Matrix, Vector]:
    """The lower triangle of JᴴJ, then bᴴJ for each row b of `absorbers`, and Jᴴ·residual.

    J says how each unknown moves the rows, over their noise's deviation: it changes a path's
    logarithm by slope·pattern. The absorbers take up some of that.
    """
    size, count, weights = len(slopes), len(noise), 1 / np.sqrt(noise)
    information, gradient = np.zeros((size, size), np.complex128), np.zeros(size, np.complex128)
    absorbed = np.zeros((size, len(absorbers), count), np.complex128)
    moved, touching = np.zeros((size, count), np.complex128), np.zeros(size, np.uint64)
    for n in range(vectors.shape[1]):
        touched = 0  # few unknowns touch any one channel
        for i in range(size):
            if not patterns[i, n]:
                continue
            for k in range(count):
                part = 0j
                for p in range(len(vectors)):
                    part += signals[p, k] * vectors[p, n] if moves[i, p] else 0
                moved[touched, k] = part = part * slopes[i] * (patterns[i, n] * weights[k])
                gradient[i] += part.conjugate() * residual[k, n] * weights[k]
            touching[touched] = i
            touched += 1
            for t in range(touched):
                total = 0j
                for k in range(count):
                    total += moved[touched - 1, k].conjugate() * moved[t, k]
                information[i, touching[t]] += total
        for b in range(len(absorbers)):
            if absorbers[b, n]:
                for t in range(touched):
                    for k in range(count):
                        absorbed[touching[t], b, k] += absorbers[b, n].conjugate() * moved[t, k]
    for i in range(size):
        information[i, i] *= 1 + _RIDGE
    return information, absorbed.reshape(size, -1), gradient
