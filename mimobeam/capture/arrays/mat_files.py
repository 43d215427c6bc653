"""The arrays in MATLAB files up to version 7, inside structs and cells too.

The file is walked here (MathWorks, "MAT-File Format"), because SciPy cannot list one that holds an
object, and lists a struct's fields only by loading them all.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from beamformer import InputError
from mimobeam.capture.arrays import variable
from mimobeam.capture.arrays.variable import MAX_VARIABLES, Variable

_HEADER_BYTES = 128
_CHUNK_BYTES = 2**20
_MAX_LABEL_BYTES = 2**20  # of a name, a shape or a list of fields
_MAX_DEPTH = 16

_MATRIX, _COMPRESSED = 14, 15
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED |= {12: "i8", 13: "u8"}
_CELL, _STRUCT, _OBJECT = 1, 2, 17
_NUMBERS = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_OTHERS = {3: "object", 4: "char", 5: "sparse", 16: "function"}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200


def mat_variables(path: Path) -> dict[str, Variable]:
    """Named as in MATLAB: `adc`, `run.cube`, `runs(2).cube` or `frames{2}`."""
    found: dict[str, Variable] = {}
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[126:])
        if order is None:
            return _version_4(path)
        at, size = _HEADER_BYTES, path.stat().st_size
        while at + 8 <= size:
            element = _Element(path, file, at, order)
            # The data of MATLAB's objects is stored as an array without a name.
            found |= {name: item for name, item in _arrays(element, None, 0) if name}
            variable.check_count(path, len(found))
            at = element.stop
    return found


class _Element:
    """One variable of the file, read forwards and inflated on the way if need be."""

    def __init__(self, path: Path, file: IO[bytes], start: int, order: str) -> None:
        self.path, self.start, self.order, self._file = path, start, order, file
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        self.stop = start + 8 + size
        self.at = self.next_array = self.arrays = 0
        if self.stop > path.stat().st_size:
            raise InputError(f"{path} is cut short: a variable runs to byte {self.stop}")
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if not self._inflater:
            file.seek(start)

    def read(self, count: int) -> bytes:
        parts, self.at = [], self.at + count
        while count:
            if self._inflater is None:
                source = part = self._file.read(count)
            else:
                source = self._inflater.unconsumed_tail or self._file.read(_CHUNK_BYTES >> 4)
                part = self._inflater.decompress(source, count)
            if not part and (not source or (self._inflater and self._inflater.eof)):
                raise ValueError("a variable is cut short")
            parts.append(part)
            count -= len(part)
        return b"".join(parts)

    def skip_to(self, at: int) -> None:
        if at < self.at:
            raise ValueError("an array runs past its own end")
        if self._inflater is None:
            self.at = self._file.seek(self.start + at) - self.start
        while self.at < at:
            self.read(min(at - self.at, _CHUNK_BYTES))

    def field(self, limit: int = _MAX_LABEL_BYTES) -> tuple[int, bytes]:
        """The next data element: its type and its bytes. A small one shares its tag."""
        self.skip_to(self.at + -self.at % 8)
        tag = self.read(8)
        kind, size = struct.unpack(f"{self.order}II", tag)
        if kind >> 16:
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        if size > limit:
            raise ValueError(f"{size} bytes stand where at most {limit} belong")
        return kind, self.read(size)

    def numbers(self, limit: int = _MAX_LABEL_BYTES) -> np.ndarray:
        kind, data = self.field(limit)
        if kind not in _STORED:
            raise ValueError(f"data of type {kind} stands where numbers belong")
        return np.frombuffer(data, self.order + _STORED[kind])


def _arrays(element: _Element, name: str | None, depth: int) -> Iterator[tuple[str, Variable]]:
    """The array that comes next, or those that it holds. One at the top has its own name."""
    element.arrays += 1
    if depth > _MAX_DEPTH or element.arrays > MAX_VARIABLES:
        raise ValueError(f"it nests over {_MAX_DEPTH} deep, or holds over {MAX_VARIABLES} arrays")
    at = max(element.at, element.next_array)
    element.skip_to(at + -at % 8)
    kind, size = struct.unpack(f"{element.order}II", element.read(8))
    if kind != _MATRIX:
        raise ValueError(f"data of type {kind} stands where an array belongs")
    if not size:
        return
    stop, flags = element.at + size, int(element.numbers()[0])
    mx_class = flags & 0xFF
    shape = () if mx_class == _OBJECT else tuple(map(int, element.numbers()))
    own_name = element.field()[1].decode("latin-1")
    name = own_name if name is None else name
    if min(shape, default=0) < 0:
        raise ValueError(f"{name} has the shape {shape}")
    if mx_class in (_CELL, _STRUCT) and name:
        for inner in _inner_names(element, name, math.prod(shape), mx_class == _CELL):
            yield from _arrays(element, inner, depth + 1)
    elif mx_class in _NUMBERS and not flags & _LOGICAL_FLAG:
        dtype = np.dtype(_NUMBERS[mx_class])
        if flags & _COMPLEX_FLAG:
            dtype = np.result_type(dtype, np.complex64)
        load = partial(_load, element.path, element.start, element.order, element.at, shape, dtype)
        yield name, variable.loaded(element.path, shape, dtype.name, load)
    else:
        other = "logical" if flags & _LOGICAL_FLAG else _OTHERS.get(mx_class, "object")
        yield name, Variable(shape, other)
    element.next_array = stop  # it is skipped to only if there is one, which spares inflating


def _inner_names(element: _Element, name: str, count: int, cell: bool) -> Iterator[str]:
    if cell:
        return (f"{name}{{{number}}}" for number in range(1, count + 1))
    width, names = int(element.numbers()[0]), element.field()[1]
    fields = [names[at : at + width].split(b"\0")[0] for at in range(0, len(names), width or 1)]
    return (
        f"{name}{f'({number})' * (count > 1)}.{field.decode('latin-1')}"
        for number in range(1, count * bool(fields) + 1)
        for field in fields
    )


def _load(
    path: Path, start: int, order: str, at: int, shape: variable.Shape, dtype: np.dtype
) -> np.ndarray:
    with path.open("rb") as file:
        element = _Element(path, file, start, order)
        element.skip_to(at)
        count = math.prod(shape)
        values = np.empty(count, dtype)
        for part in (values.real, values.imag) if dtype.kind == "c" else (values,):
            stored = element.numbers(8 * count)  # MATLAB stores whole numbers in fewer bytes
            if len(stored) != count:
                raise ValueError(f"an array of shape {shape} holds {len(stored)} values")
            with np.errstate(all="ignore"):
                part[:] = stored
    return values.reshape(shape, order="F")


def _version_4(path: Path) -> dict[str, Variable]:
    """It holds only matrices, uncompressed."""
    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version

    if matfile_version(str(path), appendmat=False)[0]:
        raise ValueError("it has no MATLAB header")
    variable.check_loadable(path, (path.stat().st_size // 8,))
    return {
        name: variable.in_memory(values)
        for name, values in loadmat(path, appendmat=False).items()
        if isinstance(values, np.ndarray) and values.size and variable.is_numeric(values.dtype)
    }
