"""The pulse clock, which cuts a scene into blocks between its events."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import simpy

from beamformer.errors import InputError
from beamformer.model.block import Pulses
from beamformer.model.truth import EmitterTruth, Truth
from sim import streams
from sim.actor import Process
from sim.clutter import Ground
from sim.cube import CubeRenderer
from sim.emitter import Emitter
from sim.fast_time import FastTimeRenderer
from sim.hardware import build_hardware
from sim.scatter import emitter_of
from sim.scene import Interferer, Jammer, Scene, Target
from sim.snapshots import SnapshotRenderer
from sim.streams import Stream
from sim.waveforms import WaveformSet


class Simulator:
    """Iterate over it for the scene's pulses, in blocks, as fast as they can be made.

    Without `scene.radar`, a block's snapshots are (pulses, channels) in complex128. With it they
    are (pulses, gates, channels) in complex64, and no block spans two frames. Each block carries
    its truth, which lists the targets, the interferers and the jammers, in that order.

    Args:
        scene: Everything that decides the pulses. The same scene gives the same samples.
    """

    def __init__(self, scene: Scene) -> None:
        if scene.sensor:
            raise InputError(
                "a scene with [sensor] gives ADC samples, not gates: use mimobeam.simulate for "
                "those, or mimobeam.run_scenario for the whole chain"
            )
        self.scene = scene
        seed, radar, noise = scene.seed, scene.radar, Stream(scene.seed, streams.NOISE)
        self._hardware = build_hardware(scene.array, scene.errors, Stream(seed, streams.HARDWARE))
        waveforms = ground = None
        if scene.waveform:
            waveforms = WaveformSet(
                scene.waveform, scene.array.tx.size, Stream(seed, streams.WAVEFORMS)
            )
        if scene.clutter and radar:
            ground = Ground(
                scene, scene.clutter, radar, self._hardware, Stream(seed, streams.CLUTTER)
            )
        self._leakage = waveforms.leakage if waveforms else None
        self._clutter = ground.factor if ground else None
        self._renderer: SnapshotRenderer | CubeRenderer
        if radar is None:
            self._renderer = SnapshotRenderer(scene, noise, waveforms)
        elif waveforms is None:
            self._renderer = CubeRenderer(scene, radar, noise, ground)
        else:
            self._renderer = FastTimeRenderer(scene, radar, noise, ground, waveforms)

    def __iter__(self) -> Iterator[Pulses]:
        return self.blocks()

    def blocks(self, start: int = 0) -> Iterator[Pulses]:
        """The pulses from `start` on, bit for bit those of a whole run.

        The sources live through the earlier pulses, but less than a block of those is rendered.
        """
        if start < 0:
            raise InputError(f"start = {start} must be a pulse's index, from 0")
        env = simpy.Environment()
        emitted: deque[Pulses] = deque()
        clock = env.process(self._clock(env, self._populate(env), emitted, start))
        while start < self.scene.pulses and clock.is_alive:
            env.step()
            while emitted:
                if (block := emitted.popleft()).stop > start:
                    yield block.between(start, block.stop)

    def truth_at(self, pulse: int) -> Truth:
        """The scene as it is at one pulse, in one row. No samples are made."""
        return next(self.truths_at([pulse]))

    def truths_at(self, pulses: Iterable[int]) -> Iterator[Truth]:
        """`truth_at` each of these rising pulses, in one pass through the scene."""
        env = simpy.Environment()
        emitters = self._populate(env)
        for pulse in pulses:
            while env.peek() <= pulse:
                env.step()
            yield self._truth(tuple(emitter.truth(pulse, 1) for emitter in emitters))

    def _truth(self, states: tuple[EmitterTruth, ...]) -> Truth:
        return Truth(states, self._hardware.channel_gain, self._leakage, self._clutter)

    def _populate(self, env: simpy.Environment) -> list[Emitter]:
        scene = self.scene
        groups: dict[int, Sequence[Target | Interferer | Jammer]] = {
            streams.TARGETS: scene.all_targets,
            streams.INTERFERERS: scene.interferers,
            streams.JAMMERS: scene.jammers,
        }
        return [
            emitter_of(env, source, scene, self._hardware, Stream(scene.seed, group, number))
            for group, sources in groups.items()
            for number, source in enumerate(sources)
        ]

    def _clock(
        self, env: simpy.Environment, emitters: list[Emitter], emitted: deque[Pulses], start: int
    ) -> Process:
        truth = None
        if start:
            yield env.timeout(self._longest_block(start).start)
        while (first := int(env.now)) < self.scene.pulses:
            while env.peek() == first:  # the sources act first
                yield env.timeout(0)
            pulses = int(min(self._longest_block(first).stop, env.peek())) - first
            states = tuple(emitter.truth(first, pulses) for emitter in emitters)
            if truth is None or states != truth.emitters:
                truth = self._truth(states)
            samples = self._renderer.render(emitters, truth, first, pulses)
            emitted.append(Pulses(first, samples, truth))
            yield env.timeout(pulses)

    def _longest_block(self, pulse: int) -> range:
        """The block that would hold this pulse if no event cut it."""
        scene, longest = self.scene, self._renderer.longest_block
        frame_pulses = scene.radar.frame_pulses if scene.radar else scene.pulses
        frame_start = pulse - pulse % frame_pulses
        start = pulse - (pulse - frame_start) % longest
        return range(start, min(start + longest, frame_start + frame_pulses, scene.pulses))
