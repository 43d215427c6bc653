"""The truth of a physical scene: where each thing is, how far it extends, and its echoes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from beamformer.model.geometry import steering
from beamformer.model.mount import polar
from beamformer.model.radar import SPEED_OF_LIGHT_M_S, noise_bandwidth
from beamformer.model.truth import Echoes, EmitterTruth, Truth
from beamformer.types import Complex, Reals
from sim.physical.antennas import Antennas
from sim.physical.propagation import Group, moved
from sim.physical.receiver import LEAKAGE_M, Receiver
from sim.scene import Scene

MAX_ECHO_VALUES = 2**16  # echoes × channels, of a truth that can give an SINR

_BOX_GATES, _BOX_DEG = 4, 15.0  # a body's scatterers are put in boxes of at most this size
_UNSEEN = 1e-3  # of the noise in a beam: an echo under this is left out
_MOST_UNMODELLED = 0.25  # of the noise in a beam: more could cost it over 1 dB


class Described(NamedTuple):
    """Some things at one time."""

    emitters: dict[int, EmitterTruth]  # by their places in the truth
    echoes: Echoes | None  # None if they were not asked for, or are too many


class Describer:
    """Turns what `Propagation` sees into truth. Only an SINR needs the `echoes`."""

    def __init__(self, scene: Scene, antennas: Antennas, receiver: Receiver, echoes: bool) -> None:
        assert scene.sensor is not None and scene.radar is not None
        self._sensor, self._radar, self._prf_hz = scene.sensor, scene.radar, scene.prf_hz
        self._antennas, self._receiver = antennas, receiver
        self._channels, self._with_echoes = scene.array.channels, echoes
        self._delays = scene.radar.delays(scene.array.tx.size)
        self._gain = gate_gain(scene)

    def describe(self, group: Group, time_s: float) -> Described:
        """At a time from the middle of the group's stretch."""
        numbers, things, sight, mismatch = group
        paths, owners = sight.paths, sight.owners[: sight.direct]
        on = np.array([thing.on for thing in things])
        amplitudes = (paths.amplitudes[0] + time_s * paths.amplitudes[1]) * on[sight.owners]
        parts = _spherical(paths.outward[..., : sight.direct], time_s)
        nearest_m = np.maximum(parts[0], self._radar.wavelength_m)
        powers = self._gain * np.abs(amplitudes[: sight.direct] / nearest_m**2) ** 2
        totals = np.bincount(owners, powers, len(things))
        range_m, velocity, angle_deg, elevation_deg = _spherical(sight.centres, time_s)[:, :, None]

        hardware, factors = self._antennas.hardware, mismatch or (1, 1)
        tx, rx = (
            side.respond(steering(side.positions, angle_deg, elevation_deg) * factor)
            for side, factor in zip((hardware.tx, hardware.rx), factors, strict=True)
        )
        tx = tx * np.exp(2j * np.pi * self._doppler(2 * velocity)[..., None] * self._delays)
        bounds = np.searchsorted(owners, np.arange(len(things) + 1))
        emitters = {}
        for n, thing in enumerate(things):
            own = slice(*bounds[n : n + 2])
            spread_out = own.stop - own.start > 1 or parts[0, own.start] != range_m[n, 0]
            extent = self._extent(parts[:, own][:, powers[own] > 0]) if spread_out else None
            place = elevation_deg[n], range_m[n], velocity[n], extent
            waves = tx[n, None], rx[n, None]
            emitters[numbers[n]] = EmitterTruth(
                thing.kind, float(totals[n]), angle_deg[n], *waves, *place
            )
        echoes = self._echoes(group, amplitudes, time_s) if self._with_echoes else None
        return Described(emitters, echoes)

    def truth(
        self,
        parts: Sequence[Described],
        transmitters: Mapping[int, EmitterTruth],
        unmodelled: Mapping[str, float],
    ) -> Truth:
        """The whole scene.

        Args:
            parts: Its things.
            transmitters: Its jammers and other radars, by their places in the truth.
            unmodelled: The power in a sample, by its cause, of what no truth describes.
        """
        every = {n: emitter for part in parts for n, emitter in part.emitters.items()}
        emitters = tuple(emitter for _, emitter in sorted((every | dict(transmitters)).items()))
        gains = self._antennas.hardware.channel_gain
        if not self._with_echoes:
            return Truth(emitters, gains)
        found = [part.echoes for part in parts if part.echoes]
        if len(found) < len(parts) or sum(each.peak.size for each in found) > MAX_ECHO_VALUES:
            most = MAX_ECHO_VALUES // self._channels
            return Truth(emitters, gains, no_sinr=f"the truth cannot list over {most:,} echoes")
        # Whatever comes from one direction gains from every receiver. Rounding does not.
        jamming = sum(emitter.power for emitter in transmitters.values())
        powers = {**unmodelled, "a jammer's I/Q image": abs(self._receiver.image) ** 2 * jamming}
        powers = {cause: power * len(self._antennas.rx_m) for cause, power in powers.items()}
        powers["the ADC's rounding"] = bool(self._sensor.bits) / (6 * self._sensor.counts**2)
        if sum(powers.values()) > _MOST_UNMODELLED:
            cause = max(powers, key=powers.__getitem__)
            return Truth(emitters, gains, no_sinr=f"the truth does not describe {cause}")
        return Truth(emitters, gains, echoes=self._completed(found, len(emitters)))

    def _completed(self, found: Sequence[Echoes], emitters: int) -> Echoes:
        """All of a scene's echoes, with the leakage, and the images that I/Q imbalance makes."""
        channels, receiver = self._channels, self._receiver
        parts = [(each.owner, each.doppler, each.gate, each.peak) for each in found]
        gate = np.full((1, channels), LEAKAGE_M / self._sensor.gate_m)
        leakage = np.zeros(channels) if receiver.leakage is None else receiver.leakage.ravel()
        parts.append((np.array([emitters]), 0 * gate, gate, math.sqrt(self._gain) * leakage[None]))
        owner, doppler, gate, peak = map(np.concatenate, zip(*parts, strict=True))
        images = (
            owner + emitters + 1,
            -doppler,
            self._sensor.samples - gate,
            receiver.image * peak.conj(),
        )
        both = [
            np.concatenate(pair) for pair in zip((owner, doppler, gate, peak), images, strict=True)
        ]
        kept = (both[0] < emitters) | (np.vecdot(both[3], both[3]).real > _UNSEEN)
        owner, doppler, gate, peak = (column[kept] for column in both)
        return Echoes(
            owner, doppler.astype(np.float32), gate.astype(np.float32), peak.astype(np.complex64)
        )

    def _doppler(self, rate_m_s: Reals) -> Reals:
        """In cycles a pulse, from the rate of the whole path."""
        return rate_m_s / self._radar.wavelength_m / self._prf_hz

    def _extent(self, parts: Reals) -> Reals | None:
        if not parts.size:
            return None
        boxes = np.floor(parts[0] / (_BOX_GATES * self._sensor.gate_m)) * 1000
        boxes += np.floor(parts[2] / _BOX_DEG)
        order = np.argsort(boxes)
        starts, parts = np.flatnonzero(np.diff(boxes[order], prepend=-np.inf)), parts[:, order].T
        return np.stack([np.minimum.reduceat(parts, starts), np.maximum.reduceat(parts, starts)], 1)

    def _echoes(self, group: Group, amplitudes: Complex, time_s: float) -> Echoes | None:
        numbers, _, sight, mismatch = group
        antennas, sweep = self._antennas, self._antennas.sweep
        ways = [moved(cubic, time_s) for cubic in sight.paths[:2]]
        mean_m = sum(np.linalg.norm(place, axis=0) for place, _ in ways) / 2
        kept = (amplitudes != 0) & (mean_m < (sweep.gates + _BOX_GATES) * self._sensor.gate_m)
        if kept.sum() * self._channels > MAX_ECHO_VALUES:
            return None
        (out_m, out_m_s), (back_m, back_m_s) = (
            _ranged(place[:, kept], velocity[:, kept], elements)
            for (place, velocity), elements in zip(
                ways, (antennas.tx_m, antennas.rx_m), strict=True
            )
        )
        out_m, back_m = out_m[:, :, None], back_m[:, None]
        rate = out_m_s[:, :, None] + back_m_s[:, None]
        delay_s = (out_m + back_m) / SPEED_OF_LIGHT_M_S
        in_turn_s = delay_s + rate / SPEED_OF_LIGHT_M_S * self._delays[:, None] / self._prf_hz
        beat_hz = sweep.slope_hz_s * in_turn_s + rate / self._radar.wavelength_m
        gate = beat_hz / sweep.rate_hz * sweep.samples
        fields = np.exp(2j * np.pi * delay_s * (sweep.carrier_hz - sweep.slope_hz_s * delay_s / 2))
        fields *= np.minimum(gate + 1.5, sweep.gates - 0.5 - gate).clip(0, 1)
        fields /= np.maximum(out_m * back_m, self._radar.wavelength_m**2)
        if mismatch:
            fields *= np.outer(*mismatch)
        sent_hz = sweep.carrier_hz - sweep.slope_hz_s * delay_s
        peaks = antennas.respond(fields) * np.exp(2j * np.pi * sent_hz * (in_turn_s - delay_s))
        peaks *= math.sqrt(self._gain) * amplitudes[kept, None, None]
        columns = (each.reshape(-1, self._channels) for each in (self._doppler(rate), gate, peaks))
        return Echoes(np.array(numbers)[sight.owners[kept]], *columns)


def gate_gain(scene: Scene) -> float:
    """An echo's SNR at its peak in a gate, over its SNR in one complex sample."""
    assert scene.sensor is not None and scene.radar is not None
    samples = scene.sensor.samples / (1 + scene.sensor.real)
    return samples * code_gain(scene) / noise_bandwidth(scene.radar.range_window)


def code_gain(scene: Scene) -> float:
    """By how much decoding the transmitters lowers the noise."""
    assert scene.sensor is not None
    codes = scene.sensor.codes(scene.array.tx.size)
    return float(1 / np.diag(np.linalg.inv(codes.T @ codes)).mean())


def _ranged(place: Reals, velocity: Reals, elements_m: Reals) -> tuple[Reals, Reals]:
    """The distance from each element, and its rate: (echoes, elements)."""
    offsets = place[:, :, None] - np.insert(elements_m, 1, 0, axis=1).T[:, None]
    distance_m = np.sqrt((offsets**2).sum(axis=0))
    return distance_m, (offsets * velocity[:, :, None]).sum(axis=0) / np.maximum(distance_m, 1e-300)


def _spherical(cubic: Reals, time_s: float) -> Reals:
    """The range, radial velocity, azimuth and elevation, as four rows."""
    place, velocity = moved(cubic, time_s)
    range_m, angle_deg, elevation_deg = polar(place)
    radial = (place * velocity).sum(axis=0) / np.maximum(range_m, 1e-300)
    return np.array([range_m, radial, angle_deg, elevation_deg])
