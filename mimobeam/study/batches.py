"""Running the batches that a study's folder lacks."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import starmap
from typing import Any

from mimobeam.nodes.workers.cluster import open_cluster
from mimobeam.study.journal import Journal
from mimobeam.study.plan import Plan
from mimobeam.study.trials import run_trials
from mimobeam.support.progress import progress
from mimobeam.support.runtime import prepare_numba

_AHEAD = 2000  # batches with the scheduler at once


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
        finished: Iterator[tuple[int, list[dict[str, Any]]]]
        if here:
            finished = enumerate(starmap(run_trials, arguments))
        else:
            cluster = stack.enter_context(open_cluster(scheduler, workers, len(pending)))
            if scheduler is None:
                one_trial = pending[0]._replace(stop=pending[0].first + 1)
                list(cluster.map(_compile, [plan.arguments(one_trial)]))
            finished = cluster.map(run_trials, arguments, ahead=_AHEAD)
        advance = stack.enter_context(progress("trials", total, done))
        for number, trials in finished:
            journal.add(pending[number], trials)
            advance(len(trials))


def _compile(*arguments: Any) -> None:
    """Once, not in every worker; and not in the command, where Numba would garble Ctrl-C."""
    prepare_numba()
    run_trials(*arguments)
