"""The training window: the latest pulses, and the covariance R of each gate that has a beam."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from beamformer.problem import Problem, unchecked_problem
from beamformer.types import Cube, Matrix, Snapshots, Vector
from dsp.beams.covariance import ExponentialCovariance, SlidingCovariance, usable
from dsp.beams.history import History
from dsp.beams.settings import DspSettings

_ABSORB_EVERY = 1024  # pulses: an exponential window holds no more than this between updates


def radar_clock(
    gaps: Sequence[tuple[int, int]], first: int, stop: int
) -> Annotated[NDArray[np.int64], "pulses"]:
    """The stream's pulses [first, stop) as the radar numbers them, which counts lost ones too.

    Each of the `gaps` is a pulse of the stream, and how many were lost before it in all.
    """
    index = np.arange(first, stop)
    starts, lost = np.array(gaps or [(0, 0)]).T
    return index + lost[np.searchsorted(starts, index, "right") - 1]


class Window:
    """Takes pulses in order, and gives the problem of the window that ends at a pulse `stop`.

    `stop` must never decrease. Beams in one gate share its covariance. An exponential window does
    not keep its pulses, so it works only in the `gates` that are given here.
    """

    def __init__(
        self, settings: DspSettings, channels: int, first: int, gates: tuple[int, ...] = (0,)
    ) -> None:
        self._settings, self._channels = settings, channels
        self._history = History(first)
        self._gaps: list[tuple[int, int]] = []  # see `radar_clock`
        self._gates = {gate: _Gate(self._history, gate, settings, channels) for gate in gates}

    @property
    def stop(self) -> int:
        """The index of the next pulse."""
        return self._history.stop

    def append(self, samples: Snapshots | Cube, lost: int = 0) -> None:
        """Add the next pulses, before which `lost` have gone missing in all."""
        first, cube = self.stop, samples if samples.ndim == 3 else samples[:, None]
        if not self._gaps or self._gaps[-1][1] != lost:
            self._gaps.append((first, lost))
        self._history.append(cube)
        for gate in self._gates.values():
            gate.check(first, cube)

    def fault(self, stop: int, gate: int = 0) -> str | None:
        """What is wrong with the window that ends at `stop`, if anything."""
        return self._gate(gate).fault(stop)

    def problem(
        self, stop: int, steering_tx: Vector, steering_rx: Vector, gate: int = 0
    ) -> Problem:
        """The problem of the window that ends at `stop`."""
        return self._gate(gate).problem(stop, steering_tx, steering_rx)

    def cube(self, stop: int) -> Cube:
        """Every gate of the window that ends at `stop`."""
        return self._history.cube(stop - self._settings.window, stop)

    def clock(self, stop: int) -> Annotated[NDArray[np.int64], "pulses"]:
        """The `radar_clock` of the window that ends at `stop`."""
        return radar_clock(self._gaps, stop - self._settings.window, stop)

    def release(self, next_stop: int, gates: set[int] | None = None) -> None:
        """Free the other gates, and the pulses that windows from `next_stop` on do not need."""
        if gates is not None and len(self._gates) > len(gates):
            self._gates = {number: gate for number, gate in self._gates.items() if number in gates}
        start = next_stop - self._settings.window
        while len(self._gaps) > 1 and self._gaps[1][0] <= start:
            del self._gaps[0]
        needed = [gate.release(next_stop) for gate in self._gates.values()]
        self._history.forget(min(needed, default=start))

    def _gate(self, number: int) -> "_Gate":
        if number not in self._gates:
            self._gates[number] = _Gate(self._history, number, self._settings, self._channels)
        return self._gates[number]


class _Gate:
    """One gate's covariance, and its unusable pulses."""

    def __init__(self, history: History, number: int, settings: DspSettings, channels: int) -> None:
        self._history, self._number, self._length = history, number, settings.window
        self._rows = rows = partial(history.rows, gate=number)
        self._bad: list[np.ndarray] = []  # indices, by block
        self._latest: tuple[int, Matrix] | None = None  # R or the samples, and where they end
        self._sliding = self._exponential = None
        first = history.first
        if settings.forgetting:
            self._exponential = ExponentialCovariance(rows, settings.forgetting, channels, first)
        elif settings.forms_covariance(channels):
            self._sliding = SlidingCovariance(rows, self._length, settings.update_every, channels)
        for cube in history.parts(first, history.stop):
            self.check(first, cube)
            first += len(cube)

    def check(self, first: int, cube: Cube) -> None:
        good = usable(cube[:, self._number])
        if not good.all():
            self._bad.append(first + np.flatnonzero(~good))

    def fault(self, stop: int) -> str | None:
        for indices in self._bad:
            inside = indices[(indices >= stop - self._length) & (indices < stop)]
            if len(inside):
                return f"pulse {inside[0]} is NaN, infinite or all zero"
        return None

    def problem(self, stop: int, steering_tx: Vector, steering_rx: Vector) -> Problem:
        if self._latest is None or self._latest[0] != stop:
            self._latest = None  # free it first, since a large array's R can fill the memory
            self._latest = stop, self._estimate(stop)
        data = self._latest[1]
        if self._exponential:
            return Problem(data, steering_tx, steering_rx, self._exponential.snapshots)
        if self._sliding:
            return unchecked_problem(
                np.ascontiguousarray(data), None, steering_tx, steering_rx, self._length
            )
        return unchecked_problem(None, data, steering_tx, steering_rx, self._length)

    def release(self, next_stop: int) -> int:
        """Free what lies before the next window, and return the first pulse still needed."""
        start = next_stop - self._length
        if self._bad:
            self._bad = [indices for indices in self._bad if indices[-1] >= start]
        if self._exponential is None:
            return start
        self._catch_up(self._exponential, min(self._history.stop, next_stop))
        return self._exponential.summed

    def _estimate(self, stop: int) -> Matrix:
        if self._exponential:
            self._catch_up(self._exponential, stop)
            return self._exponential.at(stop)
        return self._sliding.at(stop) if self._sliding else self._rows(stop - self._length, stop)

    @staticmethod
    def _catch_up(covariance: ExponentialCovariance, stop: int) -> None:
        while stop - covariance.summed > _ABSORB_EVERY:
            covariance.absorb(covariance.summed + _ABSORB_EVERY)
