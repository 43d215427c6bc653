"""Searching a job's frames here or on a cluster. They come back in order, with the same bits."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from numbers import Integral
from typing import Any

from beamformer import InputError
from dsp.frames import Frame
from mimobeam.nodes.pipeline.job import Job, Searched
from mimobeam.nodes.pipeline.pipeline import cores
from mimobeam.nodes.workers.process import WorkerProcess
from mimobeam.sources.feed import open_feed
from mimobeam.support.runtime import one_blas_thread

MAX_WORKERS = 256
_MOST_USUAL_WORKERS = 8  # the tracker, which takes their frames in order, keeps up with no more
_LONG_SAMPLES = 2**29  # some ten seconds of work; a worker takes a second or two to start

# A task is long enough to hide the cost of starting it, and no longer, so that none is left idle.
_LOCAL_SAMPLES, _CLUSTER_SAMPLES = 2**22, 2**25
_SENT_SAMPLES = 2**20  # of a task that carries its frames: they wait in memory
_LEAST_FRAME_SAMPLES = 2**17  # a smaller frame costs about as much
_FEWEST_FRAMES = 2
_TAIL_SHARE = 8  # towards the end, a task takes this fraction of what is left
_CLUSTER_AHEAD, _SENT_AHEAD = 128, 8  # tasks begun and not yet taken
_LOCAL_AHEAD = 8  # the same for each local worker, of tasks that carry no frames
_SEEKABLE = ("dca1000", "npy", "hdf5")  # the others may be compressed as a whole
_MOST_FILES = 64  # each task looks into every file of a series

Task = Callable[..., list[Searched]]


def usual_workers(job: Job) -> int:
    """One for each core if the job is long enough to repay starting them, and otherwise one."""
    samples = job.scenario.pulses * job.radar.gates * job.scenario.array.channels
    return min(cores(), _MOST_USUAL_WORKERS) if samples >= _LONG_SAMPLES and _seekable(job) else 1


def search(job: Job, workers: int = 1, scheduler: str | None = None) -> Iterator[Searched]:
    """Every frame's detections, in order. Call it with BLAS held to one thread."""
    if isinstance(workers, bool) or not (
        isinstance(workers, Integral) and 0 < workers <= MAX_WORKERS
    ):
        raise InputError(
            f"workers is {workers!r}; it must be a whole number from 1 to {MAX_WORKERS}"
        )
    if scheduler is not None:
        return _on_cluster(job, scheduler)
    job.finder()  # compiles, once, before the workers all want it
    if workers == 1 or job.frame_count == 1:
        return map(job.search, job.frames())
    return _locally(job, workers)


def read_and_search(job: Job, start: int, stop: int) -> list[Searched]:
    """A task: the frames that end between two pulses."""
    return [job.search(frame) for frame in job.frames(start, stop)]


def search_given(job: Job, frames: list[Frame]) -> list[Searched]:
    """A task, for frames that only one reader can give."""
    return [job.search(frame) for frame in frames]


def as_a_node_would(task: Task, *arguments: Any) -> list[Searched]:
    """On a worker that others started, whose BLAS may have several threads."""
    with one_blas_thread():
        return task(*arguments)


def warm_up(job: Job) -> None:
    """A task that loads the detector, so that no frame waits for that."""
    job.finder()


def _locally(job: Job, workers: int) -> Iterator[Searched]:
    """A thread for each worker. One searches from the start; the rest, once their processes can."""
    tasks, ahead = _batches(job), 2 * workers
    if _seekable(job):
        tasks, ahead = _spans(job, _LOCAL_SAMPLES), _LOCAL_AHEAD * workers
    helpers: list[WorkerProcess] = []
    own, waiting = threading.local(), deque[WorkerProcess | None]([None])

    def begin() -> None:
        own.helper = waiting.popleft()
        if own.helper:
            own.helper.attempt(warm_up, replace(job, samples=None))

    def run(task: Task, *arguments: Any) -> list[Searched]:
        return own.helper.run(task, *arguments) if own.helper else task(*arguments)

    running: deque[Future[list[Searched]]] = deque()
    pool = ThreadPoolExecutor(workers, "detect", begin)
    try:
        helpers.extend(WorkerProcess() for _ in range(workers - 1))
        waiting.extend(helpers)
        _start_threads(pool, workers)
        for first, *arguments in islice(tasks, 1):  # here, where a capture's warnings are seen
            yield from first(*arguments)
        for task in tasks:
            running.append(pool.submit(run, *task))
            while running and (len(running) > ahead or running[0].done()):
                yield from running.popleft().result()
        while running:
            yield from running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for helper in helpers:
            helper.kill()
        pool.shutdown()
        for helper in helpers:
            helper.close()


def _start_threads(pool: ThreadPoolExecutor, count: int) -> None:
    """A pool adds a thread only when none is idle, which could leave a process unused."""
    started = threading.Event()
    try:
        for _ in range(count):
            pool.submit(started.wait)
    finally:
        started.set()


def _on_cluster(job: Job, scheduler: str) -> Iterator[Searched]:
    from mimobeam.nodes.workers.cluster import open_cluster

    if job.live:
        raise InputError(
            "a live capture cannot wait for a cluster; record it, or leave out the scheduler"
        )
    if not scheduler.strip():
        raise InputError("the scheduler's address is empty; give tcp://HOST:PORT")
    with open_cluster(scheduler) as cluster:
        tasks, ahead = _batches(job), _SENT_AHEAD
        if _seekable(job):
            tasks, ahead = _spans(job, _CLUSTER_SAMPLES), _CLUSTER_AHEAD
            open_feed(job.scenario)  # for the capture's warnings, which a worker would keep
        for _, results in cluster.map(as_a_node_would, tasks, ahead=ahead, ordered=True):
            yield from results


def _seekable(job: Job) -> bool:
    """Whether a worker can begin anywhere at little cost. If not, one reader serves them all."""
    capture = job.scenario.capture
    if job.recording or job.live:
        return False
    return capture is None or (
        capture.format in _SEEKABLE
        and len(capture.file) <= _MOST_FILES
        and not capture.packet_headers
    )


def _frames_in(job: Job, samples: int) -> int:
    size = job.radar.frame_pulses * job.radar.gates * job.scenario.array.channels
    return max(samples // max(size, _LEAST_FRAME_SAMPLES), 1)


def _spans(job: Job, samples: int) -> Iterator[tuple[Any, ...]]:
    """Tasks that read for themselves: they take ever fewer frames as the end nears."""
    length, most, end = job.radar.frame_pulses, _frames_in(job, samples), job.scenario.pulses
    start = 0
    while start < end:
        frames = min(max((end - start) // length // _TAIL_SHARE, _FEWEST_FRAMES), most)
        stop = min(start + frames * length, end)
        yield read_and_search, job, start, stop
        start = stop


def _batches(job: Job) -> Iterator[tuple[Any, ...]]:
    """Tasks that carry their frames."""
    frames: Iterable[Frame] = job.frames()
    size, bare = 1 if job.live else _frames_in(job, _SENT_SAMPLES), replace(job, samples=None)
    while batch := list(islice(frames, size)):
        yield search_given, bare, batch
