"""The chain of stages behind live runs, replays, captures and studies."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamformer import InputError, Method, MimoArray, Problem, Pulses, Radar, Solution
from beamformer.model.mount import Mount
from beamformer.model.radar import Timing
from beamformer.model.truth import Truth
from beamformer.types import Vector
from dsp.beams.beam import BeamState
from dsp.beams.following import Pointing
from dsp.beams.settings import Beam, DspSettings
from dsp.beams.stage import BeamStage
from dsp.beams.window import Window
from dsp.detection import Detector, DetectSettings, FrameDetector
from dsp.detection.stage import DetectionStage, FrameSearch
from dsp.results import Detections, Tracks, Update
from dsp.tracking import PointTracker, Tracker, TrackSettings
from dsp.tracking.stage import TrackingStage
from dsp.work import Work

Event = list[Update] | Detections | Tracks


class Step(NamedTuple):
    """Everything that falls due at one pulse: a frame's results first, then the beams'."""

    pulse: int
    found: list[Detections | Tracks]
    updates: list[Update]


@dataclass(frozen=True)
class Memory:
    """All that a restarted processor needs besides the pulses, to go on bit for bit."""

    seq: int
    good_weights: list[dict[str, Vector]]  # by beam, then method
    pointings: list[Pointing]
    tracker: bytes
    tracked_s: float


class Processor:
    """Takes consecutive pulses through three stages: detection, tracking and beamforming.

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
        detect: Any `FrameDetector`, or the settings of ours. It needs `radar`.
        track: Any `PointTracker`, or the settings of ours. It needs `detect`.
        executor: Where frames are searched. Threads also share the beams of a large array.
        prf_known: False if `prf_hz` is only assumed, so that no Doppler is reported in hertz.
        mount: How the radar stands. The places of points and tracks are then level.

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
        detect: FrameDetector | DetectSettings | None = None,
        track: PointTracker | TrackSettings | None = None,
        executor: Executor | None = None,
        prf_known: bool = True,
        mount: Mount | None = None,
    ) -> None:
        beams = [Beam()] if beams is None else beams
        if (detect and not radar) or (track and not detect):
            raise InputError("detection needs radar, and tracking needs detect")
        if any(beam.follow is not None for beam in beams) and (not track or settings.forgetting):
            raise InputError("a beam that follows needs track, and a window without forgetting")
        self._array, self._radar, self._mount = array, radar, mount
        self._prf_hz, timing = prf_hz if prf_known else math.nan, Timing.of(prf_hz, radar)
        if isinstance(track, TrackSettings):
            track = Tracker(track, radar=radar, array=array, prf_hz=self._prf_hz)
        self.detection = None
        if detect:
            self.detection = DetectionStage(self._search(detect), timing, done, executor)
        self.tracking = TrackingStage(track, mount) if track else None
        self.beamforming = BeamStage(
            array, radar, timing, settings, methods, beams, first, done, executor, prf_known
        )
        self._prefetched = first
        self._fed: Work[Step] = Work(iter(()))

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

    def steps(self, block: Pulses) -> Iterator[Step]:
        """As `process`, a pulse at a time, for a block that nobody will change."""
        self._check(block, self.window.stop)
        self.prefetch(block)
        detection, beams = self.detection, self.beamforming
        beams.add(block)
        while (pulse := min(beams.due, (detection and detection.due) or beams.due)) <= block.stop:
            found = self.track(detection.take(pulse)) if detection else []
            updates = beams.update(block, self.tracking) if pulse == beams.due else []
            if found or updates:
                yield Step(pulse, found, updates)
        beams.release()

    def prefetch(self, block: Pulses) -> None:
        """Start searching the frames of a block that will go to `steps` later, in this order."""
        if block.first == self._prefetched:
            self._check(block, block.first)
            self._prefetched = block.stop
            if self.detection:
                self.detection.add(block)

    foresee = prefetch  # its name in release 0.2

    def track(self, frames: Sequence[Detections]) -> list[Detections | Tracks]:
        """Each of these frames' points, followed by its tracks if there is a tracker."""
        stage = self.tracking
        return [x for found in frames for x in ((found, stage.step(found)) if stage else (found,))]

    def reconfigure(
        self,
        settings: DspSettings,
        methods: Mapping[str, Method],
        beams: Sequence[Beam],
        detect: FrameDetector | DetectSettings | None,
    ) -> None:
        """Between steps, take other settings with the same schedule and number of beams.

        Everything is built before anything is replaced, so a refusal changes nothing. With a
        `detect` of None, the detector stays as it is.
        """
        search = self._search(detect) if self.detection and detect else None
        self.beamforming.configure(settings, methods, beams)
        if self.detection and search:
            self.detection.search = search

    def memory(self) -> Memory:
        """The state between steps."""
        return Memory(
            seq=self.beamforming.seq,
            good_weights=[beam.good_weights for beam in self.beams],
            pointings=[beam.pointing for beam in self.beams],
            tracker=self.tracking.state() if self.tracking else b"",
            tracked_s=self.tracking.time_s if self.tracking else 0.0,
        )

    def restore(self, memory: Memory) -> None:
        """Go on from the `memory` of a processor with the same settings."""
        if self.tracking:
            self.tracking.restore(memory.tracker, memory.tracked_s)
        self.beamforming.restore(memory.seq, memory.good_weights, memory.pointings)

    @property
    def beams(self) -> list[BeamState]:
        """Each beam's aim, problem and solutions."""
        return self.beamforming.beams

    @property
    def window(self) -> Window:
        """The pulses on which the beams train."""
        return self.beamforming.window

    @property
    def search(self) -> TrackingStage | DetectionStage | None:
        """Where release 0.2 kept the `tracker`."""
        return self.tracking or self.detection

    @property
    def truth(self) -> Truth | None:
        """The truth at the latest update."""
        return self.beamforming.truth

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

    def _search(self, detect: FrameDetector | DetectSettings) -> FrameSearch:
        assert self._radar is not None
        if isinstance(detect, DetectSettings):
            detect = Detector(self._array, self._radar, self._prf_hz, detect, mount=self._mount)
        return FrameSearch(detect, self._radar, self._prf_hz, self._mount)

    def _take(self, block: Pulses | ArrayLike) -> Iterator[Step]:
        """The steps of a copy of the block."""
        self._fed.finish()
        if not isinstance(block, Pulses):
            block = Pulses(self.window.stop, np.asarray(block))
        samples = np.asarray(block.snapshots)
        if samples.dtype.kind not in "iufc":
            raise InputError(f"snapshots must be numbers, not {samples.dtype}")
        precision = np.complex64 if samples.dtype == np.complex64 else np.complex128
        block = replace(block, snapshots=np.array(samples, precision, order="C"))
        self._check(block, self.window.stop)
        self._fed = Work(self.steps(block))
        return self._fed.results()

    def _check(self, block: Pulses, first: int) -> None:
        if block.first != first:
            raise InputError(f"expected pulse {first}, but got pulse {block.first}")
        shape, channels = block.snapshots.shape, self._array.channels
        gates = self._radar.gates if self._radar else 1
        if shape[1:] != (gates, channels) and (gates > 1 or shape[1:] != (channels,)):
            wanted = f"{gates}, {channels}" if gates > 1 else channels
            raise InputError(f"snapshots have shape {shape}, not (pulses, {wanted})")
