"""A live DCA1000 as a stream of blocks, decoded as its files would be."""

import logging
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from beamformer import InputError, MimoArray, Pulses
from beamformer.types import Tensor
from mimobeam.capture.checks import diagnosis
from mimobeam.capture.front_end import carried_gates, front_end_of, live_layout
from mimobeam.capture.live.udp import listen
from mimobeam.capture.raw.packets import Framing
from mimobeam.settings.capture import Capture
from mimobeam.settings.scenario import Scenario

log = logging.getLogger("mimobeam")

_MAX_HELD_BYTES = 2**26


def receive_pulses(scenario: Scenario, start: int = 0) -> Iterator[Pulses]:
    """Settings that cannot work are refused now; the port is opened when pulses are first taken.

    The stream ends when the radar has sent `scenario.pulses`, whether or not they all came.
    """
    capture = scenario.capture
    assert capture is not None
    layout = live_layout(capture)
    front_end, skip = front_end_of(capture, scenario.array, layout.pulse), layout.skip
    gates = carried_gates(scenario, layout.pulse, layout.loops)
    framing = Framing(layout.pulse_bytes, layout.loops, skip.before_frame, skip.after_frame)
    if front_end.needs_whole_frames:
        framing = framing._replace(block_bytes=layout.frame_bytes)
    if (held := max(framing.block_bytes, framing.pulse_bytes)) > _MAX_HELD_BYTES:
        raise InputError(
            f"a live DCA1000 would have to hold {held} bytes at once, over the limit of "
            f"{_MAX_HELD_BYTES}; check capture.shape"
        )

    def blocks() -> Iterator[Pulses]:
        delivered = 0
        with closing(listen(capture.address or "", framing)) as stream:
            for clock, data in stream:
                if not delivered:
                    _diagnose(capture, scenario.array, data)
                frame = layout.decode(np.frombuffer(data, np.uint8))
                snapshots = front_end(frame, gates)[: max(scenario.pulses - clock, 0)]
                lost = min(clock, scenario.pulses) - delivered
                yield Pulses(start + delivered, snapshots, lost=lost)
                delivered += len(snapshots)
                if delivered + lost >= scenario.pulses:
                    return

    return blocks()


def _diagnose(capture: Capture, array: MimoArray, data: bytes) -> None:
    def stored(changed: Capture, most: int) -> Tensor:
        layout = live_layout(changed)
        if not (pulses := min(len(data) // layout.pulse_bytes, most)):
            raise InputError("the block holds no whole pulse in this layout")
        return layout.decode(np.frombuffer(data, np.uint8, pulses * layout.pulse_bytes))

    def reread(changed: Capture, most: int) -> Tensor:
        front_end = front_end_of(changed, array, live_layout(changed).pulse)
        return front_end.channels(stored(changed, most)[None])[0]

    front_end = front_end_of(capture, array, live_layout(capture).pulse)
    chirps = reread(capture, diagnosis.examined_pulses(front_end))
    misreads = diagnosis.misreads(
        capture, array, front_end, chirps, reread, stored(capture, len(chirps))
    )
    for warning in misreads + diagnosis.damage([chirps], array):
        log.warning("%s", warning)
