"""`run` and `replay`: the whole chain under one supervisor."""

import logging
import sys
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mimobeam.cli import options as o
from mimobeam.nodes.supervisor import Supervisor
from mimobeam.support.runtime import stop_on_signals, wait_until

if TYPE_CHECKING:
    from mimobeam.monitor.server import WebMonitor
    from mimobeam.settings.scenario import Scenario

log = logging.getLogger("mimobeam")


def run(
    scenario: o.ScenarioName = "paper",
    assignments: o.Assignments = None,
    pulses: o.PulseCount = None,
    pace: o.Pacing = None,
    record: o.Record = None,
    force: o.Force = False,
    compare: o.Compare = None,
    publish: o.Publish = None,
    web: o.Web = None,
    web_host: o.WebHost = o.LOOPBACK,
    json: o.Json = False,
    keys: o.KeysFolder = None,
    insecure: o.Insecure = False,
    control: o.Control = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Run a scenario: a source, a DSP node and a live view."""
    outputs = record, force, publish, web, web_host, json, keys, insecure
    chain = _Chain(stop_on_signals(), *outputs, workers, scheduler, control)
    with Supervisor() as nodes:
        from mimobeam.sources.loading import load_scenario

        loaded = load_scenario(scenario, o.overrides(assignments, pulses, compare))
        chain.conduct(nodes, loaded, o.is_realtime(pace, simulated=not loaded.capture), _Replay())


def replay(
    file: o.RecordingPath,
    verify: Annotated[
        bool, Option("--verify", help="Check the new results against the recorded ones.")
    ] = False,
    assignments: o.Assignments = None,
    pulses: o.PulseCount = None,
    pace: o.Pacing = None,
    record: o.Record = None,
    force: o.Force = False,
    compare: o.Compare = None,
    publish: o.Publish = None,
    web: o.Web = None,
    web_host: o.WebHost = o.LOOPBACK,
    json: o.Json = False,
    keys: o.KeysFolder = None,
    insecure: o.Insecure = False,
    from_s: Annotated[
        float | None, Option("--from", metavar="SECONDS", help="Begin at this scenario time.")
    ] = None,
    to_s: Annotated[
        float | None, Option("--to", metavar="SECONDS", help="End at this scenario time.")
    ] = None,
    speed: Annotated[
        float | None, Option(metavar="FACTOR", help="Pace it at so many times real time.")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Send a recording through the chain again, with other settings if asked."""
    outputs = record, force, publish, web, web_host, json, keys, insecure
    chain = _Chain(stop_on_signals(), *outputs, workers, scheduler)
    with Supervisor() as nodes:
        from beamformer import InputError
        from mimobeam.nodes.pipeline.job import open_job
        from mimobeam.nodes.pipeline.lead_in import lead_in
        from mimobeam.recording.header import read_header
        from mimobeam.recording.reader import Recording
        from mimobeam.sources.recording import span_of
        from mimobeam.support.errors import printable
        from mimobeam.support.files import check_apart

        recording = Recording(file)
        check_apart(record, recording.files)
        job = open_job(recording, o.overrides(assignments, pulses, compare))
        scenario = job.scenario
        if speed is not None and (pace is o.Pace.max or not 1e-6 <= speed <= 1e6):
            raise InputError("--speed takes a factor above 0, and does not go with --pace max")
        span = span_of(recording, scenario, from_s, to_s)
        if verify and span[0] and scenario.dsp.forgetting:
            raise InputError(
                "--verify cannot go with --from here: a window with forgetting depends on all "
                "that came before"
            )
        if scenario.detect and (earlier := read_header(recording.path).continues):
            log.warning(
                "%s continues %s, and alone it lacks the frames and tracks from before, so its "
                "results may differ from the recorded; replay the run's first file, with --from",
                *(recording.path.name, printable(earlier)),
            )
        before = lead_in(job, span[0])
        past = {
            "commands": [command.model_dump() for command in job.commands],
            "lead_in": before and before.model_dump(),
        }
        replayed = _Replay(str(file), verify, past, span, speed or 1.0)
        realtime = o.is_realtime(pace, simulated=speed is not None)
        chain.conduct(nodes, scenario, realtime, replayed)


@dataclass(frozen=True)
class _Replay:
    """What `replay` adds."""

    file: str | None = None
    verify: bool = False
    past: Mapping[str, Any] = field(default_factory=lambda: {"commands": (), "lead_in": None})
    span: tuple[int | None, int | None] = None, None
    speed: float = 1.0


@dataclass(frozen=True)
class _Chain:
    """What `run` and `replay` have in common."""

    stop: threading.Event
    record: Path | None
    force: bool
    publish: str | None
    web: int | None
    web_host: str
    json: bool
    keys: Path | None
    insecure: bool
    workers: int | None
    scheduler: str | None
    control: bool = False

    def conduct(
        self,
        nodes: Supervisor,
        scenario: "Scenario",
        realtime: bool,
        replay: _Replay,
    ) -> None:
        scenario.methods()
        if self.record:
            from mimobeam.recording.destination import check_recording_name
            from mimobeam.support.files import check_apart, check_writable

            check_recording_name(self.record)
            check_apart(self.record, map(Path, scenario.capture.file if scenario.capture else ()))
            check_writable(self.record, self.force)
        pacing = {"realtime": realtime, "speed": replay.speed, "span": replay.span}
        nodes.assign("source", settings=scenario.table(), recording=replay.file, **pacing)
        with o.web_monitor(self.web, self.web_host, self.insecure) as page:
            if page:
                page.expect_run()
            if source := self._address(nodes, "source"):
                replaying = {"verify": replay.verify and replay.file, **replay.past}
                nodes.assign("dsp", source=source, **replaying, **self._dsp_job())
            if published := self._address(nodes, "dsp"):
                log.info("monitors can attach at %s", published)
                self._watch(nodes, published, page)
            nodes.stop()
            if nodes.summary and not self.json:
                from mimobeam.monitor.terminal import print_summary
                from mimobeam.wire.topics import Summary

                print_summary(Summary.model_validate(nodes.summary))
            nodes.check()
            if page and sys.stdout.isatty() and not self.stop.is_set():
                log.info("the page stays at %s until Ctrl-C", page.url)
                wait_until(self.stop)

    def _dsp_job(self) -> dict[str, Any]:
        record, keys = (path and str(path) for path in (self.record, self.keys))
        options = {
            "record": record,
            "force": self.force,
            "json": self.json,
            "control": self.control,
            "workers": self.workers,
            "scheduler": self.scheduler,
        }
        return {
            "publish": self.publish,
            "keys": keys,
            "insecure": self.insecure,
            "options": options,
        }

    def _address(self, nodes: Supervisor, role: str) -> str | None:
        while role not in nodes.addresses and nodes.running and not self.stop.is_set():
            nodes.poll(0.05)
        return nodes.addresses.get(role)

    def _watch(self, nodes: Supervisor, published: str, page: "WebMonitor | None") -> None:
        if page:
            page.follow(published, self.keys, to_self=True)
        with ExitStack() as stack:
            look = None
            if not self.json:
                from mimobeam.monitor.subscriber import show_status

                look = stack.enter_context(show_status(published, self.keys))
            while nodes.running and not self.stop.is_set():
                nodes.poll(0.1)
                if look:
                    look()
