"""How far a window lets a reflector leak into other cells."""

import math
from functools import lru_cache

import numpy as np

from beamformer.model.radar import Radar, Taper
from beamformer.types import Reals

# Of the noise in neighbouring gates. Without a window, it stands for a bell of the same width.
_LIKENESS: dict[Taper, float] = {"none": 0.17, "hamming": 0.625, "hann": 0.667, "blackman": 0.755}


def oversampling(window: Taper, likeness: float) -> float:
    """How many gates there are to a bin of the window, in half octaves: more if zeros padded it."""
    expected = _LIKENESS[window]
    if likeness <= expected:
        return 1.0
    octaves = math.log2(math.log(expected) / math.log(min(likeness, 0.999))) / 2
    return 2 ** (math.floor(2 * octaves + 0.3) / 2)


@lru_cache(maxsize=16)
def range_envelope(radar: Radar, gates: int, stretch: float) -> Reals:
    """`sidelobe_envelope` of the radar's window, raised to its `range_sidelobes`."""
    envelope = sidelobe_envelope(radar.range_window, gates, stretch).copy()
    for reach, level_db in radar.range_sidelobes:
        envelope[: reach + 1] = np.maximum(envelope[: reach + 1], 10 ** (level_db / 20))
    return envelope


@lru_cache(maxsize=16)
def sidelobe_envelope(window: Taper, length: int, stretch: float = 1.0) -> Reals:
    """The most amplitude so many cells from a peak's cell, or further, over that in it."""
    response = Radar(range_window=window).gate_response
    offsets, cells = np.linspace(-0.5, 0.5, 5), np.arange(length // 2 + 1)[:, None]
    folded = sum(np.abs(response((far - offsets) / stretch)) for far in (cells, cells - length))
    highest = np.minimum((folded / response(offsets / stretch)).max(axis=1), 1)
    return np.ascontiguousarray(np.maximum.accumulate(highest[::-1])[::-1])
