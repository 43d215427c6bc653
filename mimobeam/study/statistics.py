"""From trials to rows of figures."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from beamformer.types import Reals
from mimobeam.settings.text import Table
from mimobeam.study.detection import DetectorOutcome
from mimobeam.study.journal import Journal
from mimobeam.study.plan import Plan, Point
from mimobeam.study.sweep import label
from mimobeam.study.trials import SWEEPS_KEPT, Outcome, outcome_key

OPTIMUM = "optimum"


@dataclass(frozen=True)
class Row:
    """One method at one point. A figure that could not be had is missing from `figures`."""

    labels: Table
    method: str
    figures: dict[str, float] = field(default_factory=dict)
    status: str = "ok"
    excess: Reals | None = None  # the 10th, 50th and 90th percentile, sweep by sweep


def tabulate(plan: Plan, journal: Journal) -> list[Row]:
    """For each point and beam: the optimum, if it is a beam, then the methods."""
    rows: list[Row] = []
    several = any(len(point.scenario.beams) > 1 for point in plan.points)
    for number, point in enumerate(plan.points):
        trials = journal.trials(plan, number)
        if plan.study.detects:
            rows += (_search_row(point, method, trials) for method in plan.methods)
            continue
        for beam in range(len(point.scenario.active_beams)):
            labels = point.labels | ({"beam": beam} if several else {})
            rows += (replace(row, labels=labels) for row in _beam_rows(plan, point, beam, trials))
    return rows


def duplicate_trials(plan: Plan, journal: Journal) -> Iterator[str]:
    """A line for each sweep whose values all gave the very same trials, and for such cases."""
    hashes = [hash(repr(journal.trials(plan, number))) for number in range(len(plan.points))]
    for columns in plan.axes:
        groups = defaultdict(list)
        for point, digest in zip(plan.points, hashes, strict=True):
            rest = [f"{key} = {label(v)}" for key, v in point.labels.items() if key not in columns]
            groups[", ".join(rest)].append(
                digest if len(point.infeasible) < len(plan.methods) else 0
            )
        flat = [rest for rest, (a, *others) in groups.items() if a and set(others) == {a}]
        if flat:
            where = "" if len(flat) == len(groups) else f" at {'; '.join(flat)}"
            yield f"{', '.join(columns)} changed nothing{where}: every value gave the same trials"
    alike, each = defaultdict(list), len(hashes) // max(len(plan.study.cases), 1)
    for number, case in enumerate(plan.study.cases):
        alike[tuple(hashes[number * each :][:each])].append(repr(case.name))
    yield from (
        f"the cases {' and '.join(n)} gave the same trials" for n in alike.values() if n[1:]
    )


def _beam_rows(plan: Plan, point: Point, beam: int, trials: list[dict[str, Any]]) -> list[Row]:
    rows, optimum = [], Row(point.labels, OPTIMUM, status="no method ran")
    for method in plan.methods:
        if method in point.infeasible:
            rows.append(Row(point.labels, method, status=f"infeasible: {point.infeasible[method]}"))
            continue
        outcomes = [Outcome(*trial[outcome_key(method, beam)]) for trial in trials]
        rows.append(_beam_row(point, method, outcomes))
        optimum = Row(point.labels, OPTIMUM, _linear_mean([one.optimum_db for one in outcomes]))
    return [optimum, *rows]


def _beam_row(point: Point, method: str, trials: list[Outcome]) -> Row:
    """Trials that did not converge count as they came out; the status says how many."""
    sound = [trial for trial in trials if not trial.fault]
    scored = [
        (t.sinr_db, t.optimum_db)
        for t in sound
        if t.sinr_db is not None and t.optimum_db is not None
    ]
    troubles = ["did not converge" for trial in sound if not trial.converged]
    troubles += ["had no SINR"] * (len(sound) - len(scored))
    status = _status([*troubles, *_failures(trials)], len(trials))
    if not scored:
        return Row(point.labels, method, status=status)
    losses = [best - got for got, best in scored]
    figures = _linear_mean([sinr_db for sinr_db, _ in scored])
    figures |= _mean("loss_db", "loss_stderr_db", losses)
    figures |= _mean("achieved", "achieved_stderr", [trial.probability for trial in sound])
    figures |= _mean("certified", "", [trial.certified for trial in sound])
    figures |= _mean("fallback_share", "", [trial.fell_back for trial in sound])
    figures["achieved_in_training"] = sum(trial.kept_gain for trial in sound) / len(scored)
    figures["loss_p95_db"] = float(np.percentile(losses, 95))
    median, p99 = np.percentile([trial.sweeps for trial in sound], [50, 99])
    figures |= {"sweeps_median": median, "sweeps_p99": p99}
    requested = getattr(point.scenario.method(method), "probability", None)
    if "certified" in figures and requested:
        figures["requested"] = requested
    curves = [t.excess + [0.0] * (SWEEPS_KEPT - len(t.excess)) for t in sound if t.excess]
    excess = np.percentile(curves, [10, 50, 90], axis=0) if curves else None
    return Row(point.labels, method, figures, status, excess)


def _search_row(point: Point, method: str, trials: list[dict[str, Any]]) -> Row:
    if method in point.infeasible:
        return Row(point.labels, method, status=f"infeasible: {point.infeasible[method]}")
    assert point.scenario.detect is not None
    frames = [DetectorOutcome(*trial[method]) for trial in trials]
    sound = [frame for frame in frames if not frame.fault]
    troubles = [f"had a note ({frame.note})" for frame in sound if frame.note]
    if point.scenario.all_targets:
        troubles += ["had no target in the gates" for frame in sound if not frame.targets]
    status = _status([*troubles, *_failures(frames)], len(frames))
    if not sound:
        return Row(point.labels, method, status=status)

    asked = point.scenario.detect.pfa * sound[0].cells
    figures = {"asked_per_frame": asked}
    figures |= _mean("false_per_frame", "", [frame.false_alarms for frame in sound])
    figures |= _mean("ratio", "ratio_stderr", [frame.false_alarms / asked for frame in sound])
    figures |= _mean("pd", "pd_stderr", [f.found / f.targets for f in frames if f.targets])
    if counted := [f for f in sound if f.found and f.wrong_folds is not None]:
        wrong = sum(frame.wrong_folds or 0 for frame in counted)
        figures["wrong_fold_share"] = wrong / sum(frame.found for frame in counted)
    for name in "integrated_snr_db", "pd_theory", "pd_ideal":
        figures |= _mean(name, "", [getattr(frame, name) for frame in sound])
    figures |= _rms("bound_deg", "", sound)
    found = [frame for frame in sound for _ in range(frame.found)]
    figures |= _rms("range_error_m", "", found) | _rms("velocity_error_m_s", "", found)
    figures |= _rms("angle_error_deg", "angle_stderr_deg", found)
    if "bound_deg" in figures and "angle_error_deg" in figures:
        figures["over_bound"] = figures["angle_error_deg"] / figures["bound_deg"]
    return Row(point.labels, method, figures, status)


def _failures(trials: Iterable[Outcome | DetectorOutcome]) -> list[str]:
    faults = [trial.fault for trial in trials if trial.fault]
    return [f"failed ({faults[0]})" for _ in faults]


def _status(troubles: list[str], trials: int) -> str:
    counts = Counter(troubles).items()
    return "; ".join(f"{count} of {trials} trials {what}" for what, count in counts) or "ok"


def _mean(name: str, error_name: str, values: Sequence[float | None]) -> dict[str, float]:
    known = np.array([value for value in values if value is not None], dtype=float)
    figures = {name: float(known.mean())} if len(known) else {}
    if error_name and len(known) > 1:
        figures[error_name] = float(known.std(ddof=1)) / math.sqrt(len(known))
    return figures


def _rms(name: str, error_name: str, frames: list[DetectorOutcome]) -> dict[str, float]:
    """With its standard error to first order."""
    values = [getattr(frame, name) for frame in frames]
    found = _mean("mean", "error", [None if value is None else value**2 for value in values])
    figures = {name: math.sqrt(found["mean"])} if found else {}
    if error_name and found.get("error"):
        figures[error_name] = found["error"] / (2 * figures[name])
    return figures


def _linear_mean(values_db: Sequence[float | None]) -> dict[str, float]:
    """Averaged as linear SINR, then put in decibels; its standard error to first order."""
    found = _mean("mean", "error", [None if v is None else 10 ** (v / 10) for v in values_db])
    figures = {"sinr_db": 10 * math.log10(found["mean"])} if found else {}
    if "error" in found:
        figures["stderr_db"] = 10 / math.log(10) * found["error"] / found["mean"]
    return figures
