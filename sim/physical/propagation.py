"""From things on the ground to the paths of their echoes: direct, and by way of each wall."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamformer.model.mount import Places
from beamformer.types import Reals
from sim.physical.antennas import Mismatch
from sim.physical.things import Platform, Thing
from sim.physical.tones import Paths
from sim.scene import Scene
from sim.sensor_settings import Wall

# Where in a stretch of time, from −1 to 1, places are worked out. A cubic through them is exact for
# even motion. Gains are worked out at the two ends, and joined by a line.
_NODES = np.array([-1, -0.5, 0.5, 1])
_TO_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))
_ENDS = [0, -1]


class Sight(NamedTuple):
    """Some things during a stretch of time. The paths' time counts from its middle."""

    paths: Paths  # the direct ones first, thing after thing
    owners: np.ndarray  # of each path, as an index among the things
    direct: int  # how many paths are direct
    centres: Reals  # each thing's own place as a cubic, in the radar's axes: (4, 3, things)


class Group(NamedTuple):
    """Things that are rendered together."""

    numbers: list[int]  # their places in the truth
    things: list[Thing]
    sight: Sight
    mismatch: Mismatch = None


class Mirror:
    """A wall as a mirror, as high as any path needs."""

    def __init__(self, wall: Wall) -> None:
        self.factor = -(10 ** ((wall.reflection_db or 0) / 20))
        self._start, self._length_m = np.array([*wall.from_m, 0])[:, None], wall.length_m
        self._along = np.array([*np.subtract(wall.to_m, wall.from_m), 0]) / wall.length_m
        self._normal = np.array([self._along[1], -self._along[0], 0])

    def image(self, places: Places) -> Places:
        """Where they seem to be."""
        return places - 2 * self._normal[:, None] * (self._normal @ (places - self._start))[:, None]

    def shows(self, places: Places, viewer: Places) -> np.ndarray:
        """Whether each is on the viewer's side, with its point of reflection on the wall."""
        offsets, own = places - self._start, viewer - self._start
        out, own_out = self._normal @ offsets, self._normal @ own
        with np.errstate(all="ignore"):
            at = (out * (self._along @ own) + own_out * (self._along @ offsets)) / (out + own_out)
        return (out * own_out > 0) & (at >= 0) & (at <= self._length_m)


class Propagation:
    """The radar equation with the elements' patterns, but for the distances, which `tones` has."""

    def __init__(self, scene: Scene) -> None:
        assert scene.sensor is not None and scene.radar is not None
        self._platform, self._sensor = Platform(scene), scene.sensor
        self._scale = math.sqrt(scene.sensor.echo_snr(scene.radar.wavelength_m))
        self._mirrors = [Mirror(wall) for wall in scene.walls if wall.reflection_db is not None]

    def sight(self, things: Sequence[Thing], middle_s: float, half_s: float) -> Sight:
        """During `middle_s` ± `half_s`. With a `half_s` of 0, everything is taken to stand."""
        times_s = middle_s + half_s * (_NODES if half_s else _NODES[:1])
        ends_s, seen = times_s[_ENDS], self._platform.seen
        radar = self._platform.at(ends_s)
        centres = [thing.place(times_s) for thing in things]
        pairs = list(zip(things, centres, strict=True))
        places = np.concatenate([at + thing.body.offsets_m(times_s) for thing, at in pairs], axis=2)
        owners = np.repeat(np.arange(len(things)), [len(thing.body.phases) for thing in things])
        phases = self._scale * np.concatenate([thing.body.phases for thing in things])

        def view(images: Places, viewer: Places, which: slice | np.ndarray) -> tuple[Reals, Reals]:
            """One way, out or back: the images' cubics, and their share of the amplitude."""
            sizes = [thing.body.rcs_m2(ends_s, (viewer - at[_ENDS])[..., 0]) for thing, at in pairs]
            own = seen(images, times_s)
            gains = np.sqrt(np.concatenate(sizes, axis=1)[:, which]) * self._sensor.pattern(
                own[_ENDS]
            )
            return _cubic(own, half_s), np.sqrt(gains)

        cubic, gains = view(places, radar, slice(None))
        found = [(cubic, cubic, phases * gains**2, owners)]
        for mirror in self._mirrors:
            shown = mirror.shows(places[_ENDS], radar)
            shown &= np.array([thing.mirrored for thing in things])[owners]
            if (which := shown[0] | shown[1]).any():
                image, bounced = view(mirror.image(places[..., which]), mirror.image(radar), which)
                bounced *= mirror.factor * shown[:, which]
                straight, crossed = cubic[..., which], phases[which] * gains[:, which] * bounced
                found += [(straight, image, crossed, owners[which])]
                found += [(image, straight, crossed, owners[which])]
                found += [(image, image, phases[which] * bounced**2, owners[which])]
        outward, back, (first, last), every = (
            np.concatenate(parts, axis=-1) if parts[1:] else parts[0]
            for parts in zip(*found, strict=True)
        )
        amplitudes = np.array([(first + last) / 2, (last - first) / (2 * half_s or 1)])
        own = _cubic(seen(np.concatenate(centres, axis=2), times_s), half_s)
        return Sight(Paths(outward, back, amplitudes), every, len(owners), own)


def moved(cubic: Reals, time_s: float) -> tuple[Reals, Reals]:
    """The places and the velocities that cubics give at a time."""
    a, b, c, d = cubic
    return a + time_s * (b + time_s * (c + time_s * d)), b + time_s * (2 * c + 3 * time_s * d)


def _cubic(places: Places, half_s: float) -> Reals:
    if not half_s:
        return np.concatenate([places, np.zeros((3, *places.shape[1:]))])
    fit = _TO_CUBIC / half_s ** np.arange(4)[:, None]
    cubic = (fit @ (places - places[0]).reshape(4, -1)).reshape(places.shape)
    cubic[0] += places[0]  # so that what stands has no velocity from rounding
    return cubic
