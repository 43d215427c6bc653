"""Warnings about a study's settings that have no effect, given before any trial runs."""

import math
from collections.abc import Iterator
from typing import Any

from mimobeam.settings.adjusting import idle_keys
from mimobeam.settings.methods import unused_arguments
from mimobeam.settings.overrides import steps
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.text import Table
from mimobeam.study.settings import Study
from mimobeam.study.sweep import UNSET, axis, covers
from mimobeam.study.trials import counted_pulses, follows
from sim.emitter_settings import Source

_SWITCHING = "on_s", "off_s", "repeat_s"


def unheeded(study: Study, given: Table, scenarios: list[Scenario]) -> list[str]:
    """A warning for each. `given` holds the scenario keys of `--set`."""
    swept = [key for joined, values in study.sweep.items() for key in axis(joined, values)[0]]
    written = [*study.set, *(key for case in study.cases for key in case.set)]
    idle = [
        f"{key} has no effect: {reason}"
        for key in dict.fromkeys([*swept, *written])
        if (reason := _idle(study, key, scenarios, placeholder=key not in [*swept, *given]))
    ]
    if study.measure != "guarantee" and any(case.worst_case for case in study.cases):
        idle.append('worst_case has no effect: it needs measure = "guarantee"')
    silent = _silent(study, scenarios, [*swept, *written])
    return list(dict.fromkeys([*_replaced(study, given, swept), *idle, *silent]))


def _replaced(study: Study, given: Table, swept: list[str]) -> Iterator[str]:
    for key, value in [*study.set.items(), *(item for c in study.cases for item in c.set.items())]:
        for other in swept:
            if key not in given and covers(other, key):
                yield f"{key} is set, but the sweep of {other} takes its place"
            elif key in given and covers(key, other) and _holds(value, other, key):
                yield f"{other} is swept, which takes the place of its value in {key}"
    for case in study.cases:
        for key, value in given.items():
            for other, own in case.set.items():
                if steps(other) == steps(key):
                    yield f"{key} = {value} takes the place of {own} in the case {case.name!r}"
                elif covers(other, key) and own == UNSET:
                    yield f"{key} has no effect in the case {case.name!r}, which unsets {other}"
                elif covers(key, other) and _holds(value, other, key):
                    yield f"the case {case.name!r} keeps its own {other}, whatever {key} says"


def _holds(value: Any, key: str, outer: str) -> bool:
    """Whether the value of `outer` gives `key`."""
    for step in steps(key)[len(steps(outer)) :]:
        inner = {str(n): item for n, item in enumerate(value)} if isinstance(value, list) else value
        if not isinstance(inner, dict) or step not in inner:
            return False
        value = inner[step]
    return True


def _idle(study: Study, key: str, scenarios: list[Scenario], placeholder: bool) -> str | None:
    """Why a key cannot change a result. A file may hold a place for what `draw` replaces."""
    path = steps(key)
    if path[0] in ("link", "name"):
        return "a trial runs in one process, unwatched"
    if path == ["detect", "method"] and any(_studied_plugin(study, s) for s in scenarios):
        return None  # it says whose keys the table holds
    if path in (
        [["detect", "method"]] if study.detects else [["beamformer", "method"], ["compare"]]
    ):
        return "the study's own key chooses them, as in methods = [...]"
    if study.detects and path[0] in ("dsp", "beamformer", "compare", "beams", "track"):
        return f'measure = "{study.measure}" scores detections, not beams or tracks'
    if not study.detects and path[0] in ("detect", "track") and not any(map(follows, scenarios)):
        return f'measure = "{study.measure}" scores beams, and none follows a track'
    if placeholder:
        return None
    if path[0] == "beamformer" and unused_arguments(path[1:2], study.methods):
        return f"it is not an argument of {' or '.join(study.methods)}"
    if all(idle := [idle_keys(scenario).get(".".join(path)) for scenario in scenarios]):
        return idle[0]
    if study.draw and path[0] != "beams":
        drawn = ["angle_deg", "look_deg"] + ["range_m"] * bool(study.draw.range_m)
        drawn += ["doppler_hz", "velocity_m_s"] * bool(study.draw.doppler_hz)
        if path[-1] in drawn and "waypoints" not in path and "look_waypoints" not in path:
            return "draw replaces it in every trial"
    return None


def _studied_plugin(study: Study, scenario: Scenario) -> bool:
    detect = scenario.detect
    return bool(detect and detect.model_extra and detect.method in study.methods)


def _silent(study: Study, scenarios: list[Scenario], varied: list[str]) -> Iterator[str]:
    """Sources that are off in all the pulses that count, unless that is what the study varies."""
    notes: dict[str, list[str | None]] = {}
    for scenario in scenarios:
        pulses = counted_pulses(scenario, study.detects)
        for name, source in _named_sources(scenario):
            notes.setdefault(name, []).append(_why_silent(name, source, scenario, pulses))
    for name, found in notes.items():
        timed = any(steps(k) == steps(f"{name}.{last}") for k in varied for last in _SWITCHING)
        if all(found) or not timed:
            yield from list(filter(None, found))[:1]


def _why_silent(name: str, source: Source, scenario: Scenario, pulses: range) -> str | None:
    timing = scenario.timing
    start_s, end_s = timing.time_s(pulses.start), timing.end_s(pulses.stop)
    if (on := timing.pulse_at(source.on_s)) >= pulses.stop:
        step = scenario.dsp.update_every
        enough = pulses.stop + step * math.ceil((on + scenario.dsp.window - pulses.stop) / step)
        return (
            f"{name} has no effect: it switches on at {source.on_s:g} s, and a trial ends at "
            f"{end_s:g} s. Set pulses = {enough}, or {name}.on_s = 0"
        )
    if source.off_s is None:
        return None
    shift_s = 0.0  # to the first cycle that is not over when the pulses begin
    if source.repeat_s and start_s >= source.off_s:
        shift_s = source.repeat_s * (1 + (start_s - source.off_s) // source.repeat_s)
    on, off = (timing.pulse_at(time_s + shift_s) for time_s in (source.on_s, source.off_s))
    if on < pulses.stop and off > pulses.start:
        return None
    return (
        f"{name} has no effect: it is off from {start_s:g} to {end_s:g} s, the part of a trial "
        f"that counts. Change pulses, or {name}.off_s"
    )


def _named_sources(scenario: Scenario) -> Iterator[tuple[str, Source]]:
    if scenario.target:
        yield "target", scenario.target
    for key in "targets", "interferers", "jammers":
        yield from ((f"{key}.{n}", source) for n, source in enumerate(getattr(scenario, key)))
