"""What detection theory expects of a cell. It uses none of the detector's code."""

import math

import numpy as np

from beamformer import MimoArray
from beamformer.model.radar import Taper
from beamformer.types import Matrix

DOPPLER_WINDOW: Taper = "hann"  # the detector's

_STEPS_A_WAVELENGTH = 32  # of aperture, along the steering curve: its length is then good to 1%


def detection_probability(snr: float, threshold: float, swerling: int = 0) -> float:
    """Of one square-law cell, with the threshold over the noise (Marcum, 1960; Swerling, 1960)."""
    if swerling == 1:
        return math.exp(-threshold / (1 + snr))
    if swerling == 3:
        return (1 + 2 * snr * threshold / (2 + snr) ** 2) * math.exp(-2 * threshold / (2 + snr))
    from scipy.special import chndtr

    certain = math.sqrt(snr) > math.sqrt(threshold) + 6  # beyond which the series only takes long
    return 1.0 if certain else float(1 - chndtr(2 * threshold, 2, 2 * snr))


def scan_threshold(pfa: float, length: float) -> float:
    """t with exp(−t)·(1 + L·√(t/π)) = pfa: Rice's upcrossings, on a steering curve of length L."""
    threshold = -math.log(pfa)
    for _ in range(8):
        threshold = math.log((1 + length * math.sqrt(threshold / math.pi)) / pfa)
    return threshold


def curve_length(array: MimoArray, whitening: Matrix) -> float:
    """Of the unit steering vectors over azimuth, after the receivers' (Mr, Mr) whitening."""
    steps = min(math.ceil(_STEPS_A_WAVELENGTH * (np.ptp(array.points[:, 0]) + 1)), 4096)
    waves = array.steering(np.rad2deg(np.arcsin(np.linspace(-1, 1, steps))))
    curve = (waves.reshape(-1, len(whitening)) @ whitening).reshape(waves.shape)
    curve /= np.linalg.norm(curve, axis=1, keepdims=True)
    return float(np.arccos(np.minimum(abs((curve[:-1].conj() * curve[1:]).sum(axis=1)), 1)).sum())
