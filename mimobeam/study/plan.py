"""From a study file to its points, each a resolved scenario, and the batches of trials to run."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from beamformer import InfeasibleError, InputError
from mimobeam.settings.adjusting import changed_table
from mimobeam.settings.bundled import locate
from mimobeam.settings.methods import unused_arguments
from mimobeam.settings.overrides import overridden, steps
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.text import Table, local_path, normalised, read_toml
from mimobeam.settings.validation import validated
from mimobeam.sources.loading import resolve
from mimobeam.study.detection import frame_search
from mimobeam.study.draws import check_drawable
from mimobeam.study.guarantee import check_guaranteed
from mimobeam.study.notes import unheeded
from mimobeam.study.settings import Study
from mimobeam.study.sweep import UNSET, axis, column_names, covers, pinned

MAX_POINTS = 10_000
MAX_SOLVES = 10_000_000

_BATCH = 25

StudyLike = Mapping[str, Any] | str | os.PathLike[str]


class Batch(NamedTuple):
    """Trials [first, stop) of one point."""

    point: int
    first: int
    stop: int


@dataclass(frozen=True)
class Point:
    """One combination of a case and the swept values."""

    labels: Table  # by column
    scenario: Scenario
    worst_case: bool
    infeasible: dict[str, str]  # why, by method


@dataclass(frozen=True)
class Plan:
    """A study, worked out and checked before any trial runs."""

    study: Study
    points: list[Point]
    axes: list[list[str]]  # the columns of each sweep; the first is the horizontal axis
    notes: list[str]  # warnings about settings that have no effect

    @property
    def methods(self) -> list[str]:
        """Each once."""
        return list(dict.fromkeys(self.study.methods))

    def batches(self, point: int | None = None) -> Iterator[Batch]:
        """Of one point, or of all. They do not depend on the number of workers."""
        trials = self.study.trials
        for number in range(len(self.points)) if point is None else [point]:
            for first in range(0, trials, _BATCH):
                yield Batch(number, first, min(first + _BATCH, trials))

    def arguments(self, batch: Batch) -> tuple[Table, Table, list[str], bool, range]:
        """Those of `run_trials`."""
        point, study = self.points[batch.point], self.study.model_dump(mode="json")
        names = [name for name in self.methods if name not in point.infeasible]
        return study, point.scenario.table(), names, point.worst_case, range(*batch[1:])

    def table(self) -> Table:
        """The resolved settings."""
        points = [{"labels": p.labels, "scenario": p.scenario.table()} for p in self.points]
        return {"study": self.study.model_dump(mode="json"), "points": points}


def load_plan(source: StudyLike, overrides: Mapping[str, Any]) -> Plan:
    """Overrides of keys that a study does not have are the scenario's, and win over the file's."""
    written, folder = _read(source)
    own = {key: value for key, value in overrides.items() if steps(key)[0] in Study.model_fields}
    study = validated(Study, overridden(written, own))
    given = {k: UNSET if v is None else v for k, v in overrides.items() if k not in own}
    sweep, given = pinned(study.sweep, normalised(given))
    replaced = [*given, *(["pulses"] if study.pulses else [])]
    kept = {key: value for key, value in study.set.items() if key not in replaced}
    study = study.model_copy(update={"sweep": sweep, "set": kept | given})
    base, folder = _base(study, folder)

    axes = [axis(keys, values) for keys, values in study.sweep.items()]
    count = max(len(study.cases), 1) * math.prod(map(len, axes))
    if count > MAX_POINTS or count * study.trials * len(study.methods) > MAX_SOLVES:
        raise InputError(
            f"{count} points × {study.trials} trials × {len(study.methods)} methods is over the "
            f"limit of {MAX_POINTS} points and {MAX_SOLVES} solves"
        )
    columns = column_names([key for rows in axes for key in rows[0]], ["method", "case"])
    arguments = [steps(key)[1] for key in columns if key.lower().startswith("beamformer.")]
    if not study.detects and (unused := unused_arguments(arguments, study.methods)):
        raise InputError(
            f"beamformer.{unused[0]} is not an argument of {' or '.join(study.methods)}"
        )
    points = []
    for case in study.cases or [None]:
        own = case.set if case else {}
        for settings in product(*reversed(axes)):
            swept = {key: value for part in reversed(settings) for key, value in part.items()}
            labels = {"case": case.name} if case else {}
            labels |= {columns[key]: value for key, value in swept.items()}
            try:
                table = _layered(base, study, own, swept, given)
                scenario = _scenario(study, table, folder, "pulses" in study.set | own | swept)
                infeasible = _infeasible(study, scenario)
            except InputError as error:
                where = ", ".join(f"{column} = {value}" for column, value in labels.items())
                raise InputError(f"at {where}: {error}" if where else str(error)) from None
            points.append(Point(labels, scenario, bool(case and case.worst_case), infeasible))
    notes = unheeded(study, given, [point.scenario for point in points])
    return Plan(study, points, [[columns[key] for key in rows[0]] for rows in axes], notes)


def _read(source: StudyLike) -> tuple[Table, Path]:
    if isinstance(source, Mapping):
        return normalised(dict(source)), Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a study is a path, a name or a dict, not {type(source).__name__}")
    path = locate("studies", Path(source))
    return read_toml(path), path.parent


def _base(study: Study, folder: Path) -> tuple[Table, Path]:
    """The scenario before any change, and the folder that its paths start from."""
    if isinstance(study.scenario, dict):
        return study.scenario, folder
    beside = local_path(study.scenario, folder)
    path = locate("scenarios", beside if beside.is_file() or beside.suffix else study.scenario)
    return {"name": path.stem} | read_toml(path), path.parent


def _layered(table: Table, study: Study, case: Table, swept: Table, given: Table) -> Table:
    """In turn: the study's keys, the given, the case's, the swept, and given ones they replaced."""

    def real(layer: Table) -> Table:
        return {key: None if value == UNSET else value for key, value in layer.items()}

    varied = case | swept
    late = {k: v for k, v in given.items() if any(covers(outer, k) for outer in varied)}
    table = overridden(table, real({k: v for k, v in study.set.items() if k not in given}))
    table = changed_table(table, real({k: v for k, v in given.items() if k not in late}))
    table = overridden(overridden(table, real(case)), real(swept))
    for key, value in late.items():
        if value == UNSET:
            with suppress(InputError):  # the case may have unset it already
                table = overridden(table, {key: None})
        elif not any(v == UNSET and k != key and covers(k, key) for k, v in varied.items()):
            table = changed_table(table, {key: value})
    return table


def _scenario(study: Study, table: Table, folder: Path, own_length: bool) -> Scenario:
    """With the study's methods, and a trial's length, unless it keeps its `own_length`."""
    if "capture" in table:
        raise InputError("a study scores against the truth, so it needs a simulated scene")
    if study.detects:
        named = isinstance(table.get("detect"), dict) and table["detect"].get("method")
        methods: Table = {"detect.method": named if named in study.methods else study.methods[0]}
    else:
        methods = {"beamformer.method": study.methods[0], "compare": list(study.methods[1:])}
    scenario = resolve(table, methods, folder)
    drawn = study.draw and study.draw.scene
    if not (scenario.all_targets or drawn) and study.measure != "false-alarms":
        raise InputError(f'measure = "{study.measure}" needs a simulated scene with a target')
    if study.measure == "guarantee":
        check_guaranteed(scenario)
    if study.draw:
        check_drawable(scenario, study.draw)

    key, least = "dsp.window", scenario.dsp.window
    if study.detects and scenario.radar:
        key, least = "radar.frame_pulses", scenario.radar.frame_pulses
    pulses = scenario.pulses if own_length else study.pulses or least
    if pulses < least:
        raise InputError(f"pulses = {pulses} is less than {key} = {least}")
    return scenario.model_copy(update={"pulses": pulses})


def _infeasible(study: Study, scenario: Scenario) -> dict[str, str]:
    reasons = {}
    for name in study.methods:
        try:
            frame_search(scenario, name) if study.detects else scenario.method(name)
        except InfeasibleError as error:
            reasons[name] = str(error)
    return reasons
