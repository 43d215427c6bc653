"""A capture as chirps, (frames, pulses, Mt·Mr, samples), in the order of `[array]`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from numpy.typing import ArrayLike

from beamformer import InputError, MimoArray
from beamformer.types import Tensor
from dsp.frontend.stage import Chirps
from mimobeam.capture.arrays.axes import array_segment
from mimobeam.capture.arrays.formats import chosen_variable
from mimobeam.capture.arrays.variable import in_memory
from mimobeam.capture.front_end import front_end_of
from mimobeam.capture.raw.files import block_segment, raw_segment
from mimobeam.capture.segment import Segment
from mimobeam.settings.capture import MAX_PULSE_VALUES, Capture
from mimobeam.settings.text import Table


def open_segments(
    capture: Capture, channels: int | None, samples: ArrayLike | None = None, block: bytes = b""
) -> list[Segment]:
    """Look at the files' sizes and headers, and refuse what does not fit."""
    if (samples is None) == (capture.format == "samples"):
        raise InputError(
            "the scenario's pulses came from Python: pass them again as samples="
            if samples is None
            else f"samples= cannot be used with capture.format = '{capture.format}'"
        )
    if samples is not None:
        segments = [array_segment("samples", in_memory(samples), capture, channels)]
    elif capture.format == "dca1000":
        segments = [block_segment(capture, block) if block else raw_segment(capture)]
    else:
        segments = [
            array_segment(name, chosen_variable(Path(name), capture), capture, channels)
            for name in capture.file
        ]
    pulse = segments[0].pulse
    for name, segment in zip(capture.file, segments, strict=False):
        if segment.pulse != pulse:
            raise InputError(f"{name} has {segment.pulse}, but {capture.file[0]} has {pulse}")
    if pulse.values > MAX_PULSE_VALUES:
        raise InputError(f"a pulse of {pulse} is over the limit of {MAX_PULSE_VALUES} values")
    return segments


class CaptureReader:
    """Reads the files of a resolved `[capture]` table, or what stands in for them.

    That is the user's `samples`, or a `block` of whole pulses from a live board's raw stream.

    Attributes:
        pulses: How many are delivered.
        lost: How many more the radar sent.
        compressed: Whether each sample stands for a range, as gates and a pulsed radar's do.
        front_end: What makes gates of the chirps.
    """

    def __init__(
        self,
        capture: Capture,
        array: MimoArray,
        samples: ArrayLike | None = None,
        block: bytes = b"",
    ) -> None:
        self.capture, self.array, self._source = capture, array, (samples, block)
        self.segments = open_segments(capture, array.channels, samples, block)
        self.frames = sum(segment.frames for segment in self.segments)
        self.frame_pulses = self.segments[0].pulses
        self.pulses = sum(segment.delivered for segment in self.segments)
        self.lost = sum(segment.lost for segment in self.segments)
        pulse = self.segments[0].pulse
        self.layout, self.gates = str(pulse), pulse.gates
        self.compressed = pulse.compressed or capture.replica is not None
        self.front_end = front_end_of(capture, array, pulse)

    def changed(self, keys: Table) -> "CaptureReader":
        """The same data, read with other values of these `[capture]` keys."""
        return CaptureReader(self.capture.model_copy(update=keys), self.array, *self._source)

    def head(self, most: int) -> Annotated[Tensor, "pulses channels samples"]:
        """Up to `most` consecutive pulses of one frame: the first, unless it has a gap."""
        return self.front_end.channels(self.stored_head(most))[0]

    def stored_head(self, most: int) -> Chirps:
        """The same as one frame, before the front end has done anything."""
        segment = self.segments[0]
        wanted, length = min(most, segment.pulses), segment.pulses
        starts = (
            (at, min(span.stop, at - at % length + length, at + wanted))
            for span in segment.spans
            for at in (span.start, span.start + -span.start % length)
        )
        start, stop = max(starts, key=lambda pulses: pulses[1] - pulses[0])
        frame, low = divmod(start, length)
        with segment.open() as read:
            return read(slice(frame, frame + 1), slice(low, low + stop - start)).copy()

    def __iter__(self) -> Iterator[Chirps]:
        return map(self.front_end.channels, self.stored())

    def stored(self, together: int = 1) -> Iterator[Chirps]:
        """Every piece before the front end. A frame is cut at multiples of `together` pulses."""
        for segment in self.segments:
            with segment.open() as read:
                for group in segment.groups(together=together):
                    yield from (read(*piece).copy() for piece in group.pieces)
