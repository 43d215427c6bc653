"""Changing the processing of pulses that a source or a recording has fixed."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from beamformer import InfeasibleError, InputError
from mimobeam.settings.methods import build_method, unused_arguments
from mimobeam.settings.overrides import dropped_keys, overridden, steps
from mimobeam.settings.scenario import Beamformer, Scenario
from mimobeam.settings.stages import STAGES
from mimobeam.settings.text import Table
from mimobeam.settings.validation import suggestion, validated
from sim.emitter_settings import PER_PULSE

log = logging.getLogger("mimobeam")

PROCESSING_KEYS = ("dsp", "beamformer", "compare", "beams", "detect", "track")
DSP_KEYS = (*PROCESSING_KEYS, "array", "mount", "name")
REPLAY_KEYS = (*DSP_KEYS, "link", "pulses")

# It changes no pulse. Like the presumed array, it says what the pulses mean.
_SIGN_KEYS = (["capture", "positive_doppler"], ["radar", "positive_doppler"])


def check_adjustable(overrides: Mapping[str, Any], allowed: tuple[str, ...]) -> None:
    """Refuse keys that would change the pulses, which are given."""
    for key in overrides:
        if (top := steps(key)[0]) not in Scenario.model_fields:
            raise InputError(f"unknown key {key}; {suggestion(top, allowed)}")
        if top not in allowed and not ("array" in allowed and steps(key) in _SIGN_KEYS):
            raise InputError(f"cannot set {key} here: only {', '.join(allowed)} can change")


def adjusted(
    scenario: Scenario,
    overrides: Mapping[str, Any],
    allowed: tuple[str, ...],
    implied: tuple[str, ...] = (),
) -> Scenario:
    """Change how given pulses are processed. The `implied` tables are added where absent."""
    check_adjustable(overrides, allowed)
    overrides = _with_one_sign(scenario, overrides)
    changed = validated(Scenario, changed_table(scenario.table(), overrides, implied))
    _check_array(scenario, changed)
    new = changed.beamformer.arguments.keys() - scenario.beamformer.arguments.keys()
    unused_arguments(new, changed.method_names)
    changed = finished(changed, overrides)
    warn_of_dropped_keys(scenario.table(), overrides, changed)
    return changed


def _with_one_sign(scenario: Scenario, overrides: Mapping[str, Any]) -> Mapping[str, Any]:
    """A resolved scenario has the sign of Doppler in `[capture]` and in `[radar]`."""
    changes = dict(overrides)
    for key in (key for key in overrides if steps(key) in _SIGN_KEYS):
        if scenario.radar is None:
            raise InputError(f"{key} would have no effect: without [radar] there are no velocities")
        sign = changes.pop(key)
        changes |= {".".join(path): sign for path in _SIGN_KEYS if getattr(scenario, path[0])}
    return changes


def warn_of_dropped_keys(table: Table, overrides: Mapping[str, Any], changed: Scenario) -> None:
    """An override whose value is a table replaces that table, which is easy to overlook."""
    if any(isinstance(value, Mapping) for value in overrides.values()):
        for key, names in dropped_keys(table, overrides, changed.table()).items():
            log.warning(
                "setting %s replaces the whole table, and so drops its %s; "
                "to change one key and keep the rest, set %s.KEY",
                *(key, ", ".join(names), key),
            )


def changed_table(
    table: Table, overrides: Mapping[str, Any], implied: tuple[str, ...] = ()
) -> Table:
    """`overridden`, with what the changes imply for the keys beside them."""
    paths = [steps(key) for key in overrides]
    if not table.get("beams") and any(path[:2] == ["beams", "0"] for path in paths):
        table = table | {"beams": [{}]}  # the default beam
    for stage in STAGES:  # a plug-in's own keys go with it
        old, key = table.get(stage.key), [stage.key, "method"]
        methods = [value for name, value in overrides.items() if steps(name) == key]
        if not (isinstance(old, dict) and methods and "method" in old):
            continue
        if str(old["method"]).strip().lower() != str(methods[-1]).strip().lower():
            ours = {name: value for name, value in old.items() if name in stage.table.model_fields}
            table = table | {stage.key: ours}
    table = {key: {} for key in implied} | overridden(table, overrides)
    beams = table.get("beams")
    beams = [beam for beam in beams if isinstance(beam, dict)] if isinstance(beams, list) else []
    if ["beamformer", "probability"] in paths and ["beamformer", "eta_tx"] not in paths:
        _drop_outgrown_share(table["beamformer"])
    if any(beam.get("follow") is not None for beam in beams) and ["track"] not in paths:
        table.setdefault("track", {})
    if "track" in table and ["detect"] not in paths:
        table.setdefault("detect", {})
    return table


def finished(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """Refuse overrides that could have no effect, and write out the methods' defaults.

    A recording then says exactly what ran.
    """
    names, arguments = scenario.method_names, scenario.beamformer.arguments
    paths = [steps(key) for key, value in overrides.items() if value is not None]
    for key, reason in idle_keys(scenario).items():
        if steps(key) in paths:
            raise InputError(f"{key} would have no effect: {reason}")
    if scenario.dsp.training == "target-free" and any(
        target.swerling_case in PER_PULSE for target in scenario.all_targets
    ):
        log.warning(
            "a target that changes from pulse to pulse has no Doppler band to take out, so it "
            "stays in the target-free training; give it one, as with target.doppler_hz = 300"
        )
    changed = [path[1] for path in paths if path[0] == "beamformer" and len(path) > 1]
    if unused := unused_arguments(changed, names):
        raise InputError(f"beamformer.{unused[0]} is not an argument of {' or '.join(names)}")
    dumps = []
    for name in names:
        with suppress(InfeasibleError):  # a run refuses that later, and a study reports it
            dumps.append(build_method(name, arguments).model_dump(mode="json"))
    resolved = dict(arguments)
    for key in dict.fromkeys(key for dump in dumps for key in dump):
        first, *others = (dump[key] for dump in dumps if key in dump)
        if first is not None and all(other == first for other in others):
            resolved[key] = first
    beamformer = Beamformer(method=scenario.beamformer.method, **resolved)
    tables = ((stage, getattr(scenario, stage.key)) for stage in STAGES)
    stages = {stage.key: stage.resolved(table) for stage, table in tables if table}
    return scenario.model_copy(update={"beamformer": beamformer, **stages})


def idle_keys(scenario: Scenario) -> dict[str, str]:
    """Keys that nothing uses, and why: defaults that no beam needs, or not a plug-in's."""
    beams = scenario.beams
    idle: dict[str, str] = {}
    if beams and all(beam.angle_deg is not None for beam in beams):
        reason = "every beam has a direction of its own; set beams.0.angle_deg"
        idle |= dict.fromkeys(["dsp.look_deg", "dsp.look_waypoints"], reason)
    if beams and not any(b.gate is None and b.range_m is None and b.follow is None for b in beams):
        reason = "every beam has a gate of its own; set beams.0.gate"
        idle |= dict.fromkeys(["capture.range_bin", "capture.range_m"], reason)
    for stage in STAGES:
        idle |= stage.idle_keys(table) if (table := getattr(scenario, stage.key)) else {}
    return idle


def _drop_outgrown_share(beamformer: Table) -> None:
    share, probability = beamformer.get("eta_tx"), beamformer.get("probability")
    if isinstance(share, float) and isinstance(probability, float) and share <= probability:
        del beamformer["eta_tx"]
        log.warning(
            "the scenario's beamformer.eta_tx = %g cannot give probability = %g, "
            "so the two sides take equal shares",
            *(share, probability),
        )


def _check_array(scenario: Scenario, changed: Scenario) -> None:
    was, now = ((s.array.tx.size, s.array.rx.size) for s in (scenario, changed))
    if changed.array.channels != scenario.array.channels:
        raise InputError(
            f"array has {changed.array.channels} channels, but the pulses have "
            f"{scenario.array.channels}"
        )
    if now != was and changed.link.truth and not changed.capture:
        raise InputError(
            f"array is {now[0]} × {now[1]}, but the pulses and their truth are of "
            f"{was[0]} × {was[1]}; to split the channels another way, do without the truth "
            "at the source or the replay: link.truth = false"
        )
