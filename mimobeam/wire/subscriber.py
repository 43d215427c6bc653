"""A monitor's side of the monitor link."""

import time
from collections.abc import Iterable

import zmq

from dsp.results import Detections, Tracks, Update
from mimobeam.wire import topics
from mimobeam.wire.codec import MalformedError, Rejects, unpack_versioned
from mimobeam.wire.network import Network
from mimobeam.wire.results import Outcome
from mimobeam.wire.schema import Published

Event = Outcome | Published


class Subscriber:
    """Decoded messages, with repeated results removed and missed updates counted."""

    def __init__(
        self,
        network: Network,
        address: str | int,
        wanted: Iterable[bytes],
        *,
        to_self: bool = False,
    ) -> None:
        self.missed = 0
        self.rejects = Rejects()
        self._socket = network.connect(zmq.SUB, address, to_self=to_self)
        self._last: dict[bytes, tuple[str, int]] = {}  # by topic: the run, and a seq or a frame
        for topic in wanted:
            self.want(topic, True)

    def want(self, topic: bytes, wanted: bool) -> None:
        """Subscribe or unsubscribe."""
        self._socket.set(zmq.SUBSCRIBE if wanted else zmq.UNSUBSCRIBE, topic)

    def receive(self, timeout_s: float) -> Event | None:
        """The next message, or None if there is none in time."""
        deadline = time.monotonic() + timeout_s
        while self._socket.poll(int(max(deadline - time.monotonic(), 0) * 1000)):
            try:
                if event := self._decode(self._socket.recv_multipart()):
                    return event
            except MalformedError as error:
                self.rejects.add(error)
            if time.monotonic() > deadline + 0.1:
                break
        return None

    def _decode(self, frames: list[bytes]) -> Event | None:
        if len(frames) != 2:
            raise MalformedError(f"{len(frames)} frames instead of 2")
        topic, fields = frames[0], unpack_versioned(frames[1])
        event = topics.DECODERS[topic](fields) if topic in topics.DECODERS else None
        if isinstance(event, Update | Detections | Tracks):
            number = event.seq if isinstance(event, Update) else event.frame
            run, last = self._last.get(topic, (None, 0))
            if run == event.run and number <= last:
                return None
            if run == event.run and topic == topics.UPDATE:
                self.missed += number - last - 1
            self._last[topic] = event.run, number
        return event
