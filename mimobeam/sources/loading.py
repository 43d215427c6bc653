"""From whatever a user calls a scenario to resolved settings, the same by every way in."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from beamformer import InputError, Radar
from beamformer.model.plausibility import UNITS, check_positions, check_radar
from dsp.beams.settings import MAX_WINDOW
from dsp.frontend.adc import why_no_repair
from dsp.frontend.stage import PulseLayout
from mimobeam.settings.adjusting import changed_table, finished, idle_keys, warn_of_dropped_keys
from mimobeam.settings.beam_warnings import beam_warnings
from mimobeam.settings.bundled import locate
from mimobeam.settings.folding import folding_warnings
from mimobeam.settings.methods import unused_arguments
from mimobeam.settings.origin import Origin
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.sensor_warnings import sensor_warnings
from mimobeam.settings.text import Table, normalised, read_toml
from mimobeam.settings.unused import refuse_idle_repair
from mimobeam.settings.validation import validated

log = logging.getLogger("mimobeam")

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]

_OF_A_SENSOR = {"capture.config": "sensor.config", "capture.board": "sensor.board"}


def load_scenario(
    scenario: ScenarioLike = "paper", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read and check a scenario, and fill in what follows from it.

    Args:
        scenario: A TOML file, a bundled name, a dict with the file's keys, or a `Scenario`.
        overrides: Changes by dotted key, as in `--set`: `{"dsp.window": 200}`. None unsets a key.

    Raises:
        InputError: It names the key, its value and what would work.
    """
    return scenario_of(scenario, overrides)


def scenario_of(
    scenario: ScenarioLike,
    overrides: Mapping[str, Any] | None = None,
    samples: ArrayLike | None = None,
    implied: tuple[str, ...] = (),
) -> Scenario:
    """As `load_scenario`. `samples` stands in for `capture.file`; `implied` tables are added."""
    overrides = overrides or {}
    if isinstance(scenario, Scenario):
        origin = scenario._origin
        table = origin.written(scenario) if origin else normalised(scenario)
        as_loaded = origin and table == origin.table and all(key in table for key in implied)
        if as_loaded and not overrides and samples is None:
            return scenario
        return resolve(table, overrides, origin.folder if origin else Path(), samples, implied)
    if isinstance(scenario, Mapping):
        table, folder, where = normalised(scenario), Path(), "the scenario"
    elif isinstance(scenario, str | os.PathLike):
        path = locate("scenarios", Path(scenario))
        table, folder, where = {"name": path.stem} | _read(path), path.parent, str(path)
    else:
        raise InputError(
            f"a scenario is a path, a name, a dict or a Scenario, not {type(scenario).__name__}; "
            "an array goes in samples="
        )
    loaded = resolve(table, overrides, folder, samples, implied)
    _warn_of_idle_keys(table, loaded, where)
    return loaded


def resolve(
    table: Table,
    overrides: Mapping[str, Any],
    folder: Path,
    samples: ArrayLike | None = None,
    implied: tuple[str, ...] = (),
) -> Scenario:
    """Apply the overrides, validate, and fill in what a capture or the target implies."""
    if "sensor" in table:  # the commands' --config and --board
        overrides = {_OF_A_SENSOR.get(key, key): value for key, value in overrides.items()}
    given, table = table, changed_table(table, overrides, implied)
    written = table
    if "sensor" in table:
        if "capture" in table or samples is not None:
            raise InputError("[sensor] simulates a radar, so it cannot go with a capture's samples")
        from mimobeam.sources.sensor_table import with_sensor_resolved, without_replaced_keys

        written = without_replaced_keys(table, overrides)
        table = with_sensor_resolved(written, folder)
    elif "capture" in table or samples is not None:
        from mimobeam.capture.scenario.scenario_table import with_capture_resolved

        table = with_capture_resolved(table, folder, samples)
    scenario = validated(Scenario, _with_window(table))
    if sensor := scenario.sensor:
        refuse_idle_repair(table, why_no_repair(PulseLayout(1, 1, sensor.samples)))
    elif not scenario.capture:
        refuse_idle_repair(table, "only a scene with [sensor] has ADC samples")
    for warning in (unlikely := _unlikely(scenario, written)):
        log.warning("%s", warning)
    if "look_deg" not in scenario.dsp.model_fields_set:
        points, targets = scenario.dsp.look_waypoints, scenario.all_targets
        look_deg = scenario.start_of(targets[0])[1] if targets else 0.0
        look_deg = points[0].angle_deg if points else look_deg
        looking = scenario.dsp.model_copy(update={"look_deg": look_deg})
        scenario = scenario.model_copy(update={"dsp": looking})
    unused_arguments(scenario.beamformer.arguments, scenario.method_names)  # refuses a misspelt one
    scenario = finished(scenario, overrides)
    warn_of_dropped_keys(given, overrides, scenario)
    folding = [] if unlikely else folding_warnings(scenario)  # a wrong unit would explain it
    for warning in *beam_warnings(scenario).values(), *folding, *sensor_warnings(scenario):
        log.warning("%s", warning)
    scenario._origin = Origin(written, folder.absolute(), dict(scenario))
    return scenario


def _unlikely(scenario: Scenario, written: Table) -> list[str]:
    """Of what the user wrote. A capture's chirp has been checked, and a board's array is sound."""
    radar, capture = scenario.radar or Radar(), scenario.capture
    given = radar.model_dump(include=UNITS.keys() & (written.get("radar") or {}), exclude_none=True)
    found = check_radar(given, radar.frame_pulses / scenario.prf_hz)
    carrier_ghz = radar.carrier_ghz or (capture.chirp.carrier_ghz if capture else None)
    return found + (check_positions(scenario.array, carrier_ghz) if "array" in written else [])


def _read(path: Path) -> Table:
    try:
        return read_toml(path)
    except InputError:
        from mimobeam.capture.files.kinds import check_scenario

        check_scenario(path)
        raise


def _with_window(table: Table) -> Table:
    """With a radar, the window and the time between updates are one frame by default."""
    dsp, radar = table.get("dsp", {}), table.get("radar")
    if not (isinstance(dsp, dict) and isinstance(radar, dict)):
        return table
    frame = min(validated(Radar, radar, "radar.").frame_pulses, MAX_WINDOW)
    return table | {"dsp": {"window": frame, "update_every": frame} | dsp}


def _warn_of_idle_keys(table: Table, scenario: Scenario, where: str) -> None:
    if isinstance(given := table.get("beamformer"), dict):
        names = {str(given.get("method", "chebyshev")).strip().lower(), *scenario.method_names}
        for key in unused_arguments(given, names):
            log.warning(
                "%s: beamformer.%s is not used by %s", where, key, scenario.beamformer.method
            )
    for key, reason in idle_keys(scenario).items():
        section, name = key.split(".")
        if isinstance(table.get(section), dict) and table[section].get(name) not in (None, []):
            log.warning("%s: %s has no effect: %s", where, key, reason)
