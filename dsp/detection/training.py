"""What a frame's cells say about its interference, once those that hold returns are left out."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numba import complex64, complex128, float32, int64

from beamformer.compiled import readable
from beamformer.types import Complex, Covariance, Reals
from dsp.detection.doppler import PATCH, Spectrum
from dsp.detection.floor import gate_levels, upper_limit
from dsp.detection.scratch import loop, scratch

_QUICK_SAMPLES = 2**17
_FEWEST_CELLS = 2048  # to train on, if the frame has them,
_CELLS_A_CHANNEL = 100  # and as many as lose 0.1 dB (Reed, Mallett and Brennan, 1974)
_FEWEST_LINES = 16  # from which those around zero Doppler, where still returns lie, can be spared
_CHUNK_PARTS = 2**15  # doubles at a time, which stay in the cache
_RUNS = 512  # of neighbouring gates, which give their correlation within 0.02
_QUIET_RUN = 3.5  # times the floor: a run with more on average holds a return or its skirt
_RAW_OUTLIERS = 1e-7  # the share of cells taken for returns, if one jammer is all that they hold
DEAD = 0.05  # of the median channel's power. Whitening would trust a quieter channel too far.


@dataclass(frozen=True)
class Training:
    """Some of a frame's Doppler lines.

    Attributes:
        cells: (lines, gates, channels), aligned for the transmitters' turns.
        clean: (lines, gates), false where a cell plainly holds a return.
        scatter: Σ x·xᴴ over the clean cells.
        gate_covariance: Of the noise in a run of gates, with ones on the diagonal.
        gate_likeness: |ρ| between neighbouring gates: 2/3 after a Hann window.
        gate_spread: How many gates are worth one independent gate, Σ|ρ|² over all lags.
        line_spread: How many of these lines are worth one independent line.
    """

    cells: Annotated[Complex, "lines gates channels"]
    clean: np.ndarray
    scatter: Covariance
    gate_covariance: Annotated[Complex, "gates gates"]
    gate_likeness: float
    gate_spread: float
    line_spread: float

    @property
    def live(self) -> np.ndarray:
        """Which channels are not dead."""
        powers = self.scatter.diagonal().real
        heard = np.sort(powers[powers > 0])
        return powers >= (DEAD * heard[len(heard) * 2 // 3] if len(heard) else 0)


def train(spectrum: Spectrum) -> Training:
    """Choose lines from all over the frame, and measure them. Nothing is presumed of the gates."""
    lines, gates, channels = spectrum.cells.shape
    wanted = max(_FEWEST_CELLS, _CELLS_A_CHANNEL * channels)
    stride = min(lines * gates // wanted, 2 * lines // _FEWEST_LINES)
    # Lines two apart are neither independent nor the same, and a small frame is quick anyway.
    stride = stride if stride > 2 and spectrum.cells.size > _QUICK_SAMPLES else 1
    rows = np.arange(stride // 2, lines, stride)
    if lines >= _FEWEST_LINES:
        rows = rows[spectrum.lines.moving[rows]]
    cells = scratch("training", (len(rows), gates, channels), np.complex64)
    energy = np.empty((len(rows), gates), np.float32)
    _take_aligned(spectrum.cells, rows, spectrum.turns, cells, energy)
    floor = np.maximum(gate_levels(energy, 1, 1).mean, np.float32(channels * spectrum.least))
    clean = energy <= floor * upper_limit(1, _RAW_OUTLIERS)
    spread = spectrum.lines.spread if stride == 1 else 1.0
    covariance = _gate_covariance(cells, energy, floor)
    pairs, size = covariance.tolist(), len(covariance)
    lags = [
        abs(sum(pairs[at][at + k] for at in range(size - k))) / (size - k) for k in range(1, size)
    ]
    likeness, gate_spread = min(lags[0], 1.0) if lags else 0.0, 1 + 2 * sum(rho**2 for rho in lags)
    scatter = scatter_of(cells.reshape(-1, channels), clean.ravel())
    return Training(cells, clean, scatter, covariance, likeness, gate_spread, spread)


def scatter_of(
    cells: Annotated[Complex, "cells channels"], kept: np.ndarray | None = None
) -> Covariance:
    """Σ x·xᴴ, in double precision: a strong jammer would round the noise away in single."""
    size = 2 * cells.shape[1]
    products, step = np.zeros((size, size)), max(_CHUNK_PARTS // size, 4 * size)
    for first in range(0, len(cells), step):
        parts = cells[first : first + step].view(np.float32).astype(float)
        if kept is not None:
            parts[~kept[first : first + step]] = 0
        products += parts.T @ parts
    real = products[::2, ::2] + products[1::2, 1::2]
    return real + 1j * (products[1::2, ::2] - products[::2, 1::2])


def _gate_covariance(cells: Complex, energy: Reals, floor: Reals) -> Complex:
    lines, gates, channels = cells.shape
    size = min(PATCH, gates)
    runs = lines * (gates // size)
    # Lines are independent even under a jammer, so further channels only make up for too few.
    steps = max(runs // _RUNS, 1), math.ceil(channels * runs / _RUNS)
    covariance = np.eye(size, dtype=complex) * 1e-30
    _add_runs(cells, energy, 1 / np.sqrt(floor), *steps, covariance)
    deviations = np.sqrt(covariance.diagonal().real)
    return covariance / (deviations[:, None] * deviations)


@loop(
    (
        readable(complex64, 3),
        readable(int64, 1),
        readable(complex64, 2),
        complex64[:, :, ::1],
        float32[:, ::1],
    )
)
def _take_aligned(
    cells: Complex, rows: np.ndarray, turns: Complex, taken: Complex, energy: Reals
) -> None:
    for index in range(len(rows)):
        line, turn = cells[rows[index]], turns[rows[index]]
        for gate in range(len(line)):
            total = np.float32(0)
            for channel in range(len(turn)):
                taken[index, gate, channel] = value = line[gate, channel] * turn[channel]
                total += value.real * value.real + value.imag * value.imag
            energy[index, gate] = total


@loop(
    (
        readable(complex64, 3),
        readable(float32, 2),
        readable(float32, 1),
        int64,
        int64,
        complex128[:, ::1],
    )
)
def _add_runs(
    cells: Complex, energy: Reals, scales: Reals, by_line: int, by_channel: int, sums: Complex
) -> None:
    """Σ x·xᴴ over runs of gates that hold no return, scaled to a level floor."""
    (lines, gates, channels), size = cells.shape, len(sums)
    for line in range(0, lines, by_line):
        for first in range(0, gates - size + 1, size):
            total = 0.0
            for gate in range(first, first + size):
                total += energy[line, gate] * scales[gate] * scales[gate]
            for channel in range(0, channels if total < _QUIET_RUN * size else 0, by_channel):
                for a in range(size):
                    one = cells[line, first + a, channel] * scales[first + a]
                    for b in range(a + 1):
                        other = cells[line, first + b, channel] * scales[first + b]
                        sums[a, b] += one * other.conjugate()
    for a in range(size):
        for b in range(a):
            sums[b, a] = sums[a, b].conjugate()
