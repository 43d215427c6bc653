"""The directions of a given number of plane waves in a snapshot, by least squares."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from beamformer.types import Complex, Reals
from dsp.detection.kernels import Whitener, loop

# Waves explain a snapshot if they hold this share of it, which leaves room for array errors.
GOOD_FIT = 0.85
FAINTEST = 1e-3  # of a snapshot's power: a reflector's motion within the frame leaves as much
ODDS = 5.0  # by this much noise a rarer explanation must fit better: it is e⁵ times less likely

_MOST_STEPS = 12  # one wave takes two or three
_SETTLED_RAD = 0.005  # of phase over the aperture: after such a step, a few percent of it is left
LONGEST_STEP_RAD = 0.4
_DEPENDENT = 1e-12  # a vector with less of its power apart from the others is not trusted further


class Fit(NamedTuple):
    """Of each snapshot. `steering` is whitened, and `duals` is its pseudo-inverse."""

    sines: Annotated[Reals, "snapshots waves axes"]
    steering: Annotated[Complex, "snapshots waves channels"]
    duals: Annotated[Complex, "snapshots waves channels"]
    residue: Annotated[Complex, "snapshots channels"]


def fit_waves(
    white: Annotated[Complex, "snapshots channels"],
    start: Annotated[Reals, "snapshots waves axes"],
    positions: Annotated[Reals, "channels axes"],
    whitener: Whitener,
    weights: Annotated[Reals, "snapshots channels"] | None = None,
    steps: int = _MOST_STEPS,
    tied: np.ndarray | None = None,
) -> Fit:
    """The least ‖y − Σ aₖ·W·d(θₖ)‖², by Gauss–Newton with a projected out (Kaufman, 1975).

    Args:
        white: y.
        start: θ to begin from.
        positions: In wavelengths from their centre. They give d.
        whitener: W.
        weights: For each snapshot, further factors on the rows of W.
        steps: At most. With none, only the amplitudes are fitted.
        tied: (waves·axes,), for each sine, the first one that it moves with. Free ones come first.
    """
    (count, channels), waves = white.shape, start.shape[1]
    steering, duals = np.empty((2, count, waves, channels), complex)
    fit = Fit(np.array(start, order="C"), steering, duals, np.empty(white.shape, complex))
    _descend(
        np.ascontiguousarray(white),
        np.ascontiguousarray(positions),
        2 * np.pi * np.sqrt(np.vecdot(positions.T, positions.T) / channels),
        np.ascontiguousarray(whitener),
        np.ones(white.shape) if weights is None else weights,
        steps,
        np.arange(start[:1].size) if tied is None else tied,
        *fit,
        np.empty((3, waves * start.shape[2] + 1, channels), complex),
    )
    return fit


@loop()
def _dot(a: Complex, b: Complex) -> complex:
    total = 0j
    for index in range(len(a)):
        total += a[index] * b[index]
    return total


@loop()
def _subtract(a: Complex, factor: complex, b: Complex) -> None:
    for index in range(len(a)):
        a[index] -= factor * b[index]


@loop()
def _pseudo_inverse(vectors: Complex, count: int, real: bool, duals: Complex) -> None:
    """Vector by vector (Greville, 1960). `real` allows them only real factors."""
    for new in range(count):
        rest, whole, apart = duals[new], 1e-300, 0.0
        for index in range(len(rest)):
            rest[index] = value = vectors[new, index]
            whole += value.real**2 + value.imag**2
        for old in range(new):
            factor = _dot(duals[old], vectors[new])
            _subtract(rest, factor.real + 0j if real else factor, vectors[old])
        for index in range(len(rest)):
            apart += rest[index].real ** 2 + rest[index].imag ** 2
        for index in range(len(rest)):
            rest[index] = rest[index].conjugate() * (1 / max(apart, _DEPENDENT * whole))
        for old in range(new):
            factor = _dot(duals[old], vectors[new])
            _subtract(duals[old], factor.real + 0j if real else factor, rest)


@loop(
    "c16[:, ::1], f8[:, ::1], f8[::1], c16[:, ::1], f8[:, ::1], i8, i8[::1], "
    "f8[:, :, ::1], c16[:, :, ::1], c16[:, :, ::1], c16[:, ::1], c16[:, :, ::1]"
)
def _descend(
    white: Complex,
    positions: Reals,
    widths: Reals,
    whitener: Complex,
    weights: Reals,
    steps: int,
    tied: np.ndarray,
    sines: Reals,
    steering: Complex,
    duals: Complex,
    residue: Complex,
    work: Complex,
) -> None:
    (count, waves, axes), channels = sines.shape, len(whitener)
    plain, slopes, solvers = work[0], work[1], work[2]
    for at in range(count):
        settled = axes == 0
        for step in range(steps + 1):
            for wave in range(waves):
                for channel in range(channels):
                    phase = 0.0
                    for axis in range(axes):
                        phase += 2 * math.pi * positions[channel, axis] * sines[at, wave, axis]
                    plain[0, channel] = value = complex(math.cos(phase), math.sin(phase))
                    for axis in range(axes):
                        plain[1 + axis, channel] = 2j * math.pi * positions[channel, axis] * value
                for kind in range(1 + axes):
                    row = slopes[wave * axes + kind - 1] if kind else steering[at, wave]
                    for channel in range(channels):
                        row[channel] = weights[at, channel] * _dot(whitener[channel], plain[kind])
            _pseudo_inverse(steering[at], waves, False, duals[at])
            for channel in range(channels):
                residue[at, channel] = white[at, channel]
            for wave in range(waves):
                amplitude = _dot(duals[at, wave], residue[at])
                _subtract(residue[at], amplitude, steering[at, wave])
                for slope in range(wave * axes, (wave + 1) * axes):
                    row = slopes[slope]
                    for channel in range(channels):
                        row[channel] *= amplitude
                    for other in range(waves):
                        _subtract(row, _dot(duals[at, other], row), steering[at, other])
            if settled or step == steps:
                break
            free = 0
            for slope in range(waves * axes):
                if tied[slope] == slope:
                    free += 1
                else:
                    _subtract(slopes[tied[slope]], -1 + 0j, slopes[slope])
            _pseudo_inverse(slopes, free, True, solvers)
            size = 0.0
            for slope in range(waves * axes):
                plain[slope, 0] = change = _dot(solvers[tied[slope]], residue[at])
                size = max(size, abs(change.real) * widths[slope % axes])
            for slope in range(waves * axes):
                share = LONGEST_STEP_RAD / max(size, LONGEST_STEP_RAD)
                sines[at, slope // axes, slope % axes] += share * plain[slope, 0].real
            settled = size < _SETTLED_RAD
