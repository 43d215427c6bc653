"""A search in which each worker reads its own frames, so that no pulse has to be sent to it."""

from collections.abc import Iterator
from concurrent.futures import Executor
from itertools import chain, islice
from typing import NamedTuple

from beamformer import Pulses
from beamformer.model.block import AdcReport
from beamformer.model.truth import Truth
from dsp import Detections
from dsp.processor import Step
from mimobeam.nodes.pipeline.job import Job
from mimobeam.nodes.pipeline.pipeline import Pipeline
from mimobeam.nodes.workers.cluster import Cluster
from mimobeam.nodes.workers.executors import cores, in_order

_MOST_USUAL_WORKERS = 8  # the tracker, which takes their frames in order, keeps up with no more
_LONG_SAMPLES = 2**29  # some ten seconds of work; a worker takes a second or two to start

# A task is long enough to hide the cost of starting it, and no longer, so that none is left idle.
_LOCAL_SAMPLES, _CLUSTER_SAMPLES = 2**22, 2**25
_LEAST_FRAME_SAMPLES = 2**17  # a smaller frame costs about as much
_FEWEST_FRAMES = 2
_TAIL_SHARE = 8  # towards the end, a task takes this fraction of what is left
_AHEAD = 8  # tasks for each worker that are begun and not yet taken
_SEEKABLE = ("dca1000", "npy", "hdf5")  # the others may be compressed as a whole
_MOST_FILES = 64  # each task looks into every file of a series


class Searched(NamedTuple):
    """A span's frames, each with its truth, and what the front end said of them."""

    frames: list[tuple[Detections, Truth | None]]
    reports: list[AdcReport]


def seekable(job: Job) -> bool:
    """Whether a worker can begin anywhere at little cost. If not, one reader serves them all."""
    capture = job.scenario.capture
    if job.recording or job.live:
        return False
    return capture is None or (
        capture.format in _SEEKABLE
        and len(capture.file) <= _MOST_FILES
        and not capture.packet_headers
    )


def usual_workers(job: Job) -> int:
    """One for each core if the job is long enough to repay starting them, and otherwise one."""
    samples = job.scenario.pulses * job.scenario.gates * job.scenario.array.channels
    return min(cores(), _MOST_USUAL_WORKERS) if samples >= _LONG_SAMPLES and seekable(job) else 1


def search_in_spans(job: Job, executor: Executor) -> Iterator[Searched]:
    """Every span, in order."""
    job, length = job.untracked(), job.scenario.timing.frame_pulses
    yield search_span(job, 0, length)  # here, where a capture's warnings are seen
    samples = _CLUSTER_SAMPLES if isinstance(executor, Cluster) else _LOCAL_SAMPLES
    tasks = ((job, *span) for span in _spans(job.scenario.pulses, length, _frames_in(job, samples)))
    yield from in_order(executor, search_span, tasks, _AHEAD)


def search_span(job: Job, start: int, stop: int) -> Searched:
    """The frames that end after the pulse `start`, and by `stop`."""
    first, blocks = start, iter(job.feed(start, stop))
    head = list(islice(blocks, 1))
    if start and head and head[0].lost:  # after a gap, a frame may be under way at `start`
        first = start - job.scenario.timing.frame_pulses
        head, blocks = [], iter(job.feed(first, stop))
    pipeline = Pipeline(job, first, start)
    searched = Searched([], [])
    for item in pipeline.run(chain(head, blocks)):
        if isinstance(item, Pulses):
            searched.reports.extend(item.between(start, stop).reports)
        for found in item.found if isinstance(item, Step) else ():
            if isinstance(found, Detections):
                searched.frames.append((found, pipeline.truths[found.frame]))
    return searched


def _frames_in(job: Job, samples: int) -> int:
    scenario = job.scenario
    size = scenario.timing.frame_pulses * scenario.gates * scenario.array.channels
    return max(samples // max(size, _LEAST_FRAME_SAMPLES), 1)


def _spans(end: int, length: int, most: int) -> Iterator[tuple[int, int]]:
    """From the second frame on. They take ever fewer frames as the end nears."""
    start = length
    while start < end:
        frames = min(max((end - start) // length // _TAIL_SHARE, _FEWEST_FRAMES), most)
        yield start, (stop := min(start + frames * length, end))
        start = stop
