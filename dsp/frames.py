"""From blocks of any size to whole frames."""

from dataclasses import dataclass

import numpy as np

from beamformer import Pulses
from beamformer.model.radar import Timing
from beamformer.model.truth import Truth
from beamformer.types import Cube


@dataclass(frozen=True, eq=False)
class Frame:
    """One coherent interval. If some of its pulses are missing, it has a fault and no cube."""

    number: int  # by the radar's clock, so a gap shifts no later frame
    stop: int  # the stream's index at which it is known to be over
    time_s: float  # its middle
    cube: Cube | None
    truth: Truth | None  # at its middle
    fault: str | None = None


class FrameAssembler:
    """Give it consecutive blocks. A frame that comes as one block is not copied.

    With `samples=False` the cubes have no gates, which saves joining them for the truth alone.
    """

    def __init__(self, timing: Timing, samples: bool = True) -> None:
        self._timing, self._gates = timing, slice(None if samples else 0)
        self._number = -1
        self._parts: list[Cube] = []
        self._truth: Truth | None = None

    def add(self, block: Pulses) -> list[Frame]:
        """The frames that this block ends."""
        length, frames, at = self._timing.frame_pulses, [], block.first
        while at < block.stop:
            number, place = divmod(at + block.lost, length)
            if number != self._number and self._parts:  # its last pulses never came
                frames.append(self._close(at + 1))
            stop, middle = min(at + length - place, block.stop), at + length // 2 - place
            self._number = number
            self._parts.append(block.cube[at - block.first : stop - block.first, self._gates])
            if at <= middle < stop:
                self._truth = block.between(middle, middle + 1).truth
            if stop == at + length - place:
                frames.append(self._close(stop))
            at = stop
        return frames

    def _close(self, stop: int) -> Frame:
        parts, truth, length = self._parts, self._truth, self._timing.frame_pulses
        self._parts, self._truth = [], None
        where = self._number, stop, self._timing.frame_time_s(self._number)
        if missing := length - sum(map(len, parts)):
            return Frame(*where, None, None, f"{missing} of its {length} pulses were lost")
        return Frame(*where, parts[0] if len(parts) == 1 else np.concatenate(parts), truth)
