"""What a beamformer is given, and what it returns."""

import math
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike

from beamformer.errors import InputError
from beamformer.model.geometry import Geometry, virtual
from beamformer.types import Covariance, Matrix, Reals, Tensor, Vector, Weights

# Up to these sizes, a check's cost is that of calling NumPy, so it is made with fewer calls.
_SHORT_VECTOR = 8
_SMALL_MATRIX = 48


class Problem:
    """What a beamformer is given: training data, and the presumed steering vector d = a_t ⊗ a_r.

    The arrays are neither copied nor changed. Each argument is also an attribute.

    Args:
        covariance: R = Σ y·yᴴ / snapshots, (Mt·Mr, Mt·Mr). Channel `t·Mr + r` pairs t with r.
        steering_tx: a_t, (Mt,).
        steering_rx: a_r, (Mr,).
        snapshots: The number of pulses behind R.
        target_band: (dimensions, Mt·Mr): the data in the target's Doppler band, which R then
            leaves out. Each row is a combination of pulses with weights of norm 1, so noise has
            the same power in a row as in R. Its presence marks the training as target-free.
        mismatch: (C_tx, C_rx), the covariances of the steering vectors' errors, where they are
            known. The chance-constrained methods use them in place of their defaults.
        geometry: The arrays and the look direction. `reconstruction` needs it, and `selfcal` is
            better with it.

    Raises:
        InputError: If a shape does not fit, a value is not finite, or R is not Hermitian.
    """

    __slots__ = (
        "_covariance",
        "geometry",
        "mismatch",
        "samples",
        "snapshots",
        "steering_rx",
        "steering_tx",
        "target_band",
    )

    def __init__(
        self,
        covariance: ArrayLike,
        steering_tx: ArrayLike,
        steering_rx: ArrayLike,
        snapshots: float | None = None,
        *,
        target_band: ArrayLike | None = None,
        mismatch: tuple[Matrix, Matrix] | None = None,
        geometry: Geometry | None = None,
    ) -> None:
        self.steering_tx = as_vector("steering_tx", steering_tx)
        self.steering_rx = as_vector("steering_rx", steering_rx)
        if snapshots is not None and not (isinstance(snapshots, (int, Real)) and snapshots >= 1):
            raise InputError(f"snapshots is {snapshots!r}; it must be a count of 1 or more")
        self.snapshots: float | None = snapshots
        self.samples: Matrix | None = None
        self._covariance: Matrix | None = _as_covariance(
            covariance, len(self.steering_tx) * len(self.steering_rx)
        )
        self.target_band = None if target_band is None else self._rows("target_band", target_band)
        self.mismatch = mismatch
        self.geometry = None if geometry is None else self._fitting(geometry)

    @classmethod
    def from_samples(
        cls,
        samples: ArrayLike,
        steering_tx: ArrayLike,
        steering_rx: ArrayLike,
        *,
        target_band: ArrayLike | None = None,
        mismatch: tuple[Matrix, Matrix] | None = None,
        geometry: Geometry | None = None,
    ) -> Self:
        """The problem for these snapshots. R is formed only if a method asks for it.

        Args:
            samples: (pulses, Mt·Mr), kept as the attribute `samples`, which is otherwise None.
            steering_tx: a_t, (Mt,).
            steering_rx: a_r, (Mr,).
            target_band: As for the class.
            mismatch: As for the class.
            geometry: As for the class.
        """
        self = cls.__new__(cls)
        self.steering_tx = as_vector("steering_tx", steering_tx)
        self.steering_rx = as_vector("steering_rx", steering_rx)
        rows = self._rows("samples", samples)
        self.samples, self.snapshots, self._covariance = rows, len(rows), None
        self.target_band = None if target_band is None else self._rows("target_band", target_band)
        self.mismatch = mismatch
        self.geometry = None if geometry is None else self._fitting(geometry)
        return self

    def for_beams(
        self,
        steering_tx: Annotated[ArrayLike, "beams transmitters"],
        steering_rx: Annotated[ArrayLike, "beams receivers"],
    ) -> list[Self]:
        """This training data with each of several look directions, for `Method.solve_many`.

        The data is shared, and not checked again. `target_band`, `mismatch` and `geometry` belong
        to one direction, so they are left out. Each can be set on a beam afterwards.

        Args:
            steering_tx: Each beam's a_t, as `LinearArray.steering` gives for an array of angles.
            steering_rx: Each beam's a_r.
        """
        tx = _as_vectors("steering_tx", steering_tx, len(self.steering_tx))
        rx = _as_vectors("steering_rx", steering_rx, len(self.steering_rx))
        if len(tx) != len(rx):
            raise InputError(f"steering_tx has {len(tx)} beams, but steering_rx has {len(rx)}")
        kind, beams = type(self), []
        for a_t, a_r in zip(tx, rx, strict=True):
            beam = kind.__new__(kind)
            beam.steering_tx, beam.steering_rx = a_t, a_r
            beam._covariance, beam.samples = self._covariance, self.samples
            beam.snapshots = self.snapshots
            beam.target_band = beam.mismatch = beam.geometry = None
            beams.append(beam)
        return beams

    def _fitting(self, geometry: Geometry) -> Geometry:
        if not isinstance(geometry, Geometry) or not math.isfinite(sum(geometry[1:])):
            raise InputError("geometry must be Geometry(array, angle_deg), with finite angles")
        sizes = geometry.array.tx.size, geometry.array.rx.size
        if sizes != (given := (len(self.steering_tx), len(self.steering_rx))):
            raise InputError(
                f"geometry has {sizes[0]} × {sizes[1]} elements, "
                f"but the steering vectors have {given[0]} × {given[1]}"
            )
        return geometry

    def _rows(self, name: str, value: ArrayLike) -> Matrix:
        rows = _as_complex(name, value)
        if rows.ndim != 2 or rows.shape[1] != self.channels or not len(rows):
            raise InputError(f"{name} has shape {rows.shape}, not (pulses, {self.channels})")
        if not math.isfinite(np.vdot(rows, rows).real):
            raise InputError(f"{name} holds NaN or infinite values")
        return rows

    @property
    def channels(self) -> int:
        """Mt·Mr."""
        return len(self.steering_tx) * len(self.steering_rx)

    @property
    def is_short(self) -> bool:
        """Whether the samples are at hand, and so few that they are quicker to work on than R."""
        return self.samples is not None and 2 * len(self.samples) < self.channels

    @property
    def steering(self) -> Annotated[Vector, "channels"]:
        """The presumed virtual steering vector, d = a_t ⊗ a_r."""
        return virtual(self.steering_tx, self.steering_rx)

    @property
    def covariance(self) -> Covariance:
        """R = Σ y·yᴴ / snapshots."""
        if self._covariance is None:
            assert self.samples is not None
            self._covariance = self.samples.T @ self.samples.conj() / len(self.samples)
        return self._covariance

    def eigen(self) -> tuple[Annotated[Reals, "rank"], Annotated[Matrix, "channels rank"]]:
        """R's eigenvalues, largest first, and its eigenvectors as columns.

        From fewer samples than channels, only those that can be non-zero.
        """
        if self.samples is not None and self.is_short:
            vectors, singular, _ = np.linalg.svd(self.samples.T, full_matrices=False)
            return singular**2 / len(self.samples), vectors
        values, vectors = np.linalg.eigh(self.covariance)
        return values[::-1], vectors[:, ::-1]

    def output_power(self, weights: Weights) -> float:
        """wᴴRw: the mean power of the beamformed training data."""
        if self.samples is None:
            return float(np.vdot(weights, self.covariance.dot(weights)).real)
        output = self.samples.dot(weights.conj())
        return float(np.vdot(output, output).real) / len(output)


@dataclass(slots=True, eq=False)
class Solution:
    """Weights w, whose output is wᴴy, and how they were reached.

    Attributes:
        weights: w, (Mt·Mr,).
        tx: u, (Mt,), if the method has w = u ⊗ v.
        rx: v, (Mr,), likewise.
        iterations: The sweeps of an iterative method; 0 for a closed form.
        converged: False if the method stopped at its limit instead.
        costs: wᴴRw after each sweep, (iterations,), if the method keeps them.
        certified_probability: Pr(|wᴴd̃| ≥ 1) is at least this, for every zero-mean mismatch of the
            assumed covariances that is independent of the training data.
        fallback: Why the method handed over to another, if it did.
    """

    weights: Weights
    tx: Annotated[Vector, "transmitters"] | None = None
    rx: Annotated[Vector, "receivers"] | None = None
    iterations: int = 0
    converged: bool = True
    costs: Annotated[Reals, "sweeps"] | None = None
    certified_probability: float | None = None
    fallback: str | None = None


def unchecked_problem(
    covariance: Matrix | None, samples: Matrix | None, tx: Vector, rx: Vector, snapshots: float
) -> Problem:
    """From R or the samples, for a caller that has already found all of these sound."""
    problem = Problem.__new__(Problem)
    problem.steering_tx, problem.steering_rx = tx, rx
    problem._covariance, problem.samples = covariance, samples
    problem.snapshots = snapshots
    problem.target_band = problem.mismatch = problem.geometry = None
    return problem


def as_vector(name: str, value: ArrayLike) -> Vector:
    """A finite, non-zero vector. MATLAB-style rows and columns are flattened."""
    vector = _as_complex(name, value)
    if vector.ndim != 1:
        if vector.ndim != 2 or 1 not in vector.shape:
            raise InputError(f"{name} has shape {vector.shape}; it must be a vector")
        vector = vector.ravel()
    if len(vector) <= _SHORT_VECTOR:
        size = math.hypot(*vector.view(float).tolist())
        size *= size
    else:
        size = float(np.vdot(vector, vector).real)
    if not 0 < size < math.inf:
        raise InputError(f"{name} must be finite and not all zero")
    return vector


def _as_vectors(name: str, value: ArrayLike, elements: int) -> Matrix:
    rows = _as_complex(name, value)
    if rows.ndim != 2 or rows.shape[1] != elements:
        raise InputError(f"{name} has shape {rows.shape}, not (beams, {elements})")
    if not (np.vdot(rows, rows).real < math.inf and rows.any(axis=1).all()):
        raise InputError(f"each row of {name} must be finite and not all zero")
    return rows


def _as_complex(name: str, value: ArrayLike) -> Tensor:
    try:
        return np.ascontiguousarray(value, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None


def _as_covariance(value: ArrayLike, channels: int) -> Matrix:
    """Check R with one quadratic form, xᴴRx, which costs far less than comparing R with Rᴴ.

    For a generic x it is finite, real and non-negative only if R is finite and Hermitian.
    """
    matrix = _as_complex("covariance", value)
    if matrix.shape != (channels, channels):
        raise InputError(
            f"covariance has shape {matrix.shape}, but the steering vectors "
            f"make Mt·Mr = {channels} channels"
        )
    probe = _probe(channels)
    form = complex(np.vdot(probe, matrix if probe.ndim == 2 else _quiet_product(matrix, probe)))
    if not math.isfinite(abs(form)):
        raise InputError("covariance holds NaN or infinite values")
    if abs(form.imag) > 1e-6 * form.real:
        slack = 1e-6 * abs(matrix.trace())
        if abs(form.imag) > slack or form.real < -slack:
            raise InputError("covariance must be Hermitian and positive semi-definite")
    return matrix


_quiet_product = np.errstate(all="ignore")(np.ndarray.dot)


@cache
def _probe(size: int) -> Tensor:
    """A generic x; or x·xᴴ, for a small R."""
    x = np.exp(2j * np.pi * np.random.default_rng(0).random(size))
    return np.outer(x, x.conj()) if size <= _SMALL_MATRIX else x
