"""A local worker of `detect`: `python -P -m mimobeam.nodes.batch_process`.

Threads gain little, since much of a frame's search holds the interpreter's lock. A Dask cluster
takes seconds to start, and `multiprocessing` would import the user's script again. This process
takes pickled tasks from its parent's pipe, and ends when that closes, however the parent ends.
"""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from mimobeam.support.runtime import hasten_start, use_one_blas_thread

log = logging.getLogger("mimobeam")

T = TypeVar("T")


class WorkerProcess:
    """For one thread to use. What the process cannot do, that thread does itself."""

    def __init__(self) -> None:
        self._ended = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
            start_new_session=True,  # Ctrl-C is the parent's business
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def run(self, task: Callable[..., T], *arguments: Any) -> T:
        """`task(*arguments)`. A task that fails there is run again here, to raise its own error."""
        done, result = self.attempt(task, *arguments)
        return result if done else task(*arguments)

    def attempt(self, task: Callable[..., Any], *arguments: Any) -> tuple[bool, Any]:
        """Whether the process did the task, and if so its result."""
        requests, replies = self._process.stdin, self._process.stdout
        if not self._ended and requests and replies:
            try:
                pickle.dump((task, arguments), requests, pickle.HIGHEST_PROTOCOL)
                requests.flush()
                return pickle.load(replies)
            except (OSError, EOFError, pickle.UnpicklingError):
                if not self._ended:
                    log.warning("a worker process was lost; a thread takes over its frames")
                self._ended = True
        return False, None

    def kill(self) -> None:
        """At once: it holds nothing that needs saving. A thread that waits for it goes on."""
        self._ended = True
        self._process.kill()

    def close(self) -> None:
        """Once no thread is using it."""
        self.kill()
        with suppress(OSError), self._process:
            pass


def _serve() -> None:
    use_one_blas_thread()
    hasten_start()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not get into the replies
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
