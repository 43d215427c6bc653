"""The source's side of the snapshot link: one DSP node at a time, and nothing lost."""

import logging
import secrets
import time
from collections import deque
from typing import Any

import numpy as np
import zmq

from beamformer import Pulses
from mimobeam.settings.scenario import Scenario
from mimobeam.support.errors import RunError
from mimobeam.wire import link
from mimobeam.wire.codec import MAX_MESSAGE_BYTES, MalformedError, Rejects
from mimobeam.wire.network import Network, bound_address
from mimobeam.wire.reports import encode_reports
from mimobeam.wire.truth import TruthCodec

log = logging.getLogger("mimobeam")

_CREDIT_BYTES = 6 * 2**20  # for one gate: it stays in the cache
_CUBE_CREDIT_BYTES = 32 * 2**20  # several frames, so that each core has one
_CREDIT_PULSES = 16_384  # tiny pulses may each be a message
_BLOCK_BYTES = 16 * 2**20  # a longer block goes as several messages
_RETAINED_BYTES = 2**31  # twice the longest window: only a faulty DSP node gets near it
_MAX_REQUEST_BYTES = 32 * 2**20


class Sender:
    """Keeps every pulse until the DSP node releases it, so that a restarted one can resume."""

    def __init__(self, network: Network, address: str, scenario: Scenario, first: int) -> None:
        self._socket = network.bind(
            zmq.ROUTER, address, router_mandatory=1, sndhwm=20_000, maxmsgsize=_MAX_REQUEST_BYTES
        )
        self.address = bound_address(self._socket)
        self.run = secrets.token_hex(8)
        self.rejects = Rejects()
        self.next = first  # the next pulse to send
        self.held = first  # the pulse after the last one given to `hold`
        self.flowing = False  # a DSP node is ready for pulses
        self.finished = False  # it has acknowledged the end
        self.end_sent = False
        self._settings, self._first, self._sent = scenario.table(), first, first
        self._truth = TruthCodec(scenario.array)
        self._credit_bytes = _CUBE_CREDIT_BYTES if scenario.gates > 1 else _CREDIT_BYTES
        self._pulse_bytes = np.dtype(complex).itemsize * scenario.gates * scenario.array.channels
        self._credit = min(max(self._credit_bytes // self._pulse_bytes, 1), _CREDIT_PULSES)
        self._blocks: deque[Pulses] = deque()
        self._received = self._keep = first
        self._checkpoint = b""
        self._peer: bytes | None = None
        self._node: str | None = None

    @property
    def ready(self) -> bool:
        """Whether a block may be sent now."""
        in_flight = self.next - self._received
        return (
            self.flowing
            and in_flight < _CREDIT_PULSES
            and in_flight * self._pulse_bytes < self._credit_bytes
            and (self.next - self._keep) * self._pulse_bytes < _RETAINED_BYTES
        )

    def hold(self, block: Pulses) -> None:
        """Queue the next pulses."""
        self._blocks.append(block)
        self.held, self._pulse_bytes = block.stop, block.snapshots[0].nbytes

    def send(self, stop: int, lost: int, late_s: float | None) -> None:
        """One message, from `next` up to `stop` or the end of the block that `next` is in."""
        whole = next(block for block in reversed(self._blocks) if block.first <= self.next)
        most = max(_BLOCK_BYTES // whole.snapshots[0].nbytes, 1)
        block = whole.between(self.next, min(stop, self.next + most))
        truth = self._truth.encode(block.truth)
        if max(len(truth), block.snapshots.nbytes) > MAX_MESSAGE_BYTES:
            raise RunError(f"a message would be over the limit of {MAX_MESSAGE_BYTES >> 20} MiB")
        header = link.Block(
            run=self.run,
            first=block.first,
            count=len(block),
            lost=max(lost, block.lost),
            lost_before=block.lost,
            dtype="<c8" if block.snapshots.dtype == np.complex64 else "<c16",
            emitted_at=time.time(),
            late_s=late_s,
            reports=encode_reports(block.reports),
        )
        if self._send(self._peer, header, block.snapshots, truth):
            self.next, self._sent = block.stop, max(self._sent, block.stop)

    def end(self, lost: int, complete: bool, error: str | None) -> None:
        """Say that nothing follows what has been sent."""
        text = error and error[:4000]
        message = link.End(run=self.run, next=self.next, lost=lost, complete=complete, error=text)
        self.end_sent = self._send(self._peer, message)

    def serve(self, timeout_s: float) -> None:
        """Wait this long for a request, and answer all that there are."""
        wait_ms = int(timeout_s * 1000)
        for _ in range(1000):
            if not self._socket.poll(wait_ms):
                return
            wait_ms = 0
            peer, *frames = self._socket.recv_multipart()
            try:
                if len(frames) != 1:
                    raise MalformedError(f"{len(frames)} frames instead of 1")
                self._handle(peer, link.decode(frames[0], link.TO_SOURCE))
            except MalformedError as error:
                self.rejects.add(error)

    def _handle(self, peer: bytes, message: link.Message) -> None:
        if isinstance(message, link.Hello):
            self._greet(peer, message)
        elif peer != self._peer:
            self._send(peer, link.Alive(next=None))
        elif isinstance(message, link.Ack):
            self._acknowledge(message)
        elif isinstance(message, link.Bye):
            self.finished = self.end_sent
        elif isinstance(message, link.Ping):
            self._send(peer, link.Alive(next=self.next, echo=message.echo))

    def _greet(self, peer: bytes, hello: link.Hello) -> None:
        resuming = hello.run == self.run
        if resuming and hello.received > self.held:
            raise MalformedError("a hello claims pulses that were never sent")
        stranger = hello.node != self._node
        if stranger and self._peer and self._send(self._peer, link.Alive(next=self.next)):
            self._send(peer, link.Refusal())  # the node that we serve is still connected
            return
        if stranger and self._node:
            log.info("a DSP node resumes the run from pulse %d", self._keep)
        self._peer, self._node = peer, hello.node
        self.next = self._received = max(hello.received if resuming else 0, self._keep)
        self.flowing = self.end_sent = False
        start = link.Start(
            run=self.run,
            settings=self._settings,
            first=self._first,
            next=self.next,
            credit=self._credit,
            checkpoint=self._checkpoint,
            credit_bytes=self._credit_bytes,
            sent=self._sent,
        )
        self._send(peer, start)

    def _acknowledge(self, ack: link.Ack) -> None:
        if not ack.keep <= ack.received <= self.held:
            raise MalformedError("an acknowledgement of pulses that were never sent")
        self.flowing = True
        self._received = max(self._received, ack.received)
        self.next = max(self.next, self._received)
        if ack.keep >= self._keep:
            self._keep, self._checkpoint = ack.keep, ack.checkpoint
        while self._blocks and self._blocks[0].stop <= self._keep:
            self._blocks.popleft()

    def _send(self, peer: bytes | None, message: link.Message, *frames: Any) -> bool:
        """False if the peer has gone. One that has stopped reading counts as still there."""
        if peer is None:
            return False
        try:
            self._socket.send(peer, zmq.SNDMORE | zmq.NOBLOCK)
        except zmq.Again:
            return True  # it will find the gap, and ask again
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            if peer == self._peer:
                if self.flowing:
                    log.warning("the DSP node has gone; holding the run until one connects")
                self._peer, self.flowing = None, False
            return False
        self._socket.send(message.encode(), zmq.SNDMORE if frames else 0)
        for number, frame in enumerate(frames, start=1):
            self._socket.send(frame, zmq.SNDMORE if number < len(frames) else 0, copy=False)
        return True
