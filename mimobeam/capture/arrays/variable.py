"""An array that has not been read yet, and the ways to read one: mapped, streamed or loaded."""

import math
import mmap
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamformer import InputError

MAX_LOADED_BYTES = 2**32  # of an array that cannot be read piece by piece
MAX_VARIABLES = 100_000

_MAPPED_BYTES = 2**22

Shape = tuple[int, ...]
Slices = tuple[slice, ...]
Reader = Callable[[Slices], np.ndarray]


class Variable(NamedTuple):
    """`reader` takes the shape in which to see the array, and is None unless it holds numbers."""

    shape: Shape
    kind: str  # begins with "complex" if it is
    reader: Callable[[Shape], AbstractContextManager[Reader]] | None = None
    gaps: tuple[tuple[int, int], ...] = ()  # a row, and how many are missing just before it

    def __str__(self) -> str:
        return f"{self.kind} {self.shape}"

    @property
    def size(self) -> int:
        """How many numbers can be read from it."""
        return math.prod(self.shape) if self.reader else 0

    def corner(self, most: int | None = None) -> np.ndarray:
        """The values, up to this many along each axis. Pairs are made complex."""
        assert self.reader is not None
        with self.reader(self.shape) as read:
            values = np.asarray(read((slice(most),) * len(self.shape)))
        names = values.dtype.names
        return values[names[0]] + 1j * values[names[1]] if names else values


@contextmanager
def reading(name: Path | str) -> Iterator[None]:
    """Turn whatever a format's parser raises at a damaged file into an `InputError`."""
    try:
        yield
    except (InputError, FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} cannot be read: {str(error)[:300] or repr(error)}") from None


def kind_of(dtype: np.dtype) -> str:
    """The type of the numbers, in words."""
    return f"complex {dtype[0].name}" if dtype.names else dtype.name


def is_numeric(dtype: np.dtype) -> bool:
    """MATLAB, HDF5 and SigMF keep complex numbers as pairs."""
    if dtype.names:
        pairs = ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")
        named = tuple(name.lower() for name in dtype.names) in pairs
        return named and all(dtype[part].kind in "iuf" for part in range(2))
    return dtype.kind in "iufc"


def in_memory(samples: ArrayLike) -> Variable:
    """A user's array, which is read through views that cannot change it."""
    with reading("samples"):
        array = np.asarray(samples).view()
    if not (is_numeric(array.dtype) and array.size):
        raise InputError(f"samples must be an array of numbers, not {array.dtype} {array.shape}")
    array.flags.writeable = False
    return Variable(
        array.shape, kind_of(array.dtype), lambda seen: nullcontext(array.reshape(seen).__getitem__)
    )


def mapped(path: Path, offset: int, shape: Shape, dtype: np.dtype, order: Any) -> Variable:
    """An array that lies in a file as it would in memory. Reading it leaves nothing resident."""
    check_size(path, shape, dtype, path.stat().st_size - offset)

    def open_as(seen: Shape) -> AbstractContextManager[Reader]:
        with reading(path), path.open("rb") as file:
            mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            array = np.ndarray(shape, dtype, mapping, offset, order=order).reshape(seen)

        def read(index: Slices) -> np.ndarray:
            out = np.empty_like(array[index])
            _copy(array[index], out, mapping)
            return out

        return nullcontext(read)

    return Variable(shape, kind_of(dtype), open_as)


def streamed(
    path: Path,
    open_file: Callable[[], AbstractContextManager[IO[bytes]]],
    offset: int,
    shape: Shape,
    dtype: np.dtype,
) -> Variable:
    """An array in C order inside a compressed file, read by whole rows of its first axis."""

    @contextmanager
    def open_as(seen: Shape) -> Iterator[Reader]:
        held: dict[range, np.ndarray] = {}
        row_bytes = math.prod(seen[1:]) * dtype.itemsize

        def read(index: Slices) -> np.ndarray:
            rows = range(seen[0])[index[0]] if seen else range(1)
            if rows not in held:
                held.clear()
                check_loadable(path, (len(rows), *seen[1:]))
                with reading(path):
                    file.seek(offset + rows.start * row_bytes)
                    values = np.frombuffer(file.read(len(rows) * row_bytes), dtype)
                    held[rows] = values.reshape(len(rows), *seen[1:])
            return held[rows][:, *index[1:]]

        with open_file() as file:
            yield read

    return Variable(shape, kind_of(dtype), open_as)


def loaded(path: Path, shape: Shape, kind: str, load: Callable[[], Any]) -> Variable:
    """An array that can only be read whole."""

    def open_as(seen: Shape) -> AbstractContextManager[Reader]:
        check_loadable(path, shape)
        with reading(path):
            return nullcontext(load().reshape(seen).__getitem__)

    return Variable(shape, kind, open_as)


@contextmanager
def zip_member(path: Path, name: str) -> Iterator[IO[bytes]]:
    """A file inside a zip archive, open for reading."""
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        yield file


def check_count(path: Path, count: int, what: str = "arrays") -> None:
    """Refuse a file that holds too many to list."""
    if count > MAX_VARIABLES:
        raise InputError(f"{path} holds over {MAX_VARIABLES} {what}")


def check_size(path: Path, shape: Shape, dtype: np.dtype, size: int) -> None:
    """Refuse an array for which the file has too few bytes."""
    if size < (needed := math.prod(shape) * dtype.itemsize):
        raise InputError(
            f"{path} is cut short: shape {shape} × {dtype.itemsize} bytes = {needed} bytes, "
            f"but it holds {size}"
        )


def check_loadable(path: Path, shape: Shape) -> None:
    """Refuse to hold more than the limit in memory."""
    if 16 * math.prod(shape) > MAX_LOADED_BYTES:
        raise InputError(
            f"{path}: an array of shape {shape} is over the limit of "
            f"{MAX_LOADED_BYTES >> 30} GiB for this format; .npy files have none"
        )


def _copy(source: np.ndarray, out: np.ndarray, mapping: mmap.mmap) -> None:
    """Halve the source until it spans little of the file, whichever axis is the slowest."""
    spans = [(n - 1) * stride for n, stride in zip(source.shape, source.strides, strict=True)]
    if sum(spans) > _MAPPED_BYTES:
        halves = (np.array_split(array, 2, int(np.argmax(spans))) for array in (source, out))
        for part, into in zip(*halves, strict=True):
            _copy(part, into, mapping)
        return
    out[...] = source
    if hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)
