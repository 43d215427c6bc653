"""How fast a body goes and which way it faces, at any time."""

import math
from typing import NamedTuple, Self

import numpy as np

from beamformer.types import Reals
from sim.motion import Leg, StraightLeg

_EASING_S = 0.5  # a body turns, and changes its stride, over this time


class Course(NamedTuple):
    """A speed and a heading for each leg of a route. The first leg also holds before time 0."""

    starts_s: Reals
    speeds_m_s: Reals
    headings: Reals  # radians from +y towards +x, without jumps of a whole turn

    @classmethod
    def of(cls, legs: list[Leg], yaw_deg: float, standing_deg: float) -> Self:
        """A body that stands keeps the heading that it had, or else the one that it will have."""
        speeds, headings = np.array([_speed_and_heading(leg, yaw_deg) for leg in legs]).T
        if len(moving := np.flatnonzero(speeds)):
            latest = np.maximum(np.searchsorted(moving, np.arange(len(legs)), "right") - 1, 0)
            headings = np.unwrap(headings[moving])[latest]
        else:
            headings = np.full(len(legs), math.radians(standing_deg))
        return cls(np.array([leg.start_s for leg in legs]), speeds, headings)


class Steps:
    """A quantity that is constant along each leg of a course."""

    def __init__(self, course: Course, values: Reals) -> None:
        self._starts_s, self._values = course.starts_s, values
        self._sums = np.concatenate([[0], np.cumsum(values[:-1] * np.diff(course.starts_s))])

    def integral(self, times_s: Reals) -> Reals:
        """From time 0."""
        leg = np.maximum(np.searchsorted(self._starts_s, times_s, "right") - 1, 0)
        return self._sums[leg] + self._values[leg] * (times_s - self._starts_s[leg])

    def eased(self, times_s: Reals) -> Reals:
        """Its mean over half a second about each time, so that a step becomes a ramp."""
        before, after = self.integral(np.add.outer([-_EASING_S / 2, _EASING_S / 2], times_s))
        return (after - before) / _EASING_S


def turned(right: Reals, ahead: Reals, up: Reals, headings: Reals) -> Reals:
    """A body's own (times, parts) offsets in level axes: (times, 3, parts)."""
    sine, cosine = np.sin(headings)[:, None], np.cos(headings)[:, None]
    x, y = right * cosine + ahead * sine, ahead * cosine - right * sine
    return np.stack([x, y, np.broadcast_to(up, x.shape)], axis=1)


def _speed_and_heading(leg: Leg, yaw_deg: float) -> tuple[float, float]:
    if isinstance(leg, StraightLeg):
        vx, vy, _ = leg.velocity_m_s
        return math.hypot(vx, vy), math.atan2(vx, vy) + math.radians(leg.offset_deg)
    velocity = leg.velocity_m_s or 0.0
    return abs(velocity), math.radians(leg.angle_deg + yaw_deg) + math.pi * (velocity < 0)
