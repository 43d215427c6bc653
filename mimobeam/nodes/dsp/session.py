"""One run, as the DSP node works through it."""

import hashlib
import json
import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

from beamformer import InputError, Pulses
from dsp import Detections, Tracks, Update
from dsp.processor import Step
from mimobeam.nodes.dsp.checkpoint import Checkpoint
from mimobeam.nodes.dsp.commit_log import CommitLog
from mimobeam.nodes.dsp.displays import Displays
from mimobeam.nodes.dsp.health import Health
from mimobeam.nodes.dsp.long_steps import in_background, may_be_long
from mimobeam.nodes.dsp.warm_up import solver_compiled_beside, warm_up_methods, warm_up_stages
from mimobeam.nodes.pipeline.job import Job
from mimobeam.nodes.pipeline.pipeline import Pipeline
from mimobeam.nodes.pipeline.tally import Tally
from mimobeam.settings.adjusting import PROCESSING_KEYS
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.validation import validated
from mimobeam.wire import link
from mimobeam.wire.control import Command
from mimobeam.wire.receiver import Delivery
from mimobeam.wire.results import Outcome
from mimobeam.wire.topics import Summary

if TYPE_CHECKING:
    from mimobeam.recording.destination import Destination

log = logging.getLogger("mimobeam")

_SLICE_S = 0.02  # a block that takes longer is worked in slices, with the node served in between
_SLICE_WEIGHTS = 2**20


class Listener(Protocol):
    """Whoever is told of each result as soon as there is one."""

    def updates(self, updates: Sequence[Update]) -> None:
        """One window's."""

    def frame(self, found: Detections | Tracks) -> None:
        """One frame's."""


class Session:
    """Works a pipeline for one run, and makes the run resumable: recording and checkpoints."""

    def __init__(
        self,
        start: link.Start,
        job: Job,
        destination: "Destination | None",
        listeners: Sequence[Listener],
        *,
        control: bool = False,
        executor: Executor | None = None,
    ) -> None:
        self.run, scenario = start.run, job.scenario
        self.done = start.next  # the pulses before this one are dealt with
        self.busy = False  # another thread is in mid-step, so the processor is not to be read
        self.latest: Sequence[Update] = ()
        self.command: Command | None = None  # the last to be applied
        self._first, self._began, self._listeners = start.first, start.next, listeners
        self._digest, before = _digest(scenario), Checkpoint.unpacked(start.checkpoint)
        if before and before.digest != self._digest:
            raise InputError("this run began with other settings; resume it with the same --set")
        if before and before.steered:
            scenario = validated(Scenario, scenario.table() | before.steered)
        self._resumed_at = before.done if before else start.next
        # A predecessor may have recorded results up to here, which no command may now contradict.
        sent = start.next + 2 * start.credit if start.sent is None else start.sent
        self._settled_at = max(self._resumed_at, sent if before else 0)
        with solver_compiled_beside(scenario):
            job = replace(job, scenario=scenario)
            self.pipeline = Pipeline(job, start.next, self._resumed_at, executor)
            warm_up_stages(scenario)
        self.processor = self.pipeline.processor
        self.tally = Tally(scenario, live=True)
        if before:
            self.command = before.command
            self.processor.restore(before.memory(scenario.gates, scenario.array.channels))
            before.restore(self.tally.beams, self.tally.search)
            self.tally.front_end.summary = before.front_end
        self._reach = scenario.dsp.reach(scenario.gates * scenario.array.channels)
        self._long = may_be_long(scenario)
        self.displays = Displays(scenario, start.run)
        warm_up_methods(scenario)
        self.health = Health(scenario.timing, start.next)
        steerable = control or bool(job.commands or self.command)
        if destination:
            destination.lead_in = job.lead_in
        self.commit_log = CommitLog(destination, start.run, scenario, start.next, steerable)
        if self.command:
            self.commit_log.save(self.command)

    @property
    def scenario(self) -> Scenario:
        """The settings, as they have been steered."""
        return self.pipeline.scenario

    @property
    def steerable(self) -> bool:
        """Whether a command can be stamped now."""
        return self.done >= self._settled_at and not self.busy

    def work(self, delivery: Delivery) -> Iterator[None]:
        """Process a block. At each yield the caller may stop; unless `busy`, it may also commit."""
        block, began = delivery.pulses, time.monotonic()
        pending: list[Outcome | Command] = []
        self.health.received(delivery)
        self.displays.add(block)
        most = 0 if self._long else _SLICE_WEIGHTS // self.scenario.array.channels
        steps: Iterator[Step | Command | None] = self.pipeline.steps(block)
        if self._long:
            steps = in_background(steps, f"the results due by pulse {block.stop}")
        for step in steps:
            self.busy = step is None
            if step is None:
                yield
            elif isinstance(step, Command):
                self.command, self.commit_log.scenario = step, self.scenario
                pending.append(step)
            else:
                self._announce(step, delivery)
                pending += (*step.found, *step.updates)
                now = time.monotonic()
                self.health.updated(now, step.pulse)
                if now - began > _SLICE_S or len(pending) > most:
                    self._advance(block, step.pulse, pending)
                    yield
                    began, pending = time.monotonic(), []
        self.busy = False
        self._advance(block, block.stop, pending)
        yield

    def checkpoint(self) -> tuple[int, bytes]:
        """How far the run has got, and the state that a successor would need from there."""
        done, steered = max(self.done, self._resumed_at), None
        if self.command:
            table = self.scenario.table()
            steered = {key: table[key] for key in PROCESSING_KEYS if key in table}
        tally = self.tally
        state = self.processor.memory(), tally.beams, tally.search, tally.front_end.summary
        return done, Checkpoint.packed(done, self._digest, steered, self.command, *state)

    def keep_from(self, done: int) -> int:
        """The first pulse that a successor would need, to go on from `done`."""
        scenario = self.scenario
        window = scenario.dsp.update_pulse(scenario.dsp.updates_by(done)) - self._reach
        frame = done - scenario.timing.frame_pulses if scenario.detect else done
        return max(min(window, frame, self.done), self._began)

    def summary(self, complete: bool, malformed: int) -> Summary:
        """The whole run so far, a predecessor's part included."""
        beams, search = self.tally.beams, self.tally.search
        methods = beams.summaries(len(self.processor.beams), self.scenario.method_names)
        return Summary(
            run=self.run,
            pulses=max(self.done, self._resumed_at) - self._first,
            updates=sum(method.updates for method in methods),
            lost_pulses=self.health.lost,
            pulses_per_s=self.health.mean_rate,
            mean_sinr_db=methods[0].mean_sinr_db if methods else None,
            complete=complete,
            malformed_messages=malformed,
            methods=methods,
            detection=search.summary() if search else None,
            commands=self.command.number + 1 if self.command else 0,
            front_end=self.tally.front_end.summary,
        )

    def _announce(self, step: Step, delivery: Delivery) -> None:
        for found in step.found:
            found.run = self.run
            for listener in self._listeners:
                listener.frame(found)
        if step.updates:
            for update in step.updates:
                update.run, update.emitted_at = self.run, delivery.header.emitted_at
            for listener in self._listeners:
                listener.updates(step.updates)
            self.latest = step.updates
            self.displays.note(self.processor, step.updates)
        self.tally.add(step, self.pipeline.truths)

    def _advance(self, block: Pulses, done: int, found: Sequence[Outcome | Command]) -> None:
        self.commit_log.add(block.between(self.done, done), found)
        if block.reports:  # a predecessor has counted those before the checkpoint
            self.tally.note(block.between(max(self.done, self._resumed_at), done).reports)
        self.done = done
        self.health.processed(time.monotonic(), done)


def _digest(scenario: Scenario) -> str:
    table = scenario.table()
    processing = [table.get(key) for key in ("array", *PROCESSING_KEYS)]
    processing += [table["mount"]] if scenario.mount else []
    return hashlib.sha256(json.dumps(processing, sort_keys=True).encode()).hexdigest()[:16]
