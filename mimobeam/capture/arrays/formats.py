"""The arrays in a file, whatever its format, and the choice of one."""

import math
from pathlib import Path

from beamformer import InputError
from mimobeam.capture.arrays.mat_files import mat_variables
from mimobeam.capture.arrays.numpy_files import npy_variables, npz_variables
from mimobeam.capture.arrays.variable import Variable, reading
from mimobeam.capture.files.kinds import is_hdf5
from mimobeam.settings.capture import Capture

_LISTED = 40


def variables(path: Path, kind: str) -> dict[str, Variable]:
    """What a file holds, by name. A file that can hold only one array calls it ""."""
    with reading(path):
        if kind == "sigmf":
            from mimobeam.capture.arrays.sigmf_files import sigmf_variables

            return sigmf_variables(path)
        if kind in ("npy", "npz"):
            return npy_variables(path) if kind == "npy" else npz_variables(path)
        if kind == "mat" and not is_hdf5(path):
            return mat_variables(path)
        from mimobeam.capture.arrays.hdf5_files import hdf5_variables, matlab_variables

        return matlab_variables(path) if kind == "mat" else hdf5_variables(path)


def listing(found: dict[str, Variable]) -> str:
    """A line for each variable, or for the largest if there are many."""
    shown = set(sorted(found, key=lambda name: -math.prod(found[name].shape))[:_LISTED])
    lines = [f"{name}{': ' if name else ''}{item}" for name, item in found.items() if name in shown]
    if len(found) > _LISTED:
        lines.append(f"and {len(found) - _LISTED} smaller ones")
    return "".join(f"\n    {line}" for line in lines)


def chosen_variable(path: Path, capture: Capture) -> Variable:
    """The array that `capture.variable` names, or else the only one."""
    assert capture.format is not None
    found = variables(path, capture.format)
    holds = listing(found) or " nothing"
    named = list(found.values())
    if (wanted := capture.variable) is not None:
        if wanted not in found:  # a path into an HDF5 file, or a field of a struct
            spellings = {name.replace("/", "."): name for name in found}
            wanted = spellings.get(wanted.strip("/").replace("/", "."))
        if wanted is None and capture.format in ("hdf5", "mat") and is_hdf5(path):
            from mimobeam.capture.arrays.hdf5_files import linked_name

            wanted = linked_name(path, capture.variable or "", found)
        if wanted is None:
            raise InputError(f"{path} has no variable {capture.variable!r}. It holds:{holds}")
        named = [found[wanted]]
    arrays = [item for item in named if item.size]
    if len(arrays) > 1:  # scalars beside the data are its parameters
        arrays = [item for item in arrays if item.size > 1]
    if len(arrays) > 1 and capture.format == "mat":  # and so are smaller arrays inside structs
        outer = [found[name] for name in found if name.isidentifier() and found[name] in arrays]
        if outer == [max(arrays, key=lambda item: item.size)]:
            arrays = outer
    if not arrays:
        raise InputError(f"{path} has no array of numbers to read. It holds:{holds}")
    if len(arrays) > 1:
        largest = max(found, key=lambda name: found[name].size)
        what = "recordings" if capture.format == "sigmf" else "arrays"
        raise InputError(
            f'{path} holds several {what}; choose one, as in capture.variable = "{largest}":{holds}'
        )
    return arrays[0]
