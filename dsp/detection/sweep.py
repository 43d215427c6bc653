"""What an FMCW radar's sweep does to the gates, beyond their spacing."""

import math
from dataclasses import dataclass

import numpy as np

from beamformer import MimoArray, Radar
from beamformer.types import Reals, Vector

_LOSS = math.log(10) / 10  # 1 dB, as the natural logarithm of a power


@dataclass(frozen=True, eq=False)
class Sweep:
    """How the front end made the gates.

    Attributes:
        length: Of the FFT. The cube may hold only the first of its gates.
        rate_hz: The ADC's sample rate.
        bias_gates: The range bias that was taken off.
        correction: (channels,), the calibration's factors, if there are any.
    """

    length: int
    rate_hz: float
    bias_gates: float = 0.0
    correction: Vector | None = None

    def doppler_shift(self, doppler_hz: Reals) -> Reals:
        """By how many gates a Doppler frequency moves an echo: f·N/fs, or f_c·v/S in range."""
        return np.nan_to_num(doppler_hz * self.length / self.rate_hz)


def focus(array: MimoArray, radar: Radar) -> tuple[float, float]:
    """The least range in metres, and the largest sine of azimuth, at which an echo is in focus.

    At range r, an element p wavelengths from its side's centre has a further phase of π·p²·λ/r.
    From a sine u, a channel at x has its echo x·u·λ/2 from the middle one's. Phases with variance
    σ² leave exp(−σ²) of the power in a plane wave. Ranges with variance σ², in gates, leave about
    exp(−7·σ²) in the gates beside the peak, which then pass for other reflectors. The limits are
    where either loses 1 dB. Both are NaN without the carrier, and the sine without `gate_m`.
    """
    sides = array.tx.points, array.rx.points
    curvature = sum(((side - side.mean(axis=0)) ** 2).sum(axis=1).var() for side in sides)
    walk = array.points[:, 0].std() * radar.wavelength_m / 2 / (radar.gate_m or math.nan)
    least_m = math.pi * radar.wavelength_m * math.sqrt(curvature / _LOSS)
    return least_m, math.sqrt(_LOSS / 7) / max(walk, 1e-9)
