"""Where a source is: its route as legs, along each of which it moves evenly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from beamformer.types import Reals
from sim.emitter_settings import Source


class Whereabouts(NamedTuple):
    """A source at some times. Each has a value for every time, or one for all."""

    angle_deg: Reals
    elevation_deg: Reals
    range_m: Reals | None
    velocity_m_s: Reals | None


@dataclass(frozen=True)
class PolarLeg:
    """Even rates in azimuth and in range."""

    start_s: float
    angle_deg: float
    rate_deg_s: float
    elevation_deg: float
    range_m: float | None  # at time 0
    velocity_m_s: float | None

    @property
    def turning(self) -> bool:
        """Whether its direction changes."""
        return bool(self.rate_deg_s)

    @property
    def moving(self) -> bool:
        """Whether its range changes."""
        return bool(self.velocity_m_s) and self.range_m is not None

    def at(self, time_s: Reals) -> Whereabouts:
        """The source at these times."""
        angle_deg, velocity = np.array([self.angle_deg]), self.velocity_m_s
        if self.rate_deg_s:
            angle_deg = angle_deg + self.rate_deg_s * (time_s - self.start_s)
        range_m = None if self.range_m is None else np.array([self.range_m])
        if range_m is not None and velocity:
            range_m = np.maximum(range_m + velocity * time_s, 0)
        velocity_m_s = None if velocity is None else np.array([velocity])
        return Whereabouts(angle_deg, np.array([self.elevation_deg]), range_m, velocity_m_s)


@dataclass(frozen=True)
class StraightLeg:
    """An even velocity in x, y and z."""

    start_s: float
    place_m: Reals
    velocity_m_s: Reals
    offset_deg: float

    @property
    def moving(self) -> bool:
        """Whether its range changes, and so in general its direction."""
        return bool(self.velocity_m_s.any())

    turning = moving

    def at(self, time_s: Reals) -> Whereabouts:
        """The source at these times."""
        elapsed_s = time_s - self.start_s if self.moving else np.zeros(1)
        x, y, z = self.place_m[:, None] + self.velocity_m_s[:, None] * elapsed_s
        vx, vy, vz = self.velocity_m_s
        ground_m = np.hypot(x, y)
        range_m = np.hypot(ground_m, z)
        return Whereabouts(
            np.rad2deg(np.arctan2(x, y)) + self.offset_deg,
            np.rad2deg(np.arctan2(z, ground_m)),
            range_m,
            (x * vx + y * vy + z * vz) / np.maximum(range_m, math.ulp(0)),
        )


Leg = PolarLeg | StraightLeg


def route(source: Source, offset_deg: float) -> Iterator[Leg]:
    """The source's legs from time 0, turned by its pointing error. The last has no end."""
    if source.path:
        stops = [(point.time_s, np.array(point.place, float)) for point in source.path]
        for (start_s, start), (end_s, end) in pairwise([(0.0, stops[0][1]), *stops]):
            if end_s > start_s:
                yield StraightLeg(start_s, start, (end - start) / (end_s - start_s), offset_deg)
        yield StraightLeg(*stops[-1], np.zeros(3), offset_deg)
        return
    rest = source.start_elevation_deg, source.start_range_m, source.radial_m_s
    turns = [(0.0, source.start_deg), *((p.time_s, p.angle_deg) for p in source.waypoints)]
    for (start_s, start_deg), (end_s, end_deg) in pairwise(turns):
        if end_s > start_s:
            rate = (end_deg - start_deg) / (end_s - start_s)
            yield PolarLeg(start_s, start_deg + offset_deg, rate, *rest)
    yield PolarLeg(turns[-1][0], turns[-1][1] + offset_deg, source.rate_deg_s, *rest)
