"""Splitting a Doppler band off a window of pulses."""

from functools import lru_cache
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np

from beamformer.types import Complex, Reals, Tensor

# The band is spanned by a tone times each polynomial below this degree. Removing it leaves under
# −65 dB of an echo within half a Doppler bin of the tone, and follows drift in angle or strength.
BAND_DIMENSIONS = 6
_PULSES_PER_DIMENSION = 3  # a short interval gives the band no more than a third of itself


class Band(NamedTuple):
    """Each part has rows in place of the pulses, and keeps the samples' other axes."""

    centre: Tensor  # the tone itself: a row for each coherent interval
    flanks: Tensor  # the rest of the band
    outside: Tensor


def split_band(
    samples: Annotated[Complex, "pulses *cells"],
    clock: Annotated[Reals, "pulses"],
    doppler: float,
    frame_pulses: int | None,
) -> Band:
    """The samples inside and outside a Doppler band, by a unitary map in each coherent interval.

    So white noise stays white, and the rows of the parts add up to the pulses.

    Args:
        samples: Pulses along the first axis.
        clock: Each pulse's number on the radar's clock: rising integers, which may have gaps.
        doppler: The band's centre, in cycles a pulse.
        frame_pulses: The length of the intervals over which an echo is coherent, if it has one.
    """
    centres, flanks, outsides = [], [], []
    for interval in coherent_intervals(clock, frame_pulses):
        ticks = (clock[interval] - clock[interval.start]).astype(np.int64)
        rows = samples[interval].reshape(len(ticks), -1)
        baseband = np.multiply(rows, np.exp(-2j * np.pi * doppler * ticks)[:, None], order="C")
        parts = baseband.view(float)
        analysis, synthesis = _band_basis(ticks.tobytes())
        count = synthesis.shape[1]
        measured = analysis @ parts
        centres.append(measured[:1])
        flanks.append(measured[1:count])
        outsides.append(parts[count:] - synthesis @ measured[count:])
    joined = (np.concatenate(part).view(complex) for part in (centres, flanks, outsides))
    return Band(*(part.reshape(len(part), *samples.shape[1:]) for part in joined))


def coherent_intervals(clock: Reals, frame_pulses: int | None) -> list[slice]:
    """The coherent runs of pulses. A gap longer than the window ends one, as a frame does."""
    ends = np.diff(clock) > len(clock)
    if frame_pulses:
        ends |= np.diff(clock // frame_pulses) != 0
    edges = [0, *(np.flatnonzero(ends) + 1).tolist(), len(clock)]
    return [slice(*pair) for pair in pairwise(edges)]


@lru_cache(maxsize=8)
def _band_basis(ticks: bytes) -> tuple[Reals, Reals]:
    """Orthonormal polynomials Q, and the block reflector that gives the coordinates outside them.

    Turn Q so that its top square Q₁ is symmetric. The rest of x is x₂ − Q₂(I + Q₁)⁻¹(Qᵀx + x₁).
    """
    times = np.frombuffer(ticks, np.int64)
    count = min(max(len(times) // _PULSES_PER_DIMENSION, 1), BAND_DIMENSIONS)
    scaled = 2 * times / max(times[-1], 1) - 1
    basis = np.linalg.qr(np.polynomial.legendre.legvander(scaled, count - 1))[0]
    left, _, right = np.linalg.svd(basis[:count])
    mirror = basis @ (left @ right).T + np.eye(len(times), count)
    return np.vstack([basis.T, mirror.T]), mirror[count:] @ np.linalg.inv(mirror[:count])
