"""The terminal's live view. A narrow terminal gets fewer columns, never a figure cut short."""

import math
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from mimobeam.monitor.run_state import RunState
from mimobeam.recording import description
from mimobeam.support.formatting import counted, duration
from mimobeam.wire.topics import MethodSummary

_BAR_DB = 30.0  # an empty bar is this far under the optimum
_BAR_WIDTH = 14
_GAP = 2
_MOST_TRACKS = 6
_PREPARING = {
    "starting": "the run is starting…",
    "compiling": "the run is compiling, which only the first one does…",
}

Columns = dict[str, Sequence[Text | ProgressBar | str]]


def live_view(state: RunState, width: int) -> RenderableType:
    """The run's progress, its beams' methods, and its latest frame."""
    scenario, so_far, status = state.scenario, state.so_far, state.status
    if state.preparing or (state.run and so_far is None):
        return Text(_PREPARING[state.preparing or "starting"], style="cyan")
    if so_far is None or status is None:
        return Text(f"waiting for {'the source' if state.idle_node else 'a run'}…", style="dim")

    def line(text: str, style: str = "") -> Text:
        return Text(description.wrapped(text, width), style)

    title = Text.assemble((f"{scenario.name}  " if scenario else "", "bold"), _badge(state))
    parts: list[RenderableType] = [title]
    if scenario:
        parts.append(line(description.setup(scenario), "dim"))
    parts.append(_progress(so_far.pulses, scenario.length if scenario else None, width))
    health = [f"{status.pulses_per_s:,.0f} pulses/s", f"lag {duration(status.lag_s)}"]
    health += [counted(so_far.updates, "update")] * bool(state.methods)
    parts.append(line(", ".join([*health, f"{so_far.lost_pulses:,} lost"])))
    if state.methods:
        reason = description.without_sinr(scenario) if scenario else None
        parts += ["", _methods(state.methods, not reason, width)]
        parts += [line(reason, "dim")] if reason else []
    for update in (state.beams[beam] for beam in state.following if beam in state.beams):
        if scenario:
            text = f"Beam {update.beam} {description.pointing(update, scenario)}"
            parts.append(line(text, "cyan" if update.following == "tracking" else "yellow"))
    if so_far.detection:
        parts += ["", *map(line, description.detection_lines(so_far.detection))]
    parts += [line(text, "yellow") for text in description.front_end_lines(so_far.front_end)]
    if state.detections and len(state.detections.jammers_deg):
        bearings = ", ".join(f"{angle:z.0f}°" for angle in state.detections.jammers_deg)
        parts.append(line(f"Jamming from {bearings}", "red"))
    if state.tracks and len(rows := state.tracks.rows):
        parts.append(_fitted(_track_columns(rows[:_MOST_TRACKS].tolist()), ["speed"], width))
        parts += [line(f"and {len(rows) - _MOST_TRACKS} more", "dim")] * (len(rows) > _MOST_TRACKS)
    return Group(*parts)


def _badge(state: RunState) -> tuple[str, str]:
    if state.state == "stale":
        return f"stale for {state.age_s:.0f} s", "red"
    if state.behind_s:
        return f"behind by {state.behind_s:.0f} s", "yellow"
    return state.state, "green" if state.state == "live" else ""


def _progress(pulses: int, length: int | None, width: int) -> RenderableType:
    text = f"{pulses:,}{f' of {length:,}' if length else ''} pulses"
    room = min(width - len(text) - _GAP, 36)
    if room < 8:
        return Text(text)
    row = Table.grid(padding=(0, _GAP))
    row.add_row(ProgressBar(length, pulses, room, complete_style="cyan"), text)
    return row


def _methods(methods: list[MethodSummary], scored: bool, width: int) -> Table:
    levels = {
        "SINR": [method.sinr_db for method in methods],
        "optimum": [method.optimum_sinr_db for method in methods],
    }
    columns: Columns = {}
    for heading, cells in description.method_columns(methods, levels if scored else None).items():
        style = "yellow" if heading == "notes" else ""
        columns[heading.removeprefix("output ")] = [Text(cell, style) for cell in cells]
        if heading == "optimum":
            columns[""] = list(map(_bar, methods))
    return _fitted(columns, ["sweeps", "", "solve", "optimum", "notes"], width)


def _bar(method: MethodSummary) -> ProgressBar:
    loss = description.loss_db(method.sinr_db, method.optimum_sinr_db)
    filled = 0 if loss is None else max(_BAR_DB - loss, 0)
    return ProgressBar(_BAR_DB, filled, _BAR_WIDTH, complete_style="cyan", finished_style="cyan")


def _track_columns(rows: list[tuple[float, ...]]) -> Columns:
    return {
        "track": [str(row[2]) for row in rows],
        "range": [f"{math.hypot(x, y):.1f} m" for *_, x, y, _, _, _ in rows],
        "azimuth": [f"{math.degrees(math.atan2(x, y)):z.1f}°" for *_, x, y, _, _, _ in rows],
        "speed": [f"{math.hypot(vx, vy):.1f} m/s" for *_, vx, vy, _ in rows],
    }


def _fitted(columns: Columns, dispensable: list[str], width: int) -> Table:
    """Without as many of the dispensable columns, in their order, as it takes to fit."""
    widths = {
        heading: max(
            _BAR_WIDTH if isinstance(cell, ProgressBar) else cell_len(str(cell))
            for cell in (heading.split(" at ")[0], *cells)
        )
        for heading, cells in columns.items()
    }
    for heading in dispensable:
        if sum(widths.values()) + _GAP * (len(widths) - 1) > width:
            widths.pop(heading, None)
    table = Table(box=None, pad_edge=False, header_style="dim")
    for index, (heading, least) in enumerate(widths.items()):
        if index:
            table.add_column(heading, justify="right", min_width=least)
        else:
            table.add_column(heading, overflow="fold")
    for row in zip(*(columns[heading] for heading in widths), strict=True):
        table.add_row(*row)
    return table
