"""Running a job to its end inside this process, with no sockets."""

from collections.abc import Generator, Iterator
from concurrent.futures import Executor

from beamformer import InputError, Pulses
from dsp import Detections, Tracks
from dsp.processor import Step
from mimobeam.nodes.pipeline.job import Job
from mimobeam.nodes.pipeline.pipeline import Pipeline
from mimobeam.nodes.pipeline.spans import search_in_spans, seekable
from mimobeam.nodes.pipeline.tally import Tally
from mimobeam.nodes.workers.executors import open_executor
from mimobeam.recording.result import Event
from mimobeam.support.errors import RunError
from mimobeam.support.runtime import one_blas_thread


def run_job(job: Job, executor: Executor | None, tally: Tally) -> Iterator[Event]:
    """Its pulses, results and commands, in order. The tally is concluded at the end.

    A job without beams need not give its pulses, since its workers may read them for themselves.
    """
    pipeline = Pipeline(job, executor=executor)
    with one_blas_thread():
        if executor and not job.beams and seekable(job):
            for span in search_in_spans(job, executor):
                tally.note(span.reports)
                for found, truth in span.frames:
                    step = Step(found.pulse, pipeline.processor.track([found]), [])
                    tally.add(step, {found.frame: truth})
                    yield from step.found
        else:
            for item in pipeline.run(job.feed()):
                if isinstance(item, Step):
                    tally.add(item, pipeline.truths)
                    yield from (*item.found, *item.updates)
                else:
                    tally.note(item.reports if isinstance(item, Pulses) else ())
                    yield item
    tally.conclude(pipeline.processor)


def run_search(
    job: Job, workers: int | None, scheduler: str | None, tally: Tally
) -> Generator[Detections | Tracks, None, None]:
    """`run_job` for `detect`: only the frames' results, and it is a failure to have none."""
    if job.live and scheduler is not None:
        raise InputError(
            "a live capture cannot wait for a cluster; record it, or leave out the scheduler"
        )
    with open_executor(workers, scheduler) as executor:
        events = run_job(job, executor, tally)
        yield from (event for event in events if isinstance(event, Detections | Tracks))
    if not (tally.search and tally.search.counts["frames"]):
        raise RunError("the pulses ended before a whole frame had come")
    if failure := tally.failure(""):
        raise RunError(f"no frame could be searched: {failure}")
