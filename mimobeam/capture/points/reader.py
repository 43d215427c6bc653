"""Any file of points, as frames in time order."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from beamformer import InputError
from dsp.points import POINT_DTYPE
from mimobeam.capture.files.foreign import HEAD_BYTES, SERIAL_MAGIC, foreign_content
from mimobeam.capture.points.clock import Clock, Frame
from mimobeam.capture.points.tables import PointTable, open_table
from mimobeam.capture.points.ti_config import DemoConfig
from mimobeam.capture.points.ti_packets import MAX_PACKET_BYTES
from mimobeam.capture.points.ti_serial import SerialRecording
from mimobeam.capture.raw.streams import read_head
from mimobeam.settings.points import PointSettings
from mimobeam.support.formatting import counted

log = logging.getLogger("mimobeam")

PERIODS_S = 1e-6, 1e6

# A radar restarts now and then. Rows that go back more often than this are out of order.
_RESTARTS, _RESTART_SHARE = 8, 0.1


class PointFile:
    """Iterate once for its frames, and then call `conclude`. Its content tells its format.

    Args:
        path: A table as text or in a NumPy file, or a serial recording.
        settings: Which of a table's columns are ours.
        period_s: From one frame number to the next. It wins over the file's times, which win over
            `config`, which wins over the chip's clock.
        config: What was sent to the demo.

    Attributes:
        clock: With its counts of frames.
    """

    def __init__(
        self,
        path: Path,
        settings: PointSettings,
        period_s: float | None = None,
        config: DemoConfig | None = None,
    ) -> None:
        if period_s is not None and not PERIODS_S[0] <= period_s <= PERIODS_S[1]:
            raise InputError(f"--period is {period_s:g}; give the seconds between frames, as 0.1")
        self.path = path
        with self._named():
            self._source = source = _open(path, settings, period_s is None, config)
            if isinstance(source, SerialRecording) or "time_s" not in source.columns:
                period_s = period_s or (config and config.period_s) or _own_period_s(source)
        self.clock = Clock(period_s)

    def __iter__(self) -> Iterator[Frame]:
        clock = self.clock
        with self._named():
            for stored in self._source:
                frame = clock.stamp(stored)
                if isinstance(self._source, PointTable) and clock.restarts > max(
                    _RESTARTS, _RESTART_SHARE * clock.frames
                ):
                    raise InputError(
                        f"its rows are not in order: the frame or the time goes back "
                        f"{clock.restarts} times in the first {clock.frames} frames. Sort them"
                    )
                yield frame

    def conclude(self) -> None:
        """Warn of whatever was left out, or had to be assumed."""
        losses, clock = self._source.losses, self.clock
        lost = {
            "cut frame": losses.cut_frames,
            "damaged frame": losses.damaged_frames,
            "cut row": losses.cut_rows,
            "row": losses.rows_without_position,
        }
        parts = [counted(count, noun) for noun, count in lost.items() if count]
        if parts:
            ending = " without a position" * bool(losses.rows_without_position)
            log.warning("left out %s%s", " and ".join(parts), ending)
        if clock.restarts:
            log.warning(
                "the frame number or the time goes back %s. That is taken as a restart, after "
                "which time goes on; if the rows are only out of order, sort them",
                "once" if clock.restarts == 1 else f"{clock.restarts} times",
            )
        if clock.stalls:
            log.warning(
                "the time stands still at %s; if that clock is too coarse, give --period SECONDS",
                counted(clock.stalls, "frame"),
            )

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def _open(
    path: Path, settings: PointSettings, timed: bool, config: DemoConfig | None
) -> PointTable | SerialRecording:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError("it is a port or a pipe; record it to a file first")
    named = [heading for heading in settings.columns.values() if isinstance(heading, str)]
    if table := open_table(path, "points", [*(POINT_DTYPE.names or ()), *named]):
        return PointTable(table, settings.columns, settings.scale, timed)
    head = read_head(path, MAX_PACKET_BYTES + len(SERIAL_MAGIC))
    if head.startswith(b"\x89MCAP"):
        raise InputError(
            "it is an MCAP file; track a recorded run with `mimobeam detect FILE --tracks ...`"
        )
    if SERIAL_MAGIC not in head:
        if what := foreign_content(head[:HEAD_BYTES]):
            raise InputError(f"it is {what.partition(';')[0]}, not a table of points")
        raise InputError(
            "it is not a table, nor a serial recording of a TI demo; "
            "find the points in ADC samples with `mimobeam detect`"
            if head
            else "it is empty"
        )
    for table_name, keys in ("columns", settings.columns), ("scale", settings.scale):
        for key in keys:
            raise InputError(f"it is a serial recording, and {table_name}.{key} is for tables")
    return SerialRecording(path, config)


def _own_period_s(source: PointTable | SerialRecording) -> float:
    if isinstance(source, SerialRecording) and (period_s := source.clock_period_s()):
        log.info("frames are %g s apart by the chip's clock; --period would change that", period_s)
        return period_s
    raise InputError(
        "it has frame numbers but no times; give the seconds between frames with --period, "
        "or the radar's .cfg file with --config"
    )
