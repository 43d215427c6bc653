"""What a command may change in a live run, and what a change implies."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from beamformer import InputError
from dsp.beams.following import Pointing
from dsp.beams.settings import DspSettings
from mimobeam.settings.adjusting import PROCESSING_KEYS, adjusted
from mimobeam.settings.overrides import steps
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.text import Table
from mimobeam.settings.validation import validated

_BEAM_KEYS = ("angle_deg", "elevation_deg", "gate", "range_m", "doppler_hz", "follow")
_STEERABLE = re.compile(
    rf"dsp\.(look_deg|training)|(detect|beamformer)\.\w+"
    rf"|beams\.(\d{{1,4}})\.({'|'.join(_BEAM_KEYS)})"
)


def spelt_out(
    asked: Mapping[str, Any], scenario: Scenario, pointings: Sequence[Pointing], tracks: set[int]
) -> Table:
    """A command as the overrides that are recorded, which need no knowledge of the moment.

    A beam that stops following, or follows something else, starts from where it points now.
    """
    changes = {".".join(steps(key)): value for key, value in asked.items()}
    if not changes:
        raise InputError("the command changes nothing; give --set KEY=VALUE")
    for key in changes:
        if not _STEERABLE.fullmatch(key):
            raise InputError(
                f"{key:.80} cannot be steered. These can: dsp.look_deg, dsp.training, the keys "
                f"of [detect] and of [beamformer], and beams.N."
                f"{{{', '.join(_BEAM_KEYS)}}}"
            )
        if key.startswith("detect.") and not scenario.detect:
            raise InputError(f"cannot set {key}: this run has no [detect]")
        if not (key.startswith("detect.") or pointings):
            raise InputError(f"cannot set {key}: this run only searches, and has no beam")
    beams = scenario.active_beams
    if "dsp.look_deg" in changes:
        if all(beam.angle_deg is not None or beam.follow is not None for beam in beams):
            look = validated(DspSettings, {"look_deg": changes.pop("dsp.look_deg")}, "dsp.")
            if changes.setdefault("beams.0.angle_deg", look.look_deg) != look.look_deg:
                raise InputError("dsp.look_deg and beams.0.angle_deg both turn beam 0; give one")
        elif scenario.dsp.look_waypoints:
            changes["dsp.look_waypoints"] = []
    for index in sorted({int(key.split(".")[1]) for key in changes if key.startswith("beams.")}):
        if index >= len(beams):
            raise InputError(f"there is no beam {index}: the run has {len(beams)}, counted from 0")
        changes = _held(index, changes, scenario, pointings[index], tracks) | changes
    return changes


def steered(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """The settings after a command that has been spelt out."""
    changed = adjusted(scenario, changes, PROCESSING_KEYS)
    if changed.track and not scenario.track:
        raise InputError("no beam can follow: this run has no [track]")
    if len(changed.active_beams) != len(scenario.active_beams):
        raise InputError("a command cannot add a beam")
    if scenario.dsp.forgetting and any(key.endswith((".gate", ".range_m")) for key in changes):
        raise InputError("with dsp.forgetting a beam keeps its gate: the others' past is not held")
    return changed


def _held(
    index: int, changes: Table, scenario: Scenario, pointing: Pointing, tracks: set[int]
) -> Table:
    """What must be written down so that the beam keeps the rest of its present aim."""
    prefix, beam = f"beams.{index}.", scenario.active_beams[index]
    follow = changes.get(prefix + "follow")
    if str(follow).isdecimal() and scenario.track and int(str(follow)) not in tracks:
        known = ", ".join(map(str, sorted(tracks)[:20])) or "none"
        raise InputError(f"there is no confirmed track {follow}; there are: {known}")
    held: Table = {}
    if follow is not None or beam.follow is not None:
        held = {"angle_deg": pointing.angle_deg, "elevation_deg": pointing.elevation_deg}
        if prefix + "range_m" not in changes:
            held["gate"] = pointing.gate
        if follow is None:
            held["follow"] = None
            same = _keeps_target(prefix, changes, scenario, pointing)
            doppler_hz = pointing.doppler_hz if same else None
            if doppler_hz is not None or beam.doppler_hz is not None:
                held["doppler_hz"] = doppler_hz
    elif not scenario.beams and beam.elevation_deg:
        held = {"elevation_deg": beam.elevation_deg}
    return {prefix + key: value for key, value in held.items()}


def _keeps_target(prefix: str, changes: Table, scenario: Scenario, pointing: Pointing) -> bool:
    """Whether a beam that stops following should keep its track's Doppler.

    In another gate it has another target. Target-free training finds the Doppler for itself, and
    would cancel a target in a new direction if it were held to the old one.
    """
    same: Table = {"gate": pointing.gate, "range_m": None}
    if changes.get("dsp.training", scenario.dsp.training) == "target-free":
        same["angle_deg"] = pointing.angle_deg
    return all(changes.get(prefix + key, value) == value for key, value in same.items())
