"""Showing how far a long job has come."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("mimobeam")

_BETWEEN_LINES_S = 2.0  # so that a short job says nothing


@contextmanager
def progress(unit: str, total: int | None, done: int = 0) -> Iterator[Callable[[int], None]]:
    """A bar in a terminal; elsewhere, a logged line at every tenth. Yields `advance(count)`.

    With no `total`, the bar only counts, and no line is logged.
    """
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(unit, total=total, completed=done)
            yield lambda count: bar.advance(task, count)
        return
    said_at = time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, said_at
        before, done = done, done + count
        new_tenth = total and 10 * done // total > 10 * before // total
        if new_tenth and time.monotonic() - said_at >= _BETWEEN_LINES_S:
            said_at = time.monotonic()
            log.info("%d of %d %s", done, total, unit)

    yield advance
