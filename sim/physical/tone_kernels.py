"""The inner loop of the echoes: from paths to tones, and from tones to taps on a frequency grid.

Paths are taken a few dozen at a time. Each step is one loop over them, which the compiler turns
into vector instructions as long as it reads and writes rows of one small array.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import complex64, float32, float64, int64, void
from numba.extending import intrinsic
from numpy import float32 as single

from beamformer.compiled import kernel, readable
from beamformer.types import Reals, Tensor

TAPS = 8
STEPS = 128  # the table of taps has a row for each of this many places between two cells

_CHUNK = 64
_PLACE, _VELOCITY, _ACCELERATION = 0, 3 * _CHUNK, 6 * _CHUNK  # each has x, y and z
_RANGE, _RATE, _CURVE, _INVERSE = (n * _CHUNK for n in range(4))
_TONE = 8 * _CHUNK  # three complex coefficients, and the place on the grid


@intrinsic  # type: ignore[untyped-decorator]
def _add_taps(_typing: Any, grid: Any, at: Any, table: Any, row: Any, weights: Any) -> Any:
    """grid[at:][:8] += Σₖ weights[k]·table[row + 8·k:][:8], in one vector register.

    Numba does not vectorise a loop as short as this.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, index = ir.VectorType(ir.FloatType(), TAPS), ir.IntType(32)

        def pointer(number: int, more: int = 0) -> Any:
            array = context.make_array(signature.args[number])(context, builder, arguments[number])
            offset = builder.add(arguments[number + 1], ir.IntType(64)(more))
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        total = builder.load(pointer(0), align=4)
        for k in range(len(weights)):
            weight = builder.extract_value(arguments[4], k)
            alone = builder.insert_element(vector(None), weight, index(0))
            each = builder.shuffle_vector(alone, alone, ir.VectorType(index, TAPS)(None))
            term = builder.fmul(
                each, builder.load(pointer(2, k * TAPS), align=4), flags=["contract"]
            )
            total = builder.fadd(total, term, flags=["contract"])
        builder.store(total, pointer(0), align=4)

    return void(grid, int64, table, int64, weights), generate


@kernel(short=True, allocates=False)
def _move(state: Reals, cubic: Reals, first: int, count: int, t: float) -> None:
    """The places, velocities and accelerations at time t."""
    for axis in range(3):
        a, b = cubic[0, axis, first:], cubic[1, axis, first:]
        c, d = cubic[2, axis, first:], cubic[3, axis, first:]
        out = state[axis * _CHUNK :]
        for i in range(count):
            out[_PLACE + i] = a[i] + t * (b[i] + t * (c[i] + t * d[i]))
            out[_VELOCITY + i] = b[i] + t * (2 * c[i] + 3 * t * d[i])
            out[_ACCELERATION + i] = 2 * c[i] + 6 * t * d[i]


@kernel(short=True, allocates=False)
def _measure(out: Reals, state: Reals, element: Reals, count: int, least_m: float) -> None:
    """The distance from an element, its first two derivatives, and its inverse."""
    element_x, element_z = element[0], element[1]
    for i in range(count):
        x, y, z = state[i] - element_x, state[_CHUNK + i], state[2 * _CHUNK + i] - element_z
        vx, vy = state[_VELOCITY + i], state[_VELOCITY + _CHUNK + i]
        vz = state[_VELOCITY + 2 * _CHUNK + i]
        ax, ay = state[_ACCELERATION + i], state[_ACCELERATION + _CHUNK + i]
        az = state[_ACCELERATION + 2 * _CHUNK + i]
        distance = math.sqrt(x * x + y * y + z * z)
        inverse = np.float64(single(1) / max(single(distance), single(least_m)))
        rate = (x * vx + y * vy + z * vz) * inverse
        across = vx * vx + vy * vy + vz * vz - rate * rate
        out[_RANGE + i], out[_RATE + i], out[_INVERSE + i] = distance, rate, inverse
        out[_CURVE + i] = (across + x * ax + y * ay + z * az) * inverse


@kernel(short=True)
def _phasor(turns: single) -> tuple[single, single]:
    """Cosine and sine of 2π·turns for |turns| ≤ 0.51: a quarter of the angle, doubled twice."""
    x = turns * single(math.pi / 2)
    q = x * x
    sine = x + x * q * (single(-0.16666655) + q * (single(8.332161e-3) + q * single(-1.9515296e-4)))
    cosine = single(4.1666646e-2) + q * (single(-1.3887316e-3) + q * single(2.4433157e-5))
    cosine = single(1) + q * (single(-0.5) + q * cosine)
    cosine, sine = cosine * cosine - sine * sine, (cosine + cosine) * sine
    return cosine * cosine - sine * sine, (cosine + cosine) * sine


_SIGNATURE = (
    complex64[:, :, :, ::1],
    *(readable(float64, 3), readable(float64, 3), readable(float32, 3), readable(float64, 2)),
    *(readable(int64, 1), readable(float64, 2), readable(float64, 2), readable(complex64, 2)),
    *(readable(float32, 1), readable(complex64, 1), readable(float64, 1)),
)


@kernel(_SIGNATURE, short=True)
def spread(
    grids: Tensor,
    outward: Reals,
    back: Reals,
    amplitudes: Reals,
    times_s: Reals,
    rows: Reals,
    tx_m: Reals,
    rx_m: Reals,
    weights: Tensor,
    table: Reals,
    turning: Tensor,
    constants: Reals,
) -> None:
    """Fill each chirp's and receiver's grid with the taps of every path. `tones.py` has the method.

    Args:
        grids: (pulses, rows, receivers, cells).
        outward: (4, 3, paths): where each is, seen from the transmitters, as a cubic in time.
        back: The same, seen from the receivers.
        amplitudes: (2, 2, paths): their value and their rate, as real and imaginary parts.
        times_s: (pulses, senders): when each sender is in the middle of this piece of its chirp.
        rows: (senders,), rising: the row to which each adds.
        tx_m: (senders, 2): the x and z of each.
        rx_m: (receivers, 2).
        weights: (senders, receivers).
        table: (STEPS, 3, TAPS), flat.
        turning: (cells,): what each is multiplied by at the end.
        constants: The frequency at the piece's middle and the slope, both over c; c; the time
            between samples; half the piece's length; the IF filter's edges in cycles a sample, and
            their steepness; and the least distance that counts for the amplitude.
    """
    frequency, slope, light, sample_s, half_s = constants[:5]
    low, high, edge, least_m = constants[5:9]
    pulses, row_count, receivers, cells = grids.shape
    width = cells + TAPS
    planes = np.empty(row_count * receivers * 2 * width, np.float32)
    there, here = np.empty(9 * _CHUNK), np.empty(9 * _CHUNK)
    out, home = np.empty(4 * _CHUNK), np.empty(4 * _CHUNK)
    size, tones = np.empty(2 * _CHUNK, np.float32), np.empty(receivers * _TONE, np.float32)
    places = tones.view(np.int32)
    step_rad = single(2 * math.pi * half_s / sample_s / cells / STEPS)
    for pulse in range(pulses):
        planes[:] = 0
        for first in range(0, outward.shape[2], _CHUNK):
            count = min(outward.shape[2] - first, _CHUNK)
            for sender in range(len(rows)):
                t = times_s[pulse, sender]
                if sender == 0 or t != times_s[pulse, sender - 1]:
                    _move(there, outward, first, count, t)
                    _move(here, back, first, count, t)
                    for part in range(2):
                        value, change = amplitudes[0, part, first:], amplitudes[1, part, first:]
                        for i in range(count):
                            size[part * _CHUNK + i] = value[i] + single(t) * change[i]
                _measure(out, there, tx_m[sender], count, least_m)
                for receiver in range(receivers):
                    _measure(home, here, rx_m[receiver], count, least_m)
                    weight = weights[sender, receiver]
                    tone = tones[receiver * _TONE :]
                    for i in range(count):
                        # The phase in cycles: at the middle, for each sample, and its bend.
                        path = out[_RANGE + i] + home[_RANGE + i]
                        rate = out[_RATE + i] + home[_RATE + i]
                        sent = frequency - slope * path / light  # as it was when the echo left
                        turns = path * (frequency + sent) / 2
                        beat = (slope * path + sent * rate) * sample_s
                        bend = slope * rate + sent * (out[_CURVE + i] + home[_CURVE + i]) / 2
                        bend = single(bend * half_s * half_s)
                        cosine, sine = _phasor(single(turns - np.rint(turns)) + bend / single(2))
                        # The amplitude: its fall as the path grows, and the IF filter's edges.
                        fade = out[_RATE + i] * out[_INVERSE + i]
                        fade = single((fade + home[_RATE + i] * home[_INVERSE + i]) * half_s)
                        inside = single(min(beat - low, high - beat) * edge)
                        gain = min(max(inside, single(0)), single(1))
                        gain *= single(out[_INVERSE + i] * home[_INVERSE + i])
                        # The nearest row of taps, and the phase that is left over at u = 1.
                        at = (beat - np.floor(beat)) * (cells * STEPS)
                        nearest = np.rint(at)
                        off, curl = single(at - nearest) * step_rad, bend * single(2 * math.pi)

                        re = gain * (size[i] * weight.real - size[_CHUNK + i] * weight.imag)
                        im = gain * (size[i] * weight.imag + size[_CHUNK + i] * weight.real)
                        re, im = re * cosine - im * sine, re * sine + im * cosine
                        # exp(j·off·u + j·curl·(u² − ½))·(1 − fade·u), as c₀, c₁ and c₂.
                        flat = single(1) - curl * curl / single(16) - off * off / single(4)
                        odd, even = fade + off * curl / single(4), -off * off / single(2)
                        tone[i], tone[_CHUNK + i] = re * flat, im * flat
                        tone[2 * _CHUNK + i] = re * off - im * odd
                        tone[3 * _CHUNK + i] = im * off + re * odd
                        tone[4 * _CHUNK + i] = re * even - im * curl
                        tone[5 * _CHUNK + i] = im * even + re * curl
                        # The place is stored as its bits, to keep to the one array.
                        tone[6 * _CHUNK + i] = single(np.int32(nearest).view(np.float32))
                # Receivers take turns, since a tap that was just written is slow to read again.
                for i in range(count):
                    for receiver in range(receivers):
                        n = np.uint64(receiver * _TONE + i)
                        step = np.uint64(np.uint32(places[n + np.uint64(6 * _CHUNK)]))
                        cell = np.int64(min(step // np.uint64(STEPS), np.uint64(cells)))
                        row = np.int64(step % np.uint64(STEPS)) * 3 * TAPS
                        cell += (rows[sender] * receivers + receiver) * 2 * width
                        for part in range(2):
                            m = n + np.uint64(part * _CHUNK)
                            three = (
                                tones[m],
                                tones[m + np.uint64(2 * _CHUNK)],
                                tones[m + np.uint64(4 * _CHUNK)],
                            )
                            _add_taps(planes, cell + part * width, table, row, three)
        for channel in range(row_count * receivers):
            grid = grids[pulse, channel // receivers, channel % receivers]
            real, imaginary = planes[2 * channel * width :], planes[(2 * channel + 1) * width :]
            for k in range(TAPS):  # the grid is a circle
                real[k] += real[cells + k]
                imaginary[k] += imaginary[cells + k]
            for k in range(cells):
                grid[k] = complex(real[k], imaginary[k]) * turning[k]
