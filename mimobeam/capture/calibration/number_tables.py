"""A replica or calibration factors in a text table, as NumPy, MATLAB and spreadsheets write it."""

import csv
import re
from itertools import product

import numpy as np

from beamformer import InputError
from beamformer.types import Complex

# A heading, in lower case and with only its letters, and the column that it stands for.
_HEADINGS = {
    "re": "re|real(part)?|i",
    "im": "im|imag(inary)?(part)?|q",
    "gain": "gain|magnitude|mag|amplitude|abs",
    "gain_db": "(gain|magnitude|mag|amplitude)db",
    "phase_deg": "(phase|angle)deg(rees)?",
    "phase_rad": "(phase|angle)rad(ians)?",
    "factor": "factors?",
    "channel": "channel",
    "tx": "tx",
    "rx": "rx",
}
_MOST_SPREAD = 10.0  # of the factors' sizes, in two columns that have no headings
_FACTORS = (
    "give a row for each channel, under the headings re, im or gain_db, phase_deg; "
    "or complex numbers such as 0.9+0.1j"
)
_VALUE = re.compile(r"\(?[-+−]?(\.?\d|nan\b|inf\b)|#?n/?a$|#.*!$", re.I)  # even a bad one
_SAMPLES = "give two columns under the headings re, im; or one of numbers such as 0.9+0.1j"

Row = tuple[int, list[str]]  # a line's number, and its cells


def parse_samples(text: str) -> Complex:
    """A signal: one row or column of numbers, or two of real and imaginary parts."""
    rows = _table_rows(text)
    data = _uncommented(rows)
    while data and not any(map(_VALUE.match, data[0][1])):
        data = data[1:]
    if not data:
        raise InputError(f"it holds no numbers; {_SAMPLES}")
    above = [cells for number, cells in rows if number < data[0][0]]
    for cells in above:
        if (names := _headings(cells)).count("re") == names.count("im") == 1:
            real, imag = (_column(data, names.index(part), len(cells)) for part in ("re", "im"))
            return real + 1j * imag
    width = len(data[0][1])
    if above and len(above[-1]) == width > 1:
        raise InputError(f"its headings {above[-1]} do not name I and Q; {_SAMPLES}")
    values = np.array([_column(data, at, width) for at in range(width)]).T
    if 1 in values.shape:
        return values.ravel()
    if 2 not in values.shape or values.imag.any():
        raise InputError(f"it has {len(data)} × {width} numbers; {_SAMPLES}")
    return (values if width == 2 else values.T) @ [1, 1j]


def parse_factors(text: str, tx: int, rx: int) -> Complex:
    """The factors, as a vector in the order `tx·Mr + rx`, or as the matrix that the text holds."""
    rows = _table_rows(text)
    for at, (_, cells) in enumerate(rows):
        names = _headings(cells)
        if set(names) - {"", "channel", "tx", "rx"} and not any(map(_is_number, cells)):
            return _by_headings(names, _uncommented(rows[at + 1 :]), tx, rx)
    rows = _uncommented(rows)
    while rows and not any(map(_is_number, rows[0][1])):
        if len(rows[0][1]) > 1:
            raise InputError(f"line {rows[0][0]} has headings that name no factors; {_FACTORS}")
        rows = rows[1:]  # a title
    width = len(rows[0][1]) if rows else 0
    values = np.array([_column(rows, at, width) for at in range(width)]).T
    if values.shape == (tx * rx, 2) and not values.imag.any():
        factors = values[:, 0] + 1j * values[:, 1]
        if np.abs(factors).max() > _MOST_SPREAD * np.abs(factors).min():
            raise InputError(
                f"its two columns do not look like real and imaginary parts; {_FACTORS}"
            )
        return factors
    if sorted(values.shape) not in ([1, tx * rx], sorted([tx, rx])):
        raise InputError(
            f"it has {len(rows)} × {width} numbers, for {tx} tx × {rx} rx = {tx * rx} channels; "
            f"{_FACTORS}"
        )
    written_complex = any(re.search("[ij]", cell) for _, cells in rows for cell in cells)
    if not (written_complex or np.isin(values, (1, -1)).all()):
        raise InputError(
            f"it has one real number for a channel, which may be a gain or a phase; {_FACTORS}"
        )
    return values


def _headings(cells: list[str]) -> list[str]:
    """The column that each cell names, or ""."""
    words = [re.sub("[^a-z]", "", cell.lower().replace("°", "deg")) for cell in cells]
    return [next((n for n, form in _HEADINGS.items() if re.fullmatch(form, w)), "") for w in words]


def _by_headings(names: list[str], rows: list[Row], tx: int, rx: int) -> Complex:
    if len(rows) != tx * rx:
        raise InputError(f"it has {len(rows)} rows, for {tx} tx × {rx} rx = {tx * rx} channels")
    if twice := next((name for name in names if name and names.count(name) > 1), None):
        raise InputError(f"two of its columns are headed {twice}")
    given = {name: _column(rows, at, len(names)) for at, name in enumerate(names) if name}
    with np.errstate(all="ignore"):
        if "gain_db" in given:
            given["gain"] = 10 ** (given["gain_db"] / 20)
        if "phase_deg" in given:
            given["phase_rad"] = given["phase_deg"] * np.pi / 180
        if {"re", "im"} <= given.keys():
            given["factor"] = given["re"] + 1j * given["im"]
        elif {"gain", "phase_rad"} <= given.keys():
            given["factor"] = given["gain"] * np.exp(1j * given["phase_rad"])
    if "factor" not in given:
        raise InputError(
            f"its headings do not give whole factors, with the phase's unit; {_FACTORS}"
        )
    return given["factor"][_order(given, tx, rx)]


def _order(columns: dict[str, Complex], tx: int, rx: int) -> np.ndarray:
    """Rows that number their antennas or channels, from 0 or from 1, may come in any order."""
    sizes = {"tx": tx, "rx": rx} if columns.keys() & {"tx", "rx"} else {"channel": tx * rx}
    sizes = {name: size for name, size in sizes.items() if name in columns}
    if not sizes:
        return np.arange(tx * rx)
    ranks = [np.unique(columns[name].real, return_inverse=True)[1] for name in sizes]
    if sorted(zip(*ranks, strict=True)) != list(product(*map(range, sizes.values()))):
        raise InputError(
            f"its {' and '.join(sizes)} numbers do not name each of the {tx} tx × {rx} rx "
            "channels once"
        )
    return np.lexsort(ranks[::-1])


def _table_rows(text: str) -> list[Row]:
    """The rows that are not empty. Commas that do not separate cells are decimal marks."""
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


def _uncommented(rows: list[Row]) -> list[Row]:
    """A spreadsheet's #N/A is a bad value, and no comment."""
    return [row for row in rows if not re.match(r"%|#(?![A-Z/0]+[!?]?$)", row[1][0])]


def _column(rows: list[Row], at: int, width: int) -> Complex:
    """The finite numbers at one place of rows that all have this width."""
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} values, where {width} are expected")
        if not _is_number(cells[at]):
            raise InputError(f"line {number}: {cells[at]!r:.40} is not a finite number")
    return np.array([_number(cells[at]) for _, cells in rows])


def _number(cell: str) -> complex:
    text = re.sub(r"\s*([-+])\s*", r"\1", cell.replace("−", "-").replace(",", "."))
    text = re.sub(r"^\(([\d.]+)\)$", r"-\1", text)  # as a spreadsheet may show a negative
    return complex(re.sub(r"i(?=\)?$)", "j", text.replace("+-", "-")))


def _is_number(cell: str) -> bool:
    """Whether it is a finite one, real or complex."""
    try:
        return bool(re.search(r"\d", cell) and np.isfinite(_number(cell)))
    except ValueError:
        return False
