"""A table in a NumPy file, read a batch at a time. Nothing is ever unpickled."""

import lzma
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, NamedTuple

import numpy as np

from beamformer import InputError
from beamformer.types import Reals
from mimobeam.capture.arrays.numpy_files import npy_header

MAX_ROW_BYTES = 2**12

_BATCH_ROWS = 2**12
_DAMAGE = (
    *(ValueError, EOFError, OSError, RuntimeError, SyntaxError, TypeError, OverflowError),
    *(TokenError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)


class _Column(NamedTuple):
    member: str
    field: str | None  # of a structured array
    shape: tuple[int, ...]
    dtype: np.dtype


class NumpyTable:
    """An array for each column, or one structured array. Of several, the one called `name`."""

    cut_rows = 0

    def __init__(self, path: Path, name: str) -> None:
        self._path = path
        self._columns: dict[str, _Column] = {}
        with self._reading():
            self._zipped = zipfile.is_zipfile(path)
            with self._opener() as (members, open_member):
                for member in [m for m in members if m == f"{name}.npy"] or members:
                    with open_member(member) as file:
                        shape, _, dtype = npy_header(file)
                    for field in dtype.names or [None]:
                        heading = field or member.removesuffix(".npy")
                        self._columns[heading] = _Column(member, field, shape, dtype)
        self.headings = list(self._columns)

    def batches(self, indices: Sequence[int]) -> Iterator[Reals]:
        """These columns, as (rows, columns)."""
        headings = [self.headings[index] for index in indices]
        columns = [self._columns[heading] for heading in headings]
        rows = self._length(headings[0])
        for heading in headings:
            if (length := self._length(heading)) != rows:
                raise InputError(f"{headings[0]} has {rows} values, but {heading} has {length}")
        with self._reading(), self._opener() as (_, open_member), ExitStack() as stack:
            files = [stack.enter_context(open_member(column.member)) for column in columns]
            for file in files:
                npy_header(file)
            for first in range(0, rows, _BATCH_ROWS):
                count = min(_BATCH_ROWS, rows - first)
                batch = np.empty((count, len(columns)))
                for values, column, file in zip(batch.T, columns, files, strict=True):
                    data = file.read(count * column.dtype.itemsize)
                    stored = np.frombuffer(data, column.dtype, count)
                    with np.errstate(all="ignore"):
                        values[:] = stored[column.field] if column.field else stored
                yield batch

    def _length(self, heading: str) -> int:
        _, field, shape, dtype = self._columns[heading]
        own = dtype[field] if field else dtype
        if own.kind not in "biuf" or dtype.hasobject or dtype.itemsize > MAX_ROW_BYTES:
            raise InputError(f"{heading} should hold real numbers, not {dtype!s:.60}")
        if not shape or min(shape) < 0 or sum(length != 1 for length in shape) > 1:
            raise InputError(f"{heading} has the shape {shape}; it should have one value a row")
        return math.prod(shape)

    @contextmanager
    def _opener(self) -> Iterator[tuple[list[str], Callable[[str], IO[bytes]]]]:
        """The names of the arrays, and what opens one."""
        if not self._zipped:
            yield [""], lambda _: self._path.open("rb")
            return
        with zipfile.ZipFile(self._path) as archive:
            yield [name for name in archive.namelist() if name.endswith(".npy")], archive.open

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise InputError(f"it is cut short or damaged ({error!s:.100})") from None
