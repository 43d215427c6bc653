"""The plane waves that lie nearest to a vector, or to a subspace."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from beamformer import MimoArray
from beamformer.types import Complex, Matrix, Reals, Vector

_STEPS_IN_A_BEAM = 4
_MOST_STEPS = 256  # to either side, however long the array
_RESOLVING_STEPS = 128, 32  # the fewest for several waves within a beam: on a line, and in a plane
_ZOOMS, _ZOOM = 3, 8
_SAME_WAVE = 0.999  # |ρ|² between the steering vectors of grating lobes


class PlaneWave(NamedTuple):
    """A direction, and the share of its steering vector's power that lies in the subspace."""

    angle_deg: float
    elevation_deg: float  # 0 on a line array
    fit: float


def best_fit(vector: Vector, array: MimoArray) -> PlaneWave:
    """The direction with the largest |dᴴy|² / (‖d‖²·‖y‖²), for y of any norm."""
    return nearest_waves(vector[None] / (np.linalg.norm(vector) or 1), array)[0]


def nearest_waves(basis: Annotated[Complex, "waves channels"], array: MimoArray) -> list[PlaneWave]:
    """The highest peaks of MUSIC (Schmidt, 1986), at most one for each orthonormal row of `basis`.

    The direction cosines are searched on finer and finer grids. Of equal lobes, the most central is
    taken.
    """
    extent = np.ptp(array.points, axis=0)
    fewest = _RESOLVING_STEPS[array.planar] * (extent > 0) * (len(basis) > 1)
    halves = np.clip(np.ceil(_STEPS_IN_A_BEAM * extent), fewest, _MOST_STEPS)
    steps = 1 / np.maximum(halves, 1)
    peaks = []
    for cosines, fit in _peaks(basis, array, np.zeros(2), steps, halves, 4 * len(basis) - 3):
        for zoom in range(1, 1 + _ZOOMS):
            finer = steps / _ZOOM**zoom, _ZOOM * (halves > 0)
            [(cosines, fit)] = _peaks(basis, array, cosines, *finer, 1)
        peaks.append((cosines, fit))
    waves: list[PlaneWave] = []
    taken = np.empty((0, 2))
    for cosines, fit in sorted(peaks, key=lambda peak: peak[0] @ peak[0]):
        overlaps = np.exp(2j * np.pi * (taken - cosines) @ array.points.T).mean(axis=1)
        if (np.abs(overlaps) ** 2 < _SAME_WAVE).all():
            azimuth = math.atan2(cosines[0], math.sqrt(max(1 - cosines @ cosines, 0)))
            elevation = math.asin(np.clip(cosines[1], -1, 1))
            waves.append(PlaneWave(math.degrees(azimuth), math.degrees(elevation), fit))
            taken = np.vstack([taken, cosines])
    return sorted(waves, key=lambda wave: -wave.fit)[: len(basis)]


def _peaks(
    basis: Matrix, array: MimoArray, centre: Reals, steps: Reals, halves: Reals, most: int
) -> list[tuple[Reals, float]]:
    """The cosines and fits of the highest local maxima, within `halves` steps of the centre."""
    u, w = (c + s * np.arange(-n, n + 1) for c, s, n in zip(centre, steps, halves, strict=True))
    x, z = -2j * np.pi * array.points.T
    across, up = np.exp(np.outer(u, x)), np.exp(np.outer(z, w))
    fits = np.sum([np.abs(across * row @ up) ** 2 for row in basis], axis=0) / array.channels
    radii = np.add.outer(u**2, w**2)
    ranks = np.where(radii > 1 + 1e-12, -1, fits - 1e-9 * radii)
    if most > 1:
        from scipy.ndimage import maximum_filter

        ranks[ranks < maximum_filter(ranks, 3, mode="nearest")] = -1
    best = zip(*np.unravel_index(np.argsort(-ranks, axis=None)[:most], ranks.shape), strict=True)
    return [(np.array([u[i], w[j]]), float(fits[i, j])) for i, j in best if ranks[i, j] > -1]
