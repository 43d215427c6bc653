"""A time that never goes back, from frame numbers and stamps that restart, wrap and skip."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from dsp.points import Points
from mimobeam.capture.points.frames import StoredFrame

_COUNTER_BITS = 16, 32
_MOST_LOST_AT_A_WRAP = 64  # a counter that falls from further under its limit has restarted


class Frame(NamedTuple):
    """A frame's points, and the number and time of each frame that was skipped just before it."""

    number: int
    time_s: float
    points: Points
    skipped: Iterable[tuple[int, float]]


class Clock:
    """Gives each frame a number and a time. Over a restart, time goes on by one frame.

    Args:
        period_s: From one frame number to the next. None takes the frames' own times.

    Attributes:
        frames: How many it has seen.
        skipped: How many are missing between those.
        restarts: How often the number or the time went back.
        stalls: How often a new frame had the time of the one before.
        step_s: The latest time from one frame to the next.
    """

    def __init__(self, period_s: float | None) -> None:
        self.frames = self.skipped = self.restarts = self.stalls = 0
        self.step_s = period_s or 0.0
        self._period_s = period_s
        self._number, self._time_s = 0, 0.0  # of the last frame
        self._periods = 0  # from frame 0 to the last frame
        self._shift_s = 0.0  # added to the frames' own times
        self._stride = 0  # of the numbers: a file may keep only every tenth frame

    def stamp(self, stored: StoredFrame) -> Frame:
        """The next frame, whose points get its number and time."""
        number = self.frames if stored.number is None else stored.number
        steps = _steps(self._number, number) if self.frames else number
        restarted = steps is None
        if self._period_s:
            self._periods += (self._stride or 1) if steps is None else steps
            time_s = self._periods * self._period_s
        else:
            assert stored.time_s is not None
            time_s = stored.time_s + self._shift_s
            if self.frames and time_s < self._time_s:
                restarted, time_s = True, self._time_s + self.step_s
                self._shift_s = time_s - stored.time_s
        skipped: Iterable[tuple[int, float]] = ()
        if self.frames and steps and not restarted:
            skipped = self._between(steps, number, time_s)
        self.frames, self.restarts = self.frames + 1, self.restarts + restarted
        self._number, self._time_s = number, time_s
        stored.points["frame"], stored.points["time_s"] = number, time_s
        return Frame(number, time_s, stored.points, skipped)

    def _between(self, steps: int, number: int, time_s: float) -> Iterable[tuple[int, float]]:
        """The frames since the last one, evenly spread. Those lost at a wrap are only counted."""
        self._stride = math.gcd(self._stride, steps)
        count, began_s = steps // self._stride, self._time_s
        self.step_s = step_s = (time_s - began_s) / count
        self.skipped += count - 1
        self.stalls += time_s == began_s
        numbers = range(self._number + self._stride, number, self._stride)
        return ((each, min(began_s + n * step_s, time_s)) for n, each in enumerate(numbers, 1))


def _steps(last: int, number: int) -> int | None:
    """By how much a frame counter has gone on, or None if it has restarted."""
    if number > last:
        return number - last
    for bits in _COUNTER_BITS:
        if 0 < (steps := number - last + 2**bits) <= _MOST_LOST_AT_A_WRAP:
            return steps
    return None
