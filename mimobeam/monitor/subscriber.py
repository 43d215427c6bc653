"""Subscribing on behalf of the terminal and of `--json`."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dsp.results import Detections, Tracks, Update
from mimobeam.monitor.run_state import RunState
from mimobeam.monitor.terminal import display, print_summary
from mimobeam.wire import topics
from mimobeam.wire.json_lines import JsonLines
from mimobeam.wire.network import Network
from mimobeam.wire.subscriber import Event, Subscriber

log = logging.getLogger("mimobeam")


@contextmanager
def show_status(address: str, keys: Path | None) -> Iterator[Callable[[], None]]:
    """For a supervisor's own DSP node: gives a function to call often, which never waits."""
    with Network(keys) as network:
        feed = _Feed(Subscriber(network, address, [topics.RUN, topics.STATUS], to_self=True))
        feed.state.expected = True
        with display(feed.state) as show:

            def look() -> None:
                while event := feed.subscriber.receive(0):
                    feed.take(event)
                show()

            yield look


def show_runs(
    address: str, keys: Path | None, stop: threading.Event, *, as_json: bool, forever: bool
) -> None:
    """Show a run to its end and then its summary; `forever`, one run after another."""
    lines = JsonLines(on_closed=stop.set) if as_json else None
    with Network(keys) as network:
        wanted = [topics.RUN, topics.STATUS, topics.END]
        feed = _Feed(Subscriber(network, address, wanted), lines)
        while not stop.is_set():
            with ExitStack() as stack:
                show = lines.flush if lines else stack.enter_context(display(feed.state))
                summary = feed.until_the_end(show, stop)
            if summary and lines:
                lines.summary(summary, missed_updates=feed.subscriber.missed)
            elif summary:
                print_summary(summary)
            if not forever:
                return


class _Feed:
    """Asks only for the results that will be shown, since each one costs the DSP node."""

    def __init__(self, subscriber: Subscriber, lines: JsonLines | None = None) -> None:
        self.subscriber, self.state, self._lines = subscriber, RunState(), lines
        self._updates = lines is not None
        if self._updates:
            subscriber.want(topics.UPDATE, True)
        if self._updates or sys.stdout.isatty():
            subscriber.want(topics.DETECTIONS, True)
            subscriber.want(topics.TRACKS, True)

    def take(self, event: Event | None) -> None:
        self.state.take(event)
        if self._lines and isinstance(event, Update):
            self._lines.updates([event])
        elif self._lines and isinstance(event, Detections | Tracks):
            self._lines.frame(event)
        elif not self._lines and self._updates != bool(self.state.following):
            self._updates = not self._updates
            self.subscriber.want(topics.UPDATE, self._updates)

    def until_the_end(
        self, show: Callable[[], None], stop: threading.Event
    ) -> topics.Summary | None:
        state = self.state
        while not stop.is_set():
            event = self.subscriber.receive(0.1)
            repeated, preparing = state.ended and event == state.so_far, state.preparing
            self.take(event)
            if state.preparing == "compiling" != preparing:
                log.info("the DSP node is compiling its inner loops, on the first run only")
            if isinstance(event, topics.Summary) and not repeated:
                return event
            show()
        return None if state.ended else state.so_far
