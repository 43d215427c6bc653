"""Checking a replay's results against the recorded ones."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from dsp import Detections, Processor, Tracks, Update
from mimobeam.recording import recheck, revisions
from mimobeam.recording.environment import environment
from mimobeam.recording.header import read_header
from mimobeam.recording.reader import Recording
from mimobeam.settings.adjusting import PROCESSING_KEYS
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.steering import steered
from mimobeam.support.errors import RunError
from mimobeam.support.formatting import counted

log = logging.getLogger("mimobeam")

# Where bit-for-bit agreement cannot be expected:
TOLERANCE = 1e-4  # of ‖w − recorded‖ / ‖recorded‖, and of an output power
POINT_TOLERANCE = 1e-2  # of each column, in its own unit, and of its value; these are in float32


class Replay(Protocol):
    """The run that is checked, as it stands at its latest result."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def processor(self) -> Processor: ...


class Verifier:
    """Give it each result as it is made. It raises `RunError` at the first that is wrong.

    A result may differ if a stage that led to it has been corrected since the recording. The
    recorded one is then checked as far as it can be without that stage.
    """

    def __init__(self, recording: Recording, replay: Callable[[], Replay | None]) -> None:
        self._recording, self._replay = recording, replay
        self._updates = _Ahead(recording.updates(), lambda update: update.pulse)
        self._frames = {
            Detections: _Ahead(recording.detections(), lambda found: found.frame),
            Tracks: _Ahead(recording.tracks(), lambda found: found.frame),
        }
        self._retracked = _Ahead(recheck.tracks_of_recorded_points(recording), lambda t: t.frame)
        self._changed: dict[str, bool] = {}
        for path in recording.files:
            self._changed |= revisions.changes_since(read_header(path).environment)
        self._seen: Counter[str] = Counter()  # results by the stage that made them
        self._excused: Counter[str] = Counter()  # those of them that could not be repeated
        self._checked = self._frames_checked = self._reaimed = self._retracks = 0
        self._worst = 0.0
        self._before: dict[tuple[int, str], Update] = {}  # recorded, by beam and method
        self._deviations_deg: dict[int, float] = {}  # as last fitted, by beam
        self._as_recorded: Scenario | None = None
        other = [
            key
            for key, value in environment().items()
            if recording.environment.get(key) != value and key not in revisions.stored()
        ]
        self._inexact = f"the recording was made with another {', '.join(other)}" if other else ""
        if recording.scenario.dsp.forgetting and (
            len(recording.files) > 1 or recording.first_pulse
        ):
            self._inexact = "an exponential window was resumed"

    def updates(self, updates: Sequence[Update]) -> None:
        """A beam's own method is compared with the recorded beam's own; the others by name."""
        recorded = self._updates.at(updates[0].pulse)
        if not recorded:
            raise _failure(updates[0].pulse, "no update was recorded there")
        by_name = {(update.beam, update.method): update for update in recorded}
        own = {update.beam: update for update in reversed(recorded)}
        for update in updates:
            if update.method == updates[0].method and update.beam not in own:
                raise _failure(update.pulse, f"beam {update.beam} was not recorded")
            if update.method == updates[0].method:
                self._compare(update, own[update.beam])
            elif old := by_name.get((update.beam, update.method)):
                self._compare(update, old)
        self._before |= by_name

    def frame(self, found: Detections | Tracks) -> None:
        """A frame's points or tracks."""
        what, stage = ("tracks", "tracker") if isinstance(found, Tracks) else ("points", "detector")
        recorded = self._frames[type(found)].at(found.frame)
        if not recorded:
            raise _failure(found.pulse, f"no {what} were recorded for frame {found.frame}")
        old, why = recorded[0], self._difference(found, recorded[0])
        self._seen[stage] += 1
        if why is None:
            self._frames_checked += stage == "detector"
            return
        if replay := self._excusing({stage}, found.pulse):
            self._excused[stage] += 1
            why = _contradiction(old, found, replay.scenario)
        elif self._excusing({"detector"}, found.pulse):
            self._retracks += 1
            again = self._retracked.at(found.frame)
            why = self._difference(again[0], old) if again else why
        if why:
            raise _failure(found.pulse, why)

    def finish(self, complete: bool) -> None:
        """Report the outcome."""
        checked = counted(self._checked, "update")
        checked += f" and {counted(self._frames_checked, 'frame')}" if self._frames_checked else ""
        if not complete:
            raise RunError(f"verification was interrupted, after {checked}")
        if not self._seen:
            raise RunError("verification failed: there is no update to check")
        for stage in filter(self._seen.get, self._changed):
            log.info("%s", self._account(stage))
        if self._retracks:
            frames = counted(self._retracks, "frame")
            log.info("the tracks of %s were verified from the recorded points", frames)
        if self._reaimed:
            updates = counted(self._reaimed, "update")
            log.info("%s of beams that follow were verified at their recorded aim", updates)
        if not (self._checked or self._frames_checked):
            log.warning("no result could be repeated, so only those checks were made")
        elif self._inexact or self._reaimed:
            because = self._inexact or "a track's deviation was fitted"
            log.info(
                "verified %s to within %.1e (the tolerance is %g, because %s)",
                *(checked, self._worst, TOLERANCE, because),
            )
        else:
            log.info("verified %s, bit for bit", checked)

    def _account(self, stage: str) -> str:
        release = self._recording.environment.get("mimobeam", "unknown")
        when = "has been corrected since" if self._changed[stage] else "is older here than in"
        change = f"{revisions.subject(stage)} {when} this recording (release {release:.20})"
        unit, results, check = {
            "detector": ("frame", "points", "only checked against their own columns"),
            "tracker": ("frame", "tracks", "not checked"),
        }.get(stage, ("update", "weights", "only checked against their recorded output power"))
        if stage == "following":
            return change
        if not self._excused[stage]:
            return f"{change}, but that changes none of these {results}"
        share = f"{self._excused[stage]:,} of {counted(self._seen[stage], unit)}"
        return f"{change}: the {results} of {share} now differ, and were {check}"

    def _difference(self, new: Detections | Tracks, old: Detections | Tracks) -> str | None:
        what = "tracks" if isinstance(new, Tracks) else "points"
        rows, old_rows = (x.rows if isinstance(x, Tracks) else x.points for x in (new, old))
        tolerance = POINT_TOLERANCE if self._inexact else 0
        if len(rows) != len(old_rows):
            return f"frame {new.frame} has {len(rows)} {what}, and had {len(old_rows)}"
        for name in rows.dtype.names or ():
            if not np.allclose(rows[name], old_rows[name], tolerance**2, tolerance, equal_nan=True):
                return f"the {what} of frame {new.frame} differ in {name}"
        return None

    def _compare(self, new: Update, old: Update) -> None:
        self._seen.update([old.method, *["following"] * bool(old.following)])
        difference = recheck.distance(new.weights, old.weights)
        agree = (
            difference <= TOLERANCE if self._inexact else np.array_equal(new.weights, old.weights)
        )
        if not agree:
            moved = new.following and old.following
            replay = self._excusing({old.method, *(revisions.AIMING if moved else ())}, new.pulse)
            before = self._before.get((old.beam, old.method))
            if old.fault and before and (replay or (new.fault and self._changed)):
                difference = recheck.distance(before.weights, old.weights)  # a fault repeats them
                agree = not difference
            elif replay and old.method in self._changed and not old.fault:
                self._check_power(old, replay)
                return
            elif replay:
                difference = self._at_recorded_aim(old, replay)
                agree = difference <= TOLERANCE
        if not agree:
            raise _failure(
                new.pulse,
                f"the {new.method} weights{_of_beam(new)} differ from "
                f"the recorded {old.method} weights by {difference:.2g} of their norm",
            )
        self._checked += 1
        self._worst = max(self._worst, difference)

    def _check_power(self, old: Update, replay: Replay) -> None:
        self._excused[old.method] += 1
        power = recheck.RecordedAim(replay.scenario, replay.processor, old).output_power()
        stated = old.output_power or 0.0
        if not math.isclose(power, stated, rel_tol=TOLERANCE):
            raise _failure(
                old.pulse,
                f"the recorded {old.method} weights{_of_beam(old)} give an output power of "
                f"{power:.6g} on the recorded samples, and {stated:.6g} was recorded",
            )

    def _at_recorded_aim(self, old: Update, replay: Replay) -> float:
        self._reaimed += 1
        aim = recheck.RecordedAim(replay.scenario, replay.processor, old)
        if old.fault:  # before there are any weights to repeat, it gives the conventional ones
            return recheck.distance(aim.conventional(), old.weights)
        method = replay.scenario.methods()[old.method]
        guess_deg = self._deviations_deg.get(old.beam, 1.0)
        difference, self._deviations_deg[old.beam] = aim.nearest(method, guess_deg, TOLERANCE)
        return difference

    def _excusing(self, stages: set[str], pulse: int) -> Replay | None:
        """The replay, if one of these stages has changed and the user has changed no setting."""
        if not stages & self._changed.keys() or (replay := self._replay()) is None:
            return None
        if replay.scenario is not self._as_recorded:
            recorded = self._recording.scenario
            for command in self._recording.commands():
                if command.pulse <= pulse:
                    recorded = steered(recorded, command.changes)
            tables = recorded.table(), replay.scenario.table()
            for key in {"array", "mount", *PROCESSING_KEYS} - {"compare"}:
                if tables[0].get(key) != tables[1].get(key):
                    return None
            self._as_recorded = replay.scenario
        return replay


def _contradiction(
    old: Detections | Tracks, new: Detections | Tracks, scenario: Scenario
) -> str | None:
    """What is wrong with a recorded frame, whichever detector and tracker made it."""
    if old.pulse != new.pulse or not math.isclose(old.time_s, new.time_s):
        return f"frame {old.frame} was recorded at another time"
    if isinstance(old, Tracks) or scenario.radar is None:
        return None
    name = recheck.contradicted_column(old.points, scenario, POINT_TOLERANCE)
    return name and f"the recorded {name} of frame {old.frame} contradicts its other columns"


def _of_beam(update: Update) -> str:
    return f" of beam {update.beam}" if update.beam else ""


class _Ahead:
    """Recorded results, read only as far as they are asked for."""

    def __init__(self, items: Iterator[Any], key: Callable[[Any], int]) -> None:
        self._items, self._key = items, key
        self._next = None

    def at(self, place: int) -> list[Any]:
        found = []
        while (item := self._next or next(self._items, None)) and self._key(item) <= place:
            found += [item] if self._key(item) == place else []
            self._next = None
        self._next = item
        return found


def _failure(pulse: int, why: str) -> RunError:
    return RunError(f"verification failed at pulse {pulse}: {why}")
