"""Running the batches that a study's folder lacks."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import starmap
from typing import Any

from mimobeam.nodes.workers.executors import cores, in_order, open_executor
from mimobeam.study.journal import Journal
from mimobeam.study.plan import Plan
from mimobeam.study.trials import run_trials
from mimobeam.support.progress import progress
from mimobeam.support.runtime import prepare_numba

_AHEAD = 16  # batches for each worker


def run_batches(
    plan: Plan, journal: Journal, scheduler: str | None, workers: int | None, here: bool
) -> None:
    """Each goes into the journal as it finishes. `here` runs them in this process."""
    pending = [batch for batch in plan.batches() if batch not in journal]
    if not pending:
        return
    total = len(plan.points) * plan.study.trials
    done = total - sum(batch.stop - batch.first for batch in pending)
    arguments = map(plan.arguments, pending)
    with ExitStack() as stack:
        if workers is None and scheduler is None:
            workers = min(cores(), len(pending))
        finished: Iterator[list[dict[str, Any]]] = starmap(run_trials, arguments)
        if executor := stack.enter_context(open_executor(workers, scheduler, here)):
            if scheduler is None:
                one_trial = pending[0]._replace(stop=pending[0].first + 1)
                executor.submit(_compile, *plan.arguments(one_trial)).result()
            finished = in_order(executor, run_trials, arguments, _AHEAD)
        advance = stack.enter_context(progress("trials", total, done))
        for batch, trials in zip(pending, finished, strict=True):
            journal.add(batch, trials)
            advance(len(trials))


def _compile(*arguments: Any) -> None:
    """Once, not in every worker; and not in the command, where Numba would garble Ctrl-C."""
    prepare_numba()
    run_trials(*arguments)
