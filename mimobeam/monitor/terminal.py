"""A run on standard output: a live view in a terminal, and plain lines anywhere else."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mimobeam.monitor.run_state import RunState
from mimobeam.recording import description
from mimobeam.support import formatting
from mimobeam.support.errors import printable
from mimobeam.wire.topics import MethodSummary, Summary

_LINE_EVERY_S = 1.0
_REDRAW_S = 0.2


@contextmanager
def display(state: RunState) -> Iterator[Callable[[], None]]:
    """Gives a function to call often, which shows the state."""
    if not sys.stdout.isatty():
        yield _throttled(lambda: _print_line(state), _LINE_EVERY_S)
        return
    from rich.live import Live

    from mimobeam.monitor.live_view import live_view

    with Live(auto_refresh=False, transient=True, redirect_stderr=sys.stderr.isatty()) as live:
        yield _throttled(
            lambda: live.update(live_view(state, live.console.width), refresh=True), _REDRAW_S
        )


def print_summary(summary: Summary) -> None:
    """The outcome, what was detected, and a table of the methods."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    print(summary_text(summary, width), flush=True)


def summary_text(summary: Summary, width: int) -> str:
    """A table that is too wide becomes a paragraph for each row, so that no figure is cut."""
    lines = [description.outcome(summary), *description.detection_lines(summary.detection)]
    lines += description.front_end_lines(summary.front_end)
    if summary.updates:
        heading, *rows = table = description.summary_table(summary.methods)
        columns = formatting.columns(table).splitlines()
        if max(map(len, columns)) <= width:
            return "\n".join([*(description.wrapped(line, width) for line in lines), *columns])
        for name, *cells in rows:
            pairs = zip(heading[1:], cells, strict=True)
            figures = [cell if key == "notes" else f"{key} {cell}" for key, cell in pairs if cell]
            lines.append(f"{name}: {', '.join(figures)}")
    return "\n".join(description.wrapped(line, width) for line in lines)


def _throttled(show: Callable[[], None], period_s: float) -> Callable[[], None]:
    due = 0.0

    def throttled() -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + period_s
            show()

    return throttled


def _print_line(state: RunState) -> None:
    so_far, status = state.so_far, state.status
    if so_far is None or status is None or state.state != "live":
        return
    if not (so_far.updates or (so_far.detection and so_far.detection.frames)):
        return
    parts = [f"pulse {so_far.pulses}"]
    if found := so_far.detection:
        points = formatting.counted(found.points, "point")
        parts.append(f"{points} in {formatting.counted(found.frames, 'frame')}")
    if front_end := so_far.front_end:
        counts = {"repaired": front_end.repaired_frames, "clipped": front_end.overloaded_frames}
        parts += [f"{formatting.counted(n, 'frame')} {what}" for what, n in counts.items() if n]
    methods, scenario = state.methods, state.scenario
    scored = not (scenario and description.without_sinr(scenario))
    for beam in sorted({method.beam for method in methods}):
        first, *others = _figures([method for method in methods if method.beam == beam], scored)
        parts += [f"beam {beam}: {first}" if methods[-1].beam else first, *others]
    if scenario:
        updates = [state.beams[beam] for beam in state.following if beam in state.beams]
        parts += [f"beam {u.beam} {description.pointing(u, scenario)}" for u in updates]
    parts.append(f"{status.pulses_per_s:.0f} pulses/s")
    if state.behind_s:
        parts.append(f"behind by {state.behind_s:.0f} s")
    print(", ".join(parts), flush=True)


def _figures(methods: list[MethodSummary], scored: bool) -> list[str]:
    names = [printable(method.method) for method in methods]
    if scored and all(method.sinr_db is None for method in methods):
        return ["no target"]
    if not scored:
        powers = description.output_levels(methods)[1]
        return [f"{name} output {power}" for name, power in zip(names, powers, strict=True)]
    levels = [formatting.level(method.sinr_db) for method in methods]
    optimum = f"optimum {formatting.level(methods[0].optimum_sinr_db)}"
    return [*(f"{name} SINR {level}" for name, level in zip(names, levels, strict=True)), optimum]
