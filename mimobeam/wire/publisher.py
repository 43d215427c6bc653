"""The DSP node's side of the monitor link. It never blocks."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import zmq

from dsp.results import Detections, Tracks, Update
from mimobeam.wire import DEFAULT_PUBLISH_ADDRESS, results, topics
from mimobeam.wire.addresses import is_local
from mimobeam.wire.codec import pack
from mimobeam.wire.control import MAX_COMMAND_BYTES, Reply, reply_topic
from mimobeam.wire.network import AddressInUseError, Network, bound_address
from mimobeam.wire.schema import Published

_QUEUE = 2000  # messages held for each subscriber; beyond them a slow one misses the newest
_REPEAT_AFTER_S = 0.1
_SUBSCRIBE, _UNSUBSCRIBE = b"\x01", b"\x00"


class Publisher:
    """Publishes by topic, gives a newcomer the latest state, and passes commands on.

    A repeat goes to every subscriber, so updates are repeated only if no new one is coming soon.
    """

    def __init__(self, network: Network, address: str | None) -> None:
        # Somewhat over the limit, a command is still read, so that its sender can be told.
        options = {"xpub_verbose": 1, "sndhwm": _QUEUE, "maxmsgsize": 4 * MAX_COMMAND_BYTES}
        try:
            self._socket = network.bind(zmq.XPUB, address or DEFAULT_PUBLISH_ADDRESS, **options)
        except AddressInUseError:
            if address:
                raise
            self._socket = network.bind(zmq.XPUB, "127.0.0.1:*", **options)
        self.address = bound_address(self._socket)
        self.open_to_all = not (network.keys or is_local(self.address))
        self.on_request: Callable[[bytes, bool], None] = lambda payload, authorised: None
        self._keys = network.keys
        self._prefixes: set[bytes] = set()
        self._wanted: set[bytes] = set()
        self._latest: dict[bytes, Callable[[], bytes]] = {}
        self._updates: Sequence[Update] = ()
        self._owed_since: float | None = None
        self._run: str | None = None

    def wants(self, topic: bytes) -> bool:
        """Whether anyone subscribes to the topic."""
        return topic in self._wanted

    def publish(self, topic: bytes, message: Published) -> None:
        """Send, and keep for newcomers. A new run clears what the last one left."""
        if isinstance(message, topics.RunStarted) and message.run != self._run:
            self._run, self._latest, self._updates = message.run, {}, ()
        elif topic == topics.END:
            self.serve(hurry=True)
        self._offer(topic, message.encode)

    def frame(self, found: Detections | Tracks) -> None:
        """A frame's detections or tracks."""
        topic = topics.TRACKS if isinstance(found, Tracks) else topics.DETECTIONS
        self._offer(topic, lambda: pack(results.frame_fields(found)))

    def updates(self, updates: Sequence[Update]) -> None:
        """One window's updates."""
        self._updates, self._owed_since = updates, None
        if topics.UPDATE in self._wanted:
            for update in updates:
                self._send(topics.UPDATE, results.encode_update(update))

    def answer(self, token: str, reply: Reply) -> None:
        """To a command."""
        self._send(reply_topic(token), reply.encode())

    def serve(self, hurry: bool = False) -> None:
        """Take in subscriptions and commands. Call it often."""
        joined: set[bytes] = set()
        for _ in range(1000):
            if not self._socket.poll(0):
                break
            frame = self._socket.recv(copy=False)
            kind, prefix = frame.bytes[:1], frame.bytes[1:]
            if kind not in (_SUBSCRIBE, _UNSUBSCRIBE):
                self.on_request(frame.bytes, self._authorised(frame))
            elif matching := _matching(prefix):
                if kind == _SUBSCRIBE:
                    self._prefixes.add(prefix)
                    joined |= matching
                else:
                    self._prefixes.discard(prefix)
                self._wanted = set().union(*map(_matching, self._prefixes))
        for topic, encode in self._latest.items():
            if topic in joined:
                self._send(topic, encode())
        now = time.monotonic()
        if topics.UPDATE in joined:
            self._owed_since = self._owed_since or now
        if self._owed_since and (hurry or now - self._owed_since > _REPEAT_AFTER_S):
            self.updates(self._updates)

    def _authorised(self, frame: zmq.Frame) -> bool:
        """With keys, the authenticator has marked each message with its sender's."""
        if self._keys is None:
            return not self.open_to_all
        with suppress(zmq.ZMQError):
            return self._keys.may_steer(str(frame.get("User-Id")).encode())
        return False

    def _offer(self, topic: bytes, encode: Callable[[], bytes]) -> None:
        """A message is encoded only if someone listens."""
        self._latest[topic] = encode
        if topic in self._wanted:
            self._send(topic, encode())

    def _send(self, topic: bytes, payload: bytes) -> None:
        self._socket.send(topic, zmq.SNDMORE)
        self._socket.send(payload)


def _matching(prefix: bytes) -> set[bytes]:
    return {topic for topic in topics.DECODERS if topic.startswith(prefix)}
