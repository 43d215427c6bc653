"""What the receiver does to the mixers' output: leakage, phase noise, I/Q imbalance and the ADC."""

import cmath
import math

import numpy as np

from beamformer.model.radar import SPEED_OF_LIGHT_M_S
from beamformer.types import Complex, Tensor
from sim.physical.antennas import Antennas
from sim.physical.bodies import random_phases
from sim.physical.tones import Paths
from sim.sensor_settings import Sensor
from sim.streams import Stream

LEAKAGE_M = 0.03  # the range at which leakage appears
_OFFSET_HZ = 1e6  # at which the phase noise is given


class Receiver:
    """Samples are in units of the thermal noise until `convert` has made counts of them.

    Attributes:
        leakage: Its amplitude from each transmitter to each receiver, or None.
        image: The amplitude of a tone's mirror image, over the tone's own.
    """

    def __init__(self, sensor: Sensor, antennas: Antennas, stream: Stream) -> None:
        self._sensor, self._antennas = sensor, antennas
        self.leakage: Complex | None = None
        if sensor.leakage_db is not None:
            shape = len(antennas.tx_m), len(antennas.rx_m)
            phases = random_phases(math.prod(shape), stream.generator()).reshape(shape)
            self.leakage = antennas.respond(10 ** (sensor.leakage_db / 20) * phases)
        self._q = cmath.rect(10 ** (sensor.iq_gain_db / 20), math.radians(sensor.iq_phase_deg))
        self.image = (1 - self._q.conjugate()) / (1 + self._q)

    def leaked(self) -> Tensor | None:
        """The leakage in a pulse: (rows, receivers, samples)."""
        if self.leakage is None:
            return None
        sweep = self._antennas.sweep
        cycles = LEAKAGE_M / self._sensor.gate_m / sweep.samples
        tone = np.exp(2j * np.pi * cycles * (np.arange(sweep.samples) - (sweep.samples - 1) / 2))
        return ((self._antennas.codes @ self.leakage)[:, :, None] * tone).astype(np.complex64)

    def jitter(self, range_m: np.ndarray | float) -> np.ndarray:
        """The standard deviation of an echo's phase in a sample, in radians.

        The mixer sees φ(t) − φ(t − τ), so most of the noise cancels at short range. Noise that
        falls by 20 dB a decade from L at f₁ leaves a flat skirt of L·(2π·f₁·τ)² a hertz, up to 1/τ.
        """
        rate_hz, delay_s = (
            self._antennas.sweep.rate_hz,
            2 * np.asarray(range_m) / SPEED_OF_LIGHT_M_S,
        )
        level = (
            10 ** ((self._sensor.phase_noise_dbc_hz or 0) / 10) * (2 * math.pi * _OFFSET_HZ) ** 2
        )
        return np.sqrt(level * delay_s * np.minimum(delay_s * rate_hz, 1))

    def jittered(self, paths: Paths) -> Paths:
        """Paths whose samples, times j and white noise of variance 1, are their phase noise."""
        range_m = sum(np.linalg.norm(way[0], axis=0) for way in paths[:2]) / 2
        return paths._replace(amplitudes=paths.amplitudes * self.jitter(range_m))

    def convert(self, mixed: Tensor) -> tuple[Tensor, float]:
        """The ADC's samples, and the mean power that clipping took off. It overwrites `mixed`."""
        samples, lost = mixed, 0.0
        if self._sensor.real:
            samples = mixed.real * np.float32(math.sqrt(2))
        elif self._q != 1:  # Q = g·(Q·cos φ + I·sin φ)
            mixed.imag = (
                np.float32(self._q.real) * mixed.imag + np.float32(self._q.imag) * mixed.real
            )
        parts, peak = samples.view(np.float32), self._sensor.full_scale
        if peak < math.inf and max(parts.max(), -parts.min()) > peak:
            over = np.maximum(np.abs(parts) - peak, 0)
            lost = float(np.square(over, dtype=float).sum()) / samples.size
            parts.clip(-peak, peak, out=parts)
        if self._sensor.bits:
            np.rint(np.multiply(parts, np.float32(self._sensor.counts), out=parts), out=parts)
        return samples, lost
