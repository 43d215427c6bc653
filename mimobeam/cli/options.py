"""Options that several subcommands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from mimobeam.monitor.server import WebMonitor


class Pace(StrEnum):
    """How fast a source sends."""

    realtime = "realtime"
    max = "max"


ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A TOML file or a bundled name.")]
RecordingPath = Annotated[Path, Argument(metavar="FILE", help="A recording.")]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key, such as dsp.window=200."),
]
PulseCount = Annotated[str | None, Option("--pulses", metavar="N", help="Stop after N pulses.")]
Pacing = Annotated[
    Pace | None,
    Option(case_sensitive=False, help="Default: realtime for simulations, otherwise max."),
]
Record = Annotated[Path | None, Option(metavar="FILE", help="Record the run to an MCAP file.")]
Force = Annotated[bool, Option("--force", help="Overwrite an existing file.")]
Compare = Annotated[
    list[str] | None, Option(metavar="METHOD,...", help="Run these methods on the same pulses too.")
]
Publish = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Where monitors attach. Default: port 5757, or a free one."),
]
Web = Annotated[
    int | None,
    Option(metavar="[PORT]", max=65535, help="Serve a live page. Default: 8757, or a free port."),
]
WebHost = Annotated[
    str, Option(metavar="HOST", help="Where that page listens; beyond loopback needs --insecure.")
]
Json = Annotated[bool, Option("--json", help="Print each result, then a summary, as JSON lines.")]
KeysFolder = Annotated[
    Path | None, Option("--keys", metavar="FOLDER", help="This node's folder from `mimobeam keys`.")
]
Insecure = Annotated[bool, Option("--insecure", help="Bind beyond loopback without keys.")]
Control = Annotated[
    bool, Option("--control", help="Accept `mimobeam steer`, and the page's commands.")
]

Workers = Annotated[
    int | None,
    Option(metavar="N", min=1, help="Search frames in N processes. Default: on threads."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Spread the work over a Dask cluster instead.")
]

LOOPBACK = "127.0.0.1"


def overrides(
    assignments: list[str] | None, pulses: str | None = None, compare: list[str] | None = None
) -> dict[str, Any]:
    """The scenario keys that the options stand for."""
    from mimobeam.settings.overrides import parse_overrides

    given = parse_overrides([*(assignments or ()), *([f"pulses={pulses}"] if pulses else ())])
    if compare:
        given["compare"] = [name for name in ",".join(compare).split(",") if name.strip()]
    return given


@contextmanager
def web_monitor(port: int | None, host: str, insecure: bool) -> Iterator["WebMonitor | None"]:
    """The page that `--web` asks for, if it does."""
    if port is None:
        yield None
        return
    from mimobeam.monitor.server import WebMonitor

    with WebMonitor(host, None if port < 0 else port, insecure) as monitor:
        yield monitor


def is_realtime(pace: Pace | None, simulated: bool) -> bool:
    """Simulations are paced in real time unless the user says otherwise."""
    return simulated if pace is None else pace is Pace.realtime
