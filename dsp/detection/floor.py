"""The level of noise and interference around each cell, unmoved by the returns among it."""

import math
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np
from scipy.special import gammainc, gammainccinv

from beamformer.types import Reals
from dsp.detection.kernels import DEVIATIONS, loop

CLIPPED_SHARE = 2.5e-3  # of noise is left out of a level, with all that is stronger
CLIPPED_EFFICIENCY = 0.9  # the level then varies as a plain mean of this share of the cells
# Gates are pooled until a level rests on this many independent values, which costs 0.1 dB,
_ENOUGH_VALUES = 300
# and on this many cells, of which a return's main lobe is then the lesser part.
_ENOUGH_CELLS = 48
_NEIGHBOUR = 4 / 9  # of a peak's power is in the next cell, after a Hann window
_BINS_POOLED = 15  # a median over these follows a slope, and passes over a ridge of clutter
_ITERATIONS = 3  # of clipping: from the geometric mean, a fourth moves the level by under 1%
_BITS_OF_ONE, _BITS_AN_OCTAVE = 127 * 2**23, 2**23


class Level(NamedTuple):
    """A mean for each column, and how many independent exponential values it is worth."""

    mean: Reals
    values: float


@lru_cache(maxsize=256)
def upper_limit(dimensions: float, share: float) -> float:
    """The energy, over its mean, that noise in so many dimensions exceeds this often."""
    return float(gammainccinv(dimensions, share)) / dimensions


@lru_cache(maxsize=256)
def clipping(dimensions: float) -> tuple[float, float]:
    """Where energies are clipped, over their mean, and the gain that makes up for it."""
    clip = upper_limit(dimensions, CLIPPED_SHARE)
    return clip, (1 - CLIPPED_SHARE) / float(gammainc(dimensions + 1, clip * dimensions))


def share_kept(power: float, dimensions: int, spread: float) -> float:
    """The share of a false peak's own cells that stay under the clip, and so raise its floor."""
    if dimensions == 1:
        return 0.5 * (spread - 1) / spread
    room = clipping(dimensions)[0] * dimensions - (power + 1) * np.array([1, _NEIGHBOUR])
    peak, beside = gammainc(dimensions - 1, np.maximum(room, 0))
    return float(peak + (spread - 1) * beside) / spread


def column_means(
    energy: Annotated[Reals, "rows columns"], dimensions: int, width: int = 1
) -> Reals:
    """The mean of the noise in each column and its neighbours, for energies of Gamma law."""
    energy = np.ascontiguousarray(energy, np.float32)
    work = np.empty((3, energy.shape[1]), np.float32)
    _clipped_means(energy, width, *clipping(dimensions), work[0], work[1:])
    return work[0]


def gate_levels(energy: Annotated[Reals, "bins gates"], dimensions: int, spread: float) -> Level:
    """The floor of each gate, over the Doppler bins and as few neighbouring gates as will do.

    Args:
        energy: (bins, gates), each a sum over `dimensions` independent channels.
        dimensions: Their number.
        spread: How many cells are worth one independent cell.
    """
    bins, gates = energy.shape
    each = CLIPPED_EFFICIENCY * bins * dimensions / spread
    width = min(math.ceil(max(_ENOUGH_VALUES / each, _ENOUGH_CELLS / bins)) | 1, gates)
    return Level(column_means(energy, dimensions, width), each * width)


def doppler_levels(
    energy: Annotated[Reals, "bins gates"], dimensions: int, gate_spread: float
) -> tuple[Level, np.ndarray]:
    """The floor's slope over Doppler, and which bins are ridges that stand above it.

    Args:
        energy: (bins, gates), over each gate's floor.
        dimensions: The independent channels in it.
        gate_spread: How many gates are worth one independent gate.
    """
    bins, gates = energy.shape
    each = CLIPPED_EFFICIENCY * gates * dimensions / gate_spread
    level = Level(np.ones(bins, np.float32), math.inf)
    if gates < _ENOUGH_CELLS / 2:
        return level, np.zeros(bins, bool)
    means = column_means(energy.T, dimensions)
    pooled = each * _BINS_POOLED / 3  # the bins are correlated, and a median wastes some
    if bins >= 2 * _BINS_POOLED and pooled >= _ENOUGH_VALUES:
        around = np.add.outer(np.arange(bins), np.arange(_BINS_POOLED) - _BINS_POOLED // 2)
        medians = np.sort(means.take(around, mode="wrap"))[:, _BINS_POOLED // 2]
        level = Level(np.maximum(medians, np.float32(0.01)), pooled)
    return level, means > level.mean * (1 + DEVIATIONS / math.sqrt(each))


@loop("f4[:, ::1], i8, f8, f8, f4[::1], f4[:, ::1]")
def _clipped_means(
    values: Reals, width: int, clip: float, gain: float, levels: Reals, work: Reals
) -> None:
    """Each column's level: `gain` times the mean of the values under `clip` times that level.

    It pools `width` columns, and passes over zeros. It starts from the geometric mean, for which
    the bits of a float serve as its logarithm. `work` is (2, columns).
    """
    rows, columns = values.shape
    bits, sums, counts = values.view(np.int32), work[0], work[1]
    for iteration in range(1 + _ITERATIONS):
        for column in range(columns):
            sums[column] = counts[column] = 0
        for row in range(rows):
            if iteration:
                for column in range(columns):
                    value = values[row, column]
                    kept = (value > 0) & (value <= levels[column] * np.float32(clip))
                    sums[column] += value if kept else np.float32(0)
                    counts[column] += np.float32(kept)
            else:
                for column in range(columns):
                    kept = values[row, column] > 0
                    logarithm = np.float32(bits[row, column] - _BITS_OF_ONE)
                    sums[column] += logarithm if kept else np.float32(0)
                    counts[column] += np.float32(kept)
        for column in range(columns):
            first = min(max(column - width // 2, 0), columns - width)
            total = count = 0.0
            for pooled in range(first, first + width):
                total += sums[pooled]
                count += counts[pooled]
            mean = total / max(count, 1.0)
            levels[column] = gain * mean if iteration else 1.5 * 2.0 ** (mean / _BITS_AN_OCTAVE)
