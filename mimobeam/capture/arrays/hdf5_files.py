"""The arrays in HDF5 files, MATLAB's version 7.3 among them. Links to other files are ignored."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from beamformer import InputError
from mimobeam.capture.arrays import variable
from mimobeam.capture.arrays.variable import Reader, Shape, Variable

_MAX_DEPTH = 16  # references may run in a circle
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
# The filters that the package hdf5plugin adds, by their numbers in the HDF Group's register.
_PLUGIN_FILTERS = {
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "Bitshuffle",
    32013: "ZFP",
    32015: "Zstandard",
    32017: "SZ",
    32018: "FCIDECOMP",
    32024: "SZ3",
    32026: "Blosc2",
    32028: "SPERR",
}


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """Named by their paths, such as `radar/cube`."""
    found = {}

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found[name] = _variable(path, item, matlab=False)
            variable.check_count(path, len(found))

    with h5py.File(path, "r") as file:
        file.visititems(add)
    return found


def matlab_variables(path: Path) -> dict[str, Variable]:
    """Named as in MATLAB, such as `run.cube` or `frames{2}`, and with MATLAB's order of axes."""
    found: dict[str, Variable] = {}
    with h5py.File(path, "r") as file:
        pending = [(name, item, 0) for name, item in _members(file) if not name.startswith("#")]
        for name, item, depth in pending:  # it grows as structs and cells are opened
            if depth > _MAX_DEPTH:
                raise InputError(f"{path} is nested deeper than the limit of {_MAX_DEPTH}")
            if isinstance(item, h5py.Group):
                pending += [(f"{name}.{key}", inner, depth + 1) for key, inner in _members(item)]
            elif isinstance(item, h5py.Dataset) and _holds_references(item):
                variable.check_count(path, len(pending) + item.size)
                holder, _, field = name.rpartition(".")
                cell = _matlab_class(item) == "cell" or not holder  # or a field of several structs
                for number, reference in enumerate(np.ravel(item[()]), start=1):
                    inner = f"{name}{{{number}}}" if cell else f"{holder}({number}).{field}"
                    pending += [(inner, file[reference], depth + 1)] if reference else []
            elif isinstance(item, h5py.Dataset):
                found[name] = _variable(path, item, matlab=True)
            variable.check_count(path, len(pending))
    return found


def linked_name(path: Path, wanted: str, names: Iterable[str]) -> str | None:
    """Which of the named arrays a path leads to, through links within the file."""
    with variable.reading(path), h5py.File(path, "r") as file:
        for spelling in (wanted, wanted.replace(".", "/")):
            if isinstance(item := _followed(path, file, spelling), h5py.Dataset):
                for name in names:
                    if item in (_followed(path, file, n) for n in (name, name.replace(".", "/"))):
                        return name
    return None


def _followed(path: Path, file: Any, name: str) -> Any:
    """Step by step, because the library would follow a soft link on into another file."""
    item, steps, links = file, name.split("/"), 0
    while steps:
        if (step := steps.pop(0)) in ("", "."):
            continue
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            item = item[step]
        elif isinstance(link, h5py.ExternalLink):
            raise InputError(
                f"{path}: {name} is a link to another file, which is never followed; name that "
                f"file, {link.filename!r}, in capture.file, and {link.path!r} in capture.variable"
            )
        elif link is not None and links < _MAX_DEPTH:
            item = file if link.path.startswith("/") else item
            steps, links = link.path.split("/") + steps, links + 1
        elif links:
            raise InputError(f"{path}: {name} is a soft link that leads to nothing")
        else:
            return None
    return item


def _missing_filter(dataset: Any) -> str | None:
    """The cause and the remedy, if the library lacks a filter that the data went through."""
    properties = dataset.id.get_create_plist()
    for number, _, _, label in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401  (importing it registers its filters)
        if not h5py.h5z.filter_avail(number):
            name = _PLUGIN_FILTERS.get(number) or label.decode("ascii", "replace")[:60]
            remedy = "put its plugin in a folder that HDF5_PLUGIN_PATH names"
            if number in _PLUGIN_FILTERS:
                remedy = "`pip install hdf5plugin` adds it"
            named = f"{number} ({name})" if name else number
            return f"needs the HDF5 filter {named}, which is not installed; {remedy}"
    return None


def _members(group: Any) -> list[tuple[str, Any]]:
    inside = (key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))
    return [(key, group[key]) for key in inside]


def _holds_references(item: Any) -> bool:
    return h5py.check_dtype(ref=item.dtype) is h5py.Reference and not _elsewhere(item)


def _elsewhere(item: Any) -> bool:
    return bool(item.external or item.is_virtual)


def _matlab_class(item: Any) -> str:
    given = item.attrs.get("MATLAB_class", "")
    return given.decode("ascii", "replace") if isinstance(given, bytes) else str(given)


def _variable(path: Path, item: Any, matlab: bool) -> Variable:
    name, step = item.name, -1 if matlab else 1
    shape = (item.shape or ())[::step]
    if matlab and item.attrs.get("MATLAB_empty"):
        return Variable((0, 0), "empty")
    if matlab and not (kind := _matlab_class(item) or "double").startswith(_MATLAB_NUMBERS):
        return Variable(shape, kind)
    if _elsewhere(item):
        return Variable(shape, "kept in another file (never opened)")
    if item.shape is None or not variable.is_numeric(item.dtype):
        return Variable(shape, "not numbers")

    @contextmanager
    def open_as(seen: Shape) -> Iterator[Reader]:
        with variable.reading(path):
            file = h5py.File(path, "r")
        with file:
            stored = file[name]
            missing = _missing_filter(stored)  # an optional one may never have been applied

            def read(index: variable.Slices) -> np.ndarray:
                with variable.reading(path):
                    try:
                        values = np.asarray(stored[index[::step]])
                    except OSError:
                        if missing:
                            raise InputError(f"{path}: {name} {missing}") from None
                        raise
                return values.T if matlab else values

            yield _reshaped(path, read, shape, seen)

    return Variable(shape, variable.kind_of(item.dtype), open_as)


def _reshaped(path: Path, read: Reader, shape: Shape, seen: Shape) -> Reader:
    """Piece by piece, as long as the first axis stays as it is."""
    if seen == shape:
        return read
    rest = (slice(None),) * (len(shape) - 1)
    if seen[:1] == shape[:1]:
        return lambda index: read((index[0], *rest)).reshape(-1, *seen[1:])[:, *index[1:]]
    variable.check_loadable(path, shape)
    return read((slice(None),) * len(shape)).reshape(seen).__getitem__
