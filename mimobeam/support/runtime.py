"""Setting up a process that computes."""

import gc
import logging
import os
import signal
import sys
import threading
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any

log = logging.getLogger("mimobeam")

_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def use_one_blas_thread() -> None:
    """For this process and its children. It must be called before NumPy is imported.

    One thread is quicker at our sizes, and makes results the same whatever the number of cores.
    """
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


class _BlasLimit:
    """One limit for all the threads that want it: the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._modules = threading.Lock(), 0, 0
        self._controller: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        import scipy.linalg  # noqa: F401  (only a BLAS that is already loaded can be limited)
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if not self._users:
                if self._modules != len(sys.modules):  # looking for libraries takes milliseconds
                    self._controller, self._modules = ThreadpoolController(), len(sys.modules)
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()


def one_blas_thread() -> AbstractContextManager[None]:
    """While inside, linear algebra rounds as it does in a node."""
    return _BLAS_LIMIT


def memory_bytes() -> int:
    """The machine's memory, or a container's share of it."""
    import psutil

    with suppress(OSError, ValueError):
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        return min(limit, psutil.virtual_memory().total)
    return psutil.virtual_memory().total


def hasten_start() -> None:
    """Spare a process two costs of importing: collecting garbage, and searching for plugins."""
    gc.set_threshold(200_000)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")


compiling = threading.Event()  # is set whenever Numba begins to compile, after `prepare_numba`


@cache
def prepare_numba() -> None:
    """Load Numba, and have it say so, once, if it must compile instead of reading its cache."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: event.Event) -> None:
            compiling.set()
            if not self.said:
                self.said = True
                log.info(
                    "compiling the inner loops; this takes some seconds, on the first run only"
                )

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Announcer())


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C, SIGTERM and a closed terminal all set."""
    stop = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
        if number and not under_nohup:
            signal.signal(number, lambda *_: stop.set())
    return stop


def wait_until(event: threading.Event) -> None:
    """Wait in short turns, since on Windows an endless wait does not see Ctrl-C."""
    while not event.wait(0.2):
        pass
