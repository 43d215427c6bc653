"""A look at one frame: its maps over range, Doppler and angle, and how like plane waves it is."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from beamformer import MimoArray
from beamformer.types import Complex, Cube, Reals, Vector
from dsp.frontend.compression import taper

_STEPS_IN_A_BEAM = 4
_MOST_STEPS = 256  # to either side, however long the array
_ZOOMS, _ZOOM = 3, 8


class Fit(NamedTuple):
    """The direction whose steering vector d is nearest to a vector y."""

    angle_deg: float
    elevation_deg: float
    fit: float  # |dᴴy|² / (‖d‖²·‖y‖²): 1 for a plane wave on the presumed array


def best_fit(vector: Annotated[Complex, "channels"], array: MimoArray) -> Fit:
    """Search the direction cosines on finer and finer grids. Of equal lobes, the most central wins.

    Args:
        vector: y, of any norm.
        array: On a line array, the elevation is 0.
    """
    points, scale = array.points, np.linalg.norm(vector) * np.sqrt(array.channels) or 1
    halves = np.minimum(np.ceil(_STEPS_IN_A_BEAM * np.ptp(points, axis=0)), _MOST_STEPS)
    steps, cosines = 1 / np.maximum(halves, 1), np.zeros(2)
    for _ in range(1 + _ZOOMS):
        u, w = (
            c + s * np.arange(-n, n + 1) for c, s, n in zip(cosines, steps, halves, strict=True)
        )
        across = np.exp(-2j * np.pi * np.outer(u, points[:, 0])) * (vector / scale)
        fits = np.abs(across @ np.exp(-2j * np.pi * np.outer(points[:, 1], w))) ** 2
        radii = np.add.outer(u**2, w**2)
        fits[radii > 1 + 1e-12] = -1
        row, column = np.unravel_index(np.argmax(fits - 1e-9 * radii), fits.shape)
        cosines, steps, halves = np.array([u[row], w[column]]), steps / _ZOOM, _ZOOM * (halves > 0)
    ahead = np.sqrt(max(1 - radii[row, column], 0))
    azimuth, elevation = np.arctan2(cosines[0], ahead), np.arcsin(np.clip(cosines[1], -1, 1))
    return Fit(math.degrees(azimuth), math.degrees(elevation), float(fits[row, column]))


class RangeDoppler:
    """One frame's cells, after a Hann window over its pulses.

    Attributes:
        lines: Each Doppler line's cycles in the frame, from the most negative.
        cells: (lines, gates, channels).
        power: (lines, gates), summed over the channels.
        floor: The median cell's power.
    """

    def __init__(self, cube: Cube) -> None:
        pulses = len(cube)
        self.lines = np.arange(pulses) - pulses // 2
        tapered = cube * taper("hann", pulses)[:, None, None]
        self.cells = np.fft.fftshift(np.fft.fft(tapered, axis=0), axes=0)
        self.power: Reals = np.vecdot(self.cells, self.cells).real
        self.floor = max(float(np.median(self.power)), 1e-30 * self.power.max(), 1e-300)

    def vector(self, line: int, gate: int, turns: Reals | float = 0.0) -> Vector:
        """A cell's channels, less these turns of phase."""
        return self.cells[(line - self.lines[0]) % len(self.lines), gate] * np.exp(
            -2j * np.pi * turns
        )

    def peaks(self, over_db: float) -> list[tuple[int, int]]:
        """The line and gate of each local maximum this far over the floor, the strongest first."""
        around = self.power
        for axis in (0, 1):
            around = np.max([np.roll(around, shift, axis) for shift in (-1, 0, 1)], axis=0)
        found = (self.power == around) & (self.power > self.floor * 10 ** (over_db / 10))
        cells = np.argwhere(found)[np.argsort(-self.power[found], kind="stable")]
        return [(int(self.lines[row]), int(gate)) for row, gate in cells]
