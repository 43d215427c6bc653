"""What a monitor knows of the chain, from the messages that it has had."""

import time
from typing import Any, Literal

from beamformer import InputError
from dsp.beams.settings import MAX_BEAMS
from dsp.results import Detections, Tracks, Update
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.validation import validated
from mimobeam.wire.subscriber import Event
from mimobeam.wire.topics import BEHIND_S, MethodSummary, RunStarted, Status, Summary

STALE_S = 2.0
_GONE_S = 5.0  # a node that is compiling on a busy machine may be silent for over STALE_S

State = Literal["waiting", "live", "stale", "ended"]


class RunState:
    """The current run, its latest results and status, and whether that is still fresh."""

    def __init__(self) -> None:
        self.run: str | None = None
        self.scenario: Scenario | None = None  # as commands have left it
        self.control = False
        self.expected = False  # this process is starting the run itself
        self._settings: dict[str, Any] = {}
        self._idle: tuple[Status, float] | None = None  # from a node with no run, and when
        self._clear()

    def _clear(self) -> None:
        self.status: Status | None = None
        self.so_far: Summary | None = None
        self.detections: Detections | None = None
        self.tracks: Tracks | None = None
        self.beams: dict[int, Update] = {}  # each one's latest update
        self.ended = False
        self._advanced_at = time.monotonic()

    def take(self, event: Event | None) -> bool:
        """Note a message. True if it begins a new run."""
        if isinstance(event, Status) and not event.so_far:
            self._idle = event, time.monotonic()
        elif isinstance(event, RunStarted | Status):
            self._idle, self.expected = None, False
        if isinstance(event, RunStarted):
            return self._configure(event)
        if isinstance(event, Update | Detections | Tracks):
            self._keep(event)
        elif isinstance(event, Summary):
            self.so_far, self.ended = event, True
        elif isinstance(event, Status) and event.so_far and not self.ended:
            if self.so_far is None or event.so_far.pulses != self.so_far.pulses:
                self._advanced_at = time.monotonic()
            self.status, self.so_far = event, event.so_far
        elif isinstance(event, Status) and event.so_far:
            self.ended = False  # a new DSP node has taken up a run that was stopped
        return False

    def _configure(self, started: RunStarted) -> bool:
        new = started.run != self.run
        if new or started.settings != self._settings:
            try:
                self.scenario = validated(Scenario, started.settings)
            except InputError:  # from a later version, say; its status can still be shown
                self.scenario = None
        self.run, self.control, self._settings = started.run, started.control, started.settings
        if new:
            self._clear()
        return new

    def _keep(self, result: Update | Detections | Tracks) -> None:
        if result.run != self.run:
            return
        if isinstance(result, Detections):
            self.detections = result
        elif isinstance(result, Tracks):
            self.tracks = result
        elif result.beam < MAX_BEAMS:
            self.beams[result.beam] = result

    @property
    def methods(self) -> list[MethodSummary]:
        """The summaries so far, without those of methods that a command has replaced."""
        methods = self.so_far.methods if self.so_far else []
        names = self.scenario.method_names if self.scenario else None
        return [method for method in methods if names is None or method.method in names]

    @property
    def following(self) -> list[int]:
        """The beams that are set to follow a track."""
        beams = self.scenario.beams if self.scenario else ()
        return [index for index, beam in enumerate(beams) if beam.follow is not None]

    @property
    def idle_node(self) -> Status | None:
        """The status of a DSP node that is there, but has not begun a run."""
        return self._idle[0] if self._idle and time.monotonic() - self._idle[1] < _GONE_S else None

    @property
    def preparing(self) -> Literal["starting", "compiling"] | None:
        """What holds up the next run, if one is on its way."""
        node = self.idle_node
        return (node.preparing if node else None) or ("starting" if self.expected else None)

    @property
    def behind_s(self) -> float | None:
        """The lag of a live run that is not keeping up."""
        lag_s = self.status.lag_s if self.status and self.state == "live" else None
        return lag_s if lag_s and lag_s > BEHIND_S else None

    @property
    def age_s(self) -> float:
        """Since the pulse count last rose."""
        return time.monotonic() - self._advanced_at

    @property
    def state(self) -> State:
        """Stale, once no pulse has come for longer than the pulse rate explains."""
        if self.ended:
            return "ended"
        if self.so_far is None or not self.so_far.pulses:
            return "waiting"
        timing = self.scenario.timing if self.scenario else None
        pulse_s = 1 / timing.prf_hz + timing.pause_s if timing else 0
        return "stale" if self.age_s > STALE_S + pulse_s else "live"
