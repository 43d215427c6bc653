"""Keeping a node responsive while one step of the DSP takes seconds."""

import logging
import queue
import threading
import time
from collections.abc import Iterator
from typing import TypeVar

from mimobeam.settings.scenario import Scenario

log = logging.getLogger("mimobeam")

Item = TypeVar("Item")

# From these sizes a step can take a noticeable time, and another thread's cost is lost in it.
_LONG_CHANNELS = 512
_LONG_PRODUCTS = 2**31  # window × channels², over the beams
_LONG_FRAME_SAMPLES = 2**23

_LOOK_S = 0.05
_FIRST_REPORT_S, _REPORT_S = 2.0, 5.0


def may_be_long(scenario: Scenario) -> bool:
    """Whether a step is large enough to hold up a node."""
    channels, beams = scenario.array.channels, len(scenario.active_beams)
    frame = scenario.radar.frame_pulses * scenario.gates if scenario.radar else 0
    return (
        channels >= _LONG_CHANNELS
        or beams * scenario.dsp.window * channels**2 >= _LONG_PRODUCTS
        or frame * channels >= _LONG_FRAME_SAMPLES
    )


def in_background(items: Iterator[Item], what: str) -> Iterator[Item | None]:
    """Each item, made on another thread, with None now and then while that takes.

    The thread runs only while an item is awaited. If the caller gives up, it is left behind.
    """
    made: queue.SimpleQueue[Item | BaseException] = queue.SimpleQueue()

    def make() -> None:
        try:
            made.put(next(items))
        except BaseException as error:
            made.put(error)

    while True:
        threading.Thread(target=make, name="step", daemon=True).start()
        began, report_s = time.monotonic(), _FIRST_REPORT_S
        while True:
            try:
                item = made.get(timeout=_LOOK_S)
                break
            except queue.Empty:
                if (busy_s := time.monotonic() - began) > report_s:
                    report_s = busy_s + _REPORT_S
                    log.info("still working on %s (%.0f s)", what, busy_s)
                yield None
        if isinstance(item, StopIteration):
            return
        if isinstance(item, BaseException):
            raise item
        yield item
