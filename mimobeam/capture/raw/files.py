"""Raw files of TI's DCA1000, as a segment of a capture."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import lru_cache
from pathlib import Path

import numpy as np

from beamformer import InputError
from beamformer.types import Tensor
from mimobeam.capture.raw import headers, streams
from mimobeam.capture.raw.layout import RawLayout
from mimobeam.capture.raw.pcap import is_packet_capture
from mimobeam.capture.raw.pcap_stream import CapturedPackets
from mimobeam.capture.raw.streams import FileStream, PacketIndex, PacketStream, read_head
from mimobeam.capture.segment import Segment, Span
from mimobeam.settings.capture import Capture
from mimobeam.settings.text import Table
from mimobeam.support.formatting import counted

Stream = FileStream | PacketStream


def raw_segment(capture: Capture) -> Segment:
    """All the files, as one stream. Pulses that lack a packet are left out, and counted."""
    layout = RawLayout(capture)
    stream = _stream(capture, layout)
    if layout.loops == -1:
        layout.loops = max(stream.size // layout.pulse_bytes // max(layout.frames, 1), 1)
    frames, warnings = _frames(layout, stream)
    warnings[:0] = stream.warnings
    spans = tuple(_spans(layout, stream, frames)) if stream.holes else None
    if spans == ():
        raise InputError(f"{stream.name} lacks so many packets that no pulse is whole")
    if spans and stream.lost_packets:
        lost = frames * layout.loops - sum(span.stop - span.start for span in spans)
        warnings.append(
            f"{stream.name} lacks {counted(stream.lost_packets, 'packet')}, which costs "
            f"{counted(lost, 'pulse')}; the others keep their places"
        )
    # The user's own size may be for a header of another kind, which we could not recognise.
    known = capture.skip or headers.header_offsets(stream.read(0, 8).tobytes())
    checked = layout.header_bytes >= 8 and known

    def read(which: slice, pulses: slice) -> Tensor:
        low = layout.skip.before_frame + pulses.start * layout.pulse_bytes
        high = layout.skip.before_frame + pulses.stop * layout.pulse_bytes
        start, count = which.start * layout.frame_bytes, which.stop - which.start
        if count == 1:
            data = stream.read(start + low, high - low)
        else:
            data = stream.read(start, count * layout.frame_bytes).reshape(count, -1)[:, low:high]
        if checked:
            _check_headers(layout, data, stream.name, which.start)
        values = layout.decode(data)
        return values.reshape(count, -1, *values.shape[1:])

    return Segment(
        frames, layout.loops, layout.pulse, lambda: nullcontext(read), tuple(warnings), spans
    )


def block_segment(capture: Capture, block: bytes) -> Segment:
    """The whole pulses in a block from a live card, as one frame."""
    layout = RawLayout(capture)
    if not (count := len(block) // layout.pulse_bytes):
        raise InputError("the block holds no whole pulse in this layout")
    data = np.frombuffer(block, np.uint8, count * layout.pulse_bytes).reshape(count, -1)

    def read(_: slice, pulses: slice) -> Tensor:
        return layout.decode(data[pulses])[None]

    return Segment(1, count, layout.pulse, lambda: nullcontext(read))


def packet_keys(capture: Capture) -> Table:
    """`packet_headers`, if the file's first bytes show them. A packet capture always has them."""
    head = read_head(Path(capture.file[0]))
    captured = is_packet_capture(head)
    if captured and capture.packet_headers is False:
        raise InputError(
            f"capture.packet_headers = false, but {capture.file[0]} is a packet capture; "
            "leave the key out"
        )
    found = capture.packet_headers is None and (captured or streams.has_packet_headers(head))
    return {"packet_headers": True} if found else {}


def describe_raw(path: Path) -> tuple[str, list[str]]:
    """What a file tells without its configuration, and any warnings."""
    if is_packet_capture(read_head(path)):
        found = CapturedPackets([path])
        packets = counted(found.packets, "packet")
        return f"a packet capture, with {packets} of a DCA1000 {found.route}", found.warnings
    return f"{path.stat().st_size} bytes, raw; the file does not describe itself", []


def measured_header_bytes(capture: Capture) -> int | None:
    """The size of the file's chirp headers, from their spacing. None if it has none."""
    stream, size = _stream(capture), RawLayout(capture).chirp_bytes
    start = next((hole.stop for hole in stream.holes[:1] if not hole.start), 0)
    head = stream.read(start, 3 * (size + headers.MAX_HEADER_BYTES)).tobytes()
    offsets = headers.header_offsets(head)
    if not offsets:
        return None
    if offsets[0] and not stream.holes and not is_packet_capture(read_head(Path(capture.file[0]))):
        raise InputError(
            f"{stream.name} begins in mid-chirp: its first chirp header is at byte {offsets[0]}"
        )
    if len(offsets) < 2 or any(0 < hole.start - start < len(head) for hole in stream.holes[:2]):
        return headers.usual_header_bytes(size)
    if not 8 <= (found := offsets[1] - offsets[0] - size) <= headers.MAX_HEADER_BYTES:
        raise InputError(
            f"{stream.name} does not fit its configuration: it has a chirp header every "
            f"{offsets[1] - offsets[0]} bytes, but a chirp's samples take {size}"
        )
    return found


def _stream(capture: Capture, layout: RawLayout | None = None) -> Stream:
    """Without a layout, a packet capture that joins a stream under way begins at any byte."""
    paths = tuple(map(Path, capture.file))
    if not capture.packet_headers:
        return FileStream(paths)
    packets = _packets(paths, tuple((s.st_size, s.st_mtime_ns) for s in map(Path.stat, paths)))
    if layout is None:
        return PacketStream(packets, 1)
    return PacketStream(packets, layout.frame_bytes if layout.loops > 0 else layout.pulse_bytes)


@lru_cache(maxsize=1)
def _packets(paths: tuple[Path, ...], _versions: object) -> PacketIndex:
    """Finding the packets takes a pass over the files, which need not be repeated."""
    if is_packet_capture(read_head(paths[0])):
        return CapturedPackets(paths)
    return streams.stored_packets(FileStream(paths))


def _frames(layout: RawLayout, stream: Stream) -> tuple[int, list[str]]:
    whole, spare = divmod(stream.size, layout.frame_bytes)
    name, frames = stream.name, layout.frames
    arithmetic = (
        f"{layout.arithmetic()}, and {stream.size} bytes make "
        f"{counted(whole, 'frame')} with {spare} bytes over"
    )
    if stream.restarts:  # each run has the frames configured
        frames = -1
    if not whole or whole > frames > 0:
        expected = f", where {frames} frames are expected" if frames > 0 else ""
        raise InputError(f"{name} does not fit its configuration: {arithmetic}{expected}")
    if spare:
        return whole, [f"{name} ends in a partial frame, which is left out: {arithmetic}"]
    if whole < frames:
        return whole, [f"{name} is shorter than the {frames} frames configured: {arithmetic}"]
    return whole, []


def _spans(layout: RawLayout, stream: Stream, frames: int) -> Iterator[Span]:
    def pulses_by(byte: int, begun: bool) -> int:
        frame, rest = divmod(byte, layout.frame_bytes)
        rest += begun * (layout.pulse_bytes - 1) - layout.skip.before_frame
        within = rest // layout.pulse_bytes
        return min(frame * layout.loops + min(max(within, 0), layout.loops), total)

    total, start, delivered = frames * layout.loops, 0, 0
    touched = [(pulses_by(hole.start, False), pulses_by(hole.stop, True)) for hole in stream.holes]
    for stop, resume in [*touched, (total, total)]:
        if stop > start:
            yield Span(start, stop, start - delivered)
            delivered += stop - start
        start = max(start, resume)


def _check_headers(layout: RawLayout, data: np.ndarray, name: str, frame: int) -> None:
    """Anything else in the stream would shift every later chirp. Zeros are a lost packet's."""
    pulses = data.reshape(-1, layout.pulse_bytes)
    for start in layout.starts:
        rows = pulses[:, start - layout.header_bytes :][:, :8]
        if (~headers.are_headers(rows) & rows.all(axis=1)).any():
            raise InputError(
                f"{name} has a chirp without its header, in frame {frame} or soon after: the "
                "stream has lost bytes, holds other data, or does not fit capture.config"
            )
