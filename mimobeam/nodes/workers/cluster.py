"""A Dask cluster as an executor, which says plainly why when it fails."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import cloudpickle

from beamformer import InputError
from mimobeam import __version__
from mimobeam.support.errors import RunError, explain

log = logging.getLogger("mimobeam")

T = TypeVar("T")

_CONNECT_S = 10
POLL_S = 0.2  # between looks at the connection; on Windows, also Ctrl-C's longest wait


class Cluster(Executor):
    """Runs tasks on the workers of a scheduler. Dask runs those of a lost worker again.

    A result raises `InputError` as its task raised it, or for a file that a worker cannot read,
    and `RunError` for any other failure.
    """

    def __init__(self, address: str) -> None:
        from distributed import Client

        if not address.strip():
            raise InputError("the scheduler's address is empty; give tcp://HOST:PORT")
        self._address, self._levels = address, _silence_dask()
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except OSError:
            raise RunError(f"no Dask scheduler answers at {address}") from None
        except (ValueError, TypeError) as error:
            raise InputError(
                f"cannot use the scheduler {address!r} ({error}); give tcp://HOST:PORT"
            ) from None
        if not (threads := sum(self._client.nthreads().values())):
            log.info("waiting for a worker to join %s", address)
        self.workers = max(threads, 16)  # more may join

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        task: _Task = _Task(self)
        try:
            payload = cloudpickle.dumps((fn, args))
        except Exception as error:  # pickling a user's object may raise anything
            raise InputError(f"a task for Dask's workers does not pickle: {error!r}") from error
        with self._explained():
            task.sent = self._client.submit(_portable_call(), __version__, payload, pure=False)
            task.sent.add_done_callback(task.set_result)
        return task

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with suppress(Exception):  # with the scheduler gone there is nobody to take leave of
            self._client.close()
        for logger, level in self._levels.items():
            logger.setLevel(level)

    def result_of(self, task: "_Task") -> Any:
        """Wait for it, while the scheduler is there."""
        while not wait([task], POLL_S).done:
            self.check()
        with self._explained():
            unfit, result = task.sent.result()
        if unfit:
            raise RunError(
                f"a worker of {self._address} {unfit}. "
                f"Install mimobeam {__version__}, and any plug-ins, where the workers run"
            )
        return result

    def check(self) -> None:
        """Raise if the scheduler has gone."""
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> RunError:
        return RunError(f"lost the connection to the Dask scheduler at {self._address}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        try:
            yield
        except InputError:
            raise
        except KilledWorker:
            raise RunError("a task killed every worker that tried it; is memory short?") from None
        except (CancelledError, CommClosedError):
            raise self._lost() from None
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"on a worker: {explain(error)[0]}") from None
        except Exception as error:
            self.check()
            raise RunError(f"a task failed on a worker: {explain(error)[0]}") from None


class _Task(Future[Any]):
    def __init__(self, cluster: Cluster) -> None:
        super().__init__()
        self._cluster = cluster
        self.sent: Any = None  # Dask's own future

    def result(self, timeout: float | None = None) -> Any:
        return self._cluster.result_of(self)


def _portable_call() -> Callable[[str, bytes], tuple[str | None, Any]]:
    """A nested function travels as code, so the scheduler needs no mimobeam to pass it on.

    It returns why the worker cannot run the task, or else the task's result.
    """

    def mimobeam_task(version: str, payload: bytes) -> tuple[str | None, Any]:
        try:
            import mimobeam
            from mimobeam.support.runtime import one_blas_thread

            if (found := getattr(mimobeam, "__version__", None)) != version:
                return f"has mimobeam {found}, which could give other results", None
            function, arguments = pickle.loads(payload)
        except ImportError as error:
            return f"cannot import mimobeam or a plug-in ({error})", None
        with one_blas_thread():  # a worker that others started may have several
            return None, function(*arguments)

    return mimobeam_task


def _silence_dask() -> dict[logging.Logger, int]:
    """Dask logs a traceback for whatever goes wrong, which we report in a line instead.

    Returns the levels that its loggers had.
    """
    theirs = "distributed", "tornado", "asyncio"
    names = [name for name in logging.root.manager.loggerDict if name.split(".")[0] in theirs]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    return levels
