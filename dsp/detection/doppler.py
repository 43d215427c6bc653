"""From pulses to Doppler bins."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated

import numpy as np

from beamformer.errors import InputError
from beamformer.types import Complex, Cube, Reals
from dsp.detection.scratch import scratch
from dsp.fourier import windowed_fft

Cells = Annotated[Complex, "bins gates channels"]
Map = Annotated[Reals, "bins gates"]

MAIN_LOBE = 2  # cells on each side of a return's own, after a Hann window
PATCH = 7  # cells a side around a return: they hold three quarters of its unwindowed SNR
# Single precision rounds 140 dB under the strongest cell, and not at random. A frame with no
# noise is given a floor this far under that cell instead.
DYNAMIC_RANGE = 1e-11
_SAFE_AMPLITUDE = 1e-3, 1e12  # of the strongest cell: the rest then fits single precision
_FEWEST_TAPERED = 4  # a window over fewer pulses would leave next to nothing


class DopplerBins:
    """The bins of a frame, in the FFT's order, after a Hann window.

    Attributes:
        numbers: (bins,), each one's cycles in a frame, signed.
        moving: (bins,), those that a still return does not reach.
        window: (pulses,).
        covariance: Of white noise in a run of bins, with ones on the diagonal.
        spread: How many bins are worth one independent bin.
        correlation: |ρ| between neighbours.
    """

    def __init__(self, pulses: int) -> None:
        self.numbers = np.round(np.fft.fftfreq(pulses) * pulses).astype(int)
        self.tapered = pulses >= _FEWEST_TAPERED
        self.moving = np.abs(self.numbers) > self.tapered
        hann = np.sin(np.pi * (np.arange(pulses) + 0.5) / pulses) ** 2
        window = hann if self.tapered else np.ones(pulses)
        self.window = window.astype(np.float32)
        correlation = np.fft.fft(window**2) / (window @ window)
        run = np.arange(min(PATCH, pulses))
        self.covariance = correlation[run[:, None] - run]
        self.spread = float(np.sum(np.abs(correlation) ** 2))
        self.correlation = float(abs(correlation[1])) if pulses > 1 else 0.0


doppler_bins = lru_cache(maxsize=8)(DopplerBins)


@dataclass(frozen=True)
class Spectrum:
    """A frame's range–Doppler cells, on any scale.

    Attributes:
        cells: complex64, with the phase of transmitters that take turns still in them.
        bins: The first axis.
        delays: (channels,), when each one's transmitter sends, as a share of a pulse.
        least_noise: The lowest noise power in a channel that rounding cannot explain.
    """

    cells: Cells
    bins: DopplerBins
    delays: Reals
    least_noise: float

    def alignment(self, bins: Reals) -> Annotated[Complex, "*bins channels"]:
        """exp(−j·2π·f·delay), which undoes the transmitters' turns on these signed bins."""
        return np.exp(np.multiply.outer(bins, -2j * np.pi / len(self.cells) * self.delays))

    @property
    def tdm_phases(self) -> Annotated[Complex, "bins channels"]:
        """The alignment of each whole bin."""
        return _tdm_phases(len(self.cells), self.delays.tobytes())

    def aligned(self, rows: np.ndarray | slice = slice(None)) -> Cells:
        """Some bins' cells, as if the transmitters had sent at once."""
        if not self.delays.any():
            return self.cells[rows]
        return self.cells[rows] * self.tdm_phases[rows, None]

    def of_channels(self, kept: np.ndarray) -> "Spectrum":
        """The same without some channels."""
        return replace(self, cells=self.cells.compress(kept, axis=2), delays=self.delays[kept])


@lru_cache(maxsize=8)
def _tdm_phases(pulses: int, delays: bytes) -> Complex:
    cycles = np.multiply.outer(doppler_bins(pulses).numbers / pulses, np.frombuffer(delays))
    return np.exp(-2j * np.pi * cycles).astype(np.complex64)


def doppler_spectrum(cube: Cube, delays: Reals) -> Spectrum:
    """Window a frame and transform it over its pulses.

    Args:
        cube: (pulses, gates, channels), on any scale. It is only read.
        delays: (channels,), as shares of a pulse.

    Returns:
        Cells that hold until this thread transforms another frame.

    Raises:
        InputError: If it holds NaN or infinite values.
    """
    bins = doppler_bins(len(cube))
    with np.errstate(all="ignore"):
        cells, largest = _transform(cube, bins)
        if not _SAFE_AMPLITUDE[0] < largest < _SAFE_AMPLITUDE[1]:
            cells, largest = _transform(_near_one(cube), bins)
    return Spectrum(cells, bins, delays, DYNAMIC_RANGE * largest**2)


def _transform(cube: Cube, bins: DopplerBins) -> tuple[Cells, float]:
    """The cells, and about their largest amplitude."""
    cells = scratch("cells", cube.shape, np.complex64)
    windowed_fft(cube.transpose(1, 2, 0), bins.window, cells.transpose(1, 2, 0))
    parts = cells.view(np.float32)
    return cells, float(np.maximum(parts.max(), -parts.min()))


def _near_one(cube: Cube) -> Cube:
    """Scaled by a power of two, which changes no digit."""
    parts = np.ascontiguousarray(cube, complex).view(float)
    largest = np.abs(parts).max()
    if not np.isfinite(largest):
        count = np.count_nonzero(~np.isfinite(cube))
        raise InputError(f"the frame holds NaN or infinite values: {count:,} of {cube.size:,}")
    return np.ldexp(parts, -np.frexp(largest)[1]).view(complex)
