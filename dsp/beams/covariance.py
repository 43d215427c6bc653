"""Sample covariances over a moving window.

Nothing is ever subtracted, so a burst leaves no residue. Partial sums are aligned to pulse indices,
so the result depends on the window's pulses alone, bit for bit: not on how they were grouped into
messages, nor on where the stream began.
"""

import math
from collections.abc import Callable

import numpy as np

from beamformer.types import Matrix, Snapshots

Rows = Callable[[int, int], Snapshots]  # the pulses from one index up to another

# The memory for partial sums is this much, less 1.75 times the window's own size, which leaves
# 256 MiB with the longest window. Less memory means longer leaves, and so more pulses at the
# window's ends to multiply again at each update.
_PARTIAL_SUMS_BYTES = 2**31
_WINDOW_WEIGHT = 1.75
_PRODUCTS_AT_ONCE = 2**31  # pulses × channels²: BLAS holds the interpreter for well under a second
_SHORTEST_LEAF = 16  # below this, adding a leaf costs more than multiplying its pulses again


def outer_sum(snapshots: Matrix, scale: float = 1.0, onto: Matrix | None = None) -> Matrix:
    """scale·Σ y·yᴴ, on and below the diagonal; zero above. It is added in place `onto` another."""
    from scipy.linalg.blas import zherk

    if onto is None:
        return zherk(scale, snapshots.T, lower=1)
    return zherk(scale, snapshots.T, beta=1, c=onto, lower=1, overwrite_c=1)


def hermitian(lower: Matrix) -> Matrix:
    """The whole matrix, from what `outer_sum` gives."""
    whole = np.conjugate(lower.T)
    whole += lower
    whole.ravel()[:: len(whole) + 1] *= 0.5
    return whole


class SlidingCovariance:
    """R over the last `window` pulses, at a cost a pulse that does not grow with the window.

    Pulses are summed once into leaves of fixed length. Every window spans one multiple of its
    length in leaves, the pivot. Leaves after the pivot join a running sum; those before it are
    turned, once for each pivot, into sums that end there. A window is one sum of each kind, plus
    the few pulses at its ends that fill no leaf.
    """

    def __init__(self, rows: Rows, window: int, update_every: int, channels: int) -> None:
        self._rows, self._window = rows, window
        self._at_once = max(_PRODUCTS_AT_ONCE // channels**2, 1)
        held = 16 * window * channels
        room = max(_PARTIAL_SUMS_BYTES - _WINDOW_WEIGHT * held, _PARTIAL_SUMS_BYTES / 8)
        shortest = max(_SHORTEST_LEAF, held * channels / room)
        self._leaf = update_every * math.ceil(shortest / update_every)
        self._pivot = -1
        self._before: list[Matrix] = []  # [k] sums the k + 1 leaves that end at the pivot
        self._leaves: list[Matrix] = []  # from the pivot on
        self._after: Matrix | None = None  # their sum

    def at(self, stop: int) -> Matrix:
        """The covariance of pulses [stop − window, stop). `stop` must not go back."""
        start, leaf = stop - self._window, self._leaf
        span = self._window // leaf
        if span < 2:
            return hermitian(self._sum((start, stop)))
        low, high = -(-start // leaf), stop // leaf
        pivot = -(-low // span) * span
        if pivot != self._pivot:
            self._move_pivot(low, pivot)
        del self._before[pivot - low :]
        for index in range(pivot + len(self._leaves), high):
            latest = self._leaf_sum(index)
            self._leaves.append(latest)
            self._after = latest if self._after is None else self._after + latest

        parts = self._before[-1:] + ([] if self._after is None else [self._after])
        if start < low * leaf or high * leaf < stop:
            parts.append(self._sum((start, low * leaf), (high * leaf, stop)))
        return hermitian(sum(parts[1:], start=parts[0]))

    def _leaf_sum(self, index: int) -> Matrix:
        return self._sum((index * self._leaf, (index + 1) * self._leaf))

    def _move_pivot(self, low: int, pivot: int) -> None:
        """Rebuild the sums that end at the pivot, for the leaves from `low` on."""
        known = dict(enumerate(self._leaves, start=self._pivot))
        self._pivot, self._before, self._leaves, self._after = pivot, [], [], None
        for index in reversed(range(low, pivot)):
            total = known.pop(index) if index in known else self._leaf_sum(index)
            if self._before:
                total += self._before[-1]
            self._before.append(total)

    def _sum(self, *spans: tuple[int, int]) -> Matrix:
        """Σ y·yᴴ / window over these spans, in pieces, so that none is ever copied whole."""
        total = None
        for start, stop in spans:
            for first in range(start, stop, self._at_once):
                rows = self._rows(first, min(first + self._at_once, stop))
                total = outer_sum(rows, 1 / self._window, total)
        assert total is not None
        return total


class ExponentialCovariance:
    """R = Σ λ^age·y·yᴴ / Σ λ^age over every pulse so far. Unusable pulses get no weight."""

    def __init__(self, rows: Rows, forgetting: float, channels: int, first: int) -> None:
        self._rows = rows
        self.summed = first  # pulses before this index are in the sum
        self._forgetting = forgetting
        self._total: Matrix = np.zeros((channels, channels), dtype=complex, order="F")
        self._weight = self._squared_weight = 0.0

    @property
    def snapshots(self) -> float:
        """The length of the rectangular window whose estimate has the same variance."""
        return max(self._weight**2 / self._squared_weight, 1.0)

    def absorb(self, stop: int) -> None:
        """Add the pulses up to `stop`."""
        if stop == self.summed:
            return
        rows = self._rows(self.summed, stop)
        weights = self._forgetting ** np.arange(len(rows) - 1, -1, -1.0)
        decay = self._forgetting ** len(rows)
        if not (good := usable(rows)).all():
            rows, weights = np.where(good[:, None], rows, 0), weights * good
        self._total *= decay
        self._total += outer_sum(rows * np.sqrt(weights)[:, None])
        self._weight = decay * self._weight + weights.sum()
        self._squared_weight = decay**2 * self._squared_weight + weights @ weights
        self.summed = stop

    def at(self, stop: int) -> Matrix:
        """The covariance of the pulses before `stop`."""
        self.absorb(stop)
        return hermitian(self._total / self._weight)


def usable(snapshots: Matrix) -> np.ndarray:
    """For each pulse: is its energy finite and not zero?"""
    parts = np.asarray(snapshots, dtype=np.complex128).view(np.float64)
    with np.errstate(all="ignore"):
        energy = np.vecdot(parts, parts)
    return (energy > 0) & (energy < 1e300)
