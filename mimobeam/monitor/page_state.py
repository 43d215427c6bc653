"""What the page shows: recent history, bounded in size, as frames of plain data."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from dsp.results import Detections, Tracks, Update
from dsp.spectra.displays import ANGLES_DEG
from mimobeam.monitor import page_settings
from mimobeam.monitor.page_records import Record, Records, unpacked
from mimobeam.monitor.run_state import RunState
from mimobeam.recording import description
from mimobeam.settings.scenario import Scenario
from mimobeam.support import formatting
from mimobeam.wire.displays import DopplerSpectra, Maps, Spectrum, TruePositions
from mimobeam.wire.subscriber import Event

POINTS = 1200
SPECTRA = 600

_SPAN_S = 60  # of scenario time; to cover that, only every n-th update is plotted
_FULL_BEAMS = 8  # more beams than this share these beams' room for spectra
_MOST_ROWS = 200  # of a frame's points, and of its tracks
_MOST_METHODS = 64  # that one run has used in all

# How many records of each history the live page keeps. The first three are by beam.
_OF_BEAM = ("spectra", "doppler", "pattern_history")
_LIVE = {"spectra": SPECTRA, "doppler": SPECTRA, "pattern_history": 1, "pointing": 1, "maps": 1}
_LIVE |= {"detections": 40, "tracks": 160, "truth": 1, "commands": 50}


@dataclass
class Cursor:
    """Which beam one page shows, and how much it has been sent."""

    beam: int = 0
    run: str | None = None
    settings: Record | None = None
    seq: int = -1
    sent: dict[str, int] = field(default_factory=dict)


class _History(deque[Any]):
    """The newest records, and a count of all that there have been."""

    seen = 0

    def add(self, record: Any) -> None:
        self.append(record)
        self.seen += 1

    def since(self, seen: int) -> list[Any]:
        return list(islice(self, max(len(self) - self.seen + seen, 0), None))


class PageState:
    """Give it every message, and ask it for each page's next frame.

    Args:
        windows: For a report: cover this many windows, and keep all that is given.
        steers: Whether the page may offer controls, should the run take commands.
    """

    def __init__(self, windows: int | None = None, steers: bool = False) -> None:
        self.run_state = RunState()
        self.missed = 0
        self._windows, self._steers = windows, steers

    def take(self, event: Event) -> None:
        """Note a message. Those of other runs, or that do not fit this one, are left out."""
        before = self.run_state.scenario
        new, scenario = self.run_state.take(event), self.run_state.scenario
        if scenario is None:
            return
        if new or before is None or _shape(before) != _shape(scenario):
            self._begin(scenario)
        elif scenario is not before:
            self._steered(before, scenario)
        if getattr(event, "run", None) != self.run_state.run:
            return
        if isinstance(event, Update):
            self._plot(event, scenario)
        elif isinstance(event, Spectrum) and len(event.power_db) == len(ANGLES_DEG):
            if self._add("spectra", self._records.spectrum(event, bool(self._windows)), event.beam):
                self._eigenvalues_db[event.beam] = event.eigenvalues_db
        elif isinstance(event, DopplerSpectra):
            self._add("doppler", self._records.doppler(event), event.beam)
        elif isinstance(event, Maps):
            self._add("maps", self._records.maps(event))
        elif isinstance(event, TruePositions):
            self._add("truth", self._records.truth(event))
        elif isinstance(event, Detections):
            self._add("detections", self._records.detections(event, _MOST_ROWS))
        elif isinstance(event, Tracks):
            self._add("tracks", self._records.tracks(event, _MOST_ROWS))

    def keep_patterns(self) -> None:
        """Add each beam's latest patterns to its history, for a report's time cursor."""
        for beam, updates in self._latest.items():
            self._add("pattern_history", self._records.patterns(updates, self._methods), beam)

    def frame(self, cursor: Cursor) -> Record:
        """What is new since the cursor, which moves on."""
        state, scenario = self.run_state, self.run_state.scenario
        frame: Record = {"state": state.state, "age_s": state.age_s}
        frame |= {"preparing": state.preparing, "behind_s": state.behind_s}
        frame["awaits_source"] = state.idle_node is not None and not state.preparing
        if scenario is None:
            return frame
        beam = cursor.beam if cursor.beam < self._beams else 0
        if cursor.run != state.run:
            vars(cursor).update(vars(Cursor(cursor.beam, state.run)))
            frame["run"] = self._description(scenario, beam)
        if (settings := self._settings(scenario, beam)) != cursor.settings:
            frame["settings"] = cursor.settings = settings
        # The last point is sent again, since the other methods' updates may have come since.
        frame["points"] = self._points[beam].since(cursor.sent.get("points", 0) - 1)
        cursor.sent["points"] = self._points[beam].seen
        for name in self._most:
            history = self._history(name, beam)
            frame[name], cursor.sent[name] = history.since(cursor.sent.get(name, 0)), history.seen
        updates = self._latest.get(beam, {})
        if updates and (seq := max(update.seq for update in updates.values())) != cursor.seq:
            cursor.seq, frame["patterns"] = seq, self._records.patterns(updates, self._methods)
        if not self._windows:
            _unpack(frame)
        frame["eigenvalues_db"] = self._eigenvalues_db.get(beam, [])
        return frame | self._health(scenario, beam)

    def _begin(self, scenario: Scenario) -> None:
        self._records, self._beams = Records(scenario), len(scenario.active_beams)
        self._methods = scenario.method_names  # and, after them, those that commands bring in
        spectra = min(SPECTRA, SPECTRA * _FULL_BEAMS // max(self._beams, 1))
        self._most = _LIVE | {"spectra": spectra, "doppler": spectra}
        if self._windows:
            self._most = dict.fromkeys(_LIVE, 2 * POINTS)
        self._histories: dict[tuple[str, int], _History] = {}
        self._points: dict[int, _History] = defaultdict(lambda: _History(maxlen=POINTS))
        self._latest: dict[int, dict[str, Update]] = {}  # by beam: those of its latest window
        self._eigenvalues_db: dict[int, list[float]] = {}
        self._slots: dict[int, int] = {}
        self._now = 0.0
        span = min(scenario.pulses, scenario.timing.pulse_at(_SPAN_S)) / scenario.dsp.update_every
        self._thinning = math.ceil((self._windows or span) / POINTS)

    def _steered(self, before: Scenario, after: Scenario) -> None:
        self._methods = list(dict.fromkeys(self._methods + after.method_names))[:_MOST_METHODS]
        if text := page_settings.difference(before, after):
            self._history("commands").add({"time_s": self._now, "text": text})

    def _history(self, name: str, beam: int = 0) -> _History:
        key = name, beam if name in _OF_BEAM else 0
        return self._histories.setdefault(key, _History(maxlen=self._most[name]))

    def _add(self, name: str, record: Record, beam: int = 0) -> bool:
        """False for a repeat, which any newcomer's subscription sets off."""
        if beam and beam >= self._beams:
            return False
        history = self._history(name, beam)
        if history and record["time_s"] <= history[-1]["time_s"]:
            return False
        history.add(record)
        self._now = max(self._now, record["time_s"])
        return True

    def _plot(self, update: Update, scenario: Scenario) -> None:
        beam, time = update.beam, self._records.time(update)
        if update.method not in self._methods or beam >= self._beams:
            return
        if len(update.weights) != scenario.array.channels:
            return
        names, self._now = scenario.method_names, time
        latest = self._latest.get(beam, {}) | {update.method: update}
        self._latest[beam] = {name: latest[name] for name in names if name in latest} or latest
        points, slot = self._points[beam], scenario.dsp.updates_by(update.pulse) - 1
        if slot // self._thinning > self._slots.get(beam, -1):
            self._slots[beam] = slot // self._thinning
            points.add(
                [time, update.look_deg, update.optimum_sinr_db, *[None] * len(self._methods)]
            )
        plotted = points and points[-1][0] == time
        if plotted and 3 + (index := self._methods.index(update.method)) < len(points[-1]):
            points[-1][3 + index] = self._records.level(update)
        if (plotted or not self._windows) and (beam + 1, update.method) == (self._beams, names[0]):
            beams = [self.run_state.beams.get(n, update) for n in range(self._beams)]
            self._add(
                "pointing", {"time_s": time, "beams": list(map(self._records.pointing, beams))}
            )

    def _description(self, scenario: Scenario, beam: int) -> Record:
        axes, detect = self._records.axes(), scenario.detect
        if axes["radar"]:
            side = detect and ("before" if detect.method == "conventional" else "after")
            axes["radar"] |= {"detects_on": side, "tracks": scenario.track is not None}
        return axes | {
            "id": self.run_state.run,
            "name": scenario.name,
            "setup": description.setup(scenario),
            "methods": self._methods,
            "without_sinr": description.without_sinr(scenario),
            "truth": scenario.link.truth and not scenario.capture,
            "planar": scenario.array.planar,
            "beams": self._beams,
            "beam": beam,
            "single": (self._windows or scenario.dsp.updates_by(scenario.pulses)) <= 1,
            "most_points": POINTS,
            "most_spectra": SPECTRA,
            "most": self._most,
        }

    def _settings(self, scenario: Scenario, beam: int) -> Record:
        steers = self._steers and self.run_state.control
        return {
            "id": self.run_state.run,
            "setup": description.setup(scenario),
            "methods": self._methods,
            "controls": page_settings.controls(scenario, beam) if steers else None,
        }

    def _health(self, scenario: Scenario, beam: int) -> Record:
        state, updates = self.run_state, self._latest.get(beam, {})
        if (so_far := state.so_far) is None:
            return {}
        live = state.status if state.state == "live" else None
        rate = so_far.pulses_per_s if state.ended else live.pulses_per_s if live else 0
        total = f" of {scenario.length:,}" if scenario.length else ""
        health = {
            "pulses": f"{so_far.pulses:,}{total}",
            "pulse rate": f"{rate:,.0f} /s",
            "lag": formatting.duration(live.lag_s if live else None),
            "lost pulses": f"{so_far.lost_pulses:,}",
        }
        if self._beams:
            own = updates.get(scenario.beamformer.method)
            health["solve time"] = formatting.duration(own.solve_s if own else None)
            health["sweeps"] = str(own.iterations) if own else "-"
            health["missed updates"] = f"{self.missed:,}"
        remarks = description.detection_lines(so_far.detection)
        remarks += description.front_end_lines(so_far.front_end) + [
            f"{name} keeps its last good weights: {u.fault}"
            if u.fault
            else f"{name} is using {u.fallback}"
            for name, u in updates.items()
            if u.fault or u.fallback
        ]
        methods = description.summary_table(so_far.methods) if self._beams else []
        return {
            "complete": so_far.complete,
            "health": health,
            "methods": methods,
            "remarks": remarks,
        }


def _shape(scenario: Scenario) -> tuple[Any, ...]:
    """What no command can change."""
    return scenario.array, scenario.radar, scenario.prf_hz, len(scenario.active_beams)


def _unpack(frame: Record) -> None:
    """The live route gives the spatial spectra and the patterns as plain lists."""
    frame["spectra"] = [one | {"power_db": unpacked(one["power_db"])} for one in frame["spectra"]]
    for side, gains in frame.get("patterns", {}).items():
        if isinstance(gains, list):
            frame["patterns"][side] = [text and unpacked(text) for text in gains]
