"""Complex numbers in a table of text, as NumPy, MATLAB and spreadsheets write it."""

import csv
import re

import numpy as np

from beamformer import InputError
from beamformer.types import Complex

# The headings of real and imaginary parts, in lower case and with only their letters.
PARTS = {"re": "re|real(part)?|i", "im": "im|imag(inary)?(part)?|q"}

_VALUE = re.compile(r"\(?[-+−]?(\.?\d|nan\b|inf\b)|#?n/?a$|#.*!$", re.I)  # even a bad one
_FORMS = "give two columns under the headings re, im; or one of numbers such as 0.9+0.1j"

Row = tuple[int, list[str]]  # a line's number, and its cells


def parse_samples(text: str) -> Complex:
    """A signal: one row or column of numbers, or two of real and imaginary parts."""
    rows = table_rows(text)
    data = uncommented(rows)
    while data and not any(map(_VALUE.match, data[0][1])):
        data = data[1:]
    if not data:
        raise InputError(f"it holds no numbers; {_FORMS}")
    above = [cells for number, cells in rows if number < data[0][0]]
    for cells in above:
        words = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
        places = [[n for n, w in enumerate(words) if re.fullmatch(p, w)] for p in PARTS.values()]
        if list(map(len, places)) == [1, 1]:
            real, imaginary = (column(data, at, len(cells)) for (at,) in places)
            return real + 1j * imaginary
    width = len(data[0][1])
    if above and len(above[-1]) == width > 1:
        raise InputError(f"its headings {above[-1]} do not name I and Q; {_FORMS}")
    values = np.array([column(data, at, width) for at in range(width)]).T
    if 1 in values.shape:
        return values.ravel()
    if 2 not in values.shape or values.imag.any():
        raise InputError(f"it has {len(data)} × {width} numbers; {_FORMS}")
    return (values if width == 2 else values.T) @ [1, 1j]


def table_rows(text: str) -> list[Row]:
    """Those that are not empty. Where commas do not part the cells, they are decimal marks."""
    lines = re.sub(r"(?i)\Asep=.\n", "\n", text).split("\n")
    body = "\n".join(line for line in lines if re.match(r"""[\s"'(]*[-+−]?[.,]?\d""", line))
    delimiter = next((mark for mark in ";\t|," if mark in body), None)
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        cells = [cell.strip() for cell in cells if delimiter or cell.strip() not in "#%"]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    return rows


def uncommented(rows: list[Row]) -> list[Row]:
    """A spreadsheet's #N/A is a bad value, and no comment."""
    return [row for row in rows if not re.match(r"%|#(?![A-Z/0]+[!?]?$)", row[1][0])]


def column(rows: list[Row], at: int, width: int) -> Complex:
    """The finite numbers at one place of rows that all have this width."""
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} values, where {width} are expected")
        if not is_number(cells[at]):
            raise InputError(f"line {number}: {cells[at]!r:.40} is not a finite number")
    return np.array([_number(cells[at]) for _, cells in rows])


def _number(cell: str) -> complex:
    text = re.sub(r"\s*([-+])\s*", r"\1", cell.replace("−", "-").replace(",", "."))
    text = re.sub(r"^\(([\d.]+)\)$", r"-\1", text)  # as a spreadsheet may show a negative
    return complex(re.sub(r"i(?=\)?$)", "j", text.replace("+-", "-")))


def is_number(cell: str) -> bool:
    """Whether it is a finite one, real or complex."""
    try:
        return bool(re.search(r"\d", cell) and np.isfinite(_number(cell)))
    except ValueError:
        return False
