"""An FMCW radar's ADC samples from each path's delay, apart from the project's simulator."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import mimobeam
from tests.dsp.detection.frames import Board, gaussian

LIGHT_M_S = 299_792_458


class Echo(NamedTuple):
    range_m: float
    velocity_m_s: float
    angle_deg: float
    snr_db: float  # over the frame and the array, before any window
    departure_deg: float | None = None  # if it leaves in another direction than it comes from


@dataclass
class Fmcw(Board):
    """77 GHz, a chirp every 40 µs, and 10 samples a microsecond. A gate is 0.195 m."""

    gates: int = 256
    slope_mhz_us: float = 30

    @property
    def gate_m(self):
        return LIGHT_M_S * 10e6 / (2e12 * self.slope_mhz_us * self.gates)

    def samples(self, rng, echoes, errors=(0, 0), leakage_db=None, imbalance=(0, 0)):
        """(pulses, tx, rx, samples). `errors` and `imbalance` are in dB and degrees."""
        wavelength_m, shape = LIGHT_M_S / 77e9, (self.pulses, len(self.tx), len(self.rx))
        starts_s = 40e-6 * np.arange(shape[0] * shape[1]).reshape(*shape[:2], 1, 1)
        fast_s = (np.arange(self.gates) - self.gates / 2) / 10e6
        total = np.zeros((*shape, self.gates), np.complex64)
        for echo in echoes:
            ways = []
            departure_deg = echo.angle_deg if echo.departure_deg is None else echo.departure_deg
            for side, angle in (self.tx, departure_deg), (self.rx, echo.angle_deg):
                x, z = -wavelength_m * np.array(side).T
                place = echo.range_m * np.exp(1j * np.radians(angle))
                ways.append(np.sqrt(place.real**2 + (place.imag - x) ** 2 + z**2))
            path_m = np.add.outer(*ways)[..., None]
            path_m = path_m + 2 * echo.velocity_m_s * (starts_s - starts_s.mean())
            beat_hz = 1e12 * self.slope_mhz_us * path_m / LIGHT_M_S
            beat_hz += 2 * echo.velocity_m_s / wavelength_m
            start = (path_m / wavelength_m + rng.random()) % 1
            phase = np.float32(2 * np.pi) * (beat_hz * fast_s + start).astype("f4")
            amplitude = np.float32(10 ** (echo.snr_db / 20) / total.size**0.5)
            total.real += amplitude * np.cos(phase)
            total.imag += amplitude * np.sin(phase)
        for size in (shape[1], 1, 1), (shape[2], 1):
            gain_db, phase_deg = (spread * rng.normal(size=size) for spread in errors)
            total *= 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
        if leakage_db is not None:
            cycles = rng.uniform(0.01, 0.1) / self.gate_m * np.arange(self.gates) / self.gates
            phases = 2 * np.pi * (cycles + rng.random((*shape[1:], 1)))
            total += 10 ** (leakage_db / 20) * np.exp(1j * phases)
        total += gaussian(rng, *total.shape)
        gain, skew = 10 ** (np.c_[imbalance[0]] / 20), np.radians(np.c_[imbalance[1]])
        total.imag = gain * (total.imag * np.cos(skew) + total.real * np.sin(skew))
        return total

    def scenario(self, **detect):
        chirp = {"carrier_ghz": 77, "sample_rate_msps": 10, "period_us": 40}
        return {
            "array": {"tx": {"positions": self.tx}, "rx": {"positions": self.rx}},
            "capture": {
                "axes": ["frame", "pulse", "tx", "rx", "sample"],
                "chirp": chirp | {"slope_mhz_us": self.slope_mhz_us},
            },
            "detect": detect,
        }

    def points(self, frames, **detect):
        """Each frame's."""
        points = mimobeam.detect(self.scenario(**detect), samples=np.array(frames))
        return [points[points["frame"] == frame] for frame in range(len(frames))]


def near(points, echo, within_m=0.15, within_deg=3):
    """Which points are at this echo."""
    return (
        (abs(points["range_m"] - echo.range_m) < within_m)
        & (abs(points["velocity_m_s"] - echo.velocity_m_s) < 0.25)
        & (abs(points["angle_deg"] - echo.angle_deg) < within_deg)
    )


def crossed_pair(rng, snr_db):
    """What a wall makes of a target: out directly and back by the wall, and the reverse."""
    wall_m, y_m = rng.uniform(2, 8) * rng.choice([-1, 1]), rng.uniform(5, 25)
    x_m = wall_m - np.sign(wall_m) * rng.uniform(1, 6)
    places = y_m + 1j * np.array([x_m, 2 * wall_m - x_m])
    angles_deg, motion = np.angle(places, deg=True), (abs(places).mean(), rng.uniform(-20, 20))
    return [Echo(*motion, one, snr_db, other) for one, other in (angles_deg, angles_deg[::-1])]
