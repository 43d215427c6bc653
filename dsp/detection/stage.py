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
from beamformer.types import Cube
from dsp.detection.detector import Detector
from dsp.detection.motion.finishing import Finishing
from dsp.detection.protocol import FrameDetector, FrameResult
from dsp.frames import Frame, FrameAssembler
from dsp.points import POINT_DTYPE, Points, columns_of, make_points, mounted
from dsp.results import Detections

_NEEDED, _OPTIONAL = ("gate", "doppler_hz", "angle_deg"), ("elevation_deg", "snr_db")
_MOST_POINTS = 100_000  # in a frame, so that they fit in a message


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
                found = _searched(self.detector, cube, self.radar)
            except (InputError, np.linalg.LinAlgError) as error:
                fault = str(error)
            except (Exception, SystemExit) as error:  # a user's detector may raise anything
                fault = f"the detector failed: {error!r}"
            else:
                points = mounted(found.points, self.mount) if self.mount else found.points
                points["frame"] = frame.number
                points["time_s"] = math.nan if math.isnan(self.prf_hz) else frame.time_s
                return Detections(
                    *where,
                    points,
                    found.jammers_deg,
                    note=found.note,
                    ghosts=dict(found.ghosts),
                    ego_velocity_m_s=found.ego_velocity_m_s,
                )
        return Detections(*where, np.empty(0, POINT_DTYPE), np.empty(0), fault)


@dataclass(frozen=True, eq=False)
class FinishedDetector:
    """A user's detector, with the keys of `[detect]` that act on the points alone."""

    detector: FrameDetector
    radar: Radar
    finishing: Finishing

    def detect(self, cube: Cube) -> FrameResult:
        """The detector's points, finished."""
        return self.finishing(_searched(self.detector, cube, self.radar))


def _searched(detector: FrameDetector, cube: Cube, radar: Radar) -> FrameResult:
    """Whatever a detector gives, with every column, in arrays of our own."""
    given: Any = detector.detect(cube)
    found = given if isinstance(given, FrameResult) else FrameResult(given, np.empty(0), None)
    if getattr(found.points, "dtype", None) == POINT_DTYPE:
        points = found.points.copy()
        if found.ego_velocity_m_s is None:
            points["ground_velocity_m_s"] = points["velocity_m_s"]
    else:
        points = make_points(radar, **columns_of(found.points, _NEEDED, _OPTIONAL, "detector"))
        points = points[np.argsort(-points["snr_db"], kind="stable")]
    if type(detector) is not Detector:
        _check_points(points, radar)
    jammers_deg, note = np.ravel(found.jammers_deg).astype(float), found.note
    return found.changed(points=points, jammers_deg=jammers_deg, note=str(note) if note else None)


def _check_points(points: Points, radar: Radar) -> None:
    """Refuse what no radar could have measured. Only the gate must be known: NaN is unknown."""
    if points.ndim != 1 or len(points) > _MOST_POINTS:
        raise InputError(
            f"the detector should give a list of at most {_MOST_POINTS:,} points, "
            f"not of shape {points.shape}"
        )
    gate = points["gate"]
    for name, wrong, wanted in (
        ("gate", ~((gate >= -1) & (gate <= radar.gates)), f"among the {radar.gates} gates"),
        ("doppler_hz", np.isinf(points["doppler_hz"]), "finite"),
        ("angle_deg", abs(points["angle_deg"]) > 90, "within ±90"),
        ("elevation_deg", abs(points["elevation_deg"]) > 90, "within ±90"),
        ("snr_db", np.isinf(points["snr_db"]), "finite"),
    ):
        if wrong.any():
            value = points[name][wrong][0]
            raise InputError(f"the detector gave {name} = {value:g}, which should be {wanted}")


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
