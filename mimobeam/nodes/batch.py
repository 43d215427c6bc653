"""Detection and tracking with no sockets and no beams: the work of `detect`."""

import logging
from collections import Counter
from collections.abc import Iterator

import numpy as np

from dsp import Detections, Tracks
from dsp.points import TRACK_DTYPE, Points, TrackRows
from dsp.tracking import Tracker
from mimobeam.nodes.pipeline.job import Job
from mimobeam.nodes.pipeline.sign_watch import SignWatch
from mimobeam.nodes.pipeline.spans import search
from mimobeam.nodes.pipeline.statistics import SearchStatistics
from mimobeam.support.errors import RunError
from mimobeam.support.formatting import counted
from mimobeam.support.runtime import one_blas_thread

log = logging.getLogger("mimobeam")

_MOST_NOTES = 8


class Batch:
    """Iterate for each frame's points and tracks, and then call `conclude`.

    Args:
        job: What to search.
        workers: How many search at once on this machine.
        scheduler: Instead, the address of a Dask scheduler.
        points_only: Skip the tracker and the score.

    Attributes:
        statistics: The counts and the score, as a live run keeps them.
        jammed_frames: How many had a jammer.
        jammers_deg: Their bearings in the last of those.
    """

    def __init__(
        self,
        job: Job,
        workers: int = 1,
        scheduler: str | None = None,
        points_only: bool = False,
    ) -> None:
        scenario = job.scenario
        self.statistics = SearchStatistics(scenario)
        self.jammed_frames, self.jammers_deg = 0, np.empty(0)
        self._arguments, self._scored = (job, workers, scheduler), not points_only
        self._first_fault = ""
        self._notes: Counter[str] = Counter()
        self._sign = SignWatch(scenario)
        self._tracker = None
        if scenario.track and not points_only:
            self._tracker = Tracker(
                scenario.track, radar=job.radar, array=scenario.array, prf_hz=job.prf_hz
            )

    def __iter__(self) -> Iterator[tuple[Points, TrackRows]]:
        rows = np.empty(0, TRACK_DTYPE)
        with one_blas_thread():
            for found, truth in search(*self._arguments):
                self._note(found)
                self.statistics.add(found, truth if self._scored else None)
                if self._tracker:
                    rows = self._tracker.update(found.points, found.time_s, found.frame)
                    self.statistics.add(Tracks(found.frame, found.pulse, found.time_s, rows), None)
                yield found.points, rows

    def _note(self, found: Detections) -> None:
        self._sign.add(found)
        if found.fault:
            self._first_fault = self._first_fault or f"frame {found.frame}: {found.fault}"
        if found.note and (found.note in self._notes or len(self._notes) < _MOST_NOTES):
            self._notes[found.note] += 1
        if len(found.jammers_deg):
            self.jammed_frames, self.jammers_deg = self.jammed_frames + 1, found.jammers_deg

    def conclude(self) -> None:
        """Warn of whatever makes the results less than they seem; fail if there are none."""
        frames, faulty = (self.statistics.counts[key] for key in ("frames", "faulty_frames"))
        of_all = f"of {counted(frames, 'frame')}"
        if not frames:
            raise RunError("the pulses ended before a whole frame had come")
        if faulty == frames:
            raise RunError(f"no frame could be searched ({self._first_fault})")
        if faulty:
            log.warning("%d %s could not be searched (%s)", faulty, of_all, self._first_fault)
        self._sign.conclude()
        for note, count in self._notes.items():
            log.warning("in %d %s: %s", count, of_all, note)
        if self._tracker and self._tracker.overflows:
            log.warning(
                "in %d %s the tracker left out the weakest points, having too many; "
                "lower detect.pfa, or raise track.max_tracks",
                *(self._tracker.overflows, of_all),
            )
