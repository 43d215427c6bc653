"""A study's figures, as PNG and SVG."""

import io
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation, Transform

from mimobeam.study.measures import LAYOUTS
from mimobeam.study.plan import Plan
from mimobeam.study.statistics import OPTIMUM, Row
from mimobeam.study.sweep import label
from mimobeam.support.files import replacing

_COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#7F7F7F",
    "#882255",
    "#999933",
    "#332288",
)  # Okabe–Ito, then three of Tol's
_MARKERS = "osD^vPX*<>"
_MOST_WITH_PERCENTILES = 6  # methods; the dotted curves of more would hide the solid ones
_PANELS = 20  # in one figure
_Z95 = 1.96
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "svg.hashsalt": "mimobeam",
}
_REFERENCE_STYLES = ("--", "black"), ("-.", "grey")
_LINEAR_LOSS_DB = 1  # above it, losses go on a logarithmic scale
_STRIP_LINE_PT = 8
_AXIS_TITLES = {
    "snr_db": "SNR (dB)",
    "inr_db": "INR (dB)",
    "window": "Window (pulses)",
    "power": "Mismatch power at each element",
    "probability": "Requested probability p",
    "pfa": "Requested pfa",
}


def make_figures(plan: Plan, rows: list[Row]) -> list[Figure]:
    """A panel for each case, each beam and each value of the keys after the first."""
    along = _along(plan)
    panels = defaultdict(list)
    for row in rows:
        fixed = {key: value for key, value in row.labels.items() if key not in along}
        words = [label(v) if key == "case" else f"{key} = {label(v)}" for key, v in fixed.items()]
        panels["\n".join(words)].append(row)
    titles = list(panels)
    with matplotlib.rc_context(_STYLE):
        return [
            _figure(plan, {title: panels[title] for title in titles[first:][:_PANELS]})
            for first in range(0, len(titles), _PANELS)
        ]


def save_figures(folder: Path, figures: list[Figure]) -> list[str]:
    """Each as PNG and SVG. Returns the file names."""
    written = []
    with matplotlib.rc_context(_STYLE):
        for page, figure in enumerate(figures, start=1):
            for kind, metadata in ("png", {}), ("svg", {"Date": None}):
                written.append(f"figure{f'-{page}' if page > 1 else ''}.{kind}")
                with replacing(folder / written[-1]) as scratch:
                    figure.savefig(scratch, format=kind, dpi=200, metadata=metadata)
    return written


class _Figure(Figure):
    """It shows in a notebook, whether or not pyplot has been set up there."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def _along(plan: Plan) -> list[str]:
    """The columns that vary along the horizontal axis."""
    return plan.axes[0] if plan.axes and plan.study.measure != "convergence" else []


def _figure(plan: Plan, panels: dict[str, list[Row]]) -> Figure:
    count, study = len(panels), plan.study
    cases = max(len(study.cases), 1)
    across = count // cases  # a row or a column for each case, where that looks well
    upright = 2 <= across < cases <= 5 and count == across * cases
    if upright:
        across = cases
    elif not 2 <= across <= 5:
        across = count if count <= 3 else math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    size = (6.0, 4.4) if count == 1 else (0.6 + 2.7 * across, 1.2 + 2.3 * down)
    figure = _Figure(size, layout="constrained")
    grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel("F" if upright else "C")
    draw = _convergence if study.measure == "convergence" else _curves
    strips_pt = max(
        _mark_gaps(axes, plan, rows, draw(axes, plan, rows))
        for axes, rows in zip(grid, panels.values(), strict=False)
    )
    figure.set_figheight(size[1] + down * strips_pt / 72)
    for axes, title in zip(grid, panels, strict=False):
        axes.set_title(title, parse_math=False, pad=6 + strips_pt)
    for unused in grid[count:]:
        unused.set_visible(False)
    _vertical(grid[0], plan)
    band = "10th to 90th percentile" if study.measure == "convergence" else "95% confidence"
    heading = f"{study.title}\n" * bool(study.title)
    heading += f"{_array(plan)}{study.trials:,} trials a point; bands: {band}"
    figure.suptitle(heading, fontsize=10, parse_math=False)
    figure.supylabel(LAYOUTS[study.measure].title, fontsize=9)
    entries = {
        n: h for axes in grid for h, n in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=max(4, 2 * across),
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _array(plan: Plan) -> str:
    """The start of a heading, if all points have arrays of one size. Otherwise the panels say."""
    arrays = {point.scenario.array for point in plan.points}
    names = {f"{a.tx.size}×{a.rx.size} {'planar ' * a.planar}array; " for a in arrays}
    return names.pop() if len(names) == 1 else ""


def _style(plan: Plan, method: str) -> dict[str, Any]:
    if method == OPTIMUM:
        return {"color": "black", "linestyle": "--"}
    number = plan.methods.index(method)
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    style = {"color": colour, "marker": marker, "markerfacecolor": "none"}
    if method == "tight" and "chebyshev" in plan.methods:  # the two nearly coincide
        return style | {"linewidth": 4, "markersize": 9, "alpha": 0.5, "zorder": 1.9}
    return style | ({"zorder": 2.1} if method == "chebyshev" else {})


def _curves(axes: Axes, plan: Plan, rows: list[Row]) -> np.ndarray:
    """Returns each point's place on the horizontal axis."""
    measure, layout = plan.study.measure, LAYOUTS[plan.study.measure]
    places = _horizontal(axes, plan, [row for row in rows if row.method == plan.methods[0]])
    order = np.argsort(places, kind="stable")

    def column(method: str, key: str) -> np.ndarray:
        return np.array([r.figures.get(key, np.nan) for r in rows if r.method == method])[order]

    x = places[order]
    dotted = (
        {} if measure == "loss" and len(plan.methods) > _MOST_WITH_PERCENTILES else layout.dotted
    )
    if measure in ("loss", "false-alarms"):
        level, name = (0, OPTIMUM) if measure == "loss" else (1, "requested")
        axes.axhline(level, label=name, **_style(plan, OPTIMUM))
    for (key, name), (line, colour) in zip(
        layout.references.items(), _REFERENCE_STYLES, strict=False
    ):
        y = np.fmax.reduce([column(method, key) for method in plan.methods])
        if not np.isnan(y).all():
            axes.plot(x, y, line, color=colour, label=name, marker="_" if len(x) == 1 else "")
    for method in [OPTIMUM] * (measure == "sinr") + plan.methods:
        style, (y, error) = _style(plan, method), (column(method, key) for key in layout.curve)
        axes.plot(x, y, label=method, **style)
        low, high = y - _Z95 * error, y + _Z95 * error
        axes.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
        for key in dotted:
            axes.plot(x, column(method, key), ":", color=style["color"])
    for name in dotted.values():
        axes.plot([], [], "k:", label=name)
    axes.update_datalim(np.column_stack([x, x]), updatey=False)  # points with no value too
    return places


def _mark_gaps(axes: Axes, plan: Plan, rows: list[Row], places: np.ndarray | None) -> float:
    """A grey strip over the axes for each method that lacks a value, where no mark reads as one.

    It says why, and has a cross at each of those `places`. Returns the strips' height, in points.
    """
    key, top_pt = LAYOUTS[plan.study.measure].curve[0] or "sinr_db", 0.0
    strip_pt = _STRIP_LINE_PT * (1 if places is None else 2) + 2

    def raised(transform: Transform, points: float) -> dict[str, Any]:
        shifted = transform + ScaledTranslation(0, points / 72, axes.figure.dpi_scale_trans)
        return {"transform": shifted, "clip_on": False}

    for method in reversed(plan.methods):
        own = [row for row in rows if row.method == method]
        gaps = [n for n, row in enumerate(own) if np.isnan(row.figures.get(key, np.nan))]
        if not gaps:
            continue
        why = {
            "infeasible" if own[n].status.startswith("infeasible") else "no result" for n in gaps
        }
        top_pt += (3 if top_pt else 6) + strip_pt
        strip = Line2D([0, 1], [1, 1], **raised(axes.transAxes, top_pt - strip_pt / 2))
        axes.add_artist(strip).set(color="0.92", linewidth=strip_pt, solid_capstyle="butt")
        name = f" {method}: {' or '.join(sorted(why))}"
        line = raised(axes.transAxes, top_pt - _STRIP_LINE_PT + 1)
        axes.text(0, 1, name, fontsize=7, parse_math=False, **line)
        if places is not None:
            line = raised(axes.get_xaxis_transform(), top_pt - 1.6 * _STRIP_LINE_PT)
            crosses = Line2D(places[gaps], np.ones(len(gaps)), linestyle="", marker="x", **line)
            axes.add_artist(crosses).set(color=_style(plan, method)["color"])
        axes.spines.top.set_visible(True)
    return top_pt


def _vertical(axes: Axes, plan: Plan) -> None:
    """The scale that all panels share."""
    measure, (low, high) = plan.study.measure, axes.get_ylim()
    if measure == "loss" and high > 5 * _LINEAR_LOSS_DB:
        axes.set_yscale("symlog", linthresh=_LINEAR_LOSS_DB, linscale=0.6)
        ticks = [tick for tick in (0, 0.5, 1, 2, 5, 10, 20, 50, 100) if tick < high]
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_ylim(-0.1, 1.1 * high)
    elif measure == "angle" and any(np.nansum(line.get_ydata()) > 0 for line in axes.lines):
        axes.set_yscale("log")
        axes.autoscale(axis="y")
        axes.yaxis.set_major_formatter("{x:g}")
    elif measure == "false-alarms":
        axes.set_ylim(0, max(high, 2))
    elif measure == "detection":
        axes.set_ylim(max(low, -0.03), 1.03)


def _horizontal(axes: Axes, plan: Plan, rows: list[Row]) -> np.ndarray:
    """Numbers go on a linear or logarithmic scale; anything else, side by side."""
    along = _along(plan)
    values = [[row.labels[key] for key in along] for row in rows]
    key = along[0] if along else ""
    axes.set_xlabel(_AXIS_TITLES.get(key, key), parse_math=False)
    integrated = [row.figures.get("integrated_snr_db") for row in rows]
    if key.endswith("snr_db") and None not in integrated and len(set(integrated)) == len(rows):
        axes.set_xlabel("SNR over the frame and array (dB)")
        return np.array(integrated)
    firsts = [value[0] for value in values if value and type(value[0]) in (int, float)]
    if len(set(firsts)) < len(values):
        names = [", ".join(map(label, value)) for value in values]
        axes.set_xticks(range(len(values)), names, parse_math=False)
        return np.arange(len(values), dtype=float)
    x = np.array(firsts, dtype=float)
    if x.min() > 0 and (x.max() > 25 * x.min() or key == "pfa"):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(ScalarFormatter() if x.min() >= 1 else "{x:g}")
        axes.xaxis.set_minor_formatter("")
    return x


def _convergence(axes: Axes, plan: Plan, rows: list[Row]) -> None:
    for row in rows:
        if row.excess is not None:
            low, median, high = np.maximum(row.excess, 1e-16)
            sweeps, style = np.arange(1, len(median) + 1), _style(plan, row.method)
            style.setdefault("markersize", 3)
            axes.plot(sweeps, median, label=row.method, **style)
            axes.fill_between(sweeps, low, high, color=style["color"], alpha=0.18, linewidth=0)
    axes.set(xlabel="Sweep", yscale="log", ylim=(1e-12, 10), xlim=(0, None))
