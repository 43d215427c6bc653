"""A stretch of a capture, whatever its format."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple

from dsp.frontend.stage import Chirps, PulseLayout

_PIECE_VALUES = 2**18  # short frames are read together, up to this many values
_FRAME_VALUES = 2**24  # a frame is read whole up to this many, if that is asked for

Piece = tuple[slice, slice]  # of frames, and of the pulses in them
Read = Callable[[slice, slice], Chirps]


class Span(NamedTuple):
    """Stored pulses that are intact and follow one another on the radar's clock."""

    start: int
    stop: int
    lost: int = 0  # pulses of the segment that are missing before these, in all


class Group(NamedTuple):
    """Whole frames, or what a span holds of one frame, in reads of a bounded size."""

    pieces: list[Piece]
    pulses: int
    lost: int


@dataclass(frozen=True)
class Segment:
    """Frames of equal length. What `open` gives reads them, with their words decoded.

    It reads in single precision where the data has no more, and may give a view of a user's
    array or of a buffer that the next read reuses, which must not be changed or handed on.
    """

    frames: int
    pulses: int  # in a frame
    pulse: PulseLayout
    open: Callable[[], AbstractContextManager[Read]]
    warnings: tuple[str, ...] = ()
    gaps: tuple[Span, ...] | None = None  # the spans, if there is any gap

    @property
    def spans(self) -> tuple[Span, ...]:
        """The pulses that are delivered."""
        return (Span(0, self.frames * self.pulses),) if self.gaps is None else self.gaps

    @property
    def delivered(self) -> int:
        """How many they are."""
        return sum(span.stop - span.start for span in self.spans)

    @property
    def lost(self) -> int:
        """How many of the radar's pulses are missing, up to the end of the last frame."""
        last = self.spans[-1]
        return last.lost + self.frames * self.pulses - last.stop

    def groups(self, whole_frames: bool = False, together: int = 1) -> Iterator[Group]:
        """Everything that is delivered, in order. A frame is cut at multiples of `together`."""
        most = max(_PIECE_VALUES // self.pulse.values, 1)
        if whole_frames:
            most = max(most, min(self.pulses, _FRAME_VALUES // self.pulse.values))
        if most < self.pulses:
            most = max(most - most % together, together)
        for at, stop, lost in self.spans:
            while at < stop:
                frame, low = divmod(at, self.pulses)
                high = min(low + stop - at, self.pulses)
                count = 1 if low else max(min(most, stop - at) // self.pulses, 1)
                frames, pulses = slice(frame, frame + count), count * (high - low)
                starts = range(low - low % together, high, most)
                pieces = [(frames, slice(max(n, low), min(n + most, high))) for n in starts]
                yield Group(pieces, pulses, lost)
                at += pulses
