"""`--set KEY=VALUE`: changing one key by its dotted path."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from beamformer import InputError
from mimobeam.settings.text import Table, normalised, parse_toml

# Keys that say the same thing in another way, and so give way to the key that is set.
_OTHER_FORM: dict[tuple[str, ...], tuple[str, ...]] = {
    ("array", "positions"): ("elements", "spacing"),
    ("array", "elements"): ("positions",),
    ("beams", "gate"): ("range_m",),
    ("beams", "range_m"): ("gate",),
}


def parse_overrides(assignments: Iterable[str]) -> Table:
    """Dotted keys and their values. A value is TOML if it can be, else text; none unsets."""
    overrides: Table = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, such as dsp.window=200, not {assignment!r}")
        try:
            value = parse_toml(f"value = {text}")["value"]
        except InputError:
            value = {"": None, "true": True, "false": False}.get(text.lower(), text)
        overrides.pop(key, None)  # the last one given is applied last
        overrides[key] = value
    return overrides


def steps(key: str) -> list[str]:
    """The parts of a dotted key. `interferers[0].inr_db` is `interferers.0.inr_db`."""
    return re.sub(r"\[(\d+)\]", r".\1", key.strip().lower()).split(".")


def overridden(table: Table, overrides: Mapping[str, Any]) -> Table:
    """A copy of `table` with the overrides applied."""
    result = normalised(table)
    for key, value in overrides.items():
        *parents, last = steps(key)
        holder = result
        for step in parents:
            place = _place(holder, step, key)
            holder = holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place]
        place = _place(holder, last, key)
        if value is not None:
            for other in _OTHER_FORM.get((*parents[:1], last), ()):
                if [*parents, other] not in map(steps, overrides):
                    holder.pop(other, None)
            holder[place] = normalised(value, f"{key}.")
        elif isinstance(holder, list) or place in holder:
            del holder[place]
        else:
            raise InputError(f"cannot unset {key}: it is not set")
    return result


def dropped_keys(before: Table, overrides: Mapping[str, Any], after: Table) -> dict[str, list[str]]:
    """For each override that replaces a table: the keys that it leaves out, and so changes."""
    dropped = {}
    for key, value in overrides.items():
        path = steps(key)
        old, new = (_table_at(table, path) for table in (before, after))
        if isinstance(value, Mapping):
            given = {name.lower() for name in value}
            given |= {other for name in given for other in _OTHER_FORM.get((path[0], name), ())}
            given |= {steps(other)[-1] for other in overrides if steps(other)[:-1] == path}
            if lost := [name for name in old if name not in given and new.get(name) != old[name]]:
                dropped[key] = lost
    return dropped


def _table_at(table: Any, path: list[str]) -> Table:
    for step in path:
        if isinstance(table, list):
            table = dict(zip(map(str, range(len(table))), table, strict=True))
        table = table.get(step) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def _place(holder: Any, step: str, key: str) -> Any:
    if isinstance(holder, dict):
        return step
    if not isinstance(holder, list):
        raise InputError(f"cannot set {key}: what comes before {step!r} is a value, not a table")
    if not step.isdecimal() or int(step) >= len(holder):
        raise InputError(f"cannot set {key}: {step!r} is not an index of a list of {len(holder)}")
    return int(step)
