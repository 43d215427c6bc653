"""The inner loops of the repair. Import this lazily: a run without bursts never compiles them."""

import numpy as np
from numba import boolean, complex64, float32, float64, int64, types, void

from beamformer.compiled import kernel, readable
from beamformer.types import Reals, Tensor

_FRAME = readable(complex64, 4)  # pulses, chirps, receivers, samples


@kernel()
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel(void(_FRAME, _FRAME, readable(float32, 2), float32[:, :, ::1]))
def residual_power(frame: Tensor, scene: Tensor, weights: Reals, power: Reals) -> None:
    """|frame − scene|², as a mean over the receivers, times weights of (pulses, samples).

    It is at most the frame's own power, so that a wrong scene cannot pass for a strong burst.
    """
    pulses, slots, receivers, samples = frame.shape
    scale, whole = np.float32(1 / receivers), np.empty(samples, np.float32)
    for pulse in range(pulses):
        for slot in range(slots):
            out, weight = power[pulse, slot], weights[pulse]
            for n in range(samples):
                out[n] = whole[n] = 0
            for receiver in range(receivers):
                x, s = frame[pulse, slot, receiver], scene[pulse, slot, receiver]
                for n in range(samples):
                    out[n] += _power(x[n] - s[n])
                    whole[n] += _power(x[n])
            for n in range(samples):
                out[n] = min(out[n], whole[n]) * scale * weight[n]


@kernel(float64(readable(float32, 2), int64, float64, float64, boolean[:, ::1], int64[::1]))
def mark_runs(
    power: Reals, width: int, high: float, low: float, hit: np.ndarray, longest: np.ndarray
) -> float:
    """In each row, the runs in which a moving mean stays over `low`, and somewhere passes `high`.

    It fills in `hit` and each row's `longest` run, and returns the largest mean.
    """
    rows, samples = power.shape
    padded, means = np.zeros(samples + width, np.float32), np.zeros(samples + 1, np.float32)
    largest = 0.0
    for row in range(rows):
        for n in range(samples):
            padded[n + width // 2] = power[row, n] * np.float32(1 / width)
            means[n], hit[row, n] = 0, False
        for shift in range(width):
            shifted = padded[shift:]
            for n in range(samples):
                means[n] += shifted[n]
        longest[row] = over = 0
        for n in range(samples):
            over += means[n] > np.float32(high)
        start, peak = 0, 0.0
        for n in range(samples + 1 if over else 0):
            if means[n] > low:
                peak = max(peak, means[n])
                continue
            if peak > high:
                stop = n
                while start < stop and power[row, start] <= low:  # the mean reaches further
                    start += 1
                while start < stop and power[row, stop - 1] <= low:
                    stop -= 1
                for inside in range(start, stop):
                    hit[row, inside] = True
                longest[row], largest = max(longest[row], stop - start), max(largest, peak)
            start, peak = n + 1, 0.0
    return largest


@kernel(
    void(
        *(_FRAME, _FRAME, readable(boolean, 3), readable(float32, 1)),
        *(complex64[:, :, :, ::1], float32[:, ::1]),
    )
)
def fill(
    frame: Tensor, scene: Tensor, hit: np.ndarray, weights: Reals, out: Tensor, lost: Reals
) -> None:
    """`out` is the scene where the frame was hit, and `lost` each chirp's sum of weights there."""
    pulses, slots, receivers, samples = frame.shape
    for pulse in range(pulses):
        for slot in range(slots):
            marks, total = hit[pulse, slot], np.float32(0)
            for n in range(samples):
                total += weights[n] * np.float32(marks[n])
            lost[pulse, slot] = total
            for receiver in range(receivers):
                x, s = frame[pulse, slot, receiver], scene[pulse, slot, receiver]
                y = out[pulse, slot, receiver]
                for n in range(samples):  # both are read, so that the choice needs no branch
                    kept, filled = x[n], s[n]
                    y[n] = filled if marks[n] else kept


@kernel(types.UniTuple(float64, 3)(readable(complex64, 1), readable(complex64, 1)))
def overlap(before: Tensor, after: Tensor) -> tuple[float, float, float]:
    """With d = before − after: Σ|d|², Σ Re(d·conj(after)), and the sum of those terms' squares."""
    energy = total = squares = 0.0
    for n in range(len(before)):
        removed = before[n] - after[n]
        term = np.float64(removed.real * after[n].real + removed.imag * after[n].imag)
        energy += _power(removed)
        total += term
        squares += term * term
    return energy, total, squares


@kernel(void(readable(complex64, 3), float32[:, ::1]))
def channel_power(cells: Tensor, power: Reals) -> None:
    """The sum of |cells|² over their middle axis."""
    for row in range(cells.shape[0]):
        out = power[row]
        for n in range(len(out)):
            out[n] = 0
        for channel in range(cells.shape[1]):
            values = cells[row, channel]
            for n in range(len(out)):
                out[n] += _power(values[n])
