"""A DCA1000's datagrams, put back in order and cut into pulses. No socket and no clock is here.

A datagram is a 32-bit sequence number that starts at 1, a 48-bit count of the bytes sent before
it, both little-endian, and then its share of the raw stream.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, Self

HEADER_BYTES = 10
MAX_PAYLOAD_BYTES = 1462  # what an Ethernet frame has room for; cards send 1,456
REORDER_PACKETS = 256  # a packet counts as lost once this many later ones have come
CONFIRMING_PACKETS = 8  # so many must agree before a jump in the numbers is believed

_LONGEST_OUTAGE = 2**24  # packets: minutes at the card's full rate. Beyond it, the stream is new
_SEQUENCE_SPAN = 2**32  # a day at full rate, so the numbers do wrap
_START_BYTES = REORDER_PACKETS * MAX_PAYLOAD_BYTES  # within these, packet 1 may yet come


class Packet(NamedTuple):
    """One datagram, and the host that sent it."""

    number: int
    offset: int
    data: bytes
    host: str
    at: int = 0  # where a packet capture has the data

    @classmethod
    def parse(cls, datagram: bytes, host: str = "", at: int = 0) -> Self | None:
        """None if it cannot be a card's, each of which carries one 16-bit word or more."""
        size = len(datagram) - HEADER_BYTES
        offset, number = divmod(int.from_bytes(datagram[:HEADER_BYTES], "little"), _SEQUENCE_SPAN)
        earlier = (number - 1) % _SEQUENCE_SPAN
        if not 0 < size <= MAX_PAYLOAD_BYTES or size % 2 or offset < 2 * earlier:
            return None
        return cls(number, offset, datagram[HEADER_BYTES:], host, at)

    def after(self, other: "Packet") -> int | None:
        """By how many packets this follows another, or None if they are not of one stream."""
        half = _SEQUENCE_SPAN // 2
        steps = (self.number - other.number + half) % _SEQUENCE_SPAN - half
        least, most = sorted((2 * steps, MAX_PAYLOAD_BYTES * steps))
        agree = self.host == other.host and least <= self.offset - other.offset <= most
        return steps if agree else None


class Chunk(NamedTuple):
    """Bytes of the raw stream, in order."""

    offset: int
    data: bytes
    missing: int  # packets given up just before it
    fresh: bool  # the first of a stream
    at: int = 0  # as its packet's


class Reorderer:
    """Follows one card. It holds a few hundred packets at most.

    Attributes:
        ignored: Packets that were repeats, came too late, or belonged to no stream.
    """

    def __init__(self) -> None:
        self.ignored = 0
        self._newest: Packet | None = None
        self._newest_index = self._next_index = 0  # indices are sequence numbers that do not wrap
        self._fresh = False
        self._waiting: dict[int, Packet] = {}
        self._unmatched: deque[Packet] = deque(maxlen=REORDER_PACKETS)
        self._unmatched_in_a_row = 0

    @property
    def host(self) -> str:
        """Whose packets are followed, once that is settled."""
        return self._newest.host if self._newest else ""

    def add(self, packet: Packet) -> Iterator[Chunk]:
        """The chunks that are in order, now that this packet has come."""
        if self._hold(packet):
            self._unmatched_in_a_row = 0
        else:
            self.ignored += 1
            if self._newest is None or packet.host == self._newest.host:
                self._unmatched.append(packet)
                self._unmatched_in_a_row += 1
                yield from self._resynchronise(CONFIRMING_PACKETS)
        yield from self._release(REORDER_PACKETS)

    def flush(self) -> Iterator[Chunk]:
        """The line has gone quiet, so what is missing will not come."""
        if self._unmatched_in_a_row:
            yield from self._resynchronise(2)
        yield from self._release(0)

    def _hold(self, packet: Packet, reach: int = REORDER_PACKETS) -> bool:
        steps = packet.after(self._newest) if self._newest else None
        if steps is None or steps > reach or self._newest_index + steps < self._next_index:
            return False
        index = self._newest_index + steps
        self.ignored += index in self._waiting
        self._waiting[index] = packet
        if steps > 0:
            self._newest, self._newest_index = packet, index
        return True

    def _release(self, wait_for: int) -> Iterator[Chunk]:
        while self._waiting:
            index = self._next_index if self._next_index in self._waiting else min(self._waiting)
            if index > self._next_index and self._newest_index - index < wait_for:
                return
            packet, missing = self._waiting.pop(index), index - self._next_index
            yield Chunk(packet.offset, packet.data, missing, self._fresh, packet.at)
            self._next_index, self._fresh = index + 1, False

    def _resynchronise(self, enough: int) -> Iterator[Chunk]:
        """Follow `enough` packets that fit only each other: a start, a restart or an outage."""
        unmatched = list(self._unmatched)
        run = _same_stream(unmatched[-self._unmatched_in_a_row :])
        if len({packet.offset for packet in run}) < enough:
            return
        first = run[0]
        jump = first.after(self._newest) if self._newest else None
        if jump is not None and 0 < jump <= _LONGEST_OUTAGE:
            run = _same_stream(unmatched)
        else:
            from_the_start = first.offset < first.number * MAX_PAYLOAD_BYTES <= _START_BYTES
            restarted = from_the_start and first.number <= CONFIRMING_PACKETS <= len(run)
            if self._newest and not restarted and len(run) < REORDER_PACKETS // 2:
                return  # they may only be late
            yield from self._release(0)
            self._newest, self._newest_index, self._fresh = first, first.number, True
            self._next_index = 1 if from_the_start else first.number
        self.ignored -= sum(self._hold(packet, _LONGEST_OUTAGE) for packet in run)
        self._unmatched.clear()
        self._unmatched_in_a_row = 0


def _same_stream(packets: list[Packet]) -> list[Packet]:
    """The packets that are of the last one's stream and close to it, in order."""
    steps = ((packet.after(packets[-1]), packet) for packet in packets)
    near = [packet for step, packet in steps if step is not None and abs(step) <= REORDER_PACKETS]
    return sorted(near, key=lambda packet: packet.offset)


class Framing(NamedTuple):
    """How the raw stream divides. A frame may have other subframes' bytes around its pulses."""

    pulse_bytes: int
    frame_pulses: int
    bytes_before: int = 0
    bytes_after: int = 0
    block_bytes: int = 2**18  # so many are passed on without waiting for the frame's end

    def pulses_of(self, chunk: Chunk) -> Chunk:
        """The chunk as it would be in a stream of nothing but pulses."""
        if not (self.bytes_before or self.bytes_after):
            return chunk
        inside = self.pulse_bytes * self.frame_pulses
        period = self.bytes_before + inside + self.bytes_after
        frames, into = divmod(chunk.offset - self.bytes_before, period)
        starts = range(-into, len(chunk.data), period)
        data = b"".join(chunk.data[max(at, 0) : max(at + inside, 0)] for at in starts)
        return chunk._replace(offset=frames * inside + min(into, inside), data=data)


class RawPulses(NamedTuple):
    """Whole, undamaged pulses of one frame."""

    clock: int  # the first one's place in the radar's own count, lost pulses included
    data: bytes


class PulseCutter:
    """Cuts the raw stream by its byte count, so that a loss never shifts what follows.

    Attributes:
        lost_packets: Not counting those sent before we joined.
        streams: One more than the number of restarts.
        clock: The next pulse that could come.
    """

    def __init__(self, framing: Framing) -> None:
        self.lost_packets = self.streams = self.clock = 0
        self._framing = framing
        self._pulse_bytes, self._frame_pulses = framing.pulse_bytes, framing.frame_pulses
        self._offset = 0  # of the pulse at `clock`, with which the buffer begins
        self._buffer = bytearray()

    def add(self, chunk: Chunk) -> Iterator[RawPulses]:
        """Pulses come at a frame's end, at a gap, or when there are enough for a block."""
        self.lost_packets += chunk.missing
        chunk = self._framing.pulses_of(chunk)
        if chunk.fresh:
            yield from self._begin(chunk)
        if chunk.offset > self._offset + len(self._buffer):
            yield from self.flush()
            damaged = -((self._offset - chunk.offset) // self._pulse_bytes)
            self.clock += damaged
            self._offset += damaged * self._pulse_bytes
            self._buffer.clear()
        self._buffer += chunk.data[self._offset + len(self._buffer) - chunk.offset :]
        enough = max(self._framing.block_bytes, self._pulse_bytes)
        while len(self._buffer) >= min(enough, self._left_in_frame * self._pulse_bytes):
            yield self._cut()

    def flush(self) -> Iterator[RawPulses]:
        """Every pulse that is whole."""
        if len(self._buffer) >= self._pulse_bytes:
            yield self._cut()

    def _cut(self) -> RawPulses:
        pulses = min(len(self._buffer) // self._pulse_bytes, self._left_in_frame)
        size = pulses * self._pulse_bytes
        block = RawPulses(self.clock, bytes(self._buffer[:size]))
        del self._buffer[:size]
        self.clock += pulses
        self._offset += size
        return block

    @property
    def _left_in_frame(self) -> int:
        return self._frame_pulses - self.clock % self._frame_pulses

    def _begin(self, chunk: Chunk) -> Iterator[RawPulses]:
        """A new stream starts a new frame. If it is past its first, we wait for its next."""
        yield from self.flush()
        self.streams += 1
        self.clock += self._left_in_frame % self._frame_pulses
        self._buffer.clear()
        self._offset = first_whole_frame(chunk.offset, self._frame_pulses * self._pulse_bytes)
        if self._offset:
            self.lost_packets -= chunk.missing


def first_whole_frame(offset: int, frame_bytes: int) -> int:
    """The byte at which to begin a stream that is first heard at `offset`.

    One that is heard within its first frame or packets was followed from its start, and lost some.
    """
    if offset < max(frame_bytes, CONFIRMING_PACKETS * MAX_PAYLOAD_BYTES):
        return 0
    return offset + -offset % frame_bytes
