"""How a DSP node is keeping up."""

import logging
import time
from collections import deque

from beamformer.model.radar import Timing
from mimobeam.wire.receiver import Delivery
from mimobeam.wire.topics import BEHIND_S

log = logging.getLogger("mimobeam")

_CAUGHT_UP_S = 0.1


class Health:
    """Pulse rate, lag and losses. It warns when the node falls behind."""

    def __init__(self, timing: Timing, first: int) -> None:
        self.lost = 0
        self.lag_s: float | None = None
        self._timing, self._first = timing, first
        self._pulse_zero_at: float | None = None  # the source's pulse clock, on our clock
        self._began_at: float | None = None
        self._last = (0.0, first)  # time and pulse of the latest update
        self._recent: deque[tuple[float, int]] = deque(maxlen=6)
        self._lags = deque([0.0] * 3, maxlen=3)
        self._behind = False
        self._lost_reported = 0

    def received(self, delivery: Delivery) -> None:
        """A block that did not queue here ties the two clocks, which need not agree otherwise."""
        now, header = time.monotonic(), delivery.header
        self._began_at = self._began_at or now
        self.lost = header.lost
        if header.late_s is not None and (delivery.awaited or self._pulse_zero_at is None):
            self._pulse_zero_at = now - header.late_s - self._timing.time_s(header.first)

    def updated(self, now: float, pulse: int) -> None:
        """An update has gone out."""
        self._last = now, pulse

    def processed(self, now: float, done: int) -> None:
        """The pulses before `done` are dealt with."""
        if self._pulse_zero_at is not None:
            self.lag_s = max(now - self._pulse_zero_at - self._timing.time_s(done - 1), 0.0)

    @property
    def mean_rate(self) -> float:
        """Pulses a second, from this node's first pulse to its last update."""
        at, pulse = self._last
        if self._began_at is None or at <= self._began_at:
            return 0.0
        return (pulse - self._first) / (at - self._began_at)

    def review(self, now: float, done: int) -> float:
        """Warn of trouble, and return the recent pulse rate. Call it a few times a second."""
        if self._began_at:
            self._recent.append((now, done))
        lag_s = self.lag_s or 0.0
        self._lags.append(lag_s)  # after an outage it is large too, but then it falls
        if BEHIND_S < self._lags[0] < lag_s and not self._behind:
            self._behind = True
            log.warning(
                "the DSP cannot keep up: it is %.1f s behind real time. No pulse is lost; "
                "a larger dsp.update_every or a quicker method would help.",
                lag_s,
            )
        elif lag_s < _CAUGHT_UP_S and self._behind:
            self._behind = False
            log.info("the DSP has caught up")
        if self.lost > 10 * self._lost_reported:
            self._lost_reported = self.lost
            log.warning(
                "the source has dropped %d pulses: it missed them, or the DSP cannot keep up",
                self.lost,
            )
        then, before = self._recent[0] if self._recent else (now, done)
        return (done - before) / (now - then) if now > then else 0.0
