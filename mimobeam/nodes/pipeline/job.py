"""What a pipeline is to do: its source, its stages, and the commands recorded for it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from beamformer import InputError
from dsp import DetectSettings, FrameDetector, PointTracker
from mimobeam.recording.header import LeadIn, is_recording
from mimobeam.recording.reader import Recording
from mimobeam.settings.adjusting import REPLAY_KEYS, adjusted
from mimobeam.settings.overrides import steps
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.stages import STAGES
from mimobeam.settings.unused import warn_of_unused
from mimobeam.sources.feed import Feed, open_feed
from mimobeam.sources.loading import ScenarioLike, scenario_of
from mimobeam.sources.recording import commands_to_repeat, stored_lead_in
from mimobeam.wire.control import Command


@dataclass(frozen=True)
class Job:
    """It pickles, so that a worker can do any part of it.

    Attributes:
        scenario: The settings at the first pulse.
        recording: Where the pulses are, if not in the scenario's own source.
        samples: Or there.
        commands: To repeat, each at its own pulse.
        lead_in: What the tracker and the beams remember at the first pulse.
        beams: False leaves beamforming out.
        detector: An object or a class, in place of the one that `detect.method` names.
        tracker: The same for `track.method`.
    """

    scenario: Scenario
    recording: Recording | None = None
    samples: ArrayLike | None = None
    commands: Sequence[Command] = ()
    lead_in: LeadIn | None = None
    beams: bool = True
    detector: FrameDetector | type | None = None
    tracker: PointTracker | type | None = None

    @property
    def first(self) -> int:
        """The index of the source's first pulse."""
        return self.recording.first_pulse if self.recording else 0

    @property
    def live(self) -> bool:
        """Whether the pulses come from a board, now, and so can be read only once."""
        return bool(self.scenario.capture and self.scenario.capture.endless and not self.recording)

    @property
    def frame_count(self) -> int | None:
        """About how many frames there are, or None if there is no telling."""
        length = self.scenario.length
        return None if length is None else length // self.scenario.timing.frame_pulses

    def feed(self, start: int | None = None, stop: int | None = None) -> Feed:
        """Its pulses, or those between two indices."""
        path = self.recording.path if self.recording else None
        return open_feed(self.scenario, path, self.samples, start, stop)

    def untracked(self) -> "Job":
        """The same search, without a tracker."""
        scenario = self.scenario.model_copy(update={"beams": (), "track": None})
        return replace(self, scenario=scenario, lead_in=None, tracker=None)


def open_job(
    source: ScenarioLike | Recording,
    overrides: Mapping[str, Any] | None = None,
    samples: ArrayLike | None = None,
    implied: tuple[str, ...] = (),
    **stages: Any,
) -> Job:
    """Load a scenario or a recording.

    Args:
        source: Either of them.
        overrides: Changes by dotted key.
        samples: An array that stands in for `capture.file`.
        implied: Tables that are added where they are absent.
        stages: The `detector` and the `tracker`, as `Job` has them.
    """
    overrides = overrides or {}
    replaced = [stage.key for stage in STAGES if stages.get(stage.word) is not None]
    kept = {f"detect.{key}" for key in DetectSettings().keys_for_any_method}
    if idle := [k for k in overrides if steps(k)[0] in replaced and ".".join(steps(k)) not in kept]:
        raise InputError(f"{idle[0]} would have no effect: your own object takes that stage over")
    implied = (*implied, *replaced)
    if not (isinstance(source, Recording) or is_recording(source)):
        return Job(scenario_of(source, overrides, samples, implied), samples=samples, **stages)
    if samples is not None:
        raise InputError("a recording has its own samples; give samples= with a scenario")
    recording = source if isinstance(source, Recording) else Recording(str(source))
    if implied and recording.scenario.radar is None:
        raise InputError(
            f"{recording.path} holds one range gate and no frames, so there is nothing to search; "
            "record a run that has [radar] or [detect]"
        )
    absent = {  # a plug-in that is replaced need not be installed
        f"{stage.key}.method": stage.table.BUILT_IN[0]
        for stage in STAGES
        if stage.key in replaced
        and (table := getattr(recording.scenario, stage.key))
        and table.method not in stage.names
    }
    scenario = adjusted(recording.scenario, {**overrides, **absent}, REPLAY_KEYS, implied)
    commands = commands_to_repeat(recording, {**overrides, **dict.fromkeys(replaced)})
    lead_in = None if "track" in replaced else stored_lead_in(recording, scenario)
    return Job(scenario, recording, None, commands, lead_in, **stages)


def open_search(
    source: ScenarioLike | Recording,
    overrides: Mapping[str, Any] | None = None,
    samples: ArrayLike | None = None,
    tracks: bool = False,
    **stages: Any,
) -> Job:
    """As `open_job`, for `detect`: a file of samples will do, and no beam is solved."""
    if isinstance(source, str | os.PathLike) and not is_recording(source):
        from mimobeam.capture.scenario.scenario_table import scenario_or_capture

        source = scenario_or_capture(Path(source), overrides or {})
    job = open_job(source, overrides, samples, ("detect", "track")[: 1 + tracks], **stages)
    warn_of_unused(overrides or {}, "detect")
    if job.frame_count == 0:
        raise InputError(
            f"there is no whole frame to search: radar.frame_pulses = "
            f"{job.scenario.timing.frame_pulses} is more than the {job.scenario.pulses} pulses"
        )
    commands = [
        command.model_copy(update={"changes": changes})
        for command in job.commands
        if (changes := {k: v for k, v in command.changes.items() if steps(k)[0] == "detect"})
    ]
    return replace(job, commands=commands, beams=False)
