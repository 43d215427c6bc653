"""The bytes that a DCA1000 sent, from files that are cut anywhere and may hold packet headers."""

import struct
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamformer import InputError
from mimobeam.capture.raw.packets import MAX_PAYLOAD_BYTES, first_whole_frame

MAX_GAPS = 2**20  # each takes memory
RUN_BYTES = 2**49  # more than a card can count, so that each run has its own range of places

# Before each packet: its number from 1, its length, and how many bytes were sent before it.
_HEADER = struct.Struct("<IIIH")
_MAX_PACKET_BYTES = 1472  # all that a UDP datagram holds on Ethernet; the card sends 1,456
_SCANNED_PACKETS = 1024


class FileStream:
    """Several files as one stream.

    Attributes:
        holes: The ranges of bytes that never arrived, in order.
        lost_packets: How many packets those were.
        restarts: How often the card began its count again.
        warnings: Of anything else that is left out.
    """

    holes: Sequence[range] = ()
    lost_packets = restarts = 0
    warnings: Sequence[str] = ()

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._starts = [0, *accumulate(path.stat().st_size for path in paths)]
        self.size = self._starts[-1]
        further = f" with its {len(paths) - 1} further files" if len(paths) > 1 else ""
        self.name = f"{paths[0]}{further}"

    def read(self, start: int, count: int) -> np.ndarray:
        """Bytes, of which there are fewer only at the stream's end."""
        data = np.empty(max(min(count, self.size - start), 0), np.uint8)
        done = 0
        while done < len(data):
            index = bisect_right(self._starts, start + done) - 1
            into = data[done : self._starts[index + 1] - start]
            with self._paths[index].open("rb") as file:
                file.seek(start + done - self._starts[index])
                if file.readinto(into.data) < len(into):
                    raise InputError(f"{self._paths[index]} shrank while it was being read")
            done += len(into)
        return data


class Stretch(NamedTuple):
    """Packets of one length that follow one another in the stream, and lie evenly in the file."""

    start: int  # in the stream
    length: int
    packets: int
    at: int  # in the file, where the first one's data is
    step: int  # from there to the next one's

    @property
    def stop(self) -> int:
        return self.start + self.length * self.packets


@dataclass
class PacketIndex:
    """Where a card's packets lie in the files.

    A run lasts from the card's start, or the capture's, to a restart. The bytes of run n have
    the places from n·2⁴⁹ on.
    """

    files: FileStream
    stretches: Sequence[Stretch]
    runs: list[range]  # the places of each, from its first packet to its last
    holes: list[tuple[range, int]]  # places that no packet fills, and how many packets those are
    warnings: list[str]  # of what is left out

    def gather(self, start: int, into: np.ndarray) -> None:
        """Fill in the bytes of the stream from `start` on, where the stretches have them."""
        stop, files, stretches = start + len(into), self.files, self.stretches
        index = bisect_right(stretches, start, key=lambda stretch: stretch.stop)
        while index < len(stretches) and (stretch := stretches[index]).start < stop:
            low, high = max(start, stretch.start), min(stop, stretch.stop)
            first, skipped = divmod(low - stretch.start, stretch.length)
            packets, step = -((low - skipped - high) // stretch.length), stretch.step
            stored = files.read(stretch.at + first * step, (packets - 1) * step + stretch.length)
            rows = np.ndarray((packets, stretch.length), np.uint8, stored, strides=(step, 1))
            into[low - start : high - start] = rows.ravel()[skipped : skipped + high - low]
            index += 1


class PacketStream:
    """The packets' data, each in its place, with zeros for a lost one. See `FileStream`.

    Each run is read from its first whole frame, and begins a new frame of the stream.
    """

    def __init__(self, packets: PacketIndex, frame_bytes: int) -> None:
        self._packets, self.name = packets, packets.files.name
        self._shifts: list[tuple[range, int]] = []  # a run's bytes, and the offset to their places
        self.warnings = list(packets.warnings)
        self.holes: list[range] = []
        self.size, self.lost_packets, self.restarts = 0, 0, len(packets.runs) - 1
        for number, run in enumerate(packets.runs):
            offset = run.start - number * RUN_BYTES
            origin = run.start - offset + first_whole_frame(offset, frame_bytes)
            if origin >= run.stop:
                continue
            if origin > run.start - offset:
                self.warnings.append(
                    f"{self.name} joins the card's stream at byte {offset:,}; "
                    "it is read from the next whole frame"
                )
            start = self.size + -self.size % frame_bytes
            shift = origin - start
            if (first := max(run.start, origin) - shift) > self.size:
                self.holes.append(range(self.size, first))
                self.lost_packets += -((start - first) // MAX_PAYLOAD_BYTES)
            for hole, missing in packets.holes:
                if origin < hole.stop < run.stop:
                    self.holes.append(range(max(hole.start, origin) - shift, hole.stop - shift))
                    self.lost_packets += missing
            self.size = run.stop - shift
            self._shifts.append((range(start, self.size), shift))

    def read(self, start: int, count: int) -> np.ndarray:
        """As `FileStream.read`."""
        stop = max(min(start + count, self.size), start)
        data = np.zeros(stop - start, np.uint8)
        for run, shift in self._shifts:
            if (low := max(start, run.start)) < (high := min(stop, run.stop)):
                self._packets.gather(low + shift, data[low - start : high - start])
        return data


def stored_packets(files: FileStream) -> PacketIndex:
    """Of files in which TI's recorder kept a header before each packet. They hold one run."""
    stretches, holes, size, expected = [], [], 0, 1
    for stretch, number in sorted(_scan(files)):
        if stretch.stop <= size:  # it came twice
            continue
        if stretch.start > size:
            holes.append((range(size, stretch.start), max(number - expected, 1)))
        stretches.append(stretch)
        size, expected = stretch.stop, number + stretch.packets
    return PacketIndex(files, stretches, [range(size)], holes, [])


def read_head(path: Path, count: int = 4096) -> bytes:
    """A file's first bytes; by default enough for two packets."""
    with path.open("rb") as file:
        return file.read(count)


def has_packet_headers(head: bytes) -> bool:
    """Whether a file's first bytes are two packets, whose numbers agree with their counts."""
    if len(head) < _HEADER.size or not 0 < (length := _header(head, 0)[1]) <= _MAX_PACKET_BYTES:
        return False
    second = _HEADER.size + length
    return len(head) >= second + _HEADER.size and all(
        0 < size <= length and count == (number - 1) * length
        for number, size, count in (_header(head, 0), _header(head, second))
    )


def _header(data: bytes, at: int) -> tuple[int, int, int]:
    number, length, low, high = _HEADER.unpack_from(data, at)
    return number, length, low | high << 32


def _scan(files: FileStream) -> Iterator[tuple[Stretch, int]]:
    """Each stretch, with the number of its first packet."""
    at, found, current, first = 0, 0, None, 0
    while at + _HEADER.size < files.size:
        number, length, start = _header(files.read(at, _HEADER.size).tobytes(), 0)
        # No packet is longer than the limit, so a count beyond that is a damaged header.
        if not (0 < length <= _MAX_PACKET_BYTES and start < number * _MAX_PACKET_BYTES):
            raise InputError(
                f"{files.name} has no packet header at byte {at}: it is damaged, "
                "or needs capture.packet_headers = false"
            )
        length = min(length, files.size - at - _HEADER.size)  # the last may be cut short
        packets = _in_order(files, at, length, start)
        if current and (current.stop, current.length) == (start, length):
            current = current._replace(packets=current.packets + packets)
        else:
            if current:
                yield current, first
            if (found := found + 1) > MAX_GAPS:
                raise InputError(f"{files.name} has over {MAX_GAPS} gaps in its packets")
            current = Stretch(start, length, packets, at + _HEADER.size, _HEADER.size + length)
            first = number
        at += packets * (_HEADER.size + length)
    if current:
        yield current, first


def _in_order(files: FileStream, at: int, length: int, start: int) -> int:
    """How many packets from here follow one another, up to a limit. The first does."""
    fields = [("number", "<u4"), ("length", "<u4"), ("low", "<u4"), ("high", "<u2")]
    packet = np.dtype([*fields, ("payload", f"V{length}")])
    data = files.read(at, _SCANNED_PACKETS * packet.itemsize)
    packets = data[: len(data) - len(data) % packet.itemsize].view(packet)[1:]
    counts = packets["low"] + (packets["high"].astype(np.int64) << 32)
    expected = start + length * np.arange(1, len(packets) + 1)
    return 1 + int(np.cumprod((packets["length"] == length) & (counts == expected)).sum())
