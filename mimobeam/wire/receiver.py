"""The DSP node's side of the snapshot link: every pulse once, in order, across reconnections."""

import logging
import secrets
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

import zmq

from beamformer import Pulses
from mimobeam.settings.scenario import Scenario
from mimobeam.support.errors import RunError
from mimobeam.wire import link
from mimobeam.wire.codec import MalformedError, Rejects, unpack_array
from mimobeam.wire.network import Network
from mimobeam.wire.reports import decode_reports
from mimobeam.wire.truth import TruthCodec

log = logging.getLogger("mimobeam")

SILENCE_S = 3.0  # this long without an answer, the connection is given up for a new one
_PING_S = 0.4
_SOON_S = 0.02
_REFUSALS = 4  # a source may take a moment to notice that our predecessor has died
_RETRIES = 5  # a block that is malformed this often will never be right
_REJECTED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Delivery(NamedTuple):
    """A block of pulses, and what the source said of it."""

    pulses: Pulses
    header: link.Block
    awaited: bool  # it did not queue here, so it is as fresh as the network allows


class Receiver:
    """Yields `Start` for each new run; after `accept`, its pulses; then `End`."""

    def __init__(self, network: Network, address: str) -> None:
        self.rejects = Rejects()
        self.silent_s = 0.0  # spent waiting since the source was last heard
        self._network, self._address = network, address
        self._node = secrets.token_hex(8)
        self._run: str | None = None
        self._received = self._acknowledged = self._credit = self._refusals = 0
        self._shape: tuple[int, ...] = ()  # of a pulse
        self._unread: deque[list[zmq.Frame]] = deque()  # what came while `confirm` waited
        self._unreadable = self._echo = 0
        self._echoes = False  # a source of release 0.1 does not
        self._truth: TruthCodec | None = None
        self._checkpoint = (0, b"")
        self._greeted_at = self._pinged_at = self._acknowledged_at = 0.0
        self._warned = False
        self._connect()

    def accept(self, start: link.Start, scenario: Scenario, keep: int, checkpoint: bytes) -> None:
        """Open the flow of a new run."""
        self._run, self._received, self._credit = start.run, start.next, start.credit
        channels, self._echoes = scenario.array.channels, start.sent is not None
        self._shape = (scenario.gates, channels) if scenario.radar else (channels,)
        self._truth = TruthCodec(scenario.array)
        self._checkpoint = keep, checkpoint
        self._acknowledge()

    def release(self, keep: int, checkpoint: bytes) -> None:
        """Tell the source what is safely done, so that it can let those pulses go."""
        self._checkpoint = keep, checkpoint
        if time.monotonic() - self._acknowledged_at > _SOON_S:  # else it goes with the next one
            self._acknowledge()

    def confirm(self, keep: int, checkpoint: bytes, timeout_s: float) -> bool:
        """As `release`, and wait to hear that the source has the checkpoint."""
        self._checkpoint, self._echo = (keep, checkpoint), self._echo + 1
        self._acknowledge()
        self._send(link.Ping(echo=self._echo))
        deadline, echo = time.monotonic() + timeout_s, self._echo if self._echoes else None
        while frames := self._frames(max(deadline - time.monotonic(), 0)):
            with suppress(MalformedError):
                answer = link.decode(frames[0].bytes, link.TO_DSP)
                if isinstance(answer, link.Alive) and answer.echo == echo:
                    return answer.next is not None
            self._unread.append(frames)
        return False

    def finish(self) -> None:
        """Acknowledge the end."""
        self._socket.linger = 1000
        self._send(link.Bye())

    def receive(self, timeout_s: float) -> link.Start | Delivery | link.End | None:
        """The next thing that the node must act on, if one comes in time."""
        if 2 * (self._received - self._acknowledged) >= self._credit > 0:
            self._acknowledge()
        began = time.monotonic()
        try:
            frames = self._unread.popleft() if self._unread else self._frames(timeout_s)
            if frames is None:
                self._keep_in_touch(min(time.monotonic() - began, 2 * timeout_s))
                return None
            awaited = time.monotonic() - began > 5e-4
            return self._handle(link.decode(frames[0].bytes, link.TO_DSP), frames[1:], awaited)
        except MalformedError as error:
            self.rejects.add(error)
            self._keep_in_touch(time.monotonic() - began)
            return None

    def _frames(self, timeout_s: float) -> list[zmq.Frame] | None:
        self._socket.rcvtimeo = int(timeout_s * 1000)
        try:
            frames = [self._socket.recv(copy=False)]
        except zmq.Again:
            return None
        while frames[-1].more:
            frames.append(self._socket.recv(copy=False))
        return frames

    def _handle(
        self, message: link.Message, frames: list[zmq.Frame], awaited: bool
    ) -> link.Start | Delivery | link.End | None:
        self.silent_s = self._pinged_at = self._connected_at = 0.0
        match message:
            case link.Block(run=self._run) if message.first <= self._received:
                if message.first + message.count <= self._received:
                    return None  # sent again after a reconnection
                try:
                    pulses = self._pulses(message, frames).between(self._received, 2**62)
                except MalformedError as error:
                    self._unreadable += 1
                    if self._unreadable >= _RETRIES:
                        raise RunError(
                            f"the source's pulse {self._received} cannot be read: {error}"
                        ) from None
                    raise
                self._received, self._unreadable = pulses.stop, 0
                return Delivery(pulses, message, awaited)
            case link.End(run=self._run, next=self._received):
                return message
            case link.Start(run=self._run) if message.next <= self._received:  # a reconnection
                self._acknowledge()
            case link.Start(run=self._run):
                raise RunError("another DSP node took the run over while this one was cut off")
            case link.Start():
                self._refusals = 0
                return message
            case link.Refusal():
                self._refusals += 1
                if self._refusals >= _REFUSALS:
                    raise RunError(
                        f"the source at {self._address} is already serving another DSP node, and "
                        "serves one at a time; attach a monitor to that node, or use --compare"
                    )
            case link.Alive(next=self._received) if self._run:
                self._acknowledge()
            case _:  # something was lost on the way, or the source does not know us
                if time.monotonic() - self._greeted_at > _PING_S / 2:
                    self._greet()
        return None

    def _pulses(self, header: link.Block, frames: list[zmq.Frame]) -> Pulses:
        if len(frames) != 2 or self._truth is None:
            raise MalformedError("a block needs a frame of snapshots and one of truth")
        shape = [header.count, *self._shape]
        packed = {"dtype": header.dtype, "shape": shape, "data": frames[0].buffer}
        truth = self._truth.decode(frames[1].bytes, header.count)
        samples = unpack_array(packed, header.dtype, *shape)
        reports = decode_reports(header.reports, header.count)
        return Pulses(header.first, samples, truth, header.lost_before, reports)

    def _keep_in_touch(self, waited_s: float) -> None:
        self.silent_s += waited_s
        if self._events.poll(0) and not self._warned:
            self._warned = True
            log.warning(
                "%s rejects the handshake; do both ends have matching --keys?", self._address
            )
        if self.silent_s - self._connected_at > SILENCE_S:
            self._socket.disable_monitor()
            self._events.close()
            self._socket.close()
            self._connect()
        elif self.silent_s - self._pinged_at > _PING_S:
            self._pinged_at = self.silent_s
            self._send(link.Ping())

    def _connect(self) -> None:
        self._socket = self._network.connect(zmq.DEALER, self._address)
        self._events = self._network.watch(self._socket, _REJECTED)
        self._connected_at = self.silent_s
        self._greet()

    def _greet(self) -> None:
        self._greeted_at = time.monotonic()
        self._send(link.Hello(node=self._node, run=self._run, received=self._received))

    def _acknowledge(self) -> None:
        keep, checkpoint = self._checkpoint
        self._acknowledged, self._acknowledged_at = self._received, time.monotonic()
        self._send(link.Ack(received=self._received, keep=keep, checkpoint=checkpoint))

    def _send(self, message: link.Message) -> None:
        with suppress(zmq.Again):  # every message is cumulative, and will be sent again
            self._socket.send(message.encode(), zmq.NOBLOCK)
