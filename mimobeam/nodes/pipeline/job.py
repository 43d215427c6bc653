"""What `detect` is to search: a scenario's pulses, a recording's, or those of a board's files."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from beamformer import InputError, MimoArray, Radar
from beamformer.model.truth import Truth
from dsp import Detections, DetectSettings
from dsp.frames import Frame, FrameAssembler, FrameFinder
from mimobeam.recording.header import is_recording
from mimobeam.settings.overrides import steps
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.unused import warn_of_unused
from mimobeam.sources.feed import open_feed
from mimobeam.sources.loading import ScenarioLike, scenario_of

Searched = tuple[Detections, Truth | None]


@dataclass(frozen=True)
class Job:
    """Frames to search. It pickles, so that a worker can read any of them for itself.

    Attributes:
        scenario: With `radar` and `detect`.
        recording: Where the pulses are, if not in the scenario's own source.
        samples: Or there.
        first: The stream's first pulse.
        commands: The pulses from which recorded commands changed `detect`, and what to.
    """

    scenario: Scenario
    recording: Path | None = None
    samples: ArrayLike | None = None
    first: int = 0
    commands: tuple[tuple[int, DetectSettings], ...] = ()

    @property
    def radar(self) -> Radar:
        assert self.scenario.radar is not None
        return self.scenario.radar

    @property
    def prf_hz(self) -> float:
        """NaN for a capture that does not tell it."""
        return self.scenario.prf_hz if self.scenario.prf_known else math.nan

    @property
    def live(self) -> bool:
        """Whether the pulses come from a board, now, and so can be read only once."""
        return bool(self.scenario.capture and self.scenario.capture.endless and not self.recording)

    @property
    def frame_count(self) -> int | None:
        """About how many there are, or None if there is no telling."""
        length = self.scenario.length
        return None if length is None else length // self.radar.frame_pulses

    def frames(self, start: int | None = None, stop: int | None = None) -> Iterator[Frame]:
        """Those that end after the pulse `start`, and by `stop`."""
        begin, length = start, self.radar.frame_pulses
        while True:
            assembler = FrameAssembler(self.scenario.timing)
            for block in open_feed(self.scenario, self.recording, self.samples, begin, stop):
                if block.first == begin == start != self.first and (block.lost or begin % length):
                    begin = max(begin - length, self.first)  # a frame may be under way
                    break
                yield from (frame for frame in assembler.add(block) if frame.stop > (start or 0))
            else:
                return

    def finder(self, pulse: int = 0) -> FrameFinder:
        """For the frame that ends at this pulse."""
        changed = [settings for since, settings in self.commands if since <= pulse]
        prf_hz = self.scenario.prf_hz if self.scenario.prf_known else None
        settings = changed[-1] if changed else self.scenario.detect
        return _finder(self.scenario.array, self.radar, prf_hz, settings)

    def search(self, frame: Frame) -> Searched:
        """A frame's detections, and the truth to hold them against."""
        return self.finder(frame.stop).find(frame), frame.truth


@lru_cache(maxsize=4)
def _finder(
    array: MimoArray, radar: Radar, prf_hz: float | None, settings: DetectSettings
) -> FrameFinder:
    """Kept between calls, since its tables cost more than a frame does."""
    return FrameFinder(array, radar, prf_hz or math.nan, settings)


def open_job(
    source: ScenarioLike,
    overrides: Mapping[str, Any] | None = None,
    samples: ArrayLike | None = None,
    tracks: bool = False,
) -> Job:
    """Load a scenario, a recording or a data file. `[detect]` is implied; `[track]` on request."""
    overrides, implied = overrides or {}, ("detect", "track") if tracks else ("detect",)
    if isinstance(source, str | os.PathLike) and is_recording(source):
        if samples is not None:
            raise InputError(f"{source} is a recording, with samples of its own")
        job = _recorded_job(Path(source), overrides, implied)
    else:
        if isinstance(source, str | os.PathLike):
            from mimobeam.capture.scenario_table import scenario_or_capture

            source = scenario_or_capture(Path(source), overrides)
        job = Job(scenario_of(source, overrides, samples, implied=implied), samples=samples)
    warn_of_unused(overrides, "detect")
    if job.frame_count == 0:
        raise InputError(
            f"there is no whole frame to search: radar.frame_pulses = {job.radar.frame_pulses} "
            f"is more than the {job.scenario.pulses} pulses"
        )
    return job


def _recorded_job(path: Path, overrides: Mapping[str, Any], implied: tuple[str, ...]) -> Job:
    from mimobeam.recording.reader import Recording
    from mimobeam.settings.adjusting import REPLAY_KEYS, adjusted
    from mimobeam.sources.recording import commands_to_repeat

    recording = Recording(path)
    if recording.scenario.radar is None:
        raise InputError(
            f"{path} holds one range gate and no frames, so there is nothing to search; "
            "record a run that has [radar] or [detect]"
        )
    scenario = steered = adjusted(recording.scenario, overrides, REPLAY_KEYS, implied)
    commands = []
    for command in commands_to_repeat(recording, overrides):
        if changes := {k: v for k, v in command.changes.items() if steps(k)[0] == "detect"}:
            steered = adjusted(steered, changes, REPLAY_KEYS)
            assert steered.detect is not None
            commands.append((command.pulse, steered.detect))
    return Job(scenario, path, first=recording.first_pulse, commands=tuple(commands))
