"""Spreading tasks over a Dask cluster, and saying plainly why when that fails."""

import logging
import pickle
import queue
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from beamformer import InputError
from mimobeam import __version__
from mimobeam.nodes.cluster_workers import LocalWorkers, silence_dask
from mimobeam.nodes.pipeline.pipeline import cores
from mimobeam.support.errors import RunError, explain

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger("mimobeam")

T = TypeVar("T")

_CONNECT_S = 10
_POLL_S = 0.2  # between looks at the cluster's health; on Windows, also Ctrl-C's longest wait


class Cluster:
    """Runs tasks on a Dask cluster's workers. Dask runs those of a lost worker again."""

    def __init__(self, client: "Client", address: str, local: LocalWorkers | None) -> None:
        self._client, self._address, self._local = client, address, local

    def map(
        self,
        function: Callable[..., T],
        arguments: Iterable[tuple[Any, ...]],
        *,
        ahead: int = 256,
        ordered: bool = False,
    ) -> Iterator[tuple[int, T]]:
        """Yield `(n, function(*arguments[n]))` for every n.

        Args:
            function: One that a worker can import.
            arguments: Each task's; they must pickle. They are drawn only as tasks are sent.
            ahead: The most tasks sent and not yet yielded, which bounds the memory.
            ordered: Yield in the order of `arguments`, not as tasks finish.

        Raises:
            InputError: As the function raised it, or for a file that a worker cannot read.
            RunError: For any other failure, with its cause.
        """
        waiting, call = enumerate(arguments), _portable_call()
        running: dict[Future[Any], int] = {}
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        results: dict[int, T] = {}
        turn = 0
        while True:
            for number, task in islice(waiting, ahead - len(running) - len(results)):
                payload = pickle.dumps((function, task))
                with self._explained():
                    future = self._client.submit(call, __version__, payload, pure=False)
                    future.add_done_callback(finished.put)
                running[future] = number
            if not running:
                return
            future = self._next(finished)
            number = running.pop(future)
            results[number] = self._result(future)
            for ready in range(turn, turn + len(results)) if ordered else [number]:
                if ready not in results:
                    break
                turn += 1
                yield ready, results.pop(ready)

    def _next(self, finished: "queue.SimpleQueue[Future[Any]]") -> "Future[Any]":
        while True:
            self._check()
            with suppress(queue.Empty):
                return finished.get(timeout=_POLL_S)

    def _result(self, future: "Future[Any]") -> Any:
        with self._explained():
            unfit, result = future.result()
        if unfit:
            raise RunError(
                f"a worker of {self._address} {unfit}. "
                f"Install mimobeam {__version__} where the workers run"
            )
        return result

    def _check(self) -> None:
        if self._local:
            self._local.replace_the_dead()
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> RunError:
        return RunError(f"lost the connection to the Dask scheduler at {self._address}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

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
            self._check()
            raise RunError(f"a task failed on a worker: {explain(error)[0]}") from None


def _portable_call() -> Callable[[str, bytes], tuple[str | None, Any]]:
    """A nested function travels as code, so the scheduler needs no mimobeam to pass it on.

    It returns why the worker cannot run the task, or else the task's result.
    """

    def mimobeam_task(version: str, payload: bytes) -> tuple[str | None, Any]:
        try:
            import mimobeam

            if (found := getattr(mimobeam, "__version__", None)) != version:
                return f"has mimobeam {found}, which could give other results", None
            function, arguments = pickle.loads(payload)
        except ImportError as error:
            return f"cannot import mimobeam ({error})", None
        return None, function(*arguments)

    return mimobeam_task


@contextmanager
def open_cluster(
    scheduler: str | None = None, workers: int | None = None, tasks: int | None = None
) -> Iterator[Cluster]:
    """Connect to a scheduler, or start a cluster on loopback that ends with the block.

    Args:
        scheduler: The address of a running Dask scheduler.
        workers: Processes of the local cluster. Default: one a core, and no more than `tasks`.
        tasks: How many there will be, if that is known.
    """
    if scheduler and workers:
        raise InputError("workers sizes a local cluster, so it cannot go with a scheduler")
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}; it must be 1 or more")
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(_quiet())
        local = None
        if not (address := scheduler):
            own = LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=False,
            )
            address = stack.enter_context(own).scheduler_address
            local = LocalWorkers(address, workers or min(cores(), tasks or cores()))
            stack.callback(local.stop)
        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except OSError:
            raise RunError(f"no Dask scheduler answers at {address}") from None
        except (ValueError, TypeError) as error:
            raise InputError(
                f"cannot use the scheduler {address!r} ({error}); give tcp://HOST:PORT"
            ) from None
        stack.callback(_close, client)
        if scheduler and not client.nthreads():
            log.info("waiting for a worker to join %s", scheduler)
        yield Cluster(client, address, local)


def _close(client: "Client") -> None:
    with suppress(Exception):  # with the scheduler gone there is nobody to take leave of
        client.close()


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for whatever goes wrong, which we report in a line instead."""
    levels = silence_dask()
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
