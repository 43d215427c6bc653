"""From a table's rows to frames of points."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamformer import InputError
from beamformer.types import Reals
from dsp.points import POINT_DTYPE, Points
from mimobeam.capture.files.foreign import HEAD_BYTES, foreign_content, is_text
from mimobeam.capture.points.columns import Chosen, check_point_columns, find_columns
from mimobeam.capture.points.frames import (
    MAX_FRAME_POINTS,
    Losses,
    StoredFrame,
    as_points,
    joined,
)
from mimobeam.capture.points.numpy_tables import NumpyTable
from mimobeam.capture.points.text_tables import TextTable
from mimobeam.capture.raw.streams import read_head

Table = TextTable | NumpyTable
Rows = str | os.PathLike[str] | NDArray[Any] | Mapping[str, Any]

_NUMPY_MAGIC = b"\x93NUMPY", b"PK\x03\x04"
_LARGEST = 2**53  # of a frame's number or time: beyond it, floats skip whole numbers


def open_table(path: Path, name: str, headings: Collection[str]) -> Table | None:
    """The table of `name`, "points" or "tracks". None if the file is neither text nor NumPy's."""
    head = read_head(path, HEAD_BYTES)
    if head.startswith(_NUMPY_MAGIC):
        table = NumpyTable(path, name)
        if not table.headings:
            raise InputError("it is a zip archive or a workbook; save the table in it as .csv")
        return table
    if not foreign_content(head) and (is_text(head) or path.suffix.lower() == ".csv"):
        return TextTable(path, headings)
    return None


def read_columns(rows: Rows, name: str, wanted: Sequence[str]) -> Reals:
    """Whole columns of the "points" or "tracks" in a file or in memory, as (columns, rows)."""
    needs = f"{name} need the columns {', '.join(wanted)}"
    if not isinstance(rows, str | os.PathLike):
        try:
            return np.array([rows[column] for column in wanted], float)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"{needs}, in a file, a structured array or a dict") from None
    try:
        table = open_table(Path(rows), name, wanted)
        found = find_columns(table.headings, wanted, {}) if table else {}
        if table is None or len(found) < len(wanted):
            raise InputError(f"{needs}, in a .csv or .npz file")
        return np.concatenate([np.empty((0, len(wanted))), *table.batches([*found.values()])]).T
    except InputError as error:
        raise InputError(f"{rows}: {error}") from None


class PointTable:
    """Iterate for its frames: runs of rows with the same number, or else with the same time.

    Args:
        table: The file.
        chosen: The `columns` settings.
        scale: A factor for some of our columns.
        timed: False passes over the table's times, which are then not needed.
    """

    def __init__(
        self, table: Table, chosen: Chosen, scale: Mapping[str, float], timed: bool
    ) -> None:
        self.losses = Losses()
        self._table, self._scale = table, scale
        self.columns = find_columns(table.headings, POINT_DTYPE.names or (), chosen)
        check_point_columns(table.headings, self.columns)
        for name in scale.keys() - self.columns.keys():
            raise InputError(f"scale.{name} is set, but no column is read as {name}")
        if not timed:
            if "frame" not in self.columns:
                raise InputError("it has times and no frame numbers, so leave out --period")
            if "time_s" in {*chosen, *scale}:
                raise InputError("--period takes the place of time_s, so leave out one of them")
            self.columns.pop("time_s", None)

    def __iter__(self) -> Iterator[StoredFrame]:
        parts: list[Points] = []
        stamp: tuple[int | None, float | None] = None, None
        last, count = np.nan, 0
        for columns in self._batches():
            points, keys = as_points(columns), columns.get("frame", columns.get("time_s"))
            assert keys is not None
            placed = np.isfinite(points["x_m"]) & np.isfinite(points["y_m"])
            self.losses.rows_without_position += int(np.count_nonzero(~placed))
            edges = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(keys)]
            for start, stop in pairwise(edges):
                if keys[start] != last:
                    if parts:
                        yield StoredFrame(*stamp, joined(parts))
                    parts, last, count = [], keys[start], 0
                    stamp = (
                        int(columns["frame"][start]) if "frame" in columns else None,
                        float(columns["time_s"][start]) if "time_s" in columns else None,
                    )
                parts.append(points[start:stop][placed[start:stop]])
                if (count := count + stop - start) > MAX_FRAME_POINTS:
                    key = "frame" if "frame" in columns else "time_s"
                    raise InputError(
                        f"the rows with {key} = {last:g} are over the limit of "
                        f"{MAX_FRAME_POINTS:,} points in a frame"
                    )
        self.losses.cut_rows = self._table.cut_rows
        if parts:
            yield StoredFrame(*stamp, joined(parts))

    def _batches(self) -> Iterator[dict[str, Reals]]:
        done, factors = 0, [self._scale.get(name, 1.0) for name in self.columns]
        for batch in self._table.batches(list(self.columns.values())):
            with np.errstate(all="ignore"):
                batch *= factors
            batch[np.isinf(batch)] = np.nan
            columns = dict(zip(self.columns, batch.T, strict=True))
            for name, what in ("frame", "a whole number"), ("time_s", "a time"):
                values = columns.get(name, batch[:0, 0])
                sound = np.abs(values) < _LARGEST
                if name == "frame":
                    sound &= values == np.rint(values)
                for row in np.flatnonzero(~sound):
                    value = "unknown" if np.isnan(values[row]) else values[row]
                    raise InputError(f"in row {done + row + 1}, {name} is {value}, not {what}")
            done += len(batch)
            yield columns
