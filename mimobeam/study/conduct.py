"""A whole study, from its settings to its table."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import starmap
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mimobeam.nodes.workers.executors import as_finished, cores, open_executor
from mimobeam.study.journal import Journal
from mimobeam.study.plan import Plan, StudyLike, load_plan
from mimobeam.study.result import StudyResult
from mimobeam.study.statistics import duplicate_trials, tabulate
from mimobeam.study.trials import run_trials
from mimobeam.support.errors import RunError
from mimobeam.support.progress import progress
from mimobeam.support.runtime import prepare_numba

log = logging.getLogger("mimobeam")

_AHEAD = 16  # batches for each worker


def conduct_study(
    study: StudyLike,
    overrides: Mapping[str, Any],
    folder: Path | None,
    *,
    scheduler: str | None,
    workers: int | None,
    force: bool,
    here: bool = False,
) -> StudyResult:
    """Run what the folder lacks of a study, then write its table and figures there."""
    with ExitStack() as stack:
        with _each_line_once():
            plan = load_plan(study, overrides)
            for note in plan.notes:
                log.warning("%s", note)
            place = folder or Path(stack.enter_context(TemporaryDirectory()))
            journal = stack.enter_context(Journal(place, plan, force))
        try:
            run_batches(plan, journal, scheduler, workers, here)
        except (KeyboardInterrupt, RunError):
            if folder and any(batch in journal for batch in plan.batches()):
                log.info(
                    "the finished trials are kept in %s, and a study resumes from them", folder
                )
            raise
        rows, duplicates = tabulate(plan, journal), list(duplicate_trials(plan, journal))
    result = StudyResult(plan, rows, [*plan.notes, *duplicates])
    if folder:
        from mimobeam.study.figures import save_figures

        result.to_csv(folder / "results.csv")
        figures = save_figures(folder, result.figures())
        log.info("wrote in %s: results.csv, settings.json, %s", folder, ", ".join(figures))
    for note in duplicates:
        log.warning("%s", note)
    return result


def run_batches(
    plan: Plan, journal: Journal, scheduler: str | None, workers: int | None, here: bool
) -> None:
    """Run those that the journal lacks, and add each to it. `here` uses this process."""
    pending = [batch for batch in plan.batches() if batch not in journal]
    if not pending:
        return
    total = len(plan.points) * plan.study.trials
    done = total - sum(batch.stop - batch.first for batch in pending)
    arguments = map(plan.arguments, pending)
    with ExitStack() as stack:
        if workers is None and scheduler is None:
            workers = min(cores(), len(pending))
        finished: Iterator[tuple[int, Any]] = enumerate(starmap(run_trials, arguments))
        if executor := stack.enter_context(open_executor(workers, scheduler, here)):
            if scheduler is None:
                one_trial = pending[0]._replace(stop=pending[0].first + 1)
                executor.submit(_compile, *plan.arguments(one_trial)).result()
            finished = as_finished(executor, run_trials, arguments, _AHEAD)
        advance = stack.enter_context(progress("trials", total, done))
        for number, trials in finished:
            journal.add(pending[number], trials)
            advance(len(trials))


def _compile(*arguments: Any) -> None:
    """One worker compiles for all. In the command's own process, Numba would garble Ctrl-C."""
    prepare_numba()
    run_trials(*arguments)


@contextmanager
def _each_line_once() -> Iterator[None]:
    """A scenario's warnings would otherwise come again at every point."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
