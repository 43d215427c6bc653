"""The UDP datagrams in a packet capture: pcap, as tcpdump writes it, and Wireshark's pcapng.

The formats are those of the IETF's drafts `opsawg-pcap` and `opsawg-pcapng`. They are walked here
because a packet's place in the file is needed, and each interface's own kind of link; dpkt's
reader tells neither.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from beamformer import InputError

# The byte order, and the size of a packet's header. Times are in microseconds or nanoseconds.
_PCAP = {
    struct.pack(f"{order}I", magic): (order, size)
    for magic, size in ((0xA1B2C3D4, 16), (0xA1B23C4D, 16), (0xA1B2CD34, 24))
    for order in "<>"
}
_SECTION = b"\x0a\x0d\x0d\x0a"
_SECTION_ORDER = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6  # pcapng's blocks

_MAX_RECORD_BYTES = 2**27  # Wireshark's own limit is about this
_MAX_INTERFACES = 2**16
_READ_BYTES = 2048  # of a record: all of a card's packet, with any headers

# For each kind of link: where it names the next protocol, if it does, and its header's size.
_LINKS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked, of the interface "any"
    276: (0, 20),  # its second version
    **dict.fromkeys((0, 108), (None, 4)),  # loopback
    **dict.fromkeys((12, 14, 101, 228), (None, 0)),  # bare IP
}
_VLAN = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IPV4, _UDP = b"\x08\x00", 17
_IP_HEADER = struct.Struct(">BxHxxHxBxx8s")
_UDP_HEADER_BYTES = 8


class Datagram(NamedTuple):
    """A UDP datagram over IPv4."""

    route: bytes  # the sender's address, the receiver's, and the receiver's port
    size: int  # as it was sent
    data: bytes  # as much as the capture kept
    at: int  # where that is in the file


def is_packet_capture(head: bytes) -> bool:
    """By a file's first twelve bytes."""
    return head[:4] in _PCAP or (head[:4] == _SECTION and head[8:12] in _SECTION_ORDER)


class PacketCapture:
    """Iterate for a file's datagrams. One packet at a time is in memory.

    Attributes:
        packets: How many of any kind have been read.
        unknown_links: The numbers of the kinds of link whose packets were passed over.
        cut_short: Whether the file ended in mid-packet.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._size = path, path.stat().st_size
        self.packets, self.cut_short = 0, False
        self.unknown_links: set[int] = set()

    def __iter__(self) -> Iterator[Datagram]:
        with self.path.open("rb", buffering=2**18) as file:
            head = file.read(24)
            if not is_packet_capture(head):
                raise InputError(f"{self.path} is not a packet capture, as the first file is")
            frames = self._pcap(file, head) if head[:4] in _PCAP else self._pcapng(file)
            for link, frame, at in frames:
                self.packets += 1
                if link not in _LINKS:
                    self.unknown_links.add(link)
                elif datagram := _datagram(link, frame, at):
                    yield datagram

    def _pcap(self, file: IO[bytes], head: bytes) -> Iterator[tuple[int, bytes, int]]:
        order, header_bytes = _PCAP[head[:4]]
        if not self._holds(at := 24):
            return
        link = struct.unpack_from(f"{order}I", head, 20)[0] & 0xFFFF  # the rest tells of checksums
        kept_bytes = struct.Struct(f"{order}8xI").unpack_from
        while at < self._size and self._holds(start := at + header_bytes):
            file.seek(at)
            (kept,) = kept_bytes(file.read(header_bytes))
            if kept > _MAX_RECORD_BYTES:
                raise self._damaged(at)
            if not self._holds(at := start + kept):
                return
            yield link, file.read(min(kept, _READ_BYTES)), start

    def _pcapng(self, file: IO[bytes]) -> Iterator[tuple[int, bytes, int]]:
        at, order = 0, "<"
        links: list[int] = []
        while at < self._size and self._holds(at + 12):
            file.seek(at)
            head = file.read(12)
            if head[:4] == _SECTION:
                order, links = _SECTION_ORDER.get(head[8:], order), []
            kind, size = struct.unpack_from(f"{order}II", head)
            if not 12 <= size <= _MAX_RECORD_BYTES or size % 4:
                raise self._damaged(at)
            if not self._holds(at + size):
                return
            block = head + file.read(min(size - 12, _READ_BYTES))
            try:
                if kind == _INTERFACE and len(links) < _MAX_INTERFACES:
                    links.append(struct.unpack_from(f"{order}H", block, 8)[0])
                elif kind == _SIMPLE_PACKET:
                    yield links[0], block[12 : size - 4], at + 12
                elif kind in (_PACKET, _OLD_PACKET):
                    fields = "I8xI" if kind == _PACKET else "H10xI"
                    interface, kept = struct.unpack_from(order + fields, block, 8)
                    yield links[interface], block[28 : min(28 + kept, size - 4)], at + 28
            except (struct.error, IndexError):
                raise self._damaged(at) from None
            at += size

    def _holds(self, stop: int) -> bool:
        self.cut_short = stop > self._size
        return not self.cut_short

    def _damaged(self, at: int) -> InputError:
        return InputError(
            f"{self.path} is a packet capture that is damaged at byte {at}; "
            "Wireshark can save the packets before that"
        )


def _datagram(link: int, frame: bytes, at: int) -> Datagram | None:
    """None for any other protocol, and for a fragment after the first."""
    named_at, ip = _LINKS[link]
    if named_at is not None:
        protocol = frame[named_at : named_at + 2]
        while protocol in _VLAN:
            protocol, ip = frame[ip + 2 : ip + 4], ip + 4
        if protocol != _IPV4:
            return None
    if len(frame) < ip + _IP_HEADER.size:
        return None
    first, length, fragment, carried, addresses = _IP_HEADER.unpack_from(frame, ip)
    start = ip + 4 * (first & 15) + _UDP_HEADER_BYTES
    if first >> 4 != 4 or carried != _UDP or fragment & 0x1FFF or len(frame) < start:
        return None
    size = int.from_bytes(frame[start - 4 : start - 2]) - _UDP_HEADER_BYTES
    data = frame[start : min(start + size, ip + length)]
    return Datagram(addresses + frame[start - 6 : start - 4], size, data, at + start)
