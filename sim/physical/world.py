"""Everything in a physical scene, rendered a stretch of pulses at a time."""

import math
from typing import NamedTuple

import numpy as np
import simpy

from beamformer.model.radar import Timing
from beamformer.model.truth import Truth
from beamformer.types import Reals, Tensor
from sim import streams
from sim.hardware import build_hardware
from sim.physical.antennas import Antennas
from sim.physical.interference import Chirping, Transmitter
from sim.physical.propagation import Group, Propagation
from sim.physical.receiver import LEAKAGE_M, Receiver
from sim.physical.things import Reflecting, Rough, Thing
from sim.physical.tones import Paths
from sim.physical.truth import Described, Describer
from sim.scene import Scene
from sim.streams import Stream


class _Standing(NamedTuple):
    """All that is the same in every pulse, until one of its things changes."""

    key: list[tuple[int, int]]
    samples: Tensor  # the echoes, and then what phase noise multiplies: (1 or 2, *pulse)
    described: list[Described]


class World:
    """The things, the transmitters and our receiver.

    The truth lists the targets, the interferers, the jammers, the walls that have an echo (as
    interferers) and the other radars (as jammers).
    """

    def __init__(self, env: simpy.Environment, scene: Scene, echoes: bool) -> None:
        sensor, seed = scene.sensor, scene.seed
        assert sensor is not None
        hardware = build_hardware(scene.array, scene.errors, Stream(seed, streams.HARDWARE))
        self._scene, self._sensor = scene, sensor
        self._timing = Timing.of(scene.prf_hz, scene.radar)
        self.antennas = Antennas(scene, hardware)
        self.receiver = Receiver(sensor, self.antennas, Stream(seed, streams.LEAKAGE))
        self._propagation = Propagation(scene)
        self._describer = Describer(scene, self.antennas, self.receiver, echoes)
        self._noise, self._jitter = Stream(seed, streams.NOISE), Stream(seed, streams.PHASE_NOISE)
        self._layers = 1 + (sensor.phase_noise_dbc_hz is not None)
        self._standing: _Standing | None = None

        groups = (streams.TARGETS, scene.all_targets), (streams.INTERFERERS, scene.interferers)
        self.members: list[Reflecting | Rough | Transmitter] = [
            Reflecting(env, source, scene, hardware, Stream(seed, group, number))
            for group, sources in groups
            for number, source in enumerate(sources)
        ]
        for number, jammer in enumerate(scene.jammers):
            stream = Stream(seed, streams.JAMMERS, number)
            self.members.append(Transmitter(env, jammer, scene, hardware, stream))
        height_m = scene.mount.height_m if scene.mount else 0
        for number, wall in enumerate(scene.walls):
            if wall.rcs_dbsm_m is not None:
                stream = Stream(seed, streams.WALLS, number)
                self.members.append(Rough(wall, sensor.gate_m, height_m, stream))
        for number, other in enumerate(scene.other_radars):
            stream = Stream(seed, streams.OTHER_RADARS, number)
            self.members.append(Chirping(env, other, scene, hardware, stream))

    def render(self, first: int, pulses: int) -> tuple[Tensor, Truth]:
        """The ADC's samples for pulses of one frame between two events, and their truth."""
        times_s, groups = self._moving(first, pulses)
        shape, noisy = self.antennas.shape, self._scene.noise
        mixed = self._noise.gaussian_single(first, pulses, *shape) if noisy else None
        layers = [np.zeros((pulses, *shape), np.complex64) if mixed is None else mixed]
        layers += [np.zeros_like(layers[0]) for _ in range(1, self._layers)]
        if standing := self._stand(first):
            for layer, samples in zip(layers, standing.samples, strict=True):
                layer += samples
        for group in groups:
            self._add(layers, group, first, times_s)

        unmodelled = {}
        if self._layers > 1:
            turns = self._jitter.gaussian_single(first, pulses, shape[0], 1, shape[2]).real
            unmodelled["phase noise"] = float(np.vdot(layers[1], layers[1]).real) / layers[1].size
            layers[0] += layers[1] * (np.complex64(1j * math.sqrt(2)) * turns)
        for member in self.members:
            if isinstance(member, Transmitter) and member.on:
                member.add(layers[0], first, self.antennas)
        samples, unmodelled["the ADC's clipping"] = self.receiver.convert(layers[0])
        return samples, self._truth(first, times_s, groups, standing, unmodelled)

    def truth(self, first: int, pulses: int) -> Truth:
        """As `render` gives it, but for the faults that only samples show."""
        return self._truth(first, *self._moving(first, pulses), self._stand(first), {})

    def places(self, pulse: int) -> list[Reals]:
        """On the ground, each member's own place and then its scatterers': (3, 1 + scatterers)."""
        times_s, found = np.array([self._timing.time_s(pulse)]), []
        for member in self.members:
            places = member.place(times_s)
            if not isinstance(member, Transmitter):
                places = np.concatenate([places, places + member.body.offsets_m(times_s)], axis=2)
            found.append(places[0])
        return found

    def _is_still(self, member: Reflecting | Rough) -> bool:
        return not any(self._sensor.velocity_m_s) and (isinstance(member, Rough) or member.still)

    def _moving(self, first: int, pulses: int) -> tuple[np.ndarray, list[Group]]:
        """The pulses' times from the middle of their stretch, and all that changes in it."""
        sweep, starts_s = self.antennas.sweep, self.antennas.starts_s
        since_s = np.arange(pulses) / self._scene.prf_hz
        reach_s = (since_s[-1] + starts_s.max()) / 2
        when = self._timing.time_s(first) + reach_s, reach_s + sweep.samples / sweep.rate_hz / 2
        groups, together = [], {}
        for number, member in enumerate(self.members):
            if isinstance(member, Reflecting) and member.apart:
                tx, rx = (member.mismatch(side, np.array([first + pulses // 2])) for side in (0, 1))
                mismatch = None if tx is None or rx is None else (tx.ravel(), rx.ravel())
                sight = self._propagation.sight([member], *when)
                groups.append(Group([number], [member], sight, mismatch))
            elif not isinstance(member, Transmitter) and not self._is_still(member):
                together[number] = member
        if together:
            things: list[Thing] = list(together.values())
            groups.append(Group(list(together), things, self._propagation.sight(things, *when)))
        return since_s - reach_s, groups

    def _stand(self, first: int) -> _Standing | None:
        still = {
            number: member
            for number, member in enumerate(self.members)
            if not isinstance(member, Transmitter) and self._is_still(member)
        }
        key = [
            (n, member.changes if isinstance(member, Reflecting) else 0)
            for n, member in still.items()
        ]
        if self._standing and self._standing.key == key:
            return self._standing
        leaked = self.receiver.leaked()
        if leaked is None and not still:
            return None
        samples = np.zeros((self._layers, 1, *self.antennas.shape), np.complex64)
        described = []
        if still:
            things: list[Thing] = list(still.values())
            group = Group(list(still), things, self._propagation.sight(things, 0, 0))
            self._add(list(samples), group, first, np.zeros(1))
            described.append(self._describer.describe(group, 0))
        if leaked is not None:
            samples[0] += leaked
            samples[1:] += leaked * np.float32(self.receiver.jitter(LEAKAGE_M))
        self._standing = _Standing(key, samples, described)
        return self._standing

    def _add(self, layers: list[Tensor], group: Group, first: int, times_s: np.ndarray) -> None:
        frame, (outward, back, amplitudes) = first // self._timing.frame_pulses, group.sight.paths
        factors = [
            thing.on * (thing.frame_factor(frame) if isinstance(thing, Reflecting) else 1)
            for thing in group.things
        ]
        paths = self._audible(
            Paths(outward, back, amplitudes * np.array(factors)[group.sight.owners]), times_s
        )
        lone = group.things[0]
        for number, layer in enumerate(layers):
            made = self.receiver.jittered(paths) if number else paths
            if isinstance(lone, Reflecting) and lone.apart:
                own = np.zeros_like(layer)
                self.antennas.add(own, made, times_s, group.mismatch)
                own *= lone.pulse_factors(first, len(own)).astype(np.complex64)[:, None, None, None]
                layer += own
            else:
                self.antennas.add(layer, made, times_s)

    def _audible(self, paths: Paths, times_s: np.ndarray) -> Paths:
        """Leave out what is switched off, behind the radar, or surely beyond the IF filter."""
        sweep = self.antennas.sweep
        length_m, speed = (sum(np.linalg.norm(way[k], axis=0) for way in paths[:2]) for k in (0, 1))
        slack_m = 2 * speed * (sweep.carrier_hz / sweep.slope_hz_s + np.abs(times_s).max())
        slack_m += 2 * (np.abs(self.antennas.tx_m).max() + np.abs(self.antennas.rx_m).max())
        within = length_m - slack_m < 2 * (sweep.gates + 1) * self._sensor.gate_m
        return paths.chosen(within & paths.amplitudes.any(axis=0))

    def _truth(
        self,
        first: int,
        times_s: np.ndarray,
        groups: list[Group],
        standing: _Standing | None,
        unmodelled: dict[str, float],
    ) -> Truth:
        """At the frame's middle if that is among the pulses, and otherwise at their own."""
        length = self._timing.frame_pulses
        middle = (length - 1) / 2 - first % length
        if not 0 <= math.ceil(middle) < len(times_s):
            middle = (len(times_s) - 1) / 2
        time_s = times_s[0] + middle / self._scene.prf_hz
        parts = list(standing.described) if standing else []
        parts += [self._describer.describe(group, time_s) for group in groups]
        transmitters = {
            number: member.truth(first + math.ceil(middle))
            for number, member in enumerate(self.members)
            if isinstance(member, Transmitter)
        }
        if any(isinstance(self.members[n], Chirping) and t.power for n, t in transmitters.items()):
            unmodelled = {"other radars' bursts": math.inf}
        return self._describer.truth(parts, transmitters, unmodelled)
