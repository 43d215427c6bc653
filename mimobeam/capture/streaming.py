"""A capture as a stream of blocks."""

import logging
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from beamformer import InputError, Pulses
from beamformer.types import Tensor
from dsp.frontend.compression import clutter_sums, without_clutter
from mimobeam.capture.diagnosis import diagnose
from mimobeam.capture.reader import CaptureReader
from mimobeam.capture.segment import Group, Read
from mimobeam.settings.scenario import Scenario

log = logging.getLogger("mimobeam")


def stream_capture(
    scenario: Scenario, samples: ArrayLike | None = None, start: int = 0
) -> Iterator[Pulses]:
    """Settings that cannot work are refused now; the files are read as the pulses are taken.

    Args:
        scenario: Resolved. With `[radar]` the blocks hold every gate, and otherwise one.
        samples: What stands in for the file. It is never changed, and no block shares its memory.
        start: The first pulse to give. Signs of a misread are logged only from the beginning.
    """
    capture, radar = scenario.capture, scenario.radar
    assert capture is not None
    if capture.format == "gnuradio":
        from mimobeam.capture.gnuradio import receive_snapshots

        blocks = receive_snapshots(capture, scenario.array.channels)
        return _numbered((block[:, None] if radar else block for block in blocks), start)
    if capture.endless:
        from mimobeam.capture.live_pulses import receive_pulses

        return receive_pulses(scenario, start)
    reader = CaptureReader(capture, scenario.array, samples)
    if capture.remove_clutter and min(segment.pulses for segment in reader.segments) < 2:
        raise InputError("capture.remove_clutter would leave nothing of frames of one pulse")
    gated = reader.front_end.gating(radar.gates if radar else None)
    for warning in diagnose(reader) if start == 0 else ():
        log.warning("%s", warning)
    return _blocks(reader, gated, start, whole_frames=bool(radar or capture.tx_codes))


def _blocks(
    reader: CaptureReader, gated: Callable[[Tensor], Tensor], start: int, whole_frames: bool
) -> Iterator[Pulses]:
    first = lost = 0
    for segment in reader.segments:
        stop = first + segment.delivered
        if stop > start:
            with segment.open() as read:
                for group in segment.groups(whole_frames):
                    if first + group.pulses > start:
                        values = _values(group, read, gated, reader.capture.remove_clutter)
                        for block in _numbered(values, first, lost + group.lost):
                            if block.stop > start:
                                yield block.between(start, block.stop)
                    first += group.pulses
        first, lost = stop, lost + segment.lost


def _values(
    group: Group, read: Read, gated: Callable[[Tensor], Tensor], remove_clutter: bool
) -> Iterator[Tensor]:
    def pieces() -> Iterator[Tensor]:
        return (gated(read(*piece)) for piece in group.pieces)

    blocks = pieces()
    if remove_clutter:
        kept = list(pieces()) if len(group.pieces) == 1 else None  # a long frame is read twice
        total = count = np.zeros(())
        for sums in map(clutter_sums, kept or pieces()):
            total, count = total + sums[0], count + sums[1]
        blocks = map(partial(without_clutter, mean=total / np.maximum(count, 1)), kept or blocks)
    return (frames.reshape(-1, *frames.shape[2:]) for frames in blocks)


def _numbered(blocks: Iterator[Tensor], first: int, lost: int = 0) -> Iterator[Pulses]:
    for snapshots in blocks:
        yield Pulses(first, snapshots, lost=lost)
        first += len(snapshots)
