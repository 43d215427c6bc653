"""Choosing the model: how many paths there are, and which kinds of error."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from beamformer.manifold import Manifold, manifold
from beamformer.mismatch import ARRAY_ERROR_VARIANCE
from beamformer.model.geometry import MimoArray
from beamformer.problem import Problem
from beamformer.selfcal import MisfitError
from beamformer.selfcal.fit import (
    DIRECTION,
    ELEMENT,
    FALSE_ALARM,
    PAIR,
    SLIGHT,
    UNKNOWN,
    Fit,
    Paths,
    Terms,
    by_chance,
    refine,
)
from beamformer.selfcal.linalg import energies, energy, svd, unit
from beamformer.selfcal.observation import Observation
from beamformer.selfcal.search import plane_waves, rank_one_matrices
from beamformer.types import Matrix, Reals

_GRID_STEP = 1 / 3  # in `Manifold.widths`: a source between two points loses 3% of its power
_MAIN_LOBE = math.pi / math.sqrt(3)  # in widths: the first null of an evenly filled aperture
_FLANK = 0.2  # a source is not the target where the presumed beam is down to this share of power

# The default `similarity` is 2/√channels, which a source's sidelobes stay under. On a small array
# that would turn away a target with ordinary errors, hence this cap.
_MOST_DEFAULT_SIMILARITY = 0.6

# Limits on the work, which grows with the cube of the number of unknowns.
_MOST_PATHS = 24
_MOST_PAIRS = 256
_MOST_OWN_ERRORS = 512


class Model:
    """The ways in which one problem's rows can be explained. Path 0 is always the target's.

    Attributes:
        waves: The array's plane waves, if its geometry is known.
        look: The look direction's sines.
        look_power: The rows' energy along the presumed vector.
        sector: How far from those the target may be, along each axis.
    """

    def __init__(
        self, problem: Problem, data: Observation, similarity: float | None, sector_deg: float
    ) -> None:
        self.data, self.presumed = data, problem.steering
        self.similarity = similarity or min(2 / problem.channels**0.5, _MOST_DEFAULT_SIMILARITY)
        self._sizes = m_t, m_r = len(problem.steering_tx), len(problem.steering_rx)
        geometry = problem.geometry
        self.waves, self._terms = _terms(m_t, m_r, geometry.array if geometry else None)
        self._variances = np.zeros((2, 3))  # at the start: the common errors', and the target's
        self._variances[0 if self.waves else 1 :, ELEMENT] = ARRAY_ERROR_VARIANCE
        if geometry and self.waves:
            self.look = self.waves.sines(geometry)
            outwards = np.arcsin(np.minimum(np.abs(self.look), 1))
            sector = np.sin(outwards) - np.sin(outwards - math.radians(sector_deg))
            lobe = math.sqrt(-math.log(similarity)) if similarity else _MAIN_LOBE
            self.sector = np.minimum(sector, lobe * self.waves.widths)
            self._variances[1, DIRECTION] = (self.sector.max() / 2) ** 2
            # Whatever else the presumed vector holds, as the phases of transmitters in turn.
            self._gains = self.presumed * self.waves.steering(self.look).conj()
            most = data.dimensions - 1
            capacity = min(most - len(data.training), self.waves.places - 1)
        else:
            self.look = np.empty(0)
            most = capacity = (m_t - 1) * (data.dimensions // m_t - 1) + 1
        self._capacity = min(max(capacity, 1), _MOST_PATHS)
        # Beyond half of what can be told apart, one more path would fit errors as well as echoes.
        self._room = min(self._capacity, most / 2)
        # Real data has weak rows that are no path at all, but the flaws of a strong one.
        self.look_power = energy(data.rows @ unit(self.presumed).conj())
        flaws = ARRAY_ERROR_VARIANCE * self.look_power
        self._strong = int((energies(data.rows[: data.rank]) > flaws).sum())
        if problem.target_band is None and self._strong > min(most, _MOST_PATHS):
            hint = "" if self.waves else " without its geometry"
            raise MisfitError(f"{data.rank} sources are more than this array can tell apart{hint}")

    def best_fit(self) -> Fit:
        """From the simplest model, take the richer one of highest evidence while there is need."""
        fit = self._fitted(self._first_guess(self.data.rank))
        while not fit.explains:
            best = min(map(self._fitted, self._richer(fit)), key=self._cost, default=fit)
            if self._cost(best) >= self._cost(fit):
                break
            fit = best
        return fit

    def likeness(self, vectors: Matrix) -> Reals:
        """Squared cosines to the presumed vector; without the geometry, of what M leaves."""
        both = np.concatenate([vectors, [self.presumed]])
        gram = both.conj() @ (both if self.waves else self.data.weighted(both)).T
        return np.abs(gram[-1, :-1]) ** 2 / (gram.diagonal()[:-1] * gram[-1, -1]).real

    def reach(self, sines: Reals, centre: Reals) -> Reals:
        """How far directions are from a centre, where 1 is as far as the sector's edge."""
        return np.sqrt(energies((sines - centre) / self.sector))

    def directions(self, fit: Fit) -> Reals:
        """Each path's sines."""
        return fit.paths.sines + fit.paths.values[1:, self._terms.kinds == DIRECTION].real

    def _cost(self, fit: Fit) -> float:
        """A path pays what it could take out of noise, at the best of as many tries as channels.

        The odds are long, because a path too many can take a part of the target with it.
        """
        price = by_chance(len(self.data.rows), FALSE_ALARM**2 / len(self.presumed))
        return fit.cost + price * len(fit.paths.start)

    def _fitted(self, paths: Paths) -> Fit:
        """If the target's path leaves for another source, the target gets a new one."""
        fit = refine(self.data, self._terms, paths)
        if self.waves and self.reach(sines := self.directions(fit), self.look)[0] > 0.5:
            vectors = self._gains * self.waves.steering(sines)
            if not self._nearness(vectors, sines)[0] and len(sines) <= self._capacity:
                return refine(self.data, self._terms, self._with(self._target(), vectors, sines))
        return fit

    def _first_guess(self, count: int) -> Paths:
        """A path for each of the strongest rows. Only the target has errors of its own."""
        basis = self._normalised(self.data.rows[: min(count, self._capacity)])
        vectors, sines = self._search(basis, basis[:0], len(basis))
        nearness, paths = self._nearness(vectors, sines), self._target()
        if nearness.any():
            others = np.arange(len(nearness)) != (target := nearness.argmax())
            paths.values[1, self._terms.kinds == DIRECTION] = sines[target] - self.look
            vectors, sines = vectors[others], sines[others]
        elif self.waves and len(basis) == self._capacity:  # the target needs a place too
            look, presumed = self._normalised(self.presumed[None]), self.presumed.conj()
            rest = basis[:-1] - np.outer(basis[:-1] @ presumed, look / (look @ presumed))
            vectors, sines = self._search(rest, look, len(rest))
        return self._with(paths, vectors, sines)

    def _richer(self, fit: Fit) -> Iterator[Paths]:
        """One more path; or every kind of error, for these paths or for the strong ones alone."""
        paths, now, count = fit.paths, fit.projection, len(fit.paths.start)
        if count < self._room:
            # The errors may have stood in for the missing path, so they start again.
            kept = (self._terms.kinds == DIRECTION) | (paths.variances[:, [ELEMENT]] == UNKNOWN)
            again = self._freed(paths) if paths.variances[0, PAIR] else paths
            variances = again.variances.copy()
            variances[:2] = np.maximum(variances[:2], self._variances)
            again = paths._replace(values=paths.values * kept, variances=variances)
            rest = now.residual / fit.noise[:, None] ** 0.5
            yield self._with(again, *self._search(rest, now.basis, 1))
            if len(self.data.training) and not self.waves:  # an echo that the training barely holds
                rest = self.data.rows - now.signals.T @ now.vectors
                yield self._with(again, *self._search(rest, now.basis, 1))
        if not paths.variances[0, PAIR] and count * sum(self._sizes) <= _MOST_OWN_ERRORS:
            yield self._freed(paths)
            if self._strong < min(self.data.rank, count):
                yield self._freed(self._first_guess(self._strong))

    def _nearness(self, vectors: Matrix, sines: Reals) -> Reals:
        """The likeness of each path that can be the target's first, and 0 for the others."""
        likeness = self.likeness(vectors)
        near = likeness >= self.similarity
        if self.waves:
            near |= (likeness > _FLANK) & (self.reach(sines, self.look) < 1)
        return likeness * near

    def _normalised(self, rows: Matrix) -> Matrix:
        weighted = self.data.weighted(rows)
        return weighted / np.sqrt(np.vecdot(rows, weighted).real)[:, None]

    def _search(self, rows: Matrix, taken: Matrix, count: int) -> tuple[Matrix, Reals]:
        """More paths' vectors and sines."""
        if self.waves:
            sines = plane_waves(self.data, self.waves, self._gains, rows, taken, count)
            return self._gains * self.waves.steering(sines), sines
        if len(rows) > count or len(self.data.training):
            rows = svd(rows)[2][:count]
        return rank_one_matrices(rows, self._sizes[0]), np.empty((count, 0))

    def _target(self) -> Paths:
        values = np.zeros((2, len(self._terms.kinds)), complex)
        return Paths(self.presumed[None], self.look[None], values, self._variances)

    def _with(self, paths: Paths, vectors: Matrix, sines: Reals) -> Paths:
        variances = np.zeros((len(vectors), 3))
        if self.waves:
            variances[:, ELEMENT] = SLIGHT * bool(paths.variances[0, PAIR])
            variances[:, DIRECTION] = self.waves.widths.max() ** 2
        elif (len(paths.start) + len(vectors)) * sum(self._sizes) <= _MOST_OWN_ERRORS:
            # Errors are factors, so they could not bring back an element that starts near zero.
            vectors, variances[:, ELEMENT] = np.exp(1j * np.angle(vectors)), UNKNOWN
        added = vectors, sines, np.zeros((len(vectors), len(self._terms.kinds))), variances
        return Paths(*(np.concatenate(parts) for parts in zip(paths, added, strict=True)))

    def _freed(self, paths: Paths) -> Paths:
        variances = paths.variances.copy()
        errors = variances[0 if self.waves else 1 :, ELEMENT]
        errors[:], variances[0, PAIR] = np.maximum(errors, SLIGHT), SLIGHT
        return paths._replace(variances=variances)


@lru_cache(maxsize=8)
def _terms(m_t: int, m_r: int, array: MimoArray | None) -> tuple[Manifold | None, Terms]:
    """A side of one element has no error but a common factor, which the signals take up."""
    channels, waves = m_t * m_r, manifold(array, _GRID_STEP) if array else None
    tx, rx = np.repeat(np.eye(m_t), m_r, axis=1), np.tile(np.eye(m_r), m_t)
    elements = np.vstack([tx[: m_t * (m_t > 1)], rx[: m_r * (m_r > 1)]])
    pairs = np.eye(channels * (min(m_t, m_r) > 1 and channels <= _MOST_PAIRS), channels)
    parts = elements, pairs, waves.slopes if waves else pairs[:0]
    kinds = np.repeat([ELEMENT, PAIR, DIRECTION], [len(part) for part in parts])
    return waves, Terms(np.vstack(parts), kinds)
