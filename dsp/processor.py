"""The one processor behind live runs, replays, captures and studies."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamformer import InputError, Method, MimoArray, Problem, Pulses, Radar, Solution
from beamformer.model.radar import Timing
from beamformer.model.truth import Truth
from beamformer.types import Vector
from dsp.beams.beam import BeamState
from dsp.beams.following import Pointing
from dsp.beams.settings import Beam, DspSettings
from dsp.beams.solving import solve_beams
from dsp.beams.window import Window
from dsp.detection import DetectSettings
from dsp.detection.stage import Search
from dsp.frames import FrameFinder
from dsp.results import Detections, Tracks, Update
from dsp.tracking import Tracker, TrackSettings
from dsp.work import Work

Event = list[Update] | Detections | Tracks


class Step(NamedTuple):
    """Everything that falls due at one pulse: a frame's results first, then the beams'."""

    pulse: int
    found: list[Detections | Tracks]
    updates: list[Update]


@dataclass(frozen=True)
class Memory:
    """All that a successor needs besides the pulses, to go on bit for bit."""

    seq: int
    good_weights: list[dict[str, Vector]]  # by beam, then method
    pointings: list[Pointing]
    tracker: bytes
    tracked_s: float


class Processor:
    """Takes consecutive pulses; finds and tracks targets, and re-solves each beam on schedule.

    Results are a function of the samples and the settings, however the pulses are grouped.

    Args:
        array: The presumed arrays.
        settings: The window, the schedule of updates and the look direction.
        methods: The beamformers by name. Each beam runs all of them.
        prf_hz: The pulse repetition frequency.
        first: The index of the first pulse to come, to take up a stream in the middle.
        done: Results up to this pulse are skipped.
        radar: Gates and frames. Without it, pulses have one gate.
        beams: By default one, in gate 0 and towards `settings.look_deg`.
        detect: Search each frame for targets. It needs `radar`.
        track: Track what is found. It needs `detect`.
        executor: Threads over which to spread frames, and the beams of large arrays.
        prf_known: False if `prf_hz` is only assumed, so that no Doppler is reported in hertz.

    Example:
        ```python
        processor = Processor(array, DspSettings(look_deg=3), {"own": Chebyshev()}, prf_hz=2000)
        for (update,) in processor.feed(samples):  # (pulses, channels)
            print(update.pulse, update.weights)
        ```
    """

    def __init__(
        self,
        array: MimoArray,
        settings: DspSettings,
        methods: Mapping[str, Method],
        prf_hz: float,
        *,
        first: int = 0,
        done: int = 0,
        radar: Radar | None = None,
        beams: Sequence[Beam] | None = None,
        detect: DetectSettings | None = None,
        track: TrackSettings | None = None,
        executor: Executor | None = None,
        prf_known: bool = True,
    ) -> None:
        beams = [Beam()] if beams is None else beams
        if (detect and not radar) or (track and not detect):
            raise InputError("detection needs radar, and tracking needs detect")
        if any(beam.follow is not None for beam in beams) and (not track or settings.forgetting):
            raise InputError("a beam that follows needs track, and a window without forgetting")
        self._truth: Truth | None = None
        self._array, self._radar, self._executor = array, radar, executor
        self._settings, self._methods = settings, dict(methods)
        self._timing, self._prf_known = Timing.of(prf_hz, radar), prf_known
        self._true_prf_hz = prf_hz if prf_known else math.nan
        self._shape = (radar.gates if radar else 1, array.channels)
        self.beams = [self._beam(beam, settings) for beam in beams]
        self.window = Window(settings, array.channels, first, tuple(self._gates()))
        self.search = None
        if detect:
            tracker = None
            if track:
                tracker = Tracker(track, radar=radar, array=array, prf_hz=self._true_prf_hz)
            self.search = Search(self._timing, self._finder(detect), tracker, done, executor)
        self._number, self._full = settings.updates_by(max(done, first)), first + settings.window
        skipped = settings.updates_by(max(done, self._full - 1))
        self._seq = skipped * len(self.beams) * len(self._methods)
        self._foreseen = first
        self._fed: Work[Step] = Work(iter(()))

    @property
    def truth(self) -> Truth | None:
        """The truth at the latest update."""
        return self._truth

    @property
    def good_weights(self) -> dict[str, Vector]:
        """What a faulty update of the first beam repeats, by method."""
        return self.beams[0].good_weights

    @property
    def problem(self) -> Problem | None:
        """The first beam's, from its latest sound window."""
        return self.beams[0].problem if self.beams else None

    @property
    def solutions(self) -> dict[str, Solution]:
        """The first beam's, from its latest update."""
        return self.beams[0].solutions

    def feed(self, block: Pulses | ArrayLike) -> Iterator[list[Update]]:
        """The updates that these pulses complete.

        Args:
            block: The next pulses: `Pulses`, or a plain array of (pulses, channels) or
                (pulses, gates, channels). It is copied, so its buffer may be refilled at once.

        Returns:
            For each window, a list with an update for each beam and, within it, each method.
            The pulses are taken whether or not this is iterated.
        """
        return (step.updates for step in self._take(block) if step.updates)

    def process(self, block: Pulses | ArrayLike) -> Iterator[Event]:
        """As `feed`, with each frame's `Detections` and `Tracks` in their turn."""
        steps = self._take(block)
        return (event for step in steps for event in (*step.found, step.updates) if event)

    def foresee(self, block: Pulses) -> None:
        """Start searching the frames of a block that will go to `steps` later, in this order."""
        if block.first == self._foreseen:
            self._check(block)
            self._foreseen = block.stop
            if self.search:
                self.search.add(block)

    def steps(self, block: Pulses) -> Iterator[Step]:
        """As `process`, a pulse at a time, for a block that nobody will change."""
        self._check_order(block)
        self.foresee(block)
        self.window.append(block.cube, block.lost)
        while True:
            due = self._settings.update_pulse(self._number)
            framed = self.search.due if self.search else None
            pulse = due if framed is None else min(due, framed)
            if pulse > block.stop:
                break
            found = self.search.take(pulse) if self.search else []
            updates = self._update(block, pulse) if pulse == due else []
            if found or pulse >= self._full:
                yield Step(pulse, found, updates)
        self.window.release(due, self._gates())

    def reconfigure(
        self,
        settings: DspSettings,
        methods: Mapping[str, Method],
        beams: Sequence[Beam],
        detect: DetectSettings | None,
    ) -> None:
        """Between steps, take other settings with the same schedule and number of beams.

        Everything is built before anything is replaced, so a refusal changes nothing.
        """
        states = [
            old if beam == old.settings else old.successor(self._beam(beam, settings))
            for old, beam in zip(self.beams, beams, strict=True)
        ]
        if self.search and detect and detect != self.search.finder.settings:
            self.search.finder = self._finder(detect)
        self._settings, self._methods, self.beams = settings, dict(methods), states

    def aim(self, pulse: int, lost: int) -> None:
        """Point each beam for the window that ends at `pulse`, before which `lost` went missing."""
        time_s, search = self._timing.time_s(pulse - 1 + lost), self.search
        look_deg = self._settings.look_at(time_s)
        tracks = search.tracker.confirmed if search and search.tracker else ()
        for beam in self.beams:
            beam.aim(look_deg, tracks, time_s, time_s - search.tracked_s if search else 0.0)

    def memory(self) -> Memory:
        """The state between steps."""
        tracker = self.search.tracker if self.search else None
        return Memory(
            seq=self._seq,
            good_weights=[beam.good_weights for beam in self.beams],
            pointings=[beam.pointing for beam in self.beams],
            tracker=tracker.state() if tracker else b"",
            tracked_s=self.search.tracked_s if self.search else 0.0,
        )

    def restore(self, memory: Memory) -> None:
        """Go on from a predecessor with the same settings."""
        self._seq = memory.seq
        states = zip(self.beams, memory.good_weights, memory.pointings, strict=True)
        for beam, good_weights, pointing in states:
            beam.good_weights.update(good_weights)
            if beam.settings.follow is not None:
                beam.pointing = pointing
        if self.search and self.search.tracker:
            self.search.tracker.restore(memory.tracker)
            self.search.tracked_s = memory.tracked_s

    def _beam(self, beam: Beam, settings: DspSettings) -> BeamState:
        return BeamState(beam, self._array, self._radar, self._timing.prf_hz, settings.look_deg)

    def _finder(self, detect: DetectSettings) -> FrameFinder:
        assert self._radar is not None
        return FrameFinder(self._array, self._radar, self._true_prf_hz, detect)

    def _gates(self) -> set[int]:
        return {beam.pointing.gate for beam in self.beams}

    def _take(self, block: Pulses | ArrayLike) -> Iterator[Step]:
        self._fed.finish()
        self._fed = Work(self.steps(self._copy(block)))
        return self._fed.results()

    def _copy(self, block: Pulses | ArrayLike) -> Pulses:
        if not isinstance(block, Pulses):
            block = Pulses(self.window.stop, np.asarray(block))
        samples = np.asarray(block.snapshots)
        if samples.dtype.kind not in "iufc":
            raise InputError(f"snapshots must be numbers, not {samples.dtype}")
        precision = np.complex64 if samples.dtype == np.complex64 else np.complex128
        block = Pulses(
            block.first, np.array(samples, precision, order="C"), block.truth, block.lost
        )
        self._check_order(block)
        self._check(block)
        return block

    def _check_order(self, block: Pulses) -> None:
        if block.first != self.window.stop:
            raise InputError(f"expected pulse {self.window.stop}, but got pulse {block.first}")

    def _check(self, block: Pulses) -> None:
        shape, (gates, channels) = block.snapshots.shape, self._shape
        if shape[1:] != self._shape and (gates > 1 or shape[1:] != (channels,)):
            wanted = f"{gates}, {channels}" if gates > 1 else channels
            raise InputError(f"snapshots have shape {shape}, not (pulses, {wanted})")

    def _update(self, block: Pulses, pulse: int) -> list[Update]:
        self._number += 1
        self.aim(pulse, block.lost)
        if pulse < self._full:  # a stream that was taken up in the middle has no whole window yet
            return []
        row, settings = pulse - 1 - block.first, self._settings
        self._truth = block.truth and block.truth.rows(row, row + 1)
        faults = [beam.pose(self.window, pulse, settings) for beam in self.beams]
        outcomes = {
            name: solve_beams(name, method, self.beams, faults, self._executor)
            for name, method in self._methods.items()
        }

        updates, end_s = [], self._timing.end_s(pulse + block.lost)
        for index, beam in enumerate(self.beams):
            scorer, pointing = beam.scorer(self._truth, settings.window), beam.pointing
            for name, by_beam in outcomes.items():
                solution, (power, fault, solve_s) = beam.solutions[name], by_beam[index]
                updates.append(
                    Update(
                        seq=self._seq,
                        pulse=pulse,
                        time_s=end_s,
                        method=name,
                        weights=solution.weights,
                        sinr_db=scorer.sinr_db(solution.weights) if scorer else None,
                        optimum_sinr_db=scorer.optimum_db if scorer else None,
                        iterations=int(solution.iterations),
                        converged=bool(solution.converged),
                        solve_s=solve_s,
                        look_deg=pointing.angle_deg,
                        output_power=power,
                        certified_probability=solution.certified_probability,
                        fallback=solution.fallback,
                        fault=fault,
                        beam=index,
                        gate=pointing.gate,
                        elevation_deg=pointing.elevation_deg,
                        doppler_hz=beam.doppler_hz if self._prf_known else None,
                        track=pointing.track,
                        following=pointing.following,
                        look_gain=abs(complex(np.vdot(solution.weights, beam.steering))) ** 2,
                    )
                )
                self._seq += 1
        return updates
