"""A capture as a stream of blocks."""

import logging
from collections.abc import Iterator

from numpy.typing import ArrayLike

from beamformer import Pulses
from beamformer.model.block import AdcReport
from beamformer.types import Tensor
from dsp.frontend.adc import AdcCheck
from dsp.frontend.stage import FrontEnd, Gates
from mimobeam.capture.checks.diagnosis import diagnose
from mimobeam.capture.front_end import adc_check_of, carried_gates
from mimobeam.capture.reader import CaptureReader
from mimobeam.capture.segment import Piece, Read
from mimobeam.settings.scenario import Scenario

log = logging.getLogger("mimobeam")

_Reported = tuple[Tensor, tuple[AdcReport, ...]]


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
        from mimobeam.capture.live.gnuradio import receive_snapshots

        blocks = receive_snapshots(capture, scenario.array.channels)
        return _numbered(((block[:, None] if radar else block, ()) for block in blocks), start)
    if capture.endless:
        from mimobeam.capture.live.dca1000 import receive_pulses

        return receive_pulses(scenario, start)
    reader = CaptureReader(capture, scenario.array, samples)
    shortest = min(segment.pulses for segment in reader.segments)
    gates = carried_gates(scenario, reader.front_end.pulse, shortest)
    for warning in diagnose(reader) if start == 0 else ():
        log.warning("%s", warning)
    return _blocks(scenario, reader, gates, start)


def _blocks(
    scenario: Scenario, reader: CaptureReader, gates: Gates, start: int
) -> Iterator[Pulses]:
    first = lost = 0
    whole_frames = bool(scenario.radar or reader.capture.tx_codes)
    for segment in reader.segments:
        stop = first + segment.delivered
        if stop > start:
            check = adc_check_of(scenario, reader.front_end, segment.pulses)
            with segment.open() as read:
                for group in segment.groups(whole_frames, check.pulses):
                    if first + group.pulses > start:
                        values = _gated(reader.front_end, check, gates, group.pieces, read)
                        for block in _numbered(values, first, lost + group.lost):
                            if block.stop > start:
                                yield block.between(start, block.stop)
                    first += group.pulses
        first, lost = stop, lost + segment.lost


def _gated(
    front_end: FrontEnd, check: AdcCheck, gates: Gates, pieces: list[Piece], read: Read
) -> Iterator[_Reported]:
    """A frame of several pieces is read twice if its clutter is removed."""

    def checked() -> Iterator[_Reported]:
        return (check(read(frames, pulses), pulses.start) for frames, pulses in pieces)

    clutter = front_end.clutter((chirps for chirps, _ in checked()), gates) if pieces[1:] else None
    return ((front_end(chirps, gates, clutter), reports) for chirps, reports in checked())


def _numbered(blocks: Iterator[_Reported], first: int, lost: int = 0) -> Iterator[Pulses]:
    for snapshots, reports in blocks:
        yield Pulses(first, snapshots, lost=lost, reports=reports)
        first += len(snapshots)
