"""The arrays in `.npy` and `.npz` files. Nothing is ever unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from mimobeam.capture.arrays import variable
from mimobeam.capture.arrays.variable import Shape, Variable


def npy_variables(path: Path) -> dict[str, Variable]:
    """Its one array, under the name ""."""
    with path.open("rb") as file:
        shape, fortran, dtype = npy_header(file)
        if not variable.is_numeric(dtype):
            return {"": _not_numbers(shape, dtype)}
        return {"": variable.mapped(path, file.tell(), shape, dtype, "F" if fortran else "C")}


def npz_variables(path: Path) -> dict[str, Variable]:
    """Its arrays, by name."""

    def load(name: str) -> np.ndarray:
        with variable.zip_member(path, name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    found = {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                (shape, fortran, dtype), offset = npy_header(file), file.tell()
            if not variable.is_numeric(dtype):
                item = _not_numbers(shape, dtype)
            elif fortran:
                item = variable.loaded(path, shape, variable.kind_of(dtype), partial(load, name))
            else:
                variable.check_size(path, shape, dtype, archive.getinfo(name).file_size - offset)
                member = partial(variable.zip_member, path, name)
                item = variable.streamed(path, member, offset, shape, dtype)
            found[name.removesuffix(".npy")] = item
    return found


def npy_header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype]:
    """The shape, whether it is in Fortran order, and the type. The file is left at the data."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _not_numbers(shape: Shape, dtype: np.dtype) -> Variable:
    return Variable(shape, "pickled objects (never loaded)" if dtype.hasobject else dtype.name)
