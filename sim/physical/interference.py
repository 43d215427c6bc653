"""Other transmitters: noise jammers, and FMCW radars whose chirps cross ours."""

import math

import numpy as np
import simpy

from beamformer.model.mount import polar
from beamformer.model.radar import SPEED_OF_LIGHT_M_S
from beamformer.model.truth import EmitterTruth
from beamformer.types import Complex, Reals, Tensor
from sim.emitter_settings import Jammer
from sim.hardware import Hardware
from sim.physical.antennas import Antennas
from sim.physical.things import Placed
from sim.physical.tones import Sweep
from sim.scene import Scene
from sim.sensor_settings import OtherRadar
from sim.streams import Stream

_RINGING_SAMPLES = 4.0  # the standard deviation of the Gaussian that ends the IF filter's response
_SETTLED = 14.0  # an edge of the band matters while its Gaussian is over exp(−this)


class Transmitter(Placed):
    """A jammer or another radar. Its wave is plane, and is not received from behind."""

    def __init__(
        self,
        env: simpy.Environment,
        source: Jammer | OtherRadar,
        scene: Scene,
        hardware: Hardware,
        stream: Stream,
    ) -> None:
        super().__init__(env, source, scene, hardware, stream)
        assert scene.sensor is not None and scene.radar is not None
        self._sensor, self._inr_db = scene.sensor, source.inr_db
        self._wavelength_m = scene.radar.wavelength_m
        self._eirp_dbm = source.eirp_dbm if isinstance(source, OtherRadar) else None

    def arrival(self, pulses: Reals) -> tuple[Reals, Reals, Tensor]:
        """At each of these pulses: its place in the radar's axes, its power and its waves."""
        times_s = self._timing.time_s(pulses)
        place = self._platform.seen(self.place(times_s), times_s)[..., 0].T
        range_m, angle_deg, elevation_deg = polar(place)
        if self._eirp_dbm is None:
            power = 10 ** ((self._inr_db or 0) / 10) * (place[1] >= 0)
        else:
            power = self._sensor.direct_snr(self._wavelength_m, self._eirp_dbm)
            power *= self._sensor.pattern(place) / np.maximum(range_m, self._wavelength_m) ** 2
        return place, power * self.on, self.waves(1, angle_deg, elevation_deg, pulses)

    def truth(self, pulse: int) -> EmitterTruth:
        """At one pulse. Another radar's power is that of a sample in a burst."""
        pulses = np.array([pulse])
        place, power, rx = self.arrival(pulses)
        _, angle_deg, elevation_deg = polar(place)
        tx = self.waves(0, angle_deg, elevation_deg, pulses)
        return EmitterTruth("jammer", float(power[0]), angle_deg, tx, rx, elevation_deg)

    def add(self, out: Tensor, first: int, antennas: Antennas) -> None:
        """Add its signal to (pulses, rows, receivers, samples)."""
        _, power, waves = self.arrival(np.arange(first, first + len(out)))
        received = (np.sqrt(power)[:, None] * waves.sum(axis=1)).astype(np.complex64)
        noise = self.stream.gaussian_single(first, len(out), out.shape[1], 1, out.shape[3])
        out += noise * received[:, None, :, None]


class Chirping(Transmitter):
    """Another FMCW radar. Its phase is random from chirp to chirp."""

    def __init__(
        self,
        env: simpy.Environment,
        source: OtherRadar,
        scene: Scene,
        hardware: Hardware,
        stream: Stream,
    ) -> None:
        super().__init__(env, source, scene, hardware, stream)
        assert scene.radar is not None and scene.radar.carrier_ghz is not None
        self._period_s, self._slope_hz_s = source.period_us * 1e-6, source.slope_mhz_us * 1e12
        self._below_hz = (
            scene.radar.carrier_ghz - (source.carrier_ghz or scene.radar.carrier_ghz)
        ) * 1e9
        drawn_s = self._start_turns * self._period_s
        self._delay_s = drawn_s if source.delay_us is None else source.delay_us * 1e-6
        self._at_once = scene.radar.multiplex != "tdm"

    def add(self, out: Tensor, first: int, antennas: Antennas) -> None:
        """The mixer gives our phase less theirs, and the IF filter passes it where they cross."""
        sweep, pulses = antennas.sweep, np.arange(first, first + len(out))
        place, power, waves = self.arrival(pulses)
        ours_s = (np.arange(sweep.samples) - (sweep.samples - 1) / 2) / sweep.rate_hz
        middles = self._timing.time_s(pulses)[:, None] + antennas.starts_s - self._delay_s
        periods = (middles[..., None] + ours_s) / self._period_s
        chirps = np.rint(periods)
        theirs_s = (periods - chirps) * self._period_s
        beat_hz = self._below_hz + sweep.slope_hz_s * ours_s - self._slope_hz_s * theirs_s
        hit, gains = passed(beat_hz, sweep.slope_hz_s - self._slope_hz_s, sweep)
        pulse, row, sample = np.nonzero(hit)
        if not (len(pulse) and power.any()):
            return
        t, theirs_s = ours_s[sample], theirs_s[hit]
        turns = self._below_hz * t + (sweep.slope_hz_s * t**2 - self._slope_hz_s * theirs_s**2) / 2
        # Their chirp's number decides its phase. Ideal codes would turn it apart in each row.
        turns += self.stream.uniform(
            chirps[hit].astype(np.int64) * out.shape[1] + row * self._at_once
        )
        # A burst comes at our frequency of the moment, which scales the phases across the array.
        direction = place / np.maximum(np.linalg.norm(place, axis=0), 1e-300)
        further_s = -(antennas.rx_m @ direction[::2]).T / SPEED_OF_LIGHT_M_S
        across = np.exp(
            2j * np.pi * (turns % 1)[:, None]
            + 2j * np.pi * further_s[pulse] * (sweep.slope_hz_s * t)[:, None]
        )
        received = np.sqrt(power)[:, None] * waves.sum(axis=1)
        out[pulse, row, :, sample] += gains[:, None] * across * received[pulse]


def passed(beat_hz: Reals, sweep_hz_s: float, sweep: Sweep) -> tuple[np.ndarray, Complex]:
    """Which samples of a sweeping tone pass the IF filter, and their gains.

    The filter's response is that of an ideal band, from 0 to B, times exp(−t²/2σ²). For a tone at
    f that sweeps at k, the convolution has a closed form, whatever the rate of sampling:

        G = ½·erf(π·f/√p) − ½·erf(π·(f − B)/√p), with p = 1/2σ² − j·π·k.
    """
    from scipy.special import erf

    scale = math.pi / np.sqrt(
        (sweep.rate_hz / _RINGING_SAMPLES) ** 2 / 2 - 1j * math.pi * sweep_hz_s
    )
    reach_hz = math.sqrt(_SETTLED / (scale**2).real)
    band_hz = sweep.rate_hz * sweep.gates / sweep.samples
    hit = np.abs(beat_hz - band_hz / 2) < band_hz / 2 + reach_hz
    from_edges = beat_hz[hit] - np.array([[0], [band_hz]])
    steps, near = np.sign(from_edges).astype(complex), np.abs(from_edges) < reach_hz
    steps[near] = erf(scale * from_edges[near])
    return hit, (steps[0] - steps[1]) / 2
