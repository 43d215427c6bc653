"""What a run tells its user as it goes: faults when they begin, and beams that lose their track."""

import logging
from collections.abc import Sequence

from dsp.results import Detections, Tracks, Update
from mimobeam.nodes.pipeline.sign_watch import SignWatch
from mimobeam.settings.scenario import Scenario
from mimobeam.wire.topics import Summary

log = logging.getLogger("mimobeam")

_MOST_NOTICES = 20  # of a kind; the summary and the results themselves have the rest


class Notices:
    """Logs each change of state, and not its repetitions."""

    def __init__(self, scenario: Scenario) -> None:
        self._sign = SignWatch(scenario)
        self._states: dict[object, object] = {}
        self._counts: dict[str, int] = {}
        self._faults: dict[str, str] = {}  # the first of each kind

    def updates(self, updates: Sequence[Update]) -> None:
        """Take in one window's."""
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
        if self._changed("update", fault is not None) and fault:
            self._faults.setdefault("update", fault)
            text = "at pulse %d, keeping the last good weights: %s"
            self._say("update", text, updates[0].pulse, fault)

    def frame(self, found: Detections | Tracks) -> None:
        """Take in one frame's."""
        if isinstance(found, Tracks):
            return
        self._sign.add(found)
        if self._changed("frame", found.fault is not None) and found.fault:
            self._faults.setdefault("frame", found.fault)
            self._say("frame", "frame %d is not searched: %s", found.frame, found.fault)
        if found.note and self._changed(found.note, True):
            self._say("note", "frame %d: %s", found.frame, found.note)

    def failure(self, summary: Summary) -> str | None:
        """Give the last warnings, and return why the run has no result, if it has none.

        That is when its own method's updates, or its frames, were all faulty.
        """
        self._sign.conclude()
        own = [method for method in summary.methods if method.method == summary.methods[0].method]
        found = summary.detection
        totals = {
            "update": (sum(method.faults for method in own), sum(method.updates for method in own)),
            "frame": (found.faulty_frames, found.frames) if found else (0, 0),
        }
        for kind, (faulty, count) in totals.items():
            if faulty == count > 0:
                return f"every {kind} was faulty: {self._faults.get(kind, 'see above')}"
        return None

    def _changed(self, key: object, state: object) -> bool:
        changed, self._states[key] = self._states.get(key) != state, state
        return changed

    def _say(self, kind: str, text: str, *values: object, level: int = logging.WARNING) -> None:
        self._counts[kind] = self._counts.get(kind, 0) + 1
        if self._counts[kind] <= _MOST_NOTICES:
            log.log(level, text, *values)
