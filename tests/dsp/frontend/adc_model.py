"""A small model of an FMCW radar's ADC samples, which shares no code with the simulator.

The radar has 3 × 4 channels, and chirps of 30 MHz/µs that come every 40 µs. Noise has a power of 1.
Another radar is mixed at eight times the sample rate, filtered, and then sampled.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from beamformer import MimoArray, Radar
from dsp import Detector
from dsp.frontend.stage import FrontEnd, PulseLayout

SLOPE_MHZ_US, RATE_MSPS, PERIOD_US, SAMPLES, PULSES = 30.0, 10.0, 40.0, 256, 64
TX, RX = np.array([0.0, 2, 4]), np.arange(4) / 2
ARRAY = MimoArray(tx={"positions": TX.tolist()}, rx={"elements": 4})
RADAR = Radar(gates=SAMPLES, frame_pulses=PULSES, multiplex="tdm")
LAYOUT = PulseLayout(12, 3, SAMPLES)
_FINE = 8


class Echo(NamedTuple):
    gate: float
    doppler: float  # in cycles a pulse
    angle_deg: float
    snr_db: float  # summed over 64 pulses and the array


class Other(NamedTuple):
    slope_mhz_us: float
    period_us: float
    delay_us: float
    angle_deg: float
    inr_db: float


def noise(rng, pulses=PULSES):
    return rng.normal(0, 0.5**0.5, (pulses, 3, 4, SAMPLES, 2)).view(complex)[..., 0]


def echoes(rng, things, pulses=PULSES):
    gate, doppler, angle_deg, snr_db = np.array(things).T
    sine, times = np.sin(np.radians(angle_deg)), np.arange(pulses)[:, None] + np.arange(3) / 3
    turns = times[:, :, None, None] * doppler + (TX[:, None] + RX)[..., None] * sine
    weights = np.exp(2j * np.pi * (turns + rng.random(len(gate))))
    weights *= np.sqrt(10 ** (snr_db / 10) / (PULSES * 12 * SAMPLES))
    return weights @ np.exp(2j * np.pi * np.outer(gate, np.arange(SAMPLES)) / SAMPLES)


def bursts(rng, other, pulses=PULSES):
    rate, margin = _FINE * RATE_MSPS, 16
    ours = (
        np.arange(-margin * _FINE, (SAMPLES + margin) * _FINE) / _FINE - SAMPLES / 2
    ) / RATE_MSPS
    clock = (PERIOD_US * np.arange(3 * pulses)[:, None] + ours - other.delay_us) / other.period_us
    chirp = np.rint(clock).astype(int)
    theirs = (clock - chirp) * other.period_us
    near = abs(SLOPE_MHZ_US * ours - other.slope_mhz_us * theirs - RATE_MSPS / 2) < 0.45 * rate
    turns = (SLOPE_MHZ_US * ours**2 - other.slope_mhz_us * theirs**2)[near] / 2
    mixed = np.zeros(near.shape, np.complex64)
    mixed[near] = np.exp(
        2j * np.pi * (turns + rng.random(np.ptp(chirp) + 1)[chirp[near] - chirp.min()])
    )
    taps = signal.firwin(12 * _FINE + 1, 0.48 * RATE_MSPS, fs=rate, window=("kaiser", 7))
    taps = taps * np.exp(1j * np.pi * np.arange(len(taps)) / _FINE)
    kept = signal.fftconvolve(mixed, taps[None].astype(np.complex64), "same", axes=1)[:, ::_FINE]
    # The phases across the array follow our frequency of the moment, around 77 GHz.
    scale = 1 + SLOPE_MHZ_US * ours[::_FINE][margin:-margin] / 77e3
    across = np.exp(2j * np.pi * np.outer(RX, scale) * np.sin(np.radians(other.angle_deg)))
    return 10 ** (other.inr_db / 20) * kept[:, margin:-margin].reshape(pulses, 3, 1, -1) * across


def clipped(samples, full_scale_db):
    peak = 10 ** (full_scale_db / 20)
    return samples.real.clip(-peak, peak) + 1j * samples.imag.clip(-peak, peak)


def short_radar(rng, inr_db):
    """Its slope is at least 5 MHz/µs from ours, so a burst has at most 20 samples."""
    slope = SLOPE_MHZ_US + rng.choice([-1, 1]) * rng.uniform(5, 28) - 60 * (rng.random() < 0.2)
    slope = slope if abs(slope - SLOPE_MHZ_US) > 5 else -slope
    return Other(slope, rng.uniform(25, 70), rng.uniform(0, 70), rng.uniform(-50, 50), inr_db)


def long_radar(rng, inr_db):
    """Nearly our slope and period, so it is in the band for much of most chirps."""
    slope = SLOPE_MHZ_US + rng.choice([-1, 1]) * rng.uniform(0.3, 1.2)
    period, delay = PERIOD_US + rng.uniform(-1e-3, 1e-3), rng.uniform(0.05, 0.3)
    return Other(slope, period, delay, rng.uniform(-50, 50), inr_db)


def street(rng, others):
    """Twelve targets of 22 dB, half of them within 8° of another radar; and 55 and 65 dB."""
    gates = rng.permutation(np.arange(12, 236, 16)) + rng.uniform(0, 6, 14)
    angles = rng.uniform(-50, 50, 14)
    for n in range(6 if others else 0):
        angles[n] = others[n % len(others)].angle_deg + rng.uniform(-8, 8)
    levels = [22] * 12 + [55, 65]
    return [
        Echo(*row) for row in zip(gates, rng.uniform(-0.45, 0.45, 14), angles, levels, strict=True)
    ]


def frame_of(rng, things, others=(), pulses=PULSES):
    samples = noise(rng, pulses) + echoes(rng, things, pulses)
    return samples + sum(bursts(rng, other, pulses) for other in others)


def flat(samples):
    """(pulses, channels, samples) in single precision, as the front end takes them."""
    kind = np.complex64 if np.iscomplexobj(samples) else np.float32
    return samples.reshape(len(samples), -1, samples.shape[-1]).astype(kind)


def found(samples, things, front_end=None):
    """Whether the detector has a point at each thing, and how many other points it has."""
    cube = (front_end or FrontEnd(LAYOUT))(flat(samples))
    points = Detector(ARRAY, RADAR, 1.0).detect(cube).points
    gate, doppler = np.array(things).T[:2, :, None]
    lines = abs((points["doppler_hz"] - doppler + 0.5) % 1 - 0.5) * PULSES
    at = (abs(points["gate"] - gate) < 1.5) & (lines < 1.5)
    return at.any(axis=1), len(points) - int(at.any(axis=1).sum())
