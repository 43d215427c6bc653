"""The topics for displays. Other threads compute them, and only while someone subscribes."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial

import numpy as np

from beamformer import Pulses
from dsp import Detector, Processor
from dsp.frames import Frame, FrameAssembler
from dsp.results import Update
from mimobeam.nodes.dsp import display_data
from mimobeam.settings.scenario import Scenario
from mimobeam.wire.displays import (
    DOPPLER,
    MAPS,
    MAX_DOPPLER_LINES,
    MODELS,
    SPECTRUM,
    TRUTH,
    Display,
)
from mimobeam.wire.publisher import Publisher

SPAN_S = 60  # of scenario time: what a display's history covers
COLUMNS = 600  # the spectra that are spread over that

_SPECTRA_DUTY, _MAPS_DUTY = 0.05, 0.15  # the most of one core that each may take
_BURST_S = 0.3  # of CPU time beyond that, so that a short capture gets all of its spectra
_MAPS_PERIOD_S = 0.1
_BACKLOG_BYTES, _BACKLOG = 2**25, 256  # of windows that wait for their spectra
_LIGHT = 2**19  # samples: frames this small are always kept, in case a subscriber comes late
_LAST_S = 3.0  # the longest that the end of a run waits for its last pictures

Job = Callable[[], list[tuple[bytes, Display]]]


class Displays:
    """Spectra of evenly spread windows, and the latest frame's maps and truth."""

    def __init__(self, scenario: Scenario, run: str) -> None:
        self._scenario, self._run = scenario, run
        spare = 0 if scenario.radar else min(scenario.dsp.update_every, MAX_DOPPLER_LINES)
        self._recent = display_data.RecentPulses(scenario, spare)
        self._light = self._recent.length * scenario.gates * scenario.array.channels <= _LIGHT
        self._wanted = set(MODELS)  # until the publisher has been asked
        self._spacing = min(scenario.pulses, scenario.timing.pulse_at(SPAN_S)) // COLUMNS
        channels, beams = scenario.array.channels, max(len(scenario.active_beams), 1)
        window_bytes = 16 * channels * (channels + beams * self._recent.length)
        self._spectra = _Worker(_SPECTRA_DUTY, min(_BACKLOG_BYTES // window_bytes + 1, _BACKLOG))
        self._maps = _Worker(_MAPS_DUTY, 1)
        self._noted = self._mapped = self._placed = -math.inf  # the pulses of the last of each
        self._shown = -math.inf  # the pulse of the last spectrum that was published
        self._map_at = 0.0

    def add(self, block: Pulses) -> None:
        """See each block before the processor does."""
        if self._wanted or self._light:
            self._recent.add(block)

    def note(self, processor: Processor, updates: Sequence[Update]) -> None:
        """See each window's updates, straight after their step."""
        if self._wanted and updates[0].pulse >= self._noted + self._spacing and self._spectra.free:
            self._start_spectra(processor, updates)

    def serve(self, publisher: Publisher, processor: Processor) -> None:
        """Publish what is ready, and start on the latest frame. Call it between steps."""
        self._wanted = set(filter(publisher.wants, MODELS))
        for topic, message in self._spectra.collect() + self._maps.collect():
            publisher.publish(topic, message)
            self._shown = self._shown if topic == MAPS else message.pulse
        if not (self._wanted or self._light):
            self._recent.clear()
        elif self._wanted and self._scenario.radar and (frame := self._recent.before()):
            if TRUTH in self._wanted and frame[-1].stop > self._placed:
                self._placed = frame[-1].stop
                if (whole := self._joined(frame, samples=False)).truth:
                    publisher.publish(TRUTH, display_data.truth_of(self._run, whole))
            if self._maps.free and time.monotonic() >= self._map_at:
                self._start_maps(processor, frame)

    def finish(self, publisher: Publisher, processor: Processor, latest: Sequence[Update]) -> None:
        """Publish what is in hand, and the last window's and frame's whatever the budget."""
        wait(self._spectra.pending, _LAST_S)
        self.serve(publisher, processor)
        if not self._spectra.pending:
            self._noted = self._shown  # a job that was over the budget made nothing
        if latest:
            self._start_spectra(processor, latest, last=True)
        if frame := self._recent.before():
            self._start_maps(processor, frame, last=True)
        wait([*self._spectra.pending, *self._maps.pending], _LAST_S)
        self.serve(publisher, processor)
        self._spectra.close()
        self._maps.close()

    def _start_spectra(
        self, processor: Processor, updates: Sequence[Update], last: bool = False
    ) -> None:
        makers = {SPECTRUM: display_data.spectrum_of, DOPPLER: display_data.doppler_of}
        makers = {topic: make for topic, make in makers.items() if topic in self._wanted}
        if not makers or updates[0].pulse <= self._noted:
            return
        self._noted, scenario, problem = updates[0].pulse, self._scenario, processor.problem
        if scenario.radar or (problem and problem.target_band is not None):
            problem = None
        samples = display_data.beam_samples(updates, self._recent, problem)
        self._spectra.submit(
            lambda: [(t, make(scenario, one)) for one in samples for t, make in makers.items()],
            last,
        )

    def _start_maps(self, processor: Processor, frame: list[Pulses], last: bool = False) -> None:
        wanted = MAPS in self._wanted and display_data.has_maps(self._scenario)
        if wanted and frame[-1].stop > self._mapped:
            self._mapped, self._map_at = frame[-1].stop, time.monotonic() + _MAPS_PERIOD_S
            detector = processor.detection and processor.detection.search.detector
            method = detector.settings.method if isinstance(detector, Detector) else None
            make = partial(display_data.maps_of, self._scenario, self._run, method=method)
            self._maps.submit(lambda: [(MAPS, make(self._joined(frame)))], last)

    def _joined(self, parts: list[Pulses], samples: bool = True) -> Frame:
        assembler = FrameAssembler(self._scenario.timing, samples)
        return next(frame for part in parts for frame in assembler.add(part))


class _Worker:
    """A thread that may use only a share of a core. If a job fails, its picture is skipped."""

    def __init__(self, duty: float, backlog: int) -> None:
        self.pending: deque[Future[list[tuple[bytes, Display]]]] = deque()
        self._duty, self._backlog = duty, backlog
        self._thread = ThreadPoolExecutor(1, "displays")
        self._paid_at: float | None = None  # when the CPU time used so far will have been earned

    @property
    def free(self) -> bool:
        return len(self.pending) < self._backlog and self._in_credit()

    def submit(self, job: Job, regardless: bool) -> None:
        self.pending.append(self._thread.submit(self._do, job, regardless))

    def collect(self) -> list[tuple[bytes, Display]]:
        messages = []
        while self.pending and self.pending[0].done():
            finished = self.pending.popleft()
            messages += [] if finished.exception() else finished.result()
        return messages

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _in_credit(self) -> bool:
        return (self._paid_at or 0) - time.monotonic() < _BURST_S / self._duty

    def _do(self, job: Job, regardless: bool) -> list[tuple[bytes, Display]]:
        if not (regardless or self._in_credit()):
            return []
        began, used = time.monotonic(), time.thread_time()
        try:
            with np.errstate(all="ignore"):
                return job()
        finally:
            cost_s = time.thread_time() - used
            if self._paid_at is None:  # the first job also loads and compiles
                cost_s = min(cost_s, _BURST_S / 2)
            self._paid_at = max(self._paid_at or 0, began) + cost_s / self._duty
