"""A finished study's table: as arrays, as text, as HTML and as CSV."""

import csv
import html
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mimobeam.settings.validation import suggestion
from mimobeam.study.measures import LAYOUTS
from mimobeam.study.plan import Plan
from mimobeam.study.statistics import Row
from mimobeam.study.sweep import label
from mimobeam.support.errors import printable
from mimobeam.support.files import check_ending, replacing, spreadsheet_cell
from mimobeam.support.formatting import columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CSV_DIGITS = 4


class StudyResult:
    """A study's table, with a row for each point and method. `run_study` makes it.

    It prints as a table, in a notebook too. `result["sinr_db"]` is a column as an array, and
    `pandas.DataFrame(result.rows)` is the whole.

    Attributes:
        rows: A dict for each row, with the columns of `results.csv` and always `status`.
            A figure that could not be had is NaN.
        notes: What was asked for and had no effect, a line for each.
    """

    def __init__(self, plan: Plan, rows: list[Row], notes: list[str]) -> None:
        self._plan, self._rows, self._layout = plan, rows, LAYOUTS[plan.study.measure]
        self.notes: list[str] = notes
        self.rows: list[dict[str, Any]] = [
            row.labels
            | {"method": row.method}
            | {name: float(row.figures.get(name, math.nan)) for name in self._layout.columns}
            | {"status": row.status}
            for row in rows
        ]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> NDArray[Any]:
        if column not in self.rows[0]:
            raise KeyError(f"no column {column!r}; {suggestion(str(column), self.rows[0])}")
        values = [row[column] for row in self.rows]
        plain = all(isinstance(value, int | float) for value in values)
        return np.array(values if plain else list(map(label, values)))

    def figures(self) -> list["Figure"]:
        """The study's Matplotlib figures: one, unless there are over 20 panels."""
        from mimobeam.study.figures import make_figures

        return make_figures(self._plan, self._rows)

    def __repr__(self) -> str:
        table, reasons = self._for_reading()
        return "\n".join([columns(table), *reasons])

    def _repr_html_(self) -> str:
        (names, *table), reasons = self._for_reading()

        def line(tag: str, cells: list[str]) -> str:
            return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

        head = f"{line('caption', [self._plan.study.title])}<thead><tr>{line('th', names)}</tr>"
        body = "".join(f"<tr>{line('td', row)}</tr>" for row in table)
        return f"<table>{head}</thead><tbody>{body}</tbody></table>" + line(
            "p", [*reasons, *self.notes]
        )

    def _for_reading(self) -> tuple[list[list[str]], list[str]]:
        """The reasons for infeasible points go below the table."""
        table = [list(map(printable, row)) for row in self._text(self._layout.digits)]
        reasons = [printable(r.status) for r in self._rows if r.status.startswith("infeasible")]
        for line in table:
            line[-1] = "infeasible" if line[-1].startswith("infeasible") else line[-1]
        return table, list(dict.fromkeys(reasons))

    def _text(self, digits: int) -> list[list[str]]:
        """The `status` column is there if any row has something to say in it."""
        names = self._layout.columns
        table = [[*self._rows[0].labels, "method", *names, "status"]]
        for row in self._rows:
            figures = [
                _number(n, row.figures[n], digits) if n in row.figures else "" for n in names
            ]
            table.append([*map(label, row.labels.values()), row.method, *figures, row.status])
        if any(row.status != "ok" for row in self._rows):
            return table
        return [line[:-1] for line in table]

    def to_csv(self, path: str | Path) -> None:
        """Write the table as `results.csv` has it."""
        check_ending(Path(path), "the table is written as CSV", ".csv", ".txt")
        with (
            replacing(Path(path)) as scratch,
            scratch.open("w", newline="", encoding="utf-8") as file,
        ):
            csv.writer(file).writerows(map(_cell, row) for row in self._text(_CSV_DIGITS))


def _number(column: str, value: float, digits: int) -> str:
    """Errors and rates span decades, so the small ones keep two significant digits."""
    spans = column.endswith(("_deg", "_m", "_m_s", "_per_frame"))
    return f"{value:#.2g}" if spans and 0 < value < 10 ** (1 - digits) else f"{value:z.{digits}f}"


def _cell(text: str) -> object:
    try:
        float(text)
    except ValueError:
        return spreadsheet_cell(text)
    return text
