"""What the page is told of a run's settings: its controls, and what commands have changed."""

import zlib
from collections.abc import Iterator
from typing import Any

from pydantic_core import to_json

from beamformer import METHODS
from mimobeam.settings.scenario import Scenario


def controls(scenario: Scenario, beam: int) -> dict[str, Any]:
    """The key that each of the page's controls sets, if the run has a use for it, and its value."""
    beams, keys = scenario.active_beams, {}
    if scenario.detect:
        keys["pfa"] = "detect.pfa"
    if beams:
        keys |= {"method": "beamformer.method", "argument": "beamformer."}
        keys["angle"] = f"beams.{beam}.angle_deg" if scenario.beams else "dsp.look_deg"
        if scenario.array.planar:
            keys["elevation"] = f"beams.{beam}.elevation_deg"
    if beams and not scenario.dsp.forgetting:
        keys["training"] = "dsp.training"
        if scenario.gates > 1:
            keys["gate"] = f"beams.{beam}.gate"
        if scenario.track:
            keys["follow"] = f"beams.{beam}.follow"
    method, given = scenario.beamformer.method, scenario.beamformer.arguments
    fields = METHODS[method].model_fields if method in METHODS else {}
    defaults = {name: field.default for name, field in fields.items()}
    values = {name: given.get(name, default) for name, default in defaults.items()} or given
    return {
        "keys": keys,
        "follow": beams[beam].follow if beams else None,
        "method": method,
        "methods": list(dict.fromkeys([*METHODS, *scenario.method_names])),
        "arguments": [f"{name} = {_text(value)}" for name, value in values.items()],
        "training": scenario.dsp.training,
        "pfa": scenario.detect and scenario.detect.pfa,
    }


def listed(scenario: Scenario) -> dict[str, str]:
    """Every setting as text, by its dotted key as `--set` takes it."""
    table = scenario.table()
    table["dsp"]["training"] = scenario.dsp.training  # a table leaves out its default
    texts = {key: _text(value) for key, value in _leaves(table)}
    for key in [key for key in texts if key.endswith(".scatterers")]:  # up to megabytes each
        texts[key] = f"the file's rows, with the checksum {zlib.crc32(texts[key].encode()):08x}"
    return texts


def difference(before: Scenario, after: Scenario) -> str:
    """What a command did. A beam that is told to follow only starts from its gate and angles."""
    old, new = listed(before), listed(after)
    changed = [key for key in old | new if old.get(key) != new.get(key)]
    following = tuple(
        k.removesuffix("follow") for k in new if k.endswith(".follow") and k in changed
    )
    return ", ".join(
        f"{key} = {new[key]}" if key in new else f"{key} unset"
        for key in changed
        if key.endswith(".follow") or not key.startswith(following)
    )


def _text(value: Any) -> str:
    return "" if value is None else to_json(value, fallback=str).decode()


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(item, f"{key}.{name}".lstrip("."))
    elif value != []:
        yield key, value
