"""Frames made from ADC samples with plain NumPy, apart from the project's simulator."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from beamformer import MimoArray
from beamformer.model.radar import Radar
from dsp.detection import Detector, DetectSettings

WINDOWS = {"hann": np.hanning, "hamming": np.hamming, "blackman": np.blackman, "none": np.ones}


class Target(NamedTuple):
    gate: float
    line: float  # cycles a frame
    angle_deg: float
    snr_db: float  # over the frame and the array, before any window
    elevation_deg: float = 0.0


def along_x(positions):
    return [(x, 0) for x in positions]


@dataclass
class Board:
    """A radar with one gate a metre, and one Doppler line a hertz."""

    tx: list = field(default_factory=lambda: along_x([0, 2, 4]))
    rx: list = field(default_factory=lambda: along_x([0, 0.5, 1, 1.5]))
    pulses: int = 64
    gates: int = 128
    tdm: bool = True
    window: str = "hann"
    dead_tx: tuple = ()
    dead_rx: tuple = ()  # they give noise alone

    def detector(self, declared=None, **settings):
        array = MimoArray(tx={"positions": self.tx}, rx={"positions": self.rx})
        radar = Radar(
            carrier_ghz=77,
            gates=self.gates,
            gate_m=1,
            frame_pulses=self.pulses,
            multiplex="tdm" if self.tdm else "orthogonal",
            range_window=declared or self.window,
        )
        return Detector(array, radar, self.pulses, DetectSettings(**settings))

    def frame(self, rng, targets=(), jammers=(), errors=False, slope_db=0, noise=1, clutter=None):
        """`jammers` are (azimuth, dB). `slope_db` tilts the noise alone. `clutter` is its power in
        dB in each gate and channel, and the Doppler line on which it comes from 90°."""
        shape = self.pulses, len(self.tx), len(self.rx), self.gates
        gains = [
            10 ** (errors * rng.normal(size=size) / 20)
            * np.exp(1j * errors * np.radians(10) * rng.normal(size=size))
            for size in shape[1:3]
        ]
        gains[0][list(self.dead_tx)] = gains[1][list(self.dead_rx)] = 0
        samples = noise * gaussian(rng, *shape)
        if slope_db:
            tilt = 10 ** (np.linspace(slope_db / 2, -slope_db / 2, self.gates) / 20)
            samples = np.fft.ifft(np.fft.fft(samples) * tilt.astype(np.float32))
        for angle_deg, inr_db in jammers:
            arrival = 10 ** (inr_db / 20) * gains[1] * wave(self.rx, angle_deg)
            samples += gaussian(rng, *shape[:2], 1, self.gates) * arrival[:, None].astype("c8")
        if len(targets):
            gate, line, angle_deg, snr_db, elevation_deg = np.array(targets).T
            amplitude = (
                10 ** (snr_db / 20) / samples.size**0.5 * np.exp(2j * np.pi * rng.random(len(gate)))
            )
            beats = np.exp(2j * np.pi * np.outer(gate, np.arange(self.gates)) / self.gates)
            echoes = self._echoes(gains, line, angle_deg, elevation_deg)
            samples = samples + (echoes @ (amplitude[:, None] * beats)).reshape(shape)
        if clutter:
            sines = np.linspace(-1, 1, 181)
            echoes = self._echoes(gains, clutter[1] * sines, np.degrees(np.arcsin(sines)), 0)
            patches = gaussian(rng, len(sines), self.gates) * 10 ** (clutter[0] / 20) / 181**0.5
            samples = samples + (echoes.astype("c8") @ patches).reshape(shape)
        window = WINDOWS[self.window](self.gates) if self.gates > 3 else np.ones(self.gates)
        gates = np.fft.fft(samples * window.astype(np.float32)).reshape(self.pulses, -1, self.gates)
        return np.ascontiguousarray(gates.swapaxes(1, 2), np.complex64)

    def _echoes(self, gains, line, angle_deg, elevation_deg):
        """(pulses·tx·rx, echoes). Each transmitter's chirp is sent at its own time."""
        times = np.arange(self.pulses)[:, None] + self.tdm * np.arange(len(self.tx)) / len(self.tx)
        motion = np.exp(2j * np.pi * times[..., None] * line / self.pulses)
        tx = gains[0][:, None] * wave(self.tx, angle_deg, elevation_deg)
        rx = gains[1][:, None] * wave(self.rx, angle_deg, elevation_deg)
        return ((motion * tx)[:, :, None] * rx).reshape(-1, len(line))

    def scattered(self, rng, count, snr_db, angles_deg=(-60, 60)):
        """Targets anywhere in Doppler, at gates well apart."""
        gates = (np.arange(count) + rng.uniform(0.25, 0.75, count)) * self.gates / count
        lines = rng.uniform(-0.48, 0.48, count) * self.pulses
        angles = rng.uniform(*angles_deg, count)
        return [Target(*place, snr_db) for place in zip(gates, lines, angles, strict=True)]


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def wave(elements, angle_deg, elevation_deg=0):
    azimuth, elevation = np.broadcast_arrays(np.radians(angle_deg), np.radians(elevation_deg))
    sines = np.array([np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
    return np.exp(2j * np.pi * np.array(elements) @ sines)


def match(points, target, within_deg=6):
    """The nearest point within a cell and a few degrees of a target, or None."""
    near = (abs(points["gate"] - target.gate) < 1) & (abs(points["doppler_hz"] - target.line) < 1)
    near &= ~(abs(points["angle_deg"] - target.angle_deg) > within_deg)
    return (
        points[near][np.argmin(abs(points["angle_deg"][near] - target.angle_deg))]
        if near.any()
        else None
    )


def square(size, tx_spacing=0.5, **options):
    """The paper's kind of array."""
    elements = np.arange(size)
    return Board(along_x(tx_spacing * elements), along_x(elements / 2), tdm=False, **options)


RAISED = [(0, 0), (1, 0.5), (2, 0)]  # the transmitters of most single-chip boards
CASCADE = {
    "tx": [*along_x(range(0, 17, 2)), (4.5, 0.5), (5, 2), (5.5, 3)],
    "rx": along_x(np.r_[0:4, 11:15, 46:54] / 2),
}
