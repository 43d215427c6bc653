"""The pulse clock of a physical scene, which cuts each frame into stretches between events."""

from collections.abc import Iterable, Iterator
from typing import Annotated, NamedTuple

import numpy as np
import simpy

from beamformer.errors import InputError
from beamformer.model.truth import Truth
from beamformer.types import Reals, Tensor
from sim.physical.world import World
from sim.scene import Scene

_LONGEST_STRETCH_S = 0.016  # over which a cubic follows a limb, and a line follows a gain


class AdcFrame(NamedTuple):
    """One frame at the ADC. It is whole, even if the run ends within it."""

    number: int
    samples: Annotated[Tensor, "pulses tx rx samples"]  # complex64, or float32 if they are real
    truths: list[tuple[slice, Truth]]  # for the pulses between each two events

    @property
    def truth(self) -> Truth:
        """At the frame's middle."""
        middle = len(self.samples) // 2
        return next(truth for pulses, truth in self.truths if pulses.stop > middle)


class PhysicalSimulator:
    """The ADC samples of a scene with `[sensor]`, as fast as they can be made.

    A frame depends only on the scene and on its own number.

    Args:
        scene: Everything that decides the samples.
        echoes: Whether the truth lists every echo, as an SINR needs.
    """

    def __init__(self, scene: Scene, echoes: bool = True) -> None:
        if scene.sensor is None or scene.radar is None:
            raise InputError("only a scene with a [sensor] table has ADC samples")
        self._scene, self._echoes, self._length = scene, echoes, scene.radar.frame_pulses
        self._longest = max(int(_LONGEST_STRETCH_S * scene.prf_hz), 1)

    def frames(self, start: int = 0) -> Iterator[AdcFrame]:
        """From this frame on. The things live through the earlier ones, which are not rendered."""
        env = simpy.Environment()
        world = World(env, self._scene, self._echoes)
        for number in range(start, -(-self._scene.pulses // self._length)):
            parts, truths, first = [], [], number * self._length
            for stretch in self._stretches(env, number):
                samples, truth = world.render(stretch.start, len(stretch))
                parts.append(samples)
                truths.append((slice(stretch.start - first, stretch.stop - first), truth))
            samples = np.concatenate(parts) if parts[1:] else parts[0]
            yield AdcFrame(number, samples, truths)

    def truths(self, frames: Iterable[int]) -> Iterator[Truth]:
        """The truth at the middle of each of these rising frames, without making its samples."""
        env = simpy.Environment()
        world = World(env, self._scene, self._echoes)
        for number in frames:
            for stretch in self._stretches(env, number):
                if number * self._length + self._length // 2 in stretch:
                    yield world.truth(stretch.start, len(stretch))

    def places(self, frames: Iterable[int]) -> Iterator[list[Reals]]:
        """Where things are on the ground as each of these rising frames begins.

        Each of the truth's emitters has (3, 1 + scatterers): its own place, and then theirs.
        """
        env = simpy.Environment()
        world = World(env, self._scene, echoes=False)
        for number in frames:
            yield world.places(next(self._stretches(env, number)).start)

    def _stretches(self, env: simpy.Environment, frame: int) -> Iterator[range]:
        """Run SimPy up to the start of each, so that everything has acted."""
        first, stop = frame * self._length, (frame + 1) * self._length
        while first < stop:
            while env.peek() <= first:
                env.step()
            end = int(min(first + self._longest, stop, env.peek()))
            yield range(first, end)
            first = end
