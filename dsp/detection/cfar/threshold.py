"""From the false-alarm rate that the user asks for to a threshold."""

import math
from typing import Annotated, Any

import numpy as np
from scipy.special import erfc

from beamformer.types import Complex, Reals
from dsp.detection.aperture import Aperture


def beam_correlation(
    unit: Annotated[Complex, "beams dimensions"], aperture: Aperture
) -> Annotated[Reals, "axes beams"]:
    """|ρ| between the noise in each beam and in the next, from whitened unit steering vectors."""
    return np.abs(np.vecdot(unit, unit[aperture.neighbours])) * (aperture.neighbours >= 0)


def lobe_correlation(
    unit: Annotated[Complex, "beams dimensions"], aperture: Aperture
) -> Annotated[Reals, "beams beams"]:
    """|ρ| between each beam and those at the tops of its other lobes, and 0 for the rest."""
    correlation = np.abs(unit @ unit.conj().T)
    tops = ~np.eye(len(unit), dtype=bool)
    for following in aperture.neighbours:
        beams = np.flatnonzero(following >= 0)
        rises = correlation[:, following[beams]] > correlation[:, beams]
        tops[:, beams] &= ~rises
        tops[:, following[beams]] &= rises
    return correlation * tops


def known_noise_threshold(
    pfa: float,
    correlation: Reals,
    aperture: Aperture,
    cell_correlation: tuple[float, float],
    lobes: Annotated[Reals, "beams beams"] | None = None,
) -> float:
    """The power t, over the noise, at which a cell has `pfa` false peaks.

    A beam's power exceeds t with probability exp(−t). A neighbour with correlation ρ = cos θ is
    then stronger still with probability near q = ½·erfc(√t·tan(θ/2)). So the peaks number

        exp(−t) · Σ over beams of Π over azimuth, elevation, range and Doppler of (1 − q₋ − q₊).

    Along a line of ever closer beams the sum tends to 1 + L·√(t/π), Hotelling's (1939) formula
    for a tube around a curve of length L.

    Args:
        pfa: Expected peaks in each range–Doppler cell.
        correlation: (axes, beams), |ρ| from each beam to the next.
        aperture: Says which that is.
        cell_correlation: |ρ| between neighbouring Doppler bins, and gates.
        lobes: |ρ| from each beam to the tops of its other lobes, where those may be near 1.
    """
    # q = ½·erfc(√(t·tan²(θ/2))), and it is 0 where a beam has no neighbour.
    beams = np.where(aperture.neighbours >= 0, _tan_squared(correlation), np.inf)
    cells = _tan_squared(cell_correlation[0]), _tan_squared(min(cell_correlation[1], 0.99))
    threshold = math.log(correlation.shape[1] / pfa)
    for _ in range(2):  # the count barely depends on t
        stronger = erfc(np.sqrt(threshold * beams)) / 2
        peaks = (1 - stronger - stronger.take(aperture.before)).prod(axis=0)
        if lobes is not None:
            stronger = erfc(np.sqrt(threshold * _tan_squared(lobes))) / 2
            peaks /= 1 + (stronger / (1 - stronger)).sum(axis=1, where=lobes > 0)
        share = math.prod(math.erf(math.sqrt(threshold * each)) for each in cells)
        threshold = math.log(max(peaks.sum(), 1.0) * share / pfa)
    return threshold


def _tan_squared(correlation: Any) -> Any:
    return abs(1 - correlation) / (1 + correlation)


def for_estimated_noise(threshold: float, values: Any) -> Any:
    """The same rate when the noise is a mean of M independent values: M·(exp(t/M) − 1).

    This is the threshold of cell averaging (Finn and Johnson, 1968), with exp(−t) for the rate.
    """
    return values * np.expm1(threshold / values)
