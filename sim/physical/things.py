"""What stands and moves in a physical scene. SimPy switches each, and puts it on its next leg."""

from typing import Protocol

import numpy as np
import simpy

from beamformer.model.mount import Mount, Places, cartesian
from beamformer.model.truth import Kind
from beamformer.types import Complex, Reals
from sim.actor import Actor
from sim.body_settings import unpack_scatterers
from sim.emitter_settings import PER_FRAME, PER_PULSE, Reflector, Source, Target
from sim.hardware import Hardware
from sim.motion import route
from sim.physical.bodies import Body, Car, random_phases
from sim.physical.course import Course
from sim.physical.pedestrian import Pedestrian
from sim.reflection import fluctuation
from sim.scene import Scene
from sim.sensor_checks import outline
from sim.sensor_settings import Wall
from sim.streams import Stream

_STANDING = {"pedestrian": Pedestrian, "car": Car}


class Platform:
    """Our radar over the ground. It starts above the origin."""

    def __init__(self, scene: Scene) -> None:
        assert scene.sensor is not None
        self.mount = scene.mount or Mount()
        self.velocity_m_s = np.array([*scene.sensor.velocity_m_s, 0.0])
        self._start, self._inverse = np.array([0, 0, self.mount.height_m]), self.mount.axes.T

    def at(self, times_s: Reals) -> Places:
        """Its place: (times, 3, 1)."""
        return (np.outer(times_s, self.velocity_m_s) + self._start)[:, :, None]

    def seen(self, places: Places, times_s: Reals) -> Places:
        """Places on the ground, in the radar's own axes."""
        return self._inverse @ (places - self.at(times_s))


class Thing(Protocol):
    """Whatever returns echoes."""

    body: Body
    kind: Kind
    mirrored: bool  # whether walls show it

    @property
    def on(self) -> bool:
        """Whether it is there."""

    def place(self, times_s: Reals) -> Places:
        """On the ground: (times, 3, 1)."""


class Placed(Actor):
    """A source with a place on the ground, or else with only a direction from the radar."""

    def __init__(
        self,
        env: simpy.Environment,
        source: Source,
        scene: Scene,
        hardware: Hardware,
        stream: Stream,
    ) -> None:
        super().__init__(env, source, scene, hardware, stream)
        self.source, self._platform = source, Platform(scene)
        # A path is on the ground already. Ranges and angles are from the radar at time 0.
        self._origin = Mount() if source.path else self._platform.mount

    def place(self, times_s: Reals) -> Places:
        """On the ground: (times, 3, 1). Without a range, it keeps a metre from the radar."""
        angle_deg, elevation_deg, range_m, _ = self.leg.at(times_s)
        own = cartesian(1 if range_m is None else range_m, angle_deg, elevation_deg)
        place = np.empty((len(times_s), 3, 1))
        place[:, :, 0] = self._origin.levelled(own).T
        if range_m is None:
            place[:, :, 0] += np.outer(times_s, self._platform.velocity_m_s)
        return place


class Reflecting(Placed):
    """A target or an interferer.

    Attributes:
        apart: Whether its echo has factors of its own, for each pulse or each element.
    """

    mirrored = True

    def __init__(
        self,
        env: simpy.Environment,
        source: Reflector,
        scene: Scene,
        hardware: Hardware,
        stream: Stream,
    ) -> None:
        super().__init__(env, source, scene, hardware, stream)
        self.kind: Kind = "target" if isinstance(source, Target) else "interferer"
        self._swerling = source.swerling_case
        self.apart = self._swerling in PER_PULSE or source.mismatch is not None
        rcs_m2 = 10 ** ((outline(source).rcs_dbsm or 0) / 10)
        if source.scatterers:
            rows = unpack_scatterers(source.scatterers)
            each_m2 = 10 ** (rows[:, 3] / 10)
            self.body = Body(rows[:, :3].T.copy(), each_m2 * (rcs_m2 / each_m2.sum()))
        elif source.body in _STANDING:
            self._origin = Mount(yaw_deg=self._origin.yaw_deg)
            legs = list(route(source, self._offset_deg))
            course = Course.of(legs, self._origin.yaw_deg, source.heading_deg or 0)
            self.body = _STANDING[source.body](course, rcs_m2, stream.generator())
        else:
            self.body = Body(np.zeros((3, 1)), np.array([rcs_m2]))

    @property
    def still(self) -> bool:
        """Whether it returns the same in every chirp, to a radar that stands."""
        changing = self.leg.moving or self.leg.turning or self._swerling or self.apart
        return self.body.rigid and not changing

    def frame_factor(self, frame: int) -> complex:
        """Its echo over the mean one, for a whole frame."""
        if self._swerling not in PER_FRAME:
            return 1
        return complex(fluctuation(self.stream, self._swerling, frame, 1)[0])

    def pulse_factors(self, first: int, pulses: int) -> Complex:
        """The same, for each pulse."""
        if self._swerling not in PER_PULSE:
            return np.ones(pulses, complex)
        return fluctuation(self.stream, self._swerling, first, pulses)


class Rough:
    """A wall's own echo: scatterers of equal size and random phase, at the radar's height."""

    kind: Kind = "interferer"
    mirrored, on = False, True

    def __init__(self, wall: Wall, gate_m: float, height_m: float, stream: Stream) -> None:
        count, rng = wall.scatterers(gate_m), stream.generator()
        start, end = np.array([*wall.from_m, height_m]), np.array([*wall.to_m, height_m])
        along = (np.arange(count) + rng.random(count)) / count - 0.5
        each_m2 = np.full(count, 10 ** ((wall.rcs_dbsm_m or 0) / 10) * wall.length_m / count)
        self.body = Body(np.outer(end - start, along), each_m2, random_phases(count, rng))
        self._middle = ((start + end) / 2)[:, None]

    def place(self, times_s: Reals) -> Places:
        """Its middle: (times, 3, 1)."""
        return np.broadcast_to(self._middle, (len(times_s), 3, 1))
