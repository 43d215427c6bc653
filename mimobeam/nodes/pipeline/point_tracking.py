"""The tracking stage alone, on the points in a file: the work of `track`."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from dsp import Detections, DetectSettings, Tracks
from dsp.detection import FrameResult
from dsp.detection.motion.finishing import Finishing
from dsp.points import POINT_DTYPE, Points, mounted
from dsp.tracking.stage import TrackingStage
from mimobeam.capture.points.reader import PointFile
from mimobeam.capture.points.ti_config import DemoConfig
from mimobeam.nodes.pipeline.statistics import EgoTotals
from mimobeam.recording.description import motion_lines
from mimobeam.settings.points import PointSettings
from mimobeam.settings.stages import TRACKING
from mimobeam.support.errors import RunError
from mimobeam.support.formatting import counted, duration

log = logging.getLogger("mimobeam")

_SLOW_STEP_S = 5.0  # frames further apart than this suggest times in another unit


class PointTracking:
    """Iterate for each frame's points and then its tracks. Warnings come at the end.

    A frame that the file skips comes with no points, for as long as a track coasts. A point at
    exactly y = 0 is not tracked: the radar sees nothing there, so it stands for a failure.

    Args:
        file: The points.
        settings: They choose the tracker, and say how the radar is mounted.
        config: It tells the tracker the resolution, and the velocity at which Doppler folds.
    """

    def __init__(self, file: PointFile, settings: PointSettings, config: DemoConfig | None) -> None:
        radar, prf_hz = config.radar() if config and config.is_plain else (None, math.nan)
        self._file = file
        tracker = TRACKING.build(settings.track, None, radar, prf_hz)
        self._stage = TrackingStage(tracker, settings.mount)
        detect = DetectSettings(**dict(settings.detect))
        self._finishing, self._ego = Finishing(detect, radar, prf_hz, settings.mount), EgoTotals()
        self._points = self._unplaced = self._tracks = self._steps = self._faults = 0
        self._first_fault, self._span_s = "", 0.0
        self._numbers: set[int] = set()  # of the last frame's tracks

    def __iter__(self) -> Iterator[Detections | Tracks]:
        began_s = None
        for frame in self._file:
            for number, time_s in frame.skipped:
                yield from self._step(number, time_s, np.empty(0, POINT_DTYPE))
                if not self._numbers:
                    break
            yield from self._step(frame.number, frame.time_s, frame.points)
            began_s = frame.time_s if began_s is None else began_s
            self._span_s = frame.time_s - began_s
        self._conclude()

    def summary(self) -> str:
        """What has been read and tracked."""
        clock = self._file.clock
        read = f"{counted(self._points, 'point')} in {counted(clock.frames, 'frame')}"
        skipped = f", with {counted(clock.skipped, 'frame')} empty or lost" * bool(clock.skipped)
        tracks = counted(self._tracks, "track")
        lines = [f"Read: {read} over {duration(self._span_s)}{skipped}"]
        return "\n".join([*lines, *motion_lines(**self._ego.summary()), f"Tracked: {tracks}"])

    def _step(self, number: int, time_s: float, points: Points) -> tuple[Detections, Tracks]:
        self._points += len(points)
        if self._finishing.settings.moving:  # a point at y = 0 has no angle to vote with
            self._unplaced += int(np.sum(points["y_m"] == 0))
            points = points[points["y_m"] != 0]
        found = self._finishing(FrameResult(points, np.empty(0), None))
        self._ego.add(found.ego_velocity_m_s if len(points) else None)
        points, is_placed = found.points, found.points["y_m"] != 0
        if self._stage.mount:
            points = mounted(points, self._stage.mount)
        placed = points[is_placed]
        tracks = self._stage.step(Detections(number, 0, time_s, placed, np.empty(0)))
        before, self._numbers = self._numbers, set(tracks.rows["track"].tolist())
        self._tracks += len(self._numbers - before)
        self._unplaced += len(points) - len(placed)
        self._steps += 1
        if tracks.fault:
            self._faults += 1
            self._first_fault = self._first_fault or f"frame {number}: {tracks.fault}"
        return Detections(number, 0, time_s, points, np.empty(0)), tracks

    def _conclude(self) -> None:
        """Warn of whatever makes the tracks less than they seem."""
        self._file.conclude()
        of_all, step_s = f"of {counted(self._steps, 'frame')}", self._file.clock.step_s
        if self._faults == self._steps > 0:
            raise RunError(f"no frame could be tracked ({self._first_fault})")
        if self._faults:
            log.warning("%d %s could not be tracked (%s)", self._faults, of_all, self._first_fault)
        if not self._points:
            log.warning("%s holds no points", self._file.path)
        elif not self._tracks and step_s > _SLOW_STEP_S:
            log.warning(
                "frames are %g s apart; for a table in milliseconds, set scale.time_s = 0.001",
                step_s,
            )
        if self._ego.unsettled and not self._ego.settled:
            log.warning(
                "no frame settles the radar's velocity: detect.moving needs a velocity_m_s, "
                "and still things over a wider area than one vehicle covers"
            )
        if self._unplaced:
            log.warning(
                "did not track %s at y = 0, where TI's demos put those with no angle",
                counted(self._unplaced, "point"),
            )
        if overflows := getattr(self._stage.tracker, "overflows", 0):
            log.warning(
                "in %d %s the tracker left out the weakest points, having too many",
                *(overflows, of_all),
            )
