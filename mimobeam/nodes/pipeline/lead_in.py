"""Bringing the tracker, and the beams that follow it, up to the start of a replay."""

import heapq
import logging
from collections.abc import Iterator, Sequence
from itertools import takewhile

from dsp import Detections
from mimobeam.nodes.pipeline.pipeline import Pipeline
from mimobeam.recording.header import LeadIn, read_header
from mimobeam.recording.reader import Recording
from mimobeam.settings.scenario import Scenario
from mimobeam.support.runtime import prepare_numba
from mimobeam.wire.control import Command

log = logging.getLogger("mimobeam")


def lead_in(
    recording: Recording, scenario: Scenario, commands: Sequence[Command], start: int | None = None
) -> LeadIn | None:
    """Their memory at pulse `start`, so that tracks keep their numbers and beams their targets.

    It comes from the recorded points, which is much quicker than searching those frames again.
    """
    if not scenario.track:
        return None
    stored, first = read_header(recording.path).lead_in, recording.first_pulse
    if stored and scenario.active_beams != recording.scenario.active_beams:
        stored = stored.model_copy(update={"pointings": None})
    if scenario.radar != recording.scenario.radar:  # the recorded velocities have the other sign
        if stored or (start or 0) > first:
            log.warning("positive_doppler has changed, so tracks are numbered anew from here")
        return None
    if start is None or start <= first:
        return stored
    if not recording.scenario.detect:
        log.warning("the recording holds no points, so tracks are numbered from where this begins")
        return None
    prepare_numba()
    pipeline = Pipeline(scenario, first, commands=commands, lead_in=stored)
    processor, block = pipeline.processor, next(recording.blocks(start))
    assert processor.search is not None
    frame = (block.first + block.lost) // scenario.timing.frame_pulses
    earlier = takewhile(lambda found: found.frame < frame, recording.detections())
    frames: Iterator[tuple[int, Detections | int]] = ((found.pulse, found) for found in earlier)
    for pulse, item in heapq.merge(
        frames, _windows(recording, scenario, start), key=lambda e: e[0]
    ):
        pipeline.obey(min(pulse, start))
        if isinstance(item, Detections):
            processor.search.track(item)
        else:
            processor.aim(pulse, item)
    pipeline.obey(start)
    return LeadIn.of(processor.memory())


def _windows(recording: Recording, scenario: Scenario, stop: int) -> Iterator[tuple[int, int]]:
    """Where each window up to `stop` ends, and how many pulses had been lost by then."""
    schedule = scenario.dsp
    for block in takewhile(lambda block: block.first < stop, recording.blocks()):
        ends = schedule.updates_by(block.first), schedule.updates_by(min(block.stop, stop))
        yield from ((schedule.update_pulse(number), block.lost) for number in range(*ends))
