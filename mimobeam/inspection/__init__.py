"""`mimobeam inspect` and `calibrate`: what a recording, a scenario or a data file holds."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from beamformer import InputError
from mimobeam.capture.files.kinds import check_raw, file_kind
from mimobeam.capture.scenario.scenario_table import capture_table
from mimobeam.capture.scenario.sidecar import described
from mimobeam.inspection.files import describe_config, describe_data_file
from mimobeam.inspection.findings import Findings
from mimobeam.inspection.runs import examine_recording, examine_scenario
from mimobeam.settings.bundled import locate
from mimobeam.settings.capture import Capture
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.unused import warn_of_unused
from mimobeam.settings.validation import validated
from mimobeam.sources.loading import ScenarioLike, load_scenario
from mimobeam.support.errors import printable
from mimobeam.support.files import check_apart, check_writable

log = logging.getLogger("mimobeam")


def inspect(
    subject: str,
    overrides: Mapping[str, Any],
    picture: Path | None,
    force: bool,
    config: Path | None = None,
    board: str | None = None,
) -> None:
    """Print the findings, and draw the maps and the array if asked."""
    path = locate("scenarios", subject)
    if picture:
        if picture.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"cannot draw {picture.name}: it must end in .png, .svg or .pdf")
        check_writable(picture, force)
        check_apart(picture, [path])
    given = {"capture.config": config and str(config.absolute()), "capture.board": board}
    findings = _examine(path, {k: v for k, v in given.items() if v is not None} | dict(overrides))
    print(printable("\n".join(findings.lines)), flush=True)
    for warning in findings.warnings:
        log.warning("%s", warning)
    if picture:
        if findings.array is None:
            raise InputError(
                "there is nothing to draw until a scenario, or --config and --board, "
                "gives the axes and the array"
            )
        from mimobeam.inspection.picture import draw

        draw(findings, picture)


def _examine(path: Path, overrides: dict[str, Any]) -> Findings:
    kind = file_kind(path)
    if kind == "toml":
        return examine_scenario(_loaded(path, overrides))
    if kind == "mcap":
        _refuse_others(overrides, (), f"{path} is a recording")
        return examine_recording(path)
    if kind == "config":
        chosen = ("capture.profile", "capture.subframe", "capture.board", "capture.tx_order")
        _refuse_others(overrides, chosen, f"{path} is a configuration, and holds no samples")
        keys = {key.partition(".")[2]: value for key, value in overrides.items()}
        capture = validated(Capture, keys | {"file": str(path)}, "capture.")
        return describe_config(path, capture)
    if table := described(path, overrides):
        return examine_scenario(_loaded(table, overrides), True)
    if overrides or (kind == "sigmf" and _names_its_array(path)):
        return examine_scenario(_loaded(capture_table(path, None, None), overrides), True)
    if kind in (None, "dca1000"):
        check_raw([path])
    if kind is None:
        raise InputError(
            f"{path} is no recording, scenario, configuration or array file that mimobeam knows; "
            "if it holds a DCA1000's raw words, add --config FILE --board NAME"
        )
    return describe_data_file(path, kind)


def _loaded(scenario: ScenarioLike, overrides: Mapping[str, Any]) -> Scenario:
    loaded = load_scenario(scenario, overrides)
    warn_of_unused(overrides, "inspect")
    return loaded


def _refuse_others(overrides: Mapping[str, Any], allowed: tuple[str, ...], reason: str) -> None:
    if unused := [key for key in overrides if key not in allowed]:
        raise InputError(f"{unused[0]} would change nothing: {reason}")


def _names_its_array(path: Path) -> bool:
    from mimobeam.capture.arrays.sigmf_files import sigmf_settings

    return "array" in sigmf_settings([path])
