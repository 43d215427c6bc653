"""The DSP node: pulses from a source in; results to monitors, a recording and standard output."""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from beamformer import InputError
from mimobeam.nodes.dsp.session import Listener, Session
from mimobeam.nodes.dsp.steering import Steering
from mimobeam.nodes.pipeline.job import Job
from mimobeam.nodes.workers.executors import open_executor
from mimobeam.recording.header import LeadIn
from mimobeam.settings.adjusting import DSP_KEYS, adjusted
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.validation import validated
from mimobeam.support.errors import RunError
from mimobeam.support.runtime import compiling
from mimobeam.wire import link, topics
from mimobeam.wire.codec import MalformedError
from mimobeam.wire.control import Command
from mimobeam.wire.json_lines import JsonLines
from mimobeam.wire.publisher import Publisher
from mimobeam.wire.receiver import SILENCE_S, Delivery, Receiver

log = logging.getLogger("mimobeam")

_SERVE_S = 0.025  # between looks at subscribers, commands and displays
_REPORT_S = 0.2  # between status messages; also the most that waits to be recorded
_COMMIT_BYTES = 2**23  # the source can let go of pulses at least this often


@dataclass(frozen=True)
class DspOptions:
    """What the command line decides. Everything else comes from the source."""

    overrides: dict[str, Any] = field(default_factory=dict)
    record: str | None = None
    force: bool = False
    json: bool = False
    patience_s: float = 20.0
    control: bool = False
    workers: int | None = None
    scheduler: str | None = None


class DspNode:
    """Serves the sockets around a session, until a run ends. A restarted source is a new run."""

    def __init__(
        self, receiver: Receiver, publisher: Publisher, options: DspOptions, stop: threading.Event
    ) -> None:
        self.listeners: list[Listener] = [publisher]
        self.commands: Sequence[Command] = ()  # a recording's, to repeat
        self.lead_in: LeadIn | None = None  # of a replay that begins in mid-run
        self.summary: topics.Summary | None = None  # of the last run to end
        self.left_a_step = False  # it was stopped in mid-step, and that thread is still at work
        self._receiver, self._publisher = receiver, publisher
        self._options, self._stop = options, stop
        self._steering = Steering(publisher, receiver, options.control)
        self._lines = JsonLines(on_closed=stop.set) if options.json else None
        if self._lines:
            self.listeners.append(self._lines)
        self._destination = None
        if options.record:
            from mimobeam.recording.destination import Destination

            self._destination = Destination(Path(options.record), options.force)
        self.session: Session | None = None  # the run that is under way
        self._ahead: deque[link.Start | Delivery | link.End] = deque()
        self._announced: Scenario | None = None
        self._failure: str | None = None
        self._source_lost = self._preparing = False
        self._serve_at = self._report_at = 0.0
        self._committed = self._pulse_bytes = 0

    def serve(self) -> None:
        """Until a run ends, the source stays away, or the node is stopped."""
        end = None
        try:
            with open_executor(self._options.workers, self._options.scheduler) as executor:
                while end is None and not self._stop.is_set():
                    event = self._next()
                    if isinstance(event, Delivery) and self.session:
                        self._work(self.session, event)
                    elif isinstance(event, link.Start):
                        self._begin(event, executor)
                    elif isinstance(event, link.End):
                        end = event
                    else:
                        self._housekeep()
                    self._watch_source()
        finally:
            self._conclude(end)
        if end:
            self._receiver.finish()
            if end.error:
                raise RunError(f"the source failed: {end.error}")
        if self._failure:
            raise RunError(self._failure)

    def _next(self) -> link.Start | Delivery | link.End | None:
        """Blocks that have already come are read ahead, so that other cores can search them."""
        session, ahead = self.session, self._ahead
        if session is None or not (ahead or session.pipeline.lookahead):
            return self._receiver.receive(_SERVE_S)
        horizon = session.done + session.pipeline.lookahead
        while not ahead or (isinstance(ahead[-1], Delivery) and ahead[-1].pulses.stop < horizon):
            if (event := self._receiver.receive(0 if ahead else _SERVE_S)) is None:
                break
            if isinstance(event, Delivery):
                session.processor.prefetch(event.pulses)
            ahead.append(event)
        return ahead.popleft() if ahead else None

    def _work(self, session: Session, delivery: Delivery) -> None:
        self._pulse_bytes = delivery.pulses.snapshots[0].nbytes
        for _ in session.work(delivery):
            self._housekeep()
            if self._stop.is_set():
                break

    def _begin(self, start: link.Start, executor: Executor | None) -> None:
        try:
            offered = validated(Scenario, start.settings)
        except InputError as error:
            self._receiver.rejects.add(MalformedError(f"start: {error}"))
            return
        if self.session:
            log.warning("the source has restarted; run %s ends here", self.session.run)
            self._conclude(None)
        scenario = adjusted(offered, self._options.overrides, DSP_KEYS)
        if (self._options.workers or self._options.scheduler) and not scenario.detect:
            raise InputError("--workers and --scheduler share the search of frames: add [detect]")
        try:
            self.session = self._prepared(start, scenario, executor)
        except MalformedError as error:
            self._receiver.rejects.add(MalformedError(f"start: {error}"))
            return
        self._source_lost, self._committed = False, start.next
        self._publisher.serve()
        self._announce(self.session)
        if start.next > start.first:
            log.info("resuming run %s from pulse %d", start.run, start.next)
        self._receiver.accept(start, scenario, start.next, start.checkpoint)

    def _prepared(
        self, start: link.Start, scenario: Scenario, executor: Executor | None
    ) -> Session:
        """A new session may take a minute to compile, and the monitors are told so meanwhile."""
        compiling.clear()
        with ThreadPoolExecutor(1, "start") as thread:
            session = thread.submit(
                Session,
                start,
                Job(scenario, commands=self.commands, lead_in=self.lead_in),
                self._destination,
                self.listeners,
                control=self._options.control,
                executor=executor,
            )
            self._preparing = True
            while not wait([session], _SERVE_S).done:
                self._housekeep()
            self._preparing = False
        return session.result()

    def _announce(self, session: Session) -> None:
        if session.scenario is not self._announced:
            self._announced, control = session.scenario, self._options.control
            settings = session.scenario.table()
            started = topics.RunStarted(run=session.run, settings=settings, control=control)
            self._publisher.publish(topics.RUN, started)

    def _housekeep(self) -> None:
        now, session = time.monotonic(), self.session
        idle = session if session and not session.busy else None
        if idle:
            uncommitted = (idle.done - self._committed) * self._pulse_bytes
            overdue = uncommitted and now >= self._report_at
            if overdue or uncommitted >= _COMMIT_BYTES or idle.commit_log.full:
                self._commit(idle)
        if now >= self._serve_at:
            self._serve_at = now + _SERVE_S
            self._publisher.serve()
            if self._lines:
                self._lines.flush()
            self._steering.serve(None if self._source_lost else session)
            if idle:
                self._announce(idle)
                self._release(idle)
                idle.displays.serve(self._publisher, idle.processor)
        if now >= self._report_at:
            self._report_at = now + _REPORT_S
            self._publisher.publish(topics.STATUS, self._status(now))

    def _commit(self, session: Session) -> None:
        if self._lines:
            self._lines.flush()
        self._committed = session.done
        session.commit_log.commit(*session.checkpoint())
        self._release(session)

    def _release(self, session: Session) -> None:
        if safe := session.commit_log.safe():
            self._receiver.release(session.keep_from(safe[0]), safe[1])

    def _status(self, now: float) -> topics.Status:
        if self._preparing:
            doing = "compiling" if compiling.is_set() else "starting"
            return topics.Status(state="waiting", preparing=doing)
        if (session := self.session) is None:
            return topics.Status(state="waiting")
        return topics.Status(
            state="source lost" if self._source_lost else "running",
            pulses_per_s=session.health.review(now, session.done),
            lag_s=session.health.lag_s,
            so_far=session.summary(False, self._receiver.rejects.count),
        )

    def _watch_source(self) -> None:
        """Silence may be a dead source or a cut link, so close the recording but keep listening."""
        session, silent_s = self.session, self._receiver.silent_s
        if session is None or (silent_s <= SILENCE_S and not self._source_lost):
            return
        if silent_s > max(self._options.patience_s, SILENCE_S):
            raise RunError(f"the source is gone: nothing from it for {silent_s:.0f} s")
        if silent_s <= SILENCE_S:
            self._source_lost = False
            log.info("the source is back, and no pulse was lost")
        elif not self._source_lost:
            self._source_lost = True
            session.commit_log.close(session.summary(False, self._receiver.rejects.count))
            closed = "the recording is closed, and " if self._destination else ""
            log.warning(
                "lost the source at pulse %d; %sit has %g s to come back",
                *(session.done, closed, self._options.patience_s),
            )

    def _conclude(self, end: link.End | None) -> None:
        session, self.session = self.session, None
        if session is None:
            return
        if end:
            session.health.lost = end.lost
        self.summary = session.summary(bool(end and end.complete), self._receiver.rejects.count)
        session.tally.conclude(session.processor)
        self._failure = session.tally.failure(session.scenario.beamformer.method)
        self.left_a_step = session.busy
        try:
            session.commit_log.close(self.summary)
        finally:
            self._publisher.serve()
            self._steering.close()
            if not session.busy:
                session.displays.finish(self._publisher, session.processor, session.latest)
            self._publisher.publish(topics.END, self.summary)
            if self._lines:
                self._lines.summary(self.summary)
