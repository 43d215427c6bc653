"""Local worker processes: `python -P -m mimobeam.nodes.workers.processes`.

Threads gain little where a task holds the interpreter's lock. A Dask cluster takes seconds to
start, and `multiprocessing` would import the user's script again. These processes take pickled
tasks from their parent's pipe, and end when that closes, however the parent ends.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from typing import IO, Any, TypeVar

import cloudpickle

from mimobeam.support.runtime import hasten_start, use_one_blas_thread

log = logging.getLogger("mimobeam")

T = TypeVar("T")


class Processes(Executor):
    """A thread for each worker, which waits for a process of its own.

    With `here`, one of the threads does its tasks itself. So work begins at once, and the other
    workers join in as they start.
    """

    def __init__(self, workers: int, here: bool) -> None:
        self.workers = workers
        self._processes = [Worker() for _ in range(workers - here)]
        self._unclaimed = deque[Worker | None]([None] * here + [*self._processes])
        self._own = threading.local()
        self._threads = ThreadPoolExecutor(workers, "worker", self._claim)
        started = threading.Event()
        try:  # a pool adds a thread only when none is idle, which could leave a process unused
            for _ in range(workers):
                self._threads.submit(started.wait)
        finally:
            started.set()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        return self._threads.submit(self._run, fn, *args)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """At once: a worker holds nothing that needs saving."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._processes:
            process.kill()
        self._threads.shutdown()
        for process in self._processes:
            process.close()

    def _claim(self) -> None:
        self._own.process = self._unclaimed.popleft()
        if self._own.process:
            with suppress(CancelledError):
                self._own.process.attempt(_load)

    def _run(self, task: Callable[..., Any], *arguments: Any) -> Any:
        """What a process cannot do is done here. A task that fails so raises its own error."""
        process = self._own.process
        done, result = process.attempt(task, *arguments) if process else (False, None)
        return result if done else task(*arguments)


class Worker:
    """One process, for one thread to use. What it logs is logged here."""

    def __init__(self) -> None:
        self._lost = self._killed = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
            start_new_session=True,  # Ctrl-C is the parent's business
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def attempt(self, task: Callable[..., Any], *arguments: Any) -> tuple[bool, Any]:
        """Whether the process did the task, and if so its result."""
        requests, replies = self._process.stdin, self._process.stdout
        try:
            if not self._lost and requests and replies:
                cloudpickle.dump((task, arguments), requests)
                requests.flush()
                while (reply := pickle.load(replies))[0] is None:
                    log.log(*reply[1:])
                return reply
        except Exception as error:  # pickling a user's object may raise anything
            if self._killed:
                raise CancelledError from None
            lost = isinstance(error, OSError | EOFError | pickle.UnpicklingError)
            what = "was lost" if lost else "cannot be sent its task, which does not pickle"
            log.warning("a worker process %s (%r); a thread takes over its work", what, error)
            self._lost = True
        return False, None

    def kill(self) -> None:
        """A thread that waits for it gets a `CancelledError`."""
        self._killed = True
        self._process.kill()

    def close(self) -> None:
        """Once no thread is using it."""
        with suppress(OSError), self._process:
            pass


class _Relay(logging.Handler):
    def __init__(self, replies: IO[bytes]) -> None:
        super().__init__()
        self._replies = replies

    def emit(self, record: logging.LogRecord) -> None:
        pickle.dump((None, record.levelno, "%s", record.getMessage()), self._replies)
        self._replies.flush()


def _load() -> None:
    """A worker's first task, so that no real one waits for the imports."""
    import_module("mimobeam.nodes.pipeline.pipeline")


def _serve() -> None:
    use_one_blas_thread()
    hasten_start()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not get into the replies
    log.addHandler(_Relay(replies))
    log.setLevel(logging.INFO)
    with suppress(EOFError, OSError):
        while True:
            task, arguments = pickle.load(requests)
            try:
                reply = True, task(*arguments)
            except Exception:
                reply = False, None
            pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
    os._exit(0)  # unloading Numba would only take time


if __name__ == "__main__":
    _serve()
