"""The account of a run's results: its totals, its score and its warnings."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from beamformer.model.block import AdcReport
from beamformer.model.truth import Truth
from dsp import Detections, Processor, Tracks, Update
from dsp.processor import Step
from mimobeam.nodes.pipeline.sign_watch import SignWatch
from mimobeam.nodes.pipeline.statistics import BeamStatistics, FrontEndStatistics, SearchStatistics
from mimobeam.recording.description import front_end_warnings
from mimobeam.settings.scenario import Scenario
from mimobeam.support.formatting import counted

log = logging.getLogger("mimobeam")

_MOST_NOTICES = 20  # of a kind; the summary and the results themselves have the rest


class Tally:
    """Give it each step, and then call `conclude`.

    Args:
        scenario: The run's settings.
        live: Log each fault as it begins, and each track that a beam gains or loses. Otherwise,
            faults and notes are counted, and logged at the end.
        scored: False saves comparing the points with the truth.

    Attributes:
        jammed_frames: How many had a jammer.
        jammers_deg: Their bearings in the last of those.
    """

    def __init__(self, scenario: Scenario, live: bool = False, scored: bool = True) -> None:
        self.beams, self.front_end = BeamStatistics(), FrontEndStatistics()
        self.search = SearchStatistics(scenario) if scenario.detect else None
        self.jammed_frames, self.jammers_deg = 0, np.empty(0)
        self._live, self._scored, self._sign = live, scored, SignWatch(scenario)
        self._states: dict[object, object] = {}
        self._said: Counter[str] = Counter()
        self._notes: Counter[str] = Counter()
        self._faults: dict[str, str] = {}  # the first of each kind

    def add(self, step: Step, truths: Mapping[int, Truth | None]) -> None:
        """Take in a step's results, given the truth of its frames by number."""
        for found in step.found:
            assert self.search is not None
            self.search.add(found, truths.get(found.frame) if self._scored else None)
            self._frame(found)
        if step.updates:
            self.beams.add(step.updates)
            self._updates(step.updates)

    def note(self, reports: Sequence[AdcReport]) -> None:
        """Take in what the front end said of some frames. Each kind of harm is warned of once."""
        self.front_end.add(reports)
        for warning in front_end_warnings(self.front_end.summary) if reports else ():
            if not self._said[warning]:
                self._said[warning] = 1
                log.warning("%s", warning)

    def conclude(self, processor: Processor) -> None:
        """Warn of whatever makes the results less than they seem."""
        self._sign.conclude()
        if self.search is None:
            return
        frames, faulty = (self.search.counts[key] for key in ("frames", "faulty_frames"))
        of_all = f"of {counted(frames, 'frame')}"
        if 0 < faulty < frames and not self._live:
            log.warning(
                "%d %s could not be searched or tracked (%s)", faulty, of_all, self._faults["frame"]
            )
        for note, count in () if self._live else self._notes.items():
            log.warning("in %d %s: %s", count, of_all, note)
        tracker = processor.tracking and processor.tracking.tracker
        if overflows := getattr(tracker, "overflows", 0):
            log.warning(
                "in %d %s the tracker left out the weakest points, having too many; "
                "lower detect.pfa, or raise track.max_tracks",
                *(overflows, of_all),
            )

    def failure(self, method: str) -> str | None:
        """Why the run has no result: its frames, or its own method's updates, were all faulty."""
        own = [totals for (_, name), totals in self.beams.totals.items() if name == method]
        counts = self.search.counts if self.search else {"faulty_frames": 0, "frames": 0}
        for kind, faulty, count in (
            ("update", sum(totals.faults for totals in own), sum(t.updates for t in own)),
            ("frame", counts["faulty_frames"], counts["frames"]),
        ):
            if faulty == count > 0:
                return f"every {kind} was faulty: {self._faults.get(kind, 'see above')}"
        return None

    def _updates(self, updates: Sequence[Update]) -> None:
        fault = None
        for update in updates:
            fault = fault or update.fault
            if update.following and self._changed(update.beam, (update.following, update.track)):
                where = update.pulse, update.beam, update.track
                if update.following == "lost":
                    self._say("track", "at pulse %d, beam %d has lost track %d", *where)
                elif update.following == "tracking":
                    text = "at pulse %d, beam %d follows track %d"
                    self._say("track", text, *where, level=logging.INFO)
        if (reason := updates[0].no_sinr) and not self._said[reason]:
            self._said[reason] = 1
            log.warning("from pulse %d there is at times no SINR: %s", updates[0].pulse, reason)
        if self._changed("update", fault is not None) and fault:
            self._faults.setdefault("update", fault)
            text = "at pulse %d, keeping the last good weights: %s"
            self._say("update", text, updates[0].pulse, fault)

    def _frame(self, found: Detections | Tracks) -> None:
        if self._changed(type(found), found.fault is not None) and found.fault:
            self._faults.setdefault("frame", f"frame {found.frame}: {found.fault}")
            undone = "tracked" if isinstance(found, Tracks) else "searched"
            self._say("frame", "frame %d is not %s: %s", found.frame, undone, found.fault)
        if isinstance(found, Tracks):
            return
        self._sign.add(found)
        if len(found.jammers_deg):
            self.jammed_frames, self.jammers_deg = self.jammed_frames + 1, found.jammers_deg
        if (note := found.note) and (note in self._notes or len(self._notes) < _MOST_NOTICES):
            self._notes[note] += 1
            if self._notes[note] == 1:
                self._say("note", "frame %d: %s", found.frame, note)

    def _changed(self, key: object, state: object) -> bool:
        changed, self._states[key] = self._states.get(key) != state, state
        return changed

    def _say(self, kind: str, text: str, *values: object, level: int = logging.WARNING) -> None:
        self._said[kind] += 1
        if self._live and self._said[kind] <= _MOST_NOTICES:
            log.log(level, text, *values)
