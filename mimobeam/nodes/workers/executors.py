"""Choosing an executor, and taking its results. None changes a bit of them."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

from beamformer import InputError
from mimobeam.nodes.workers.cluster import POLL_S, Cluster
from mimobeam.nodes.workers.processes import Processes

T = TypeVar("T")

MAX_WORKERS = 256
_MOST_THREADS = 8  # the source, and the stages that run in order, cannot feed more


class Threads(ThreadPoolExecutor):
    """They start when first used. Like every executor here, it tells how many `workers` it has."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "dsp")
        self.workers = workers


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Refuse what `open_executor` cannot take."""
    if workers is not None and scheduler is not None:
        raise InputError("workers counts local processes, so it cannot go with a scheduler")
    whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if workers is not None and not (whole and 0 < workers <= MAX_WORKERS):
        raise InputError(
            f"workers is {workers!r}; it must be a whole number from 1 to {MAX_WORKERS}"
        )


@contextmanager
def open_executor(
    workers: int | None = None, scheduler: str | None = None, here: bool = True
) -> Iterator[Executor | None]:
    """By default a thread for each core. None stands for the calling thread alone.

    Args:
        workers: So many processes instead.
        scheduler: Or the workers of the Dask scheduler at this address.
        here: Whether this process is one of the `workers`.
    """
    check_workers(workers, scheduler)
    executor: Executor | None = None
    if scheduler is not None:
        executor = Cluster(scheduler)
    elif workers and workers > here:
        executor = Processes(workers, here)
    elif workers is None and cores() > 1:
        executor = Threads(min(cores(), _MOST_THREADS))
    try:
        yield executor
    finally:
        if executor:
            executor.shutdown(wait=False, cancel_futures=True)


def as_finished(
    executor: Executor, task: Callable[..., T], arguments: Iterable[tuple[Any, ...]], ahead: int
) -> Iterator[tuple[int, T]]:
    """As `in_order`, but each result comes as soon as it is there, with its task's index."""
    waiting, most = enumerate(arguments), ahead * getattr(executor, "workers", 1)
    running: dict[Future[T], int] = {}
    while True:
        running |= {executor.submit(task, *x): n for n, x in islice(waiting, most - len(running))}
        if not running:
            return
        for future in wait(running, POLL_S, FIRST_COMPLETED).done:
            yield running.pop(future), future.result()
        if isinstance(executor, Cluster):
            executor.check()


def in_order(
    executor: Executor, task: Callable[..., T], arguments: Iterable[tuple[Any, ...]], ahead: int
) -> Iterator[T]:
    """As `executor.map`, but with at most `ahead` tasks for each worker begun and not yet taken."""
    running: deque[Future[T]] = deque()
    most = ahead * getattr(executor, "workers", 1)
    for each in arguments:
        running.append(executor.submit(task, *each))
        while running and (len(running) > most or running[0].done()):
            yield running.popleft().result()
    while running:
        yield running.popleft().result()
