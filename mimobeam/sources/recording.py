"""A recording as a source, and the commands that steered it."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamformer import InputError, Pulses
from dsp import DetectSettings
from mimobeam.recording.header import LeadIn, read_header
from mimobeam.recording.reader import Recording
from mimobeam.settings.overrides import steps
from mimobeam.settings.scenario import Scenario
from mimobeam.wire.control import Command

log = logging.getLogger("mimobeam")


class RecordingSource:
    """See `Source`."""

    live, checked_at_end = False, True

    def __init__(self, path: str | Path) -> None:
        self._recording = Recording(path)
        self.first = self._recording.first_pulse

    def blocks(self, start: int) -> Iterator[Pulses]:
        return self._recording.blocks(start)


def commands_to_repeat(recording: Recording, overrides: Mapping[str, Any]) -> list[Command]:
    """The recorded commands, less the changes that would undo the user's own settings."""
    given = [steps(key) for key in overrides]

    def overruled(key: str) -> bool:
        path = steps(key)
        if path[0] == "beamformer":  # a method and its arguments go together
            return any(other[0] == "beamformer" for other in given)
        if path[0] == "detect" and path[1] not in DetectSettings.model_fields:
            path = ["detect", "method"] if ["detect", "method"] in given else path  # a plug-in's
        path = path[:2]
        return any(path[: len(other)] == other[:2] for other in given)

    commands, dropped = [], set()
    for command in recording.commands():
        dropped |= set(filter(overruled, command.changes))
        if changes := {key: value for key, value in command.changes.items() if key not in dropped}:
            commands.append(command.model_copy(update={"changes": changes}))
    if dropped:
        log.warning("your settings replace the recorded commands to %s", ", ".join(sorted(dropped)))
    return commands


def stored_lead_in(recording: Recording, scenario: Scenario) -> LeadIn | None:
    """What the tracker and the beams remembered at its first pulse, as far as it still applies."""
    stored, recorded = read_header(recording.path).lead_in, recording.scenario
    if not (stored and scenario.track and recorded.track):
        return None
    other_tracker = scenario.track.method != recorded.track.method
    if why := "the tracker has changed" if other_tracker else points_outdated(recorded, scenario):
        log.warning("%s, so tracks are numbered anew", why)
        return None
    same_beams = scenario.active_beams == recorded.active_beams
    return stored if same_beams else stored.model_copy(update={"pointings": None})


def points_outdated(recorded: Scenario, scenario: Scenario) -> str | None:
    """Why a recording's points cannot lead up to those that a replay finds, if they cannot."""
    if not recorded.detect:
        return "the recording holds no points"
    if scenario.radar != recorded.radar:
        return "the sign of Doppler has changed"
    same = np.array_equal(scenario.array.points, recorded.array.points)
    return None if same else "the array has changed"


def span_of(
    recording: Recording, scenario: Scenario, from_s: float | None, to_s: float | None
) -> tuple[int | None, int | None]:
    """The pulses between two times, from the start of a frame, and `scenario.pulses` at most.

    None is the file's own end.
    """
    if from_s is None and to_s is None:
        return None, None
    if not scenario.prf_known:
        raise InputError(
            "--from and --to need the capture's PRF, which it does not tell; use --pulses"
        )
    if not 0 <= (from_s or 0) < (1e12 if to_s is None else to_s) <= 1e12:
        raise InputError("--from must be 0 or more, and --to must come after it")
    timing, begin = scenario.timing, scenario.timing.pulse_at(from_s or 0)
    begin -= begin % timing.frame_pulses
    end = 2**62 if to_s is None else timing.pulse_at(to_s)
    least = max(scenario.dsp.window * bool(scenario.active_beams), timing.frame_pulses)
    start = stop = clock = 0
    for block in recording.blocks():  # gaps make the radar's clock differ from the stream's index
        clock, here = block.stop + block.lost, range(block.first, block.stop + 1)
        if block.first + block.lost < begin or not start:
            start = min(max(begin - block.lost, here[0]), here[-1]) if begin else 0
        stop = min(max(end - block.lost, here[0]), here[-1])
        if clock >= end:
            break
    first = max(start, recording.first_pulse)
    if stop - first < least:
        where = f"; the recording ends at {timing.end_s(clock):g} s" if clock < end else ""
        raise InputError(
            f"--from and --to leave under one window or frame of {least} pulses{where}"
        )
    return start or None, min(first + scenario.pulses, 2**62 if to_s is None else stop)
