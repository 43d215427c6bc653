"""Points and tracks as CSV, NumPy, point cloud and ROS 2 files, written a frame at a time."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from beamformer import InputError
from dsp import Detections, Tracks
from dsp.points import POINT_DTYPE, TRACK_DTYPE
from mimobeam.support.files import check_writable, replacing

POINT_ENDINGS = (".csv", ".npz", ".pcd", ".mcap")
TRACK_ENDINGS = (".csv", ".npz", ".mcap")
TRUTH_ENDINGS = (".csv", ".npz")

Write = Callable[[NDArray[Any]], object]
WriteFrame = Callable[[Detections | Tracks], None]

_BATCH_ROWS = 2**14
_PLACE = ("x_m", "y_m", "z_m")


def check_result_paths(points: Path | None, tracks: Path | None, force: bool) -> None:
    """Refuse, before any work is done, files that `result_writer` could not write."""
    for path, endings in (points, POINT_ENDINGS), (tracks, TRACK_ENDINGS):
        if path:
            check_table_path(path, endings, force)
    if points and tracks and points.resolve() == tracks.resolve() and not is_bag(points):
        raise InputError(f"the points and the tracks cannot both go to {points}")


def is_bag(path: Path) -> bool:
    """Whether the name asks for ROS 2 messages."""
    return path.suffix.lower() == ".mcap"


@contextmanager
def result_writer(points: Path | None, tracks: Path | None) -> Iterator[WriteFrame]:
    """Yields `write(found)`, for each frame's points and tracks. Files appear only once whole.

    A table holds one kind of row, and a bag holds both.
    """
    with ExitStack() as files:
        bags, tables = {}, {}
        for path, kind, dtype in (points, Detections, POINT_DTYPE), (tracks, Tracks, TRACK_DTYPE):
            if path and not is_bag(path):
                tables[kind] = files.enter_context(table_writer(path, dtype))
            elif path and path.resolve() not in bags:
                from mimobeam.recording.ros2 import ros2_writer

                bags[path.resolve()] = files.enter_context(ros2_writer(path))

        def write(found: Detections | Tracks) -> None:
            if type(found) in tables:
                tables[type(found)](found.rows if isinstance(found, Tracks) else found.points)
            for bag in bags.values():
                bag.add(found)

        yield write


def check_table_path(path: Path, endings: tuple[str, ...], force: bool) -> None:
    if path.suffix.lower() not in endings:
        choices = f"{', '.join(endings[:-1])} or {endings[-1]}"
        raise InputError(f"cannot tell the format of {path}: its name should end in {choices}")
    check_writable(path, force)


@contextmanager
def table_writer(path: Path, dtype: np.dtype[Any]) -> Iterator[Write]:
    """Yields `write(rows)`. The file's ending picks its format, and it appears only once whole."""
    writer = {".csv": _csv, ".npz": _npz, ".pcd": _pcd}[path.suffix.lower()]
    with (
        replacing(path) as scratch,
        scratch.open("wb") as file,
        writer(file, dtype, path.parent) as write,
    ):
        yield write


@contextmanager
def _csv(file: IO[bytes], dtype: np.dtype[Any], _: Path) -> Iterator[Write]:
    """Numbers have the digits to read back exactly. What is not known is empty."""
    file.write(f"{','.join(dtype.names or ())}\n".encode())
    yield lambda rows: file.write(_lines(rows.tolist(), ",").replace(b"nan", b""))


@contextmanager
def _npz(file: IO[bytes], dtype: np.dtype[Any], folder: Path) -> Iterator[Write]:
    """An array for each column. The rows wait on disk, since each array begins with its length."""
    with tempfile.TemporaryFile(dir=folder) as spool:
        yield lambda rows: spool.write(rows.tobytes())
        count = spool.tell() // dtype.itemsize
        with zipfile.ZipFile(file, "w") as archive:
            for name in dtype.names or ():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    header = {"descr": dtype[name].str, "fortran_order": False, "shape": (count,)}
                    np.lib.format.write_array_header_1_0(member, header)
                    spool.seek(0)
                    while batch := spool.read(_BATCH_ROWS * dtype.itemsize):
                        member.write(np.frombuffer(batch, dtype)[name].tobytes())


@contextmanager
def _pcd(file: IO[bytes], dtype: np.dtype[Any], folder: Path) -> Iterator[Write]:
    """The Point Cloud Library's format 0.7, as text: x, y and z, then the other columns.

    Viewers drop a point with a NaN coordinate, so an unknown height is written as 0.
    """
    others = [name for name in dtype.names or () if name not in _PLACE]
    count = 0
    with tempfile.TemporaryFile(dir=folder) as spool:

        def write(rows: NDArray[Any]) -> None:
            nonlocal count
            count += len(rows)
            rows = rows.copy()
            rows["z_m"][np.isnan(rows["z_m"])] = 0
            spool.write(_lines(rows[[*_PLACE, *others]].tolist(), " "))

        yield write
        whole = [dtype[name].kind == "i" for name in others]
        header: dict[str, list[Any]] = {
            "VERSION": ["0.7"],
            "FIELDS": ["x", "y", "z", *others],
            "SIZE": [4, 4, 4, *(4 if is_whole else 8 for is_whole in whole)],
            "TYPE": ["F", "F", "F", *("U" if is_whole else "F" for is_whole in whole)],
            "COUNT": [1] * (3 + len(others)),
            "WIDTH": [count],
            "HEIGHT": [1],
            "VIEWPOINT": [0, 0, 0, 1, 0, 0, 0],
            "POINTS": [count],
            "DATA": ["ascii"],
        }
        file.write(_lines([(key, *values) for key, values in header.items()], " "))
        spool.seek(0)
        shutil.copyfileobj(spool, file)


def _lines(rows: list[tuple[Any, ...]], separator: str) -> bytes:
    return "".join([separator.join(map(str, row)) + "\n" for row in rows]).encode()
