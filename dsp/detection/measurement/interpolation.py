"""Where a reflector lies between cells."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamformer.model.radar import COSINE_TERMS, Radar, Taper
from beamformer.types import Reals
from dsp.detection.cfar.scan import Scan
from dsp.detection.doppler import Spectrum
from dsp.detection.kernels import loop
from dsp.detection.peaks import neighbourhoods

_FURTHEST = 0.6  # cells: noise can put the strongest cell a little off the nearest
_STEPS = 121
_OFFSETS = np.arange(-(_STEPS // 2), _STEPS // 2 + 1) / 100
_STRETCHES = 1.25, 1.6, 2.0, 3.0, 4.0  # of a Hann window's response, as by padding with zeros
# Another response than the declared one must fit better by this much noise,
_SURER = 6.0
_MODEL_ERROR = 1e-4  # and by this share of the peak's power, which windows' variants differ by.


class Offsets(NamedTuple):
    """Each (peaks,): how far it lies from its cell, and the amplitude there."""

    bins: Reals
    gates: Reals
    amplitudes: Reals


def offsets(spectrum: Spectrum, scan: Scan, window: Taper | None, *peaks: np.ndarray) -> Offsets:
    """Place each peak from its neighbours' amplitudes a₋, a₀ and a₊.

    Over Doppler the window is Hann's, and the offset is 2·(a₊ − a₋) / (a₋ + 2a₀ + a₊) (Grandke,
    1983). Over range a response is fitted by least squares, and may prove another window's.

    Args:
        spectrum: The frame.
        scan: Its whiteners.
        window: The declared range window, or None if only the Doppler is wanted.
        peaks: Their rows, gates and filters. The first and the last gate have only one neighbour.
    """
    powers, gates = neighbourhoods(spectrum, scan, *peaks), peaks[1]
    found = np.empty((3, len(gates)))
    count, tapered = spectrum.cells.shape[1] if window else 1, spectrum.bins.tapered
    _place(np.sqrt(powers), gates, count, tapered, _responses(window or "hann"), found)
    return Offsets(*found)


@loop("f8[:, :, ::1], i8[::1], i8, b1, f8[:, ::1], f8[:, ::1]")
def _place(
    amplitudes: Reals, gates: np.ndarray, count: int, tapered: bool, shapes: Reals, found: Reals
) -> None:
    for peak in range(len(gates)):
        below, middle, above = amplitudes[peak, :, 1]
        shift = 2 * (above - below) / (below + 2 * middle + above) * tapered
        shift = min(max(shift, -_FURTHEST), _FURTHEST)
        share = math.sin(math.pi * shift) / (math.pi * shift * (1 - shift**2)) if shift else 1.0

        below, above = amplitudes[peak, 1, 0], amplitudes[peak, 1, 2]
        first, last = gates[peak] > 0, gates[peak] < count - 1
        handicap = _SURER + _MODEL_ERROR * middle * middle
        most, best = 0.0, _STEPS // 2
        for shape in range(shapes.shape[1] if count > 1 else 0):
            a, b, c = first * shapes[0, shape], shapes[1, shape], last * shapes[2, shape]
            product = a * below + b * middle + c * above
            explained = product * product / (a * a + b * b + c * c) - handicap * (shape >= _STEPS)
            if explained > most:
                most, best = explained, shape
        found[0, peak], found[1, peak] = shift, _OFFSETS[best % _STEPS]
        found[2, peak] = middle / (share * shapes[1, best])


@lru_cache(maxsize=4)
def _responses(declared: Taper) -> Reals:
    """Three gates' amplitudes for each window, the declared one first, and each offset."""
    distances = np.arange(-1, 2)[:, None] - _OFFSETS
    windows = [declared, *(window for window in COSINE_TERMS if window != declared)]
    shapes = [Radar(range_window=window).gate_response(distances) for window in windows]
    shapes += [Radar().gate_response(distances / stretch) for stretch in _STRETCHES]
    return np.abs(np.hstack(shapes))
