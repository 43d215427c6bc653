"""Results from a running chain, as an iterator."""

import math
import threading
import time
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from dsp.results import Detections, Tracks, Update
from mimobeam.wire import DEFAULT_PUBLISH_ADDRESS, topics
from mimobeam.wire.network import Network
from mimobeam.wire.subscriber import Subscriber

Item = Update | Detections | Tracks

_TURN_S = 0.05  # of waiting, between looks at whether to go on
_ASYNC_TURN_S = 0.002


class Subscription:
    """Yields each result once, to `for` or `async for`, and ends when the run does.

    Make one with `subscribe`.

    Attributes:
        settings: The run's scenario as a dict, once it is known; commands change it.
        summary: As `--json` prints it, once the run has ended.
        skipped: With `latest`, how many results gave way to newer ones.
    """

    def __init__(
        self,
        address: str | int,
        timeout: float | None,
        keys: str | Path | None,
        latest: bool = False,
    ) -> None:
        self.settings: dict[str, Any] | None = None
        self.summary: dict[str, Any] | None = None
        self.skipped = self._skipped_updates = 0
        self._address, self._timeout = address, math.inf if timeout is None else timeout
        self._network, self._closed = Network(keys), False
        self._newest: dict[object, Item] = {}
        self._arrival = threading.Condition()
        self._reader: threading.Thread | None = None
        try:
            wanted = topics.RUN, topics.UPDATE, topics.DETECTIONS, topics.TRACKS, topics.END
            self._subscriber = Subscriber(self._network, address, wanted)
        except ValueError:
            self.close()
            raise
        if latest:  # a full queue loses the newest, so it is emptied whether or not anyone asks
            self._reader = threading.Thread(target=self._keep_newest, daemon=True)
            self._reader.start()

    @property
    def missed(self) -> int:
        """How many updates were left out since the first, because this side read too slowly."""
        return self._subscriber.missed + self._skipped_updates

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Item:
        deadline = time.monotonic() + self._timeout
        while not self._closed:
            if item := self._take(min(deadline - time.monotonic(), _TURN_S), deadline):
                return item
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Item:
        import asyncio

        deadline = time.monotonic() + self._timeout
        await asyncio.sleep(0)
        while not self._closed:
            if item := self._take(0, deadline):
                return item
            await asyncio.sleep(_ASYNC_TURN_S)
        raise StopAsyncIteration

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type | None, error: object, trace: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect. Iteration then ends."""
        if not self._closed:
            self._closed = True
            if self._reader:
                self._reader.join()
            self._network.close()

    def _take(self, wait_s: float, deadline: float) -> Item | None:
        if self._reader is None:
            item, ended = self._receive(wait_s), self.summary is not None
        else:
            with self._arrival:
                ended = self.summary is not None
                self._arrival.wait_for(lambda: self._newest or ended, max(wait_s, 0))
                item = self._newest.pop(next(iter(self._newest), None), None)
        if item is None and ended:
            self.close()
        elif item is None and time.monotonic() >= deadline:
            raise TimeoutError(f"no update from {self._address} in {self._timeout:g} s")
        return item

    def _receive(self, wait_s: float) -> Item | None:
        event = self._subscriber.receive(wait_s)
        if isinstance(event, topics.RunStarted):
            self.settings = event.settings
        elif isinstance(event, topics.Summary):
            self.summary = event.model_dump()
        return event if isinstance(event, Item) else None

    def _keep_newest(self) -> None:
        while not self._closed and self.summary is None:
            if item := self._receive(_TURN_S):
                stream = (item.beam, item.method) if isinstance(item, Update) else type(item)
                with self._arrival:
                    self.skipped += stream in self._newest
                    self._skipped_updates += stream in self._newest and isinstance(item, Update)
                    self._newest[stream] = item
                    self._arrival.notify()


def subscribe(
    address: str | int = DEFAULT_PUBLISH_ADDRESS,
    *,
    timeout: float | None = 10.0,
    keys: str | Path | None = None,
    latest: bool = False,
) -> Subscription:
    """Attach to a DSP node, which need not have started yet.

    Args:
        address: Where it publishes: a port, `HOST:PORT` or a ZeroMQ endpoint.
        timeout: Iteration raises `TimeoutError` after this many seconds without a result, and
            can be taken up again afterwards.
        keys: A monitor's folder from `mimobeam keys`.
        latest: Skip to the newest update of each beam and method, and to the newest frame.

    Returns:
        An iterator of `Update`s and, in a run that searches, `Detections` and `Tracks`.
    """
    return Subscription(address, timeout, keys, latest)
