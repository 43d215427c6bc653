"""A DCA1000's stream, from a capture of its packets. They are put in order as a live card's are."""

import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from ipaddress import IPv4Address
from pathlib import Path
from struct import Struct
from typing import Any

from beamformer import InputError
from mimobeam.capture.raw.packets import (
    CONFIRMING_PACKETS,
    HEADER_BYTES,
    MAX_PAYLOAD_BYTES,
    Chunk,
    Packet,
    Reorderer,
)
from mimobeam.capture.raw.pcap import PacketCapture
from mimobeam.capture.raw.streams import MAX_GAPS, RUN_BYTES, FileStream, PacketIndex, Stretch
from mimobeam.support.formatting import counted

_MAX_RUNS = 2**12
_MAX_ROUTES = 2**10
_INDEX_BYTES = 2**20  # a longer index goes to a temporary file
_CUT = -1  # in place of a packet's position, if the capture kept only its start


class CapturedPackets(PacketIndex):
    """Where a card's packets lie in packet captures, from one pass over them.

    Attributes:
        packets: How many of the card's were kept.
        route: Their sender and receiver.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self._stretches = _Index()
        super().__init__(FileStream(paths), self._stretches, [], [], [])
        self.packets, self.route = 0, ""
        self._captures = [PacketCapture(path) for path in paths]
        self._in_sequence = Counter[str]()  # of each route: packets that follow the one before
        self._cut = self._cut_before_the_count = 0
        self._index(self._chunks())
        if self.packets <= self._cut:
            raise InputError(self._why_empty())
        self.warnings = list(self._warnings())

    def _chunks(self) -> Iterator[Chunk]:
        order, base = Reorderer(), 0
        latest: dict[str, Packet] = {}
        for capture in self._captures:
            for route, size, data, at in capture:
                if not HEADER_BYTES < size <= HEADER_BYTES + MAX_PAYLOAD_BYTES:
                    continue
                if len(data) < HEADER_BYTES:
                    self._cut_before_the_count += 1
                    continue
                place = base + at + HEADER_BYTES if len(data) == size else _CUT
                if packet := Packet.parse(data.ljust(size), _described(route), place):
                    before = latest.get(packet.host)
                    if before and packet.offset == before.offset + len(before.data):
                        self._in_sequence[packet.host] += 1
                    if before or len(latest) < _MAX_ROUTES:
                        latest[packet.host] = packet
                    yield from order.add(packet)
            base += capture.path.stat().st_size
        yield from order.flush()
        self.route = order.host

    def _index(self, chunks: Iterator[Chunk]) -> None:
        """Packets that are evenly spaced in the file share one entry of the index."""
        start = length = count = first_at = step = 0
        missing = begun = stop = 0
        for chunk in chunks:
            if chunk.fresh:
                self.runs += [range(begun, stop)] * bool(stop)
                begun = stop = len(self.runs) * RUN_BYTES + chunk.offset
                missing = -chunk.missing  # those were sent before the capture began
            place, size = len(self.runs) * RUN_BYTES + chunk.offset, len(chunk.data)
            missing += chunk.missing
            if chunk.at == _CUT or place < stop:
                self._cut, missing = self._cut + (chunk.at == _CUT), missing + 1
                continue
            if place > stop:
                self.holes.append((range(stop, place), max(missing, 1)))
            if len(self.holes) > MAX_GAPS or len(self.runs) >= _MAX_RUNS:
                raise InputError(
                    f"{self.files.name} has over {MAX_GAPS} gaps or {_MAX_RUNS} restarts"
                )
            if count == 1 and size < chunk.at - first_at <= 2 * MAX_PAYLOAD_BYTES:
                step = chunk.at - first_at
            if (place, size, chunk.at) != (start + count * length, length, first_at + count * step):
                if count:
                    self._stretches.append(Stretch(start, length, count, first_at, step))
                start, length, count, first_at, step = place, size, 0, chunk.at, size
            count, stop, missing = count + 1, place + size, 0
            self.packets += 1
        if count:
            self._stretches.append(Stretch(start, length, count, first_at, step))
            self.runs.append(range(begun, stop))

    def _why_empty(self) -> str:
        name, captures = self.files.name, self._captures
        if cut := self._cut or self._cut_before_the_count:
            return (
                f"{name} is a packet capture that kept only the start of {counted(cut, 'packet')}. "
                "Capture again with no snap length (tcpdump -s 0), on a link whose MTU is 1500"
            )
        if links := sorted(set().union(*(capture.unknown_links for capture in captures))):
            return (
                f"{name} is a packet capture of link type {links[0]}, which is not read; "
                "capture on the Ethernet interface that the DCA1000 sends to"
            )
        total = counted(sum(capture.packets for capture in captures), "packet")
        return (
            f"{name} is a packet capture with no DCA1000's stream among its {total}; "
            "the card usually sends to UDP port 4098"
        )

    def _warnings(self) -> Iterator[str]:
        name = self.files.name
        for route, count in self._in_sequence.most_common(4):
            if route != self.route and count >= CONFIRMING_PACKETS:
                yield (
                    f"{name}: the stream {self.route} is read, and another, {route}, is left "
                    "out. To read that one, save its packets alone"
                )
        if self._cut:
            yield f"{name} kept only the start of {counted(self._cut, 'packet')}, which are lost"
        if restarts := len(self.runs) - 1:
            yield f"{name} has {counted(restarts, 'restart')} of the card; times omit the pauses"
        for capture in self._captures:
            if capture.cut_short:
                yield f"{capture.path} is cut short, and its last packet is left out"


class _Index(Sequence[Stretch]):
    """A list that does not grow in memory: other traffic can leave a stretch for each packet."""

    _ENTRY = Struct("<5q")

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_INDEX_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._count, self._lock = 0, threading.Lock()

    def append(self, stretch: Stretch) -> None:
        """All are appended before any is read."""
        self._file.write(self._ENTRY.pack(*stretch))
        self._count += 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        with self._lock:
            self._file.seek(range(self._count)[index] * self._ENTRY.size)
            return Stretch(*self._ENTRY.unpack(self._file.read(self._ENTRY.size)))


@lru_cache(maxsize=_MAX_ROUTES)
def _described(route: bytes) -> str:
    return f"from {IPv4Address(route[:4])} to {IPv4Address(route[4:8])}:{int.from_bytes(route[8:])}"
