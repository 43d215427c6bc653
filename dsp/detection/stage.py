"""The search stage of the processor: frames in, detections and tracks out."""

from collections import deque
from concurrent.futures import Executor, Future

from beamformer import Pulses
from beamformer.model.radar import Timing
from dsp.frames import Frame, FrameAssembler, FrameFinder
from dsp.results import Detections, Tracks
from dsp.tracking import Tracker


class Search:
    """Frames have no memory, so an executor may search several ahead. Tracking is in order."""

    def __init__(
        self,
        timing: Timing,
        finder: FrameFinder,
        tracker: Tracker | None,
        done: int,
        executor: Executor | None,
    ) -> None:
        self.finder, self.tracker = finder, tracker
        self.tracked_s = 0.0  # the time at which the tracker's estimates hold
        self.frame: Frame | None = None  # the latest to be searched
        self._done, self._executor = done, executor
        self._assembler = FrameAssembler(timing)
        self._queue: deque[tuple[Frame, FrameFinder, Future[Detections] | None]] = deque()

    @property
    def due(self) -> int | None:
        """The pulse at which the next frame in hand ends."""
        return self._queue[0][0].stop if self._queue else None

    def add(self, block: Pulses) -> None:
        """Take the next pulses, and start on the frames that they end."""
        for frame in self._assembler.add(block):
            if frame.stop > self._done:
                started = self._executor.submit(self.finder.find, frame) if self._executor else None
                self._queue.append((frame, self.finder, started))

    def take(self, pulse: int) -> list[Detections | Tracks]:
        """The results of the frames that end at this pulse. After a gap there can be two."""
        results = []
        while self.due == pulse:
            results += self._next()
        return results

    def _next(self) -> list[Detections | Tracks]:
        frame, finder, started = self._queue.popleft()
        found = started.result() if started and finder is self.finder else self.finder.find(frame)
        self.frame = frame
        return [found, *self.track(found)]

    def track(self, found: Detections) -> list[Tracks]:
        """Give a frame's points to the tracker, if there is one."""
        if self.tracker is None:
            return []
        rows = self.tracker.update(found.points, found.time_s, found.frame)
        self.tracked_s = found.time_s
        return [Tracks(found.frame, found.pulse, found.time_s, rows)]
