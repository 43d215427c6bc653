"""A user's own scatterers, from a CSV file."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from beamformer import InputError
from mimobeam.settings.text import read_text
from sim.body_settings import MAX_SCATTERERS, SCATTERER_COLUMNS, SCATTERER_LIMITS, Scatterers

_SEPARATORS = (",", ";", "\t", "|")
_HEADER_LINES = 20  # a title may stand above the header
_COLUMNS = ", ".join(SCATTERER_COLUMNS)


def read_scatterers(path: Path) -> Scatterers:
    """Rows of `x_m`, `y_m`, `z_m` and `rcs_dbsm`. The header names them, in any order."""
    lines = read_text(path).split("\n")
    start, separator, names = _header(path, lines)
    places = [names.index(name) for name in SCATTERER_COLUMNS]
    rows = []
    for number, cells in _rows(path, lines, start + 1, separator):
        if any(cells[len(names) :]) or len(cells) <= max(places):
            hint = "; write decimals with a point" * (separator == "," and len(cells) > len(names))
            raise InputError(
                f"{path}, line {number}: {len(cells)} values, but the header has {len(names)}{hint}"
            )
        row = []
        for name, place, limit in zip(SCATTERER_COLUMNS, places, SCATTERER_LIMITS, strict=True):
            if not abs(value := _number(cells[place])) <= limit:
                raise InputError(
                    f"{path}, line {number}: {name} = {cells[place]!r:.40} should be a number "
                    f"within ±{limit:g}"
                )
            row.append(value)
        rows.append(row)
        if len(rows) > MAX_SCATTERERS:
            raise InputError(f"{path} is over the limit of {MAX_SCATTERERS:,} scatterers")
    if not rows:
        raise InputError(f"{path} has no scatterers under its header")
    return np.array(rows)


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for start, line in enumerate(lines[:_HEADER_LINES]):
        for separator in _SEPARATORS:
            cells = line.lstrip("#% ").split(separator)
            names = [re.sub(r"\W+", "_", cell.lower()).strip("_") for cell in cells]
            if twice := [name for name in SCATTERER_COLUMNS if names.count(name) > 1]:
                raise InputError(f"{path}, line {start + 1}: two columns are called {twice[0]}")
            if set(SCATTERER_COLUMNS) <= set(names):
                return start, separator, names
    raise InputError(
        f"{path} needs a header with the columns {_COLUMNS}, but it begins {lines[0]!r:.80}"
    )


def _rows(
    path: Path, lines: list[str], start: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    """Each with its line's number, but for empty lines and comments."""
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not re.match(r"#(?![A-Z/]+[!?0A])", cells[0]):  # not as in #N/A
                yield start + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {start + reader.line_num}: {error}") from None


def _number(cell: str) -> float:
    """NaN for anything else. A comma within a cell can only be a decimal one."""
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return float("nan")
