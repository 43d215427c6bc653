"""A table of numbers as text, as scripts and spreadsheets write it, read a batch at a time."""

import csv
import math
import re
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np

from beamformer import InputError
from beamformer.types import Reals
from mimobeam.capture.points.columns import likely_name, words
from mimobeam.settings.text import open_text

MAX_LINE_CHARACTERS = 2**16

_BATCH_ROWS = 2**12
_TITLE_LINES = 64  # the headings are looked for in so many
_SEPARATORS = "\t;,| "
_UNKNOWN = {"", "na", "n/a", "#n/a", "null", "none", "-"}
# A spreadsheet's error, such as #N/A or #DIV/0!, begins a row and not a comment.
_COMMENT = re.compile(r"\s*(%|#(?!(N/A|[¡¿]?[A-Z/0]+[!?])[\t;,|]))")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class TextTable:
    """The headings are on the line that has most of the `expected` names, or else on the first.

    Attributes:
        headings: Empty strings, if the first line is numbers.
        cut_rows: 1 once a last line has been left out, because the file ends within it.
    """

    def __init__(self, path: Path, expected: Collection[str]) -> None:
        self._path, self.cut_rows = path, 0
        self._marks: dict[str, str] = {}  # where a decimal point, and a comma, were first seen
        known = set(map(words, expected))

        def merit(candidate: tuple[int, str, list[str]]) -> tuple[int, bool, int, bool]:
            line, _, cells = candidate
            named = {cell for cell in cells if words(cell) in known or likely_name(cell)}
            return len(named) * (len(named) > 1), len(cells) > 2, -line, len(cells) > 1

        candidates = [
            (line, separator, _headings(text, separator))
            for line, text in islice(self._lines(), _TITLE_LINES)
            for separator in _SEPARATORS
        ]
        if not candidates:
            raise InputError("it is empty")
        self._first_line, self._separator, self.headings = max(candidates, key=merit)
        if all(_is_number(cell) for cell in self.headings):
            self.headings = [""] * len(self.headings)
        else:
            self._first_line += 1

    def batches(self, indices: Sequence[int]) -> Iterator[Reals]:
        """These columns, as (rows, columns). What is empty is NaN."""
        rows = self._rows()
        while batch := [(n, [row[i] for i in indices]) for n, row in islice(rows, _BATCH_ROWS)]:
            yield np.array([self._numbers(line, cells, indices) for line, cells in batch])

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, with its number."""
        with open_text(self._path) as file:
            for line, text in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
                if len(text) == MAX_LINE_CHARACTERS:
                    raise InputError(f"line {line} is over the limit of {len(text):,} characters")
                if text.strip(" \t\n\0\x1a"):
                    yield line, text

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Comments are passed over, and so are the headings where files were joined."""
        width = len(self.headings)
        least = max((n + 1 for n, heading in enumerate(self.headings) if heading), default=width)
        lines = self._lines()
        for line, text in lines:
            if line < self._first_line or _COMMENT.match(text):
                continue
            cells = _cells(text, self._separator)
            while len(cells) < least and text.count('"') % 2 and len(text) < MAX_LINE_CHARACTERS:
                text += next(lines, (0, '"'))[1]  # a quoted cell goes on in the next line
                cells = _cells(text, self._separator)
            if not any(map(str.strip, cells)):
                continue
            if cells[-1][-1:].isalpha() and _headings(text, self._separator) == self.headings:
                continue
            if least <= len(cells) and not any(map(str.strip, cells[width:])):
                yield line, cells + [""] * (width - len(cells))
            elif len(cells) < least and not text.endswith("\n"):
                self.cut_rows = 1
            else:
                raise InputError(f"line {line} has {len(cells)} values, not {width}: {text!r:.60}")

    def _numbers(self, line: int, cells: list[str], indices: Sequence[int]) -> list[float]:
        if self._separator == ",":  # the usual table, which needs no look at each cell
            try:
                return [float(cell or "nan") for cell in cells]
            except ValueError:
                pass
        return [self._number(cell, line, i) for cell, i in zip(cells, indices, strict=True)]

    def _number(self, cell: str, line: int, index: int) -> float:
        """A comma is a decimal mark, unless it may just as well group thousands."""
        text = cell.strip().replace("−", "-")
        if text.lower() in _UNKNOWN:
            return math.nan

        def where() -> str:
            return f"line {line}, column {self.headings[index][:40] or index + 1}: {cell!r:.40}"

        try:
            value = float(text.replace(",", "."))
        except ValueError:
            if (time_s := _seconds(text)) is None:
                raise InputError(f"{where()} is not a number") from None
            return time_s
        mark = "," if "," in text else "." if "." in text else None
        if mark and mark not in self._marks:
            self._marks[mark] = where()
        if len(self._marks) > 1:
            raise InputError(
                f"{self._marks['.']} has a point, and {self._marks[',']} a comma; "
                "write all numbers with one decimal mark, and no mark between thousands"
            )
        if mark == self._separator and _GROUPED.fullmatch(text):
            raise InputError(f"{where()} can be read in two ways; write it without the comma")
        return value


def _cells(text: str, separator: str) -> list[str]:
    text = text.strip() if separator == " " else text.rstrip("\n\x1a")
    if '"' not in text:
        return text.split(None if separator == " " else separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]


def _headings(text: str, separator: str) -> list[str]:
    """NumPy and MATLAB write them as a comment."""
    return [cell.strip() for cell in _cells(text.lstrip("\ufeff#% "), separator)]


def _is_number(cell: str) -> bool:
    return cell.lower() in (*_UNKNOWN, "nan") or bool(re.match(r"[-+−]?[.,]?\d", cell))


def _seconds(text: str) -> float | None:
    """A date and time in ISO 8601, as seconds since 1970. Without a zone, it is UTC."""
    try:
        moment = datetime.fromisoformat(text if ":" in text else "")
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
