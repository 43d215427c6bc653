"""Settings that are valid, but that a command or a source has no use for."""

import logging
from collections.abc import Mapping
from typing import Any, Literal

from beamformer import InputError
from mimobeam.settings.overrides import steps

log = logging.getLogger("mimobeam")

Command = Literal["detect", "inspect", "calibrate", "simulate"]

_BEAMS = ("dsp", "beamformer", "compare", "beams")
_GATE = ("capture.range_m", "capture.range_bin")
_PACING = ("link.pulses_per_message", "link.latency_s")

# For each command: why it has no use for some keys, and those keys or their tables.
_UNUSED: dict[Command, dict[str, tuple[str, ...]]] = {
    "detect": {
        "detect solves no beams": _BEAMS,
        "detect searches every gate; radar.gates keeps only the nearest": _GATE,
        "detect sends no messages": _PACING,
    },
    "inspect": {
        "inspect solves no beams and follows no tracks": (*_BEAMS, "track"),
        "inspect looks at every gate, with the clutter left in": (*_GATE, "capture.remove_clutter"),
        "inspect sends no messages": ("link",),
    },
    "calibrate": {
        "calibrate only measures one reflector": (
            *("dsp.window", "dsp.update_every", "dsp.forgetting", "dsp.training"),
            *("beamformer", "compare", "detect", "track", "link"),
        ),
    },
    "simulate": {"simulate stops at the ADC": (*_BEAMS, "detect", "track", "link")},
}
_RESULTS = {
    "simulate": "the samples",
    "detect": "points or tracks",
    "inspect": "the returns",
    "calibrate": "the factors",
}


def warn_of_unused(overrides: Mapping[str, Any], command: Command) -> None:
    """A key in a scenario's file may be there for a run, but an override is meant for now."""
    given = [key for key, value in overrides.items() for key in _dotted(key, value)]
    for reason, unused in _UNUSED[command].items():
        within = tuple(f"{name}." for name in unused)
        if keys := [key for key in given if ".".join([*steps(key), ""]).startswith(within)]:
            log.warning("%s has no effect on %s: %s", ", ".join(keys), _RESULTS[command], reason)


def refuse_idle_repair(table: Mapping[str, Any], reason: str | None) -> None:
    """Refuse `frontend.repair`, if it is given and there is a reason that it cannot act."""
    given = table.get("frontend")
    if reason and isinstance(given, Mapping) and given.get("repair") is not None:
        raise InputError(f"frontend.repair would have no effect: {reason}; leave it out")


def _dotted(key: str, value: Any) -> list[str]:
    """An override may be a whole table."""
    if isinstance(value, Mapping) and value:
        return [f"{key}.{inner}" for inner in value]
    return [key]
