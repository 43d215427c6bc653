"""A job's processor, built from its scenario and changed by its commands."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

from beamformer import InputError, Pulses
from beamformer.model.truth import Truth
from dsp.processor import Step
from mimobeam.nodes.pipeline.job import Job
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.stages import DETECTION
from mimobeam.settings.steering import steered
from mimobeam.wire.control import Command

_AHEAD_SAMPLES = 2**24


class Pipeline:
    """Applies each recorded command just before the pulse from which it holds.

    Attributes:
        scenario: The settings, as they have been steered.
        lookahead: How many pulses are worth showing to `processor.prefetch` before their turn.
    """

    def __init__(
        self, job: Job, first: int | None = None, done: int = 0, executor: Executor | None = None
    ) -> None:
        self._job, first = job, job.first if first is None else first
        self.scenario = scenario = later = job.scenario
        self.processor = scenario.processor(
            first,
            done,
            executor=executor,
            detect=job.detector,
            track=job.tracker,
            **self._beams(scenario),
        )
        frames = 2 * getattr(executor, "workers", 0) if scenario.detect else 0
        most = _AHEAD_SAMPLES // (scenario.gates * scenario.array.channels)
        self.lookahead = min(frames * scenario.timing.frame_pulses, most)
        self._commands: deque[tuple[Command, Scenario]] = deque()
        for command in job.commands:
            try:
                later = steered(later, command.changes)
                self._beams(later), later.stage(DETECTION, job.detector)
            except InputError as error:
                raise InputError(
                    f"the command recorded at pulse {command.pulse} cannot be repeated: {error}"
                ) from None
            self._commands.append((command, later))
        self._earlier = self.obey(first)
        if job.lead_in and scenario.track:
            job.lead_in.restore(self.processor)

    @property
    def truths(self) -> dict[int, Truth | None]:
        """The truth of the latest step's frames, by number."""
        return self.processor.detection.truths if self.processor.detection else {}

    def run(self, blocks: Iterable[Pulses]) -> Iterator[Pulses | Step | Command]:
        """Each block, and then all that falls in it."""
        ahead: deque[Pulses] = deque()
        for block in blocks:
            self.processor.prefetch(block)
            ahead.append(block)
            while ahead and block.stop - ahead[0].stop >= self.lookahead:
                yield ahead[0]
                yield from self.steps(ahead.popleft())
        for block in ahead:
            yield block
            yield from self.steps(block)

    def steps(self, block: Pulses) -> Iterator[Step | Command]:
        """Process a block that nobody will change."""
        while self._earlier:
            yield self._earlier.pop(0)
        while self._commands and (pulse := self._commands[0][0].pulse) <= block.stop:
            if before := block.between(block.first, pulse - 1):
                yield from self.processor.steps(before)
                block = block.between(before.stop, block.stop)
            yield from self.obey(pulse)
        yield from self.processor.steps(block)

    def obey(self, pulse: int) -> list[Command]:
        """Apply the recorded commands that hold at this pulse, and return them."""
        obeyed = []
        while self._commands and self._commands[0][0].pulse <= pulse:
            command, scenario = self._commands.popleft()
            self.take(scenario)
            obeyed.append(command)
        return obeyed

    def take(self, scenario: Scenario) -> None:
        """Go on with steered settings, or else raise and change nothing."""
        same = scenario.detect == self.scenario.detect
        detector = None if same else scenario.stage(DETECTION, self._job.detector)
        self.processor.reconfigure(scenario.dsp, **self._beams(scenario), detect=detector)
        self.scenario = scenario

    def _beams(self, scenario: Scenario) -> dict[str, Any]:
        if self._job.beams:
            return {"methods": scenario.methods(), "beams": scenario.active_beams}
        return {"methods": {}, "beams": ()}
