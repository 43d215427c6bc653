"""The source node: paces a feed onto the snapshot link."""

import logging
import threading
import time

from mimobeam.nodes.source.prefetch import Prefetcher
from mimobeam.sources.feed import Feed
from mimobeam.support.errors import explain
from mimobeam.support.runtime import prepare_numba
from mimobeam.wire.network import Network
from mimobeam.wire.sender import Sender

log = logging.getLogger("mimobeam")

_IDLE_S = 0.05
_FAREWELL_S = 2.0  # how long a stopped source waits for its end to be acknowledged


class SourceNode:
    """Serves one run. The pulse clock starts when the first DSP node is ready."""

    def __init__(
        self, network: Network, address: str, feed: Feed, realtime: bool, speed: float = 1.0
    ) -> None:
        scenario = feed.scenario
        self._sender = Sender(network, address, scenario, feed.first)
        self.address = self._sender.address
        self._feed, self._scenario, self._realtime = feed, scenario, realtime
        self._timing, self._speed = scenario.timing, speed
        self._most = scenario.link.pulses_per_message or 2**62
        in_latency = scenario.link.latency_s * scenario.prf_hz * speed
        self._batch = scenario.link.pulses_per_message or in_latency
        self._pulse_zero_at: float | None = None

    def serve(self, stop: threading.Event) -> None:
        """Until the DSP node has acknowledged the end, or `stop` is set."""
        if self._scenario.simulated:
            prepare_numba()
        sender = self._sender
        blocks = self._blocks = Prefetcher(self._feed)
        while not (sender.finished or stop.is_set()):
            if sender.next == sender.held and not blocks.ended:
                if block := blocks.take(0.005):
                    sender.hold(block)
                sender.serve(0)
            elif sender.next < sender.held:
                self._wait(self._send() if sender.ready else _IDLE_S)
            else:
                if sender.flowing and not sender.end_sent:
                    error = explain(blocks.error)[0] if blocks.error else None
                    sender.end(blocks.lost, complete=not error, error=error)
                sender.serve(_IDLE_S)
        if stop.is_set():
            self.leave()
        if sender.rejects.count:
            log.warning("the source dropped %d malformed messages", sender.rejects.count)
        if blocks.error:
            raise blocks.error

    def _send(self) -> float:
        """Send a message if one is due; otherwise, say how long until it is."""
        first, now = self._sender.next, time.monotonic()
        if not self._realtime:
            self._sender.send(first + self._most, self._blocks.lost, None)
            return 0
        if self._pulse_zero_at is None:
            self._pulse_zero_at = now - self._due_s(first)
        elapsed_s = now - self._pulse_zero_at
        stop = min(self._message_end(first), self._sender.held)
        if (early_s := self._due_s(stop - 1) - elapsed_s) > 0:
            return early_s
        due = self._timing.pulse_at(elapsed_s * self._speed)
        if due - first > 2 * self._batch:  # catch up with longer messages
            stop = max(min(due, first + self._most, self._sender.held), stop)
        self._sender.send(stop, self._blocks.lost, elapsed_s - self._due_s(first))
        return 0

    def _due_s(self, pulse: int) -> float:
        return self._timing.time_s(pulse) / self._speed

    def _message_end(self, first: int) -> int:
        """A batch later, or sooner where that completes a window or a frame."""
        schedule, stop = self._scenario.dsp, first + max(int(self._batch), 1)
        if radar := self._scenario.radar:
            stop = min(stop, first - first % radar.frame_pulses + radar.frame_pulses)
        due = schedule.updates_by(stop)
        return schedule.update_pulse(due - 1) if due > schedule.updates_by(first) else stop

    def _wait(self, seconds: float) -> None:
        if 0 < seconds < 1e-3:  # finer than a poll can wait
            time.sleep(seconds)
        else:
            self._sender.serve(min(seconds, _IDLE_S))

    def leave(self) -> None:
        """Tell the DSP node that the run stops here."""
        sender, deadline = self._sender, time.monotonic() + _FAREWELL_S
        while sender.flowing and not sender.finished and time.monotonic() < deadline:
            if not sender.end_sent:
                sender.end(self._blocks.lost, complete=False, error=None)
            sender.serve(_IDLE_S)
