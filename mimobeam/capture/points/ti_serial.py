"""A recording of the serial port of a TI demo, as frames of points."""

import logging
import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

from beamformer import InputError
from dsp.points import Points
from mimobeam.capture.points.frames import Losses, StoredFrame, as_points, joined
from mimobeam.capture.points.ti_blocks import points_in
from mimobeam.capture.points.ti_config import DemoConfig
from mimobeam.capture.points.ti_packets import Packet, packets

log = logging.getLogger("mimobeam")

_MOST_SUBFRAMES = 4
_NEAR_FRAMES = 4  # numbers this close show that the counter ran on undisturbed

# The demos whose packets are stamped by the ARM core's clock, by platform and SDK. Others leave the
# stamp at 0, or take it from a DSP that is three times as fast.
_CLOCKS_HZ = {(0xA1443, 2): 200e6, (0xA1843, 3): 200e6, (0xA6843, 3): 200e6}
_TIMED_PACKETS = 64
_SHORTEST_PERIOD_S = 1e-3
_STEADY = 0.05  # three quarters of the intervals are within this share of their median


class SerialRecording:
    """Iterate for its frames. A frame has the points of all its subframes.

    Args:
        path: The bytes as they came from the port.
        config: It turns the Doppler bins of SDK 2 into velocities.
    """

    def __init__(self, path: Path, config: DemoConfig | None) -> None:
        self.losses = Losses()
        self._path, self._config = path, config
        self._has_points = self._has_bins = False

    def clock_period_s(self) -> float | None:
        """The time between frames by the chip's own clock, if it has a steady one."""
        with self._path.open("rb") as file:
            stamps = [
                (packet.number, packet.cycles, _CLOCKS_HZ.get((packet.platform, sdk), np.inf))
                for packet in islice(packets(file, Losses()), _TIMED_PACKETS)
                for sdk in [packet.version >> 24]
                if packet.subframe == 0
            ]
        steps_s = [
            (cycles - before) % 2**32 / clock_hz
            for (last, before, _), (number, cycles, clock_hz) in pairwise(stamps)
            if number == last + 1
        ]
        if len(steps_s) < 2 or (period_s := float(np.median(steps_s))) < _SHORTEST_PERIOD_S:
            return None
        steady = np.quantile(np.abs(np.divide(steps_s, period_s) - 1), 0.75) < _STEADY
        return float(f"{period_s:.3g}") if steady else None

    def __iter__(self) -> Iterator[StoredFrame]:
        whole = 0
        with self._path.open("rb") as file:
            for frame in self._in_line(self._frames(packets(file, self.losses))):
                whole += 1
                yield frame
        cut, damaged = self.losses.cut_frames, self.losses.damaged_frames
        if not self._has_points and whole <= max(cut - 2, 0) + damaged:
            raise InputError(
                f"no points could be read: of its frames, {whole} are whole, {cut} cut and "
                f"{damaged} damaged or of an unknown layout. The layouts that can be read are "
                "those of SDK 2 and 3, and of the 3D people-tracking demos"
            )
        if self._has_bins and not self._config:
            log.warning(
                "SDK 2 sends Doppler bins, so the points have no velocity; "
                "give the .cfg file that was sent to the demo with --config"
            )

    def _frames(self, whole: Iterable[Packet]) -> Iterator[StoredFrame]:
        parts: list[Points] = []
        number = subframe = -1
        for packet in whole:
            if (points := self._points(packet)) is None:
                self.losses.damaged_frames += 1
                continue
            if parts and not (packet.number == number and packet.subframe > subframe):
                yield StoredFrame(number, None, joined(parts))
                parts = []
            parts.append(points)
            number, subframe = packet.number, packet.subframe
        if parts:
            yield StoredFrame(number, None, joined(parts))

    def _points(self, packet: Packet) -> Points | None:
        """None if the packet is damaged."""
        try:
            found = points_in(packet.blocks)
        except ValueError:
            return None
        if packet.subframe >= _MOST_SUBFRAMES:
            return None
        if found is None:
            return joined([])
        self._has_points = True
        if "doppler_bin" in found:
            self._has_bins = True
            if self._config:
                found["velocity_m_s"] = found["doppler_bin"] * self._config.bin_m_s(packet.subframe)
        return as_points(found)

    def _in_line(self, frames: Iterable[StoredFrame]) -> Iterator[StoredFrame]:
        """Without those whose number repeats, or does not lie between two that are close."""
        before = math.nan
        for frame, following in pairwise(chain(frames, [None])):
            assert frame is not None and frame.number is not None
            after = following.number if following and following.number is not None else math.nan
            astray = 1 < after - before <= _NEAR_FRAMES and not before < frame.number < after
            if astray or frame.number == before:
                self.losses.damaged_frames += 1
            else:
                before = frame.number
                yield frame
