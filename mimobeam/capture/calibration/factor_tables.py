"""Calibration factors as a table of text, as NumPy, MATLAB and spreadsheets write it."""

import re
from itertools import product

import numpy as np

from beamformer import InputError
from beamformer.types import Complex
from mimobeam.capture.calibration.number_tables import (
    PARTS,
    Row,
    column,
    is_number,
    table_rows,
    uncommented,
)

# A heading, in lower case and with only its letters, and the column that it stands for.
_HEADINGS = {
    **PARTS,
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
_FORMS = (
    "give a row for each channel, under the headings re, im or gain_db, phase_deg; "
    "or complex numbers such as 0.9+0.1j"
)


def parse_factors(text: str, tx: int, rx: int) -> Complex:
    """The factors, as a vector in the order `tx·Mr + rx`, or as the matrix that the text holds."""
    rows = table_rows(text)
    headed = next((at for at, (_, cells) in enumerate(rows) if _columns(cells)), None)
    if headed is not None:
        names = _columns(rows[headed][1])
        return _by_headings(names, uncommented(rows[headed + 1 :]), tx, rx)
    rows = uncommented(rows)
    while rows and not any(map(is_number, rows[0][1])):
        if len(rows[0][1]) > 1:
            raise InputError(f"line {rows[0][0]} has headings that name no factors; {_FORMS}")
        rows = rows[1:]  # a title
    width = len(rows[0][1]) if rows else 0
    values = np.array([column(rows, at, width) for at in range(width)]).T
    if values.shape == (tx * rx, 2) and not values.imag.any():
        factors = values[:, 0] + 1j * values[:, 1]
        if np.abs(factors).max() > _MOST_SPREAD * np.abs(factors).min():
            raise InputError(f"its two columns do not look like real and imaginary parts; {_FORMS}")
        return factors
    if sorted(values.shape) not in ([1, tx * rx], sorted([tx, rx])):
        raise InputError(
            f"it has {len(rows)} × {width} numbers, for {tx} tx × {rx} rx = {tx * rx} channels; "
            f"{_FORMS}"
        )
    written_complex = any(re.search("[ij]", cell) for _, cells in rows for cell in cells)
    if not (written_complex or np.isin(values, (1, -1)).all()):
        raise InputError(
            f"it has one real number for a channel, which may be a gain or a phase; {_FORMS}"
        )
    return values


def _columns(cells: list[str]) -> list[str]:
    """What each cell names, if the row is the headings of factors; and otherwise nothing."""
    words = [re.sub("[^a-z]", "", cell.lower().replace("°", "deg")) for cell in cells]
    names = [
        next((name for name, form in _HEADINGS.items() if re.fullmatch(form, word)), "")
        for word in words
    ]
    named = set(names) - {"", "channel", "tx", "rx"}
    return names if named and not any(map(is_number, cells)) else []


def _by_headings(names: list[str], rows: list[Row], tx: int, rx: int) -> Complex:
    if len(rows) != tx * rx:
        raise InputError(f"it has {len(rows)} rows, for {tx} tx × {rx} rx = {tx * rx} channels")
    if twice := next((name for name in names if name and names.count(name) > 1), None):
        raise InputError(f"two of its columns are headed {twice}")
    given = {name: column(rows, at, len(names)) for at, name in enumerate(names) if name}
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
        raise InputError(f"its headings do not give whole factors, with the phase's unit; {_FORMS}")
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
