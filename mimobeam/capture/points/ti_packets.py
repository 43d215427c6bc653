"""The packets that TI's demos send over their serial port: found, checked and taken apart.

Each has a header and then blocks, each with a type and a length. Nothing in a packet names its
layout, so the layout is the one under which the blocks fill the length that the header gives.
"""

import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from mimobeam.capture.files.foreign import SERIAL_MAGIC
from mimobeam.capture.points.frames import Losses
from mimobeam.capture.points.ti_blocks import COMPRESSED, Blocks

MAX_PACKET_BYTES = 2**20  # with the largest heat maps, a packet has about half of this

_READ_BYTES = 2**16
_MOST_BLOCKS = 64
_PADDING_BYTES = 32  # a packet may be padded to a multiple of this
_START = struct.Struct("<8sIIII")  # the magic, version, length, platform and frame number
_BLOCK = struct.Struct("<II")


class Packet(NamedTuple):
    """A frame, or one of its subframes. `cycles` is the chip's clock, or 0."""

    version: int
    platform: int
    number: int
    subframe: int
    cycles: int
    blocks: Blocks


class _Layout(NamedTuple):
    rest: struct.Struct  # of the header
    fields: tuple[str, ...]
    counted_bytes: int = 0  # of a block's own header, in its length
    types: tuple[tuple[int, int], ...] = ()  # those that now have another number


_LAYOUTS = (
    # 40 bytes: the SDKs' own demos, and the newer people-tracking demos.
    _Layout(struct.Struct("<I4xII"), ("cycles", "blocks", "subframe")),
    # 36 bytes: the xWR14xx, which has no subframes.
    _Layout(struct.Struct("<I4xI"), ("cycles", "blocks")),
    # 48 bytes: the older 3D people-counting demos. Their type 7 holds tracks, not SNRs.
    _Layout(struct.Struct("<I16xH2x"), ("subframe", "blocks"), 8, ((6, COMPRESSED), (7, 1010))),
)


def packets(file: IO[bytes], losses: Losses) -> Iterator[Packet]:
    """The whole ones. Others are counted, and reading goes on at the next magic word."""
    window, layouts = _Window(file), list(_LAYOUTS)
    losses.cut_frames += window.skip_to_magic()  # the recording began in mid-frame
    while start := window.peek(_START.size):
        length = _START.unpack(start)[2] if len(start) == _START.size else _START.size
        packet = None
        if _is_cut(window, length if _START.size <= length <= MAX_PACKET_BYTES else _START.size):
            losses.cut_frames += 1
        elif length > MAX_PACKET_BYTES or not (packet := _parse(window.peek(length), layouts)):
            losses.damaged_frames += 1
        window.drop(length if packet else len(SERIAL_MAGIC))
        stray = window.skip_to_magic()
        if packet:
            ended = not window.peek(1)
            losses.cut_frames += stray and ended
            losses.damaged_frames += stray and not ended  # the start of a frame is lost
            yield packet


def _is_cut(window: "_Window", length: int) -> bool:
    """Whether the file ends, or another packet begins, within `length` bytes.

    A block may hold the magic word by chance. The packet then ends where the next one begins, and
    that word is not followed by the version.
    """
    size = len(SERIAL_MAGIC)
    if not window.holds(length):
        return True
    if not window.contains(SERIAL_MAGIC, size, length):
        return False
    in_step = SERIAL_MAGIC.startswith(window.peek(size, length))
    return not in_step or window.contains(window.peek(size + 4), size, length)


def _parse(data: bytes, layouts: list[_Layout]) -> Packet | None:
    """The layout that fits moves to the front, since a packet without blocks may fit several."""
    for layout in layouts:
        at = _START.size + layout.rest.size
        if len(data) < at:
            continue
        header = dict(zip(layout.fields, layout.rest.unpack_from(data, _START.size), strict=True))
        if (blocks := _blocks(data, at, header["blocks"], layout)) is not None:
            if blocks:
                layouts.sort(key=lambda other: other is not layout)
            _, version, _, platform, number = _START.unpack_from(data)
            subframe, cycles = header.get("subframe", 0), header.get("cycles", 0)
            return Packet(version, platform, number, subframe, cycles, blocks)
    return None


def _blocks(data: bytes, at: int, count: int, layout: _Layout) -> Blocks | None:
    """None unless they fill the packet, up to its padding."""
    if count > _MOST_BLOCKS:
        return None
    blocks, renumbered = {}, dict(layout.types)
    for _ in range(count):
        if at + _BLOCK.size > len(data):
            return None
        kind, length = _BLOCK.unpack_from(data, at)
        if length < layout.counted_bytes:
            return None
        start = at + _BLOCK.size
        at = start + length - layout.counted_bytes
        blocks[renumbered.get(kind, kind)] = data[start:at]
    padded = 0 < len(data) - at < _PADDING_BYTES and len(data) % _PADDING_BYTES == 0
    return blocks if at == len(data) or padded else None


class _Window:
    """The bytes of a file from a place on, read only as far as they are asked for."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._data = file, bytearray()

    def holds(self, count: int) -> bool:
        while len(self._data) < count and (more := self._file.read(_READ_BYTES)):
            self._data += more
        return len(self._data) >= count

    def peek(self, count: int, start: int = 0) -> bytes:
        self.holds(start + count)
        return bytes(self._data[start : start + count])

    def contains(self, word: bytes, start: int, stop: int) -> bool:
        """Whether the word begins between these places."""
        self.holds(stop + len(word))
        return self._data.find(word, start, stop + len(word) - 1) >= 0

    def drop(self, count: int) -> None:
        del self._data[:count]

    def skip_to_magic(self) -> bool:
        """Or else to the end. Says whether there were bytes to pass over."""
        skipped = False
        while (at := self._data.find(SERIAL_MAGIC)) < 0:
            spare = max(len(self._data) - len(SERIAL_MAGIC), 0)
            self.drop(spare)
            skipped |= spare > 0
            if not self.holds(len(self._data) + 1):
                at = len(self._data)
                break
        self.drop(at)
        return skipped or at > 0
