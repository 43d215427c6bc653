"""The part of R that stands above the noise, and the noise jammers in it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from beamformer.errors import InputError
from beamformer.problem import Problem
from beamformer.selfcal import MisfitError
from beamformer.selfcal.linalg import (
    eigh,
    energies,
    energy,
    leading_eigh,
    singular_values,
    svd,
    unit,
)
from beamformer.solvers.krylov import strongest_eigenvectors
from beamformer.types import Matrix, Reals, Tensor, Vector

_TRACY_WIDOM = 2.0  # noise passes the edge by this many of its widths once in 10,000 times
_DYNAMIC_RANGE = 1e-13  # of the eigenvalues; below it they are rounding
_ROUNDING = 1e-4  # of the largest: single precision leaves no eigenvalue further below zero
_NOISE_DIMENSIONS = 2  # the fewest eigenvalues from which a noise level can be read
_SMALL_SIZE = 8  # with fewer channels or snapshots, one strong source can pass for noise
_LEADING_FROM = 32  # channels; under that, all of R's eigenvectors cost no more than a few
_ITERATED_FROM = 2048  # channels; from here, all of its eigenvalues would take ten seconds or more

# A jammer fills all Mt transmit channels of its receive direction. One dimension short of that is
# a share of 0.83 with six transmitters; with more, `_is_white` tells the difference.
_FILLED = 0.85
_UNEVENNESS = 1.4  # of a jammer's amplitudes over those channels, beyond the sampling scatter
_LEAST_UNJAMMED = 0.02  # of the presumed receive vector: with less left, it is the jammer's


@dataclass(frozen=True)
class Subspace:
    """R ≈ Σ xᵢxᵢᴴ + noise·I, with orthogonal xᵢ, for the receive directions that are left."""

    signal: Tensor  # (rank, Mt, receive directions)
    receive: Matrix | None  # (Mr, receive directions), orthonormal; None if all are left
    noise: float
    edge: float  # the largest eigenvalue that noise alone would give
    snapshots: float

    @property
    def rows(self) -> Matrix:
        """The xᵢ as vectors."""
        rank, m_t, m_r = self.signal.shape
        return self.signal.reshape(rank, m_t * m_r)

    @property
    def variance(self) -> float:
        """Of the noise in each entry of the xᵢ."""
        return self.noise / self.snapshots

    def with_signal(self, signal: Tensor) -> Self:
        """Other xᵢ in the same noise."""
        return type(self)(signal, self.receive, self.noise, self.edge, self.snapshots)

    def basis(self) -> Tensor:
        """The xᵢ, each of norm 1."""
        return self.signal / np.sqrt(energies(self.rows))[:, None, None]

    def reduced(self, vectors: Tensor) -> Tensor:
        """A receive or virtual vector, or rows of them, in the receive directions that are left."""
        if self.receive is None:
            return vectors
        m_r, left = self.receive.shape
        shape = *vectors.shape[:-1], vectors.shape[-1] // m_r * left
        return (vectors.reshape(-1, m_r) @ self.receive.conj()).reshape(shape)

    def expanded(self, vector: Vector) -> Vector:
        """The reverse of `reduced`."""
        if self.receive is None:
            return vector
        m_r, left = self.receive.shape
        shape = *vector.shape[:-1], vector.shape[-1] // left * m_r
        return (vector.reshape(-1, left) @ self.receive.T).reshape(shape)


def noise_edge(rows: float, columns: float) -> float:
    """The most that ‖G‖² reaches, for G of unit white noise.

    That is the Marchenko–Pastur edge, plus the Tracy–Widom scatter about it (Johnstone, 2001).
    """
    reach = math.sqrt(rows) + math.sqrt(columns)
    width = reach * (rows**-0.5 + columns**-0.5) ** (1 / 3)
    return reach**2 + _TRACY_WIDOM * width


def split(powers: Reals, rows: float, columns: float) -> tuple[int, float]:
    """How many of a matrix's squared singular values stand above its noise, and that noise.

    Each in turn is tested against the noise that it and the smaller ones would amount to (after
    Kritchman and Nadler, 2009).
    """
    floor = _DYNAMIC_RANGE * float(powers[0]) / noise_edge(rows, columns)
    rest = powers[::-1].cumsum()[::-1].tolist()
    for rank, power in enumerate(powers.tolist()):
        noise = max(rest[rank] / ((rows - rank) * (columns - rank)), floor)
        last = min(rows, columns) - rank < _NOISE_DIMENSIONS
        if last or power <= noise * noise_edge(rows - rank, columns - rank):
            break
    return rank, noise


def signal_subspace(problem: Problem) -> Subspace:
    """Without a snapshot count, as many snapshots as channels are assumed."""
    channels, m_r = problem.channels, len(problem.steering_rx)
    snapshots = problem.snapshots or channels
    values, leading = _spectrum(problem, snapshots)
    if not values[0] > 0:
        raise MisfitError("the covariance is zero")
    if values[-1] < -_ROUNDING * values[0]:
        raise InputError("covariance must be positive semi-definite")
    rank, noise = split(np.maximum(values, 0) * snapshots, channels, snapshots)
    signal = (leading(rank) * np.sqrt(values[:rank])).T.reshape(rank, channels // m_r, m_r)
    edge = noise * noise_edge(channels - rank, snapshots - rank) / snapshots
    return Subspace(np.ascontiguousarray(signal), None, noise, edge, snapshots)


def require_noise_floor(space: Subspace) -> None:
    """Raise `MisfitError` if what was taken for noise may as well be sources."""
    rank, channels = space.rows.shape
    size = min(channels, space.snapshots)
    if size - rank < _NOISE_DIMENSIONS or (not rank and size < _SMALL_SIZE):
        raise MisfitError("too few snapshots or channels to tell the sources from the noise")


def _spectrum(problem: Problem, snapshots: float) -> tuple[Reals, Callable[[int], Matrix]]:
    """R's eigenvalues, largest first, and a function for its first few eigenvectors."""
    channels, found = problem.channels, None
    if channels >= _ITERATED_FROM:
        found = strongest_eigenvectors(
            problem, lambda values: split(values * snapshots, channels, snapshots)[0]
        )
    if not found and channels >= _LEADING_FROM and not problem.is_short:
        return leading_eigh(problem.covariance)
    values, vectors = found or problem.eigen()
    return values, lambda count: vectors[:, :count]


def without_jammers(space: Subspace) -> Subspace:
    """Project out each receive direction whose Mt transmit channels all lie in the subspace."""
    return split_jammers(space)[0]


def with_jammers_smoothed(space: Subspace) -> Subspace:
    """The subspace with each jammer as I ⊗ j·jᴴ, which Mt times as many samples measure."""
    try:
        rest, jammers = split_jammers(space)
    except MisfitError:
        return space
    rank, m_t, _ = space.signal.shape
    if rest.receive is None or len(rest.signal) + m_t * jammers.shape[1] > rank:
        return space  # in the second case they were reflectors, close together on the receive side
    _, amplitudes, turned = svd(space.signal.reshape(-1, len(jammers)) @ jammers.conj())
    receive = amplitudes[:, None] / math.sqrt(m_t) * turned @ jammers.T
    jamming = np.eye(m_t)[:, None, :, None] * receive[:, None]
    signal = [rest.signal @ rest.receive.T, jamming.reshape(-1, *space.signal.shape[1:])]
    return space.with_signal(np.concatenate(signal))


def split_jammers(space: Subspace) -> tuple[Subspace, Matrix]:
    """What is left without the jammers, and their receive directions as columns."""
    rank, m_t, m_r = space.signal.shape
    if rank < m_t or m_t == 1:
        return space, np.empty((m_r, 0))
    stacked = space.basis().reshape(-1, m_r)
    filled, directions = eigh(stacked.T @ stacked.conj() / m_t)
    clear = filled < _FILLED
    for index in np.flatnonzero(~clear):
        clear[index] = not _is_white(space, directions[:, index])
    if clear.all():
        return space, np.empty((m_r, 0))
    if not clear.any():
        raise MisfitError("jammers fill every receive direction")
    receive = directions[:, clear]
    rows = (space.signal.reshape(-1, m_r) @ receive.conj()).reshape(rank, -1)
    powers, mixtures = eigh(rows.conj() @ rows.T)
    signal = (mixtures.T[powers > space.edge][::-1] @ rows).reshape(-1, m_t, receive.shape[1])
    rest = Subspace(signal, receive, space.noise, space.edge, space.snapshots)
    return rest, directions[:, ~clear]


def look_direction(problem: Problem, space: Subspace) -> tuple[Vector, Vector]:
    """The presumed vectors in the receive directions that are left, each of norm 1."""
    a_r = space.reduced(unit(problem.steering_rx))
    if energy(a_r) < _LEAST_UNJAMMED:
        raise MisfitError("a jammer lies in the look direction")
    return unit(problem.steering_tx), unit(a_r)


def _is_white(space: Subspace, direction: Vector) -> bool:
    """Reflectors can fill a few transmit channels too, but only a jammer fills them evenly."""
    inverse = singular_values(space.signal @ direction.conj() / energies(space.rows)[:, None])
    scatter = math.sqrt(space.signal.shape[1] / space.snapshots)
    return bool(inverse[0] * (1 - scatter) < _UNEVENNESS * inverse[-1] * (1 + scatter))
