"""Bodies: scatterers about a place. This file has the rigid ones."""

import numpy as np

from beamformer.types import Complex, Reals
from sim.body_settings import CAR_LENGTH_M, CAR_WIDTH_M
from sim.physical.course import Course, Steps, turned

_CAR_HEIGHTS_M = (0.4, 0.9)  # of bumpers and sills, and of the waist
_CAR_CORNER = 3.0  # its cross-section, over that of a piece of a side


class Body:
    """Scatterers that keep their offsets in level axes, and look alike from every side.

    Attributes:
        phases: Of each one's echo, as factors.
        rigid: Whether its offsets never change.
    """

    rigid = True

    def __init__(self, offsets_m: Reals, rcs_m2: Reals, phases: Complex | None = None) -> None:
        self._offsets_m, self._rcs_m2 = offsets_m, rcs_m2
        self.phases = np.ones(len(rcs_m2), complex) if phases is None else phases

    def offsets_m(self, times_s: Reals) -> Reals:
        """From its place, in level axes: (times, 3, parts), or (3, parts) if they never change."""
        return self._offsets_m

    def rcs_m2(self, times_s: Reals, towards: Reals) -> Reals:
        """Each part's cross-section, (times, parts), for a viewer at the (times, 3) offsets."""
        return np.broadcast_to(self._rcs_m2, (len(times_s), len(self._rcs_m2)))


class Car(Body):
    """Scatterers on the outline of a box, each of which is seen only from outside.

    A scatterer's share goes as the cosine of the angle from its normal. The shares are scaled so
    that the whole car has the same mean cross-section from every side.
    """

    def __init__(self, course: Course, rcs_m2: float, rng: np.random.Generator) -> None:
        along, across = (np.arange(11) - 5) / 6, (np.arange(5) - 2) / 3
        parts: list[tuple[float, ...]] = [(side, y, side, 0) for side in (-1, 1) for y in along]
        parts += [(x, end, 0, end) for end in (-1, 1) for x in across]
        parts += [(x, y, x / 2**0.5, y / 2**0.5) for x in (-1, 1) for y in (-1, 1)]
        x, y, *self._normals = np.array(parts).T
        corner = np.abs(x * y) == 1
        # Evenly spaced scatterers would flash together, as a grating does.
        slide = rng.uniform(-0.15, 0.15, len(x)) * ~corner
        right_m = x * CAR_WIDTH_M / 2 + slide * (np.abs(y) == 1)
        ahead_m = y * CAR_LENGTH_M / 2 + slide * (np.abs(x) == 1)
        offsets_m = np.array([right_m, ahead_m, rng.uniform(*_CAR_HEIGHTS_M, len(x))])
        super().__init__(offsets_m, np.where(corner, _CAR_CORNER, 1), random_phases(len(x), rng))
        self._total_m2, self._heading = rcs_m2, Steps(course, course.headings)
        self.rigid = not np.ptp(course.headings)

    def offsets_m(self, times_s: Reals) -> Reals:
        right, ahead, up = self._offsets_m
        return turned(right, ahead, up, self._heading.eased(times_s))

    def rcs_m2(self, times_s: Reals, towards: Reals) -> Reals:
        bearing = np.arctan2(towards[:, 0], towards[:, 1]) - self._heading.eased(times_s)
        facing = np.outer(np.sin(bearing), self._normals[0])
        facing += np.outer(np.cos(bearing), self._normals[1])
        shares = self._rcs_m2 * np.maximum(facing - 1e-9, 0)
        return self._total_m2 * shares / shares.sum(axis=1, keepdims=True)


def random_phases(count: int, rng: np.random.Generator) -> Complex:
    """Uniform on the unit circle."""
    return np.exp(2j * np.pi * rng.random(count))
