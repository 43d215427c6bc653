"""Running trials. This is what a worker does, from plain data to plain data."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from beamformer import Method
from dsp import Update
from mimobeam.settings.scenario import Link, Scenario
from mimobeam.settings.text import Table
from mimobeam.sources.feed import open_feed
from mimobeam.study.detection import frame_search, search_trial
from mimobeam.study.draws import trial_scenario
from mimobeam.study.guarantee import Guarantee
from mimobeam.study.settings import Study
from mimobeam.support.runtime import one_blas_thread

SWEEPS_KEPT = 40


class Outcome(NamedTuple):
    """One beamformer, on one beam, in one trial."""

    sinr_db: float | None
    optimum_db: float | None
    converged: bool
    fell_back: bool
    fault: str | None
    sweeps: int
    kept_gain: bool = False  # |wᴴd̃| ≥ 1 for the trial's own steering vector
    probability: float | None = None  # the same, over new draws of it
    certified: float | None = None
    excess: list[float] | None = None  # the cost over its final value, less 1, sweep by sweep


def outcome_key(method: str, beam: int) -> str:
    """Under which a trial holds an outcome."""
    return f"{method}@{beam}" if beam else method


def counted_pulses(scenario: Scenario, detects: bool) -> range:
    """Those behind a trial's result: its last frame, or the reach of its last update."""
    if detects and scenario.radar:
        stop = scenario.pulses - scenario.pulses % scenario.radar.frame_pulses
        return range(stop - scenario.radar.frame_pulses, stop)
    schedule = scenario.dsp
    stop = schedule.update_pulse(schedule.updates_by(scenario.pulses) - 1)
    return range(0 if schedule.forgetting or follows(scenario) else stop - schedule.window, stop)


def follows(scenario: Scenario) -> bool:
    """Whether a beam depends on the tracker, and so on every frame from the start."""
    return any(beam.follow is not None for beam in scenario.beams)


def run_trials(
    study_table: Table, scenario_table: Table, names: list[str], worst_case: bool, trials: range
) -> list[dict[str, Any]]:
    """For each trial, each method's `Outcome` or `DetectorOutcome` as a list."""
    study, base = Study.model_validate(study_table), Scenario.model_validate(scenario_table)
    if not names:
        return [{} for _ in trials]
    pulses = counted_pulses(base, study.detects)
    base = base.model_copy(update={"pulses": pulses.stop, "link": Link()})  # with the truth
    with one_blas_thread():
        run: Callable[[Scenario, int], Mapping[str, tuple[Any, ...]]]
        if study.detects:
            run = partial(search_trial, {name: frame_search(base, name) for name in names})
        else:
            if not follows(base):
                base = base.model_copy(update={"detect": None, "track": None})
            run = partial(_beam_trial, {n: base.method(n) for n in names}, study, worst_case)
        outcomes = (run(trial_scenario(base, study.draw, trial), pulses.start) for trial in trials)
        return [{key: list(outcome) for key, outcome in trial.items()} for trial in outcomes]


def _beam_trial(
    methods: dict[str, Method], study: Study, worst_case: bool, scenario: Scenario, first: int
) -> dict[str, Outcome]:
    done = 0 if follows(scenario) else scenario.pulses - 1
    processor = scenario.processor(first, done, methods=methods)
    updates: list[Update] = []
    for block in open_feed(scenario, start=first):
        for step in processor.steps(block):
            updates = step.updates or updates

    outcomes, guarantee = {}, Guarantee(scenario, processor.truth, worst_case)
    for update in updates:
        beam, outcome = processor.beams[update.beam], _outcome(update)
        solution = beam.solutions[update.method]
        if study.measure == "guarantee" and update.sinr_db is not None:
            kept_gain, probability = guarantee.check(beam, solution)
            outcome = outcome._replace(
                kept_gain=kept_gain, probability=probability, certified=update.certified_probability
            )
        if study.measure == "convergence" and solution.costs is not None:
            excess = solution.costs[:SWEEPS_KEPT] / solution.costs[-1] - 1
            outcome = outcome._replace(excess=excess.tolist())
        outcomes[outcome_key(update.method, update.beam)] = outcome
    return outcomes


def _outcome(update: Update) -> Outcome:
    untracked = update.following not in (None, "tracking")
    return Outcome(
        sinr_db=update.sinr_db,
        optimum_db=update.optimum_sinr_db,
        converged=update.converged,
        fell_back=update.fallback is not None,
        fault=update.fault
        or ("the beam had no track; more pulses give it time" if untracked else None),
        sweeps=update.iterations,
    )
