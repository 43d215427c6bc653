"""A scenario's processor and the commands that change it: what nodes and scripts both run."""

import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from beamformer import InputError, Pulses
from dsp.processor import Step
from mimobeam.recording.header import LeadIn
from mimobeam.recording.result import Event
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.steering import steered
from mimobeam.wire.control import Command

_MOST_THREADS = 8  # the source, and the stages that run in order, cannot feed more
_AHEAD_SAMPLES = 2**24


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def spare_threads() -> Iterator[Executor | None]:
    """Threads for frames and beams, if there is more than one core. They start when first used."""
    pool = ThreadPoolExecutor(min(cores(), _MOST_THREADS), "dsp") if cores() > 1 else None
    try:
        yield pool
    finally:
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)


class Pipeline:
    """Applies each recorded command just before the pulse from which it holds."""

    def __init__(
        self,
        scenario: Scenario,
        first: int = 0,
        done: int = 0,
        commands: Sequence[Command] = (),
        executor: Executor | None = None,
        lead_in: LeadIn | None = None,
    ) -> None:
        self.scenario = later = scenario
        self.processor = scenario.processor(first, done, executor=executor)
        self.lookahead = 0  # pulses worth showing to `processor.foresee`
        if executor and scenario.detect and scenario.radar:
            frames = (min(cores(), _MOST_THREADS) + 1) * scenario.radar.frame_pulses
            self.lookahead = min(
                frames, _AHEAD_SAMPLES // (scenario.gates * scenario.array.channels)
            )
        self._commands: deque[tuple[Command, Scenario]] = deque()
        for command in commands:
            try:
                later = steered(later, command.changes)
                later.processor()
            except InputError as error:
                raise InputError(
                    f"the command recorded at pulse {command.pulse} cannot be repeated: {error}"
                ) from None
            self._commands.append((command, later))
        self._earlier = self.obey(first)
        if lead_in and scenario.track:
            self.processor.restore(lead_in.restored(self.processor.memory()))

    def obey(self, pulse: int) -> list[Command]:
        """Apply the recorded commands that hold at this pulse, and return them."""
        obeyed = []
        while self._commands and self._commands[0][0].pulse <= pulse:
            command, scenario = self._commands.popleft()
            self.take(scenario)
            obeyed.append(command)
        return obeyed

    def steps(self, block: Pulses) -> Iterator[Step | Command]:
        """Process a block that nobody will change."""
        while self._earlier:
            yield self._earlier.pop(0)
        while self._commands and self._commands[0][0].pulse <= block.stop:
            pulse = self._commands[0][0].pulse
            if before := block.between(block.first, pulse - 1):
                yield from self.processor.steps(before)
                block = block.between(before.stop, block.stop)
            yield from self.obey(pulse)
        yield from self.processor.steps(block)

    def take(self, scenario: Scenario) -> None:
        """Go on with steered settings."""
        beams = scenario.active_beams
        self.processor.reconfigure(scenario.dsp, scenario.methods(), beams, scenario.detect)
        self.scenario = scenario

    def run(self, blocks: Iterable[Pulses]) -> Iterator[Event]:
        """Each block, and then all that falls in it."""
        ahead: deque[Pulses] = deque()
        for block in blocks:
            self.processor.foresee(block)
            ahead.append(block)
            while ahead and block.stop - ahead[0].stop >= self.lookahead:
                yield from self._events(ahead.popleft())
        for block in ahead:
            yield from self._events(block)

    def _events(self, block: Pulses) -> Iterator[Event]:
        yield block
        for step in self.steps(block):
            yield from [step] if isinstance(step, Command) else (*step.found, *step.updates)
