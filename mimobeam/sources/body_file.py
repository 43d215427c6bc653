"""A user's own scatterers, from a CSV file."""

from pathlib import Path

import numpy as np

from beamformer import InputError
from mimobeam.capture.points.columns import words
from mimobeam.capture.points.text_tables import TextTable
from sim.body_settings import MAX_SCATTERERS, SCATTERER_COLUMNS, SCATTERER_LIMITS, Scatterers


def read_scatterers(path: Path) -> Scatterers:
    """Rows of `x_m`, `y_m`, `z_m` and `rcs_dbsm`. The header names them, in any order."""
    try:
        return _checked(_rows(TextTable(path, SCATTERER_COLUMNS)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _rows(table: TextTable) -> Scatterers:
    names = list(map(words, table.headings))
    for name in SCATTERER_COLUMNS:
        if (count := names.count(words(name))) != 1:
            raise InputError(
                f"it needs one column each of {', '.join(SCATTERER_COLUMNS)}, but has {count} of "
                f"{name} among {', '.join(table.headings)!r:.80}"
            )
    rows = np.empty((0, len(SCATTERER_COLUMNS)))
    for batch in table.batches([names.index(words(name)) for name in SCATTERER_COLUMNS]):
        if len(rows := np.vstack([rows, batch])) > MAX_SCATTERERS:
            raise InputError(f"it is over the limit of {MAX_SCATTERERS:,} scatterers")
    if table.cut_rows:
        raise InputError("its last line has too few values")
    return rows


def _checked(rows: Scatterers) -> Scatterers:
    if not len(rows):
        raise InputError("it has no scatterers under its header")
    for row, column in np.argwhere(~(np.abs(rows) <= SCATTERER_LIMITS))[:1]:
        raise InputError(
            f"scatterer {row + 1} has {SCATTERER_COLUMNS[column]} = {rows[row, column]:g}, which "
            f"should be a number within ±{SCATTERER_LIMITS[column]:g}"
        )
    return rows
