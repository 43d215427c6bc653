"""A complex signal as a table of text, as NumPy, MATLAB and spreadsheets write it."""

import re

import numpy as np

from beamformer import InputError
from beamformer.types import Vector

_PARTS = r"re|real(part)?|i|inphase", r"im|imag(inary)?(part)?|q|quadrature"
_VALUE = re.compile(r"\(?[-+−]?(\.?\d|nan\b|inf\b)|n/?a$", re.I)  # however bad: not a heading
_FORMS = "give two columns under the headings re, im; or one of numbers such as 0.9+0.1j"


def parse_samples(text: str) -> Vector:
    """One row or column of numbers, or two of real and imaginary parts."""
    lines = [line.strip() for line in re.sub(r"(?i)\Asep=.\n", "\n", text).split("\n")]
    body = "\n".join(line for line in lines if re.match(r"""["'(]*[-+−]?[.,]?\d""", line))
    mark = next((mark for mark in ";\t," if mark in body), None)
    heading: list[str] = []
    rows: list[list[complex]] = []
    for number, line in enumerate(lines, 1):
        whole = line if mark else re.sub(r"\s([-+])\s", r"\1", line)  # as in 1 + 2i
        cells = [cell.strip(" \"'") for cell in whole.lstrip("#% ").rstrip(mark).split(mark)]
        if not any(cells) or (rows and line[0] in "#%"):
            continue
        try:
            rows.append([_number(cell) for cell in cells])
        except ValueError:
            if rows or (line[0] not in "#%" and any(map(_VALUE.match, cells))):
                raise InputError(f"line {number} is not all numbers: {line!r:.60}") from None
            heading = cells
        if rows and len(rows[-1]) != len(rows[0]):
            raise InputError(f"line {number} has {len(cells)} values, not {len(rows[0])}")
    return _signal(np.array(rows, complex, ndmin=2), heading)


def _signal(values: np.ndarray, heading: list[str]) -> Vector:
    names = [re.sub("[^a-z]", "", name.lower()) for name in heading]
    columns = [[n for n, name in enumerate(names) if re.fullmatch(p, name)] for p in _PARTS]
    if list(map(len, columns)) == [1, 1]:
        if len(heading) != values.shape[1]:
            raise InputError(f"it has {len(heading)} headings, and rows of {values.shape[1]}")
        return values[:, np.ravel(columns)] @ [1, 1j]
    if len(heading) == values.shape[1] > 1:
        raise InputError(f"its headings {heading} do not name I and Q; {_FORMS}")
    if values.size and 2 in values.shape and 1 not in values.shape and not values.imag.any():
        return (values if values.shape[1] == 2 else values.T) @ [1, 1j]
    if 1 not in values.shape or not values.size:
        raise InputError("it has {} × {} numbers; {}".format(*values.shape, _FORMS))
    return values.ravel()


def _number(cell: str) -> complex:
    """A comma that is left in a cell is a decimal mark."""
    text = cell.replace("−", "-").replace(",", ".").replace(" ", "").replace("+-", "-")
    if not re.search(r"\d", text) or re.fullmatch(r"\([^ij]*\)", text):  # (0.5) may mean −0.5
        raise ValueError(cell)
    return complex(re.sub(r"i(?=\)?$)", "j", text))
