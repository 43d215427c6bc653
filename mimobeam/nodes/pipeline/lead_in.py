"""Bringing the tracker, and the beams that follow it, up to the start of a replay."""

import heapq
import logging
from collections.abc import Iterator
from itertools import takewhile

from dsp import Detections
from mimobeam.nodes.pipeline.job import Job
from mimobeam.nodes.pipeline.pipeline import Pipeline
from mimobeam.recording.header import LeadIn
from mimobeam.recording.reader import Recording
from mimobeam.settings.scenario import Scenario
from mimobeam.sources.recording import points_outdated
from mimobeam.support.runtime import prepare_numba

log = logging.getLogger("mimobeam")


def lead_in(job: Job, start: int | None) -> LeadIn | None:
    """Their memory at pulse `start`, so that tracks keep their numbers and beams their targets.

    It comes from the recorded points, which is much quicker than searching those frames again.
    """
    scenario, recording = job.scenario, job.recording
    if not (scenario.track and recording and start and start > job.first):
        return job.lead_in
    if why := points_outdated(recording.scenario, scenario):
        log.warning("%s, so tracks are numbered anew from here", why)
        return None
    prepare_numba()
    pipeline = Pipeline(job)
    processor, block = pipeline.processor, next(recording.blocks(start))
    frame = (block.first + block.lost) // scenario.timing.frame_pulses
    earlier = takewhile(lambda found: found.frame < frame, recording.detections())
    frames: Iterator[tuple[int, Detections | int]] = ((found.pulse, found) for found in earlier)
    windows = _windows(recording, scenario, start)
    for pulse, item in heapq.merge(frames, windows, key=lambda event: event[0]):
        pipeline.obey(min(pulse, start))
        if isinstance(item, Detections):
            processor.track([item])
        else:
            processor.beamforming.aim(pulse, item, processor.tracking)
    pipeline.obey(start)
    return LeadIn.of(processor.memory())


def _windows(recording: Recording, scenario: Scenario, stop: int) -> Iterator[tuple[int, int]]:
    """Where each window up to `stop` ends, and how many pulses had been lost by then."""
    schedule = scenario.dsp
    for block in takewhile(lambda block: block.first < stop, recording.blocks()):
        ends = schedule.updates_by(block.first), schedule.updates_by(min(block.stop, stop))
        yield from ((schedule.update_pulse(number), block.lost) for number in range(*ends))
