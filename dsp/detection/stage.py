"""The detection stage: pulses in, each frame's points out, from any detector."""

import math
from collections import deque
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamformer import InputError, Pulses, Radar
from beamformer.model.mount import Mount
from beamformer.model.radar import Timing
from beamformer.model.truth import Truth
from dsp.detection.protocol import FrameDetector, FrameResult
from dsp.frames import Frame, FrameAssembler
from dsp.points import POINT_DTYPE, columns_of, make_points, mounted
from dsp.results import Detections

_NEEDED, _OPTIONAL = ("gate", "doppler_hz", "angle_deg"), ("elevation_deg", "snr_db")


@dataclass(frozen=True, eq=False)
class FrameSearch:
    """A detector in a stream: call it with a frame. One that fails is flagged, not raised.

    It pickles if its detector does, so another process can call it.
    """

    detector: FrameDetector
    radar: Radar
    prf_hz: float  # with NaN, the points' times are unknown too
    mount: Mount | None = None

    def __call__(self, frame: Frame) -> Detections:
        where, fault = (frame.number, frame.stop, frame.time_s), frame.fault
        if frame.cube is not None:
            cube = frame.cube.view()
            cube.flags.writeable = False
            try:
                found = self._completed(self.detector.detect(cube))
            except (InputError, np.linalg.LinAlgError) as error:
                fault = str(error)
            except Exception as error:  # a user's detector may raise anything
                fault = f"the detector failed: {error!r}"
            else:
                found.points["frame"] = frame.number
                found.points["time_s"] = math.nan if math.isnan(self.prf_hz) else frame.time_s
                return Detections(*where, found.points, found.jammers_deg, note=found.note)
        return Detections(*where, np.empty(0, POINT_DTYPE), np.empty(0), fault)

    def _completed(self, found: Any) -> FrameResult:
        points, jammers_deg, note = found if isinstance(found, FrameResult) else (found, (), None)
        if getattr(points, "dtype", None) == POINT_DTYPE:
            points = points.copy()
            points["ground_velocity_m_s"] = points["velocity_m_s"]
        else:
            points = make_points(self.radar, **columns_of(points, _NEEDED, _OPTIONAL, "detector"))
            points = points[np.argsort(-points["snr_db"], kind="stable")]
        points = mounted(points, self.mount) if self.mount else points
        return FrameResult(points, np.asarray(jammers_deg, dtype=float), note)


class DetectionStage:
    """Cuts the stream into frames. They are independent, so an executor searches several ahead.

    Attributes:
        search: It may be replaced between frames.
        truths: The truth of the frames that were taken last, by number.
    """

    def __init__(
        self, search: FrameSearch, timing: Timing, done: int, executor: Executor | None
    ) -> None:
        self.search = search
        self.truths: dict[int, Truth | None] = {}
        self._done, self._executor = done, executor
        self._assembler = FrameAssembler(timing)
        self._queue: deque[tuple[Frame, FrameSearch, Future[Detections] | None]] = deque()

    @property
    def due(self) -> int | None:
        """The pulse at which the next frame in hand ends."""
        return self._queue[0][0].stop if self._queue else None

    def add(self, block: Pulses) -> None:
        """Take the next pulses, and start on the frames that they end."""
        for frame in self._assembler.add(block):
            if frame.stop > self._done:
                started = self._executor.submit(self.search, frame) if self._executor else None
                self._queue.append((frame, self.search, started))

    def take(self, pulse: int) -> list[Detections]:
        """The points of the frames that end at this pulse. After a gap there can be two."""
        found, self.truths = [], {}
        while self.due == pulse:
            frame, search, started = self._queue.popleft()
            current = started if search is self.search else None
            found.append(current.result() if current else self.search(frame))
            self.truths[frame.number] = frame.truth
        return found
