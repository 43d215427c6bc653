"""A whole recording as frames of the page: one pass to measure it, and one to sample it evenly."""

import math
from collections import deque
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np

from beamformer import Problem, Pulses
from beamformer.model.truth import Truth
from dsp.beams.window import Window
from dsp.frames import Frame, FrameAssembler
from dsp.results import Detections, Tracks, Update
from mimobeam.monitor import page_settings
from mimobeam.monitor.page_state import SPECTRA, Cursor, PageState
from mimobeam.nodes.dsp import display_data
from mimobeam.nodes.pipeline.statistics import BeamStatistics, FrontEndStatistics, SearchStatistics
from mimobeam.recording.reader import Recording
from mimobeam.settings.steering import steered
from mimobeam.support import formatting
from mimobeam.wire.control import Command
from mimobeam.wire.displays import MAX_MAP_SIDE
from mimobeam.wire.topics import RunStarted, Summary

# These keep a report to about ten megabytes and as many seconds, however long the run.
_LEAST_STILLS = 8
_PATTERNS = 720  # over all beams and methods, at 3 kB each
_SPECTRA = 2400  # over all beams and methods
_EIGEN_ENTRIES = 10**7  # of all the covariances that are decomposed
_MAP_CELLS = 2**20  # of all the maps as they are drawn, at 3 bytes each
_MAP_SAMPLES = 2**26  # of all the frames that are mapped
_SPARE_SAMPLES = 2**20  # of pulses that a recording may hold ahead of their results

_SHARED = ("maps", "detections", "tracks", "truth", "pointing")  # given with the first beam only


def report_data(recording: Recording) -> dict[str, Any]:
    """A frame for each beam that holds the whole run, and the settings at its start."""
    scenario, last = recording.scenario, next(iter(deque(recording.blocks(), maxlen=1)), None)
    sampler = _Sampler(recording, last)
    for pulse, events in groupby(recording.events(), lambda e: isinstance(e, Update) and e.pulse):
        if pulse:
            sampler.take_window([event for event in events if isinstance(event, Update)])
        else:
            for event in events:
                sampler.take(event)
    sampler.state.take(sampler.summary(recording.summary or {}))

    frames = [sampler.state.frame(Cursor(n)) for n in range(len(scenario.active_beams) or 1)]
    health = {key: frames[0]["health"][key] for key in ("pulses", "pulse rate", "lost pulses")}
    if last and scenario.prf_known:
        first, end_s = next(recording.blocks()), scenario.timing.end_s(last.stop + last.lost)
        start_s = scenario.timing.time_s(first.first + first.lost)
        health["duration"] = formatting.duration(end_s - start_s)
    frames[0]["health"] = health
    for frame in frames[1:]:
        for key in (*_SHARED, "health", "methods"):
            del frame[key]
    return {
        "file": recording.path.name.encode(errors="replace").decode(),
        "created": recording.created,
        "settings": list(page_settings.listed(scenario).items()),
        "frames": frames,
    }


class _Sampler:
    """Feeds a page's state every n-th result, counted back from the last one."""

    def __init__(self, recording: Recording, last: Pulses | None) -> None:
        self._scenario = scenario = recording.scenario
        self._run, self._first = recording.run, recording.first_pulse
        self._stop = last.stop if last else self._first
        schedule, channels = scenario.dsp, scenario.array.channels
        length = scenario.timing.frame_pulses
        self._last_window = schedule.updates_by(self._stop)
        self._last_frame = (self._stop + (last.lost if last else 0)) // length - 1
        windows = max(self._last_window - schedule.updates_by(self._first + schedule.window - 1), 1)
        frames, beams = (self._stop - self._first) // length, max(len(scenario.active_beams), 1)
        solves, samples = beams * len(scenario.method_names), scenario.gates * channels
        cells = min(scenario.gates, MAX_MAP_SIDE) * min(length, MAX_MAP_SIDE)
        self._pattern_step = _step(windows, _PATTERNS // solves)
        self._spectra_step = _step(
            windows, _SPECTRA // solves, _EIGEN_ENTRIES // beams // channels**2
        )
        self._frame_step = _step(frames)
        maps_step = _step(frames, _MAP_CELLS // cells, _MAP_SAMPLES // (length * samples))
        self._maps_step = self._frame_step * math.ceil(maps_step / self._frame_step)

        self.state = PageState(windows)
        self.state.take(RunStarted(run=self._run, settings=scenario.table()))
        self._recent = display_data.RecentPulses(scenario, _SPARE_SAMPLES // samples)
        self._window = None if scenario.radar else Window(schedule, channels, self._first)
        self._due = self._last_window - (windows - 1) // self._spectra_step * self._spectra_step
        self._assembler = FrameAssembler(scenario.timing)
        self._truths: dict[int, Truth | None] = {}  # of the frames whose points are to come
        self._beams, self._commands = BeamStatistics(), 0
        self._front_end = FrontEndStatistics()
        self._search = SearchStatistics(scenario) if scenario.detect else None

    def take(self, event: Pulses | Update | Detections | Tracks | Command) -> None:
        if isinstance(event, Command):
            self._scenario = steered(self._scenario, event.changes)
            self._commands += 1
            self.state.take(RunStarted(run=self._run, settings=self._scenario.table()))
        elif isinstance(event, Pulses):
            self._recent.add(event)
            self._front_end.add(event.reports)
            if self._window:
                self._window.append(event.snapshots, event.lost)
                self._window.release(self._scenario.dsp.update_pulse(self._due - 1))
            for frame in self._assembler.add(event) if self._scenario.radar else ():
                self._take_frame(frame)
        elif isinstance(event, Detections | Tracks) and self._search:
            self._search.add(event, self._truths.pop(event.frame, None))
            if (self._last_frame - event.frame) % self._frame_step == 0:
                self.state.take(event)

    def take_window(self, updates: list[Update]) -> None:
        self._beams.add(updates)
        for update in updates:
            self.state.take(update)
        number = self._scenario.dsp.updates_by(updates[0].pulse)
        if (self._last_window - number) % self._pattern_step == 0:
            self.state.keep_patterns()
        if number < self._due:
            return
        self._due = number + self._spectra_step
        with suppress(ValueError), np.errstate(all="ignore"):  # NaN leaves a gap, as it does live
            problem = self._problem(updates[0])
            for sample in display_data.beam_samples(updates, self._recent, problem):
                self.state.take(display_data.spectrum_of(self._scenario, sample))
                self.state.take(display_data.doppler_of(self._scenario, sample))

    def summary(self, closing: dict[str, Any]) -> Summary:
        methods = self._beams.summaries()
        return Summary(
            run=self._run,
            pulses=self._stop - self._first,
            updates=sum(method.updates for method in methods),
            lost_pulses=closing.get("lost_pulses", 0),
            pulses_per_s=closing.get("pulses_per_s", 0),
            mean_sinr_db=methods[0].mean_sinr_db if methods else None,
            complete=closing.get("complete", False),
            malformed_messages=closing.get("malformed_messages", 0),
            methods=methods,
            detection=self._search.summary() if self._search else None,
            commands=self._commands,
            front_end=self._front_end.summary,
        )

    def _problem(self, update: Update) -> Problem | None:
        scenario, window = self._scenario, self._window
        if window is None or scenario.dsp.training != "window" or window.fault(update.pulse):
            return None
        if update.pulse > window.stop:
            return None
        sides = scenario.array.tx, scenario.array.rx
        tx, rx = (side.steering(update.look_deg, update.elevation_deg) for side in sides)
        return window.problem(update.pulse, tx, rx)

    def _take_frame(self, frame: Frame) -> None:
        """Keep its truth for its points; if it is one of those sampled, show that and its maps."""
        scenario, ahead = self._scenario, self._last_frame - frame.number
        if self._search:
            self._truths[frame.number] = frame.truth
        if frame.truth and ahead % self._frame_step == 0:
            self.state.take(display_data.truth_of(self._run, frame))
        if not frame.fault and ahead % self._maps_step == 0 and display_data.has_maps(scenario):
            with suppress(ValueError), np.errstate(all="ignore"):
                method = scenario.detect.method if scenario.detect else None
                self.state.take(display_data.maps_of(scenario, self._run, frame, method))


def _step(count: int, *limits: int) -> int:
    """Every how many to take, so as to take no more than any of the limits."""
    return math.ceil(max(count, 1) / max(min([SPECTRA, *limits]), _LEAST_STILLS))
