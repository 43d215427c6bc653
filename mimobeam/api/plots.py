"""Matplotlib plots of a result. Each draws on `ax`, or on a new figure, and returns the axes."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from beamformer import InputError
from beamformer.types import Reals
from mimobeam.api import analysis
from mimobeam.capture.points.tables import Rows, read_columns
from mimobeam.recording.result import Result
from mimobeam.sources.loading import ScenarioLike, load_scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPAN_DB = 70  # of a pattern or a spectrogram
_MARKS: dict[str, Any] = {"color": "0.45", "linewidth": 0.8}


def plot_beampattern(result: Result, update: int = -1, ax: "Axes | None" = None) -> "Axes":
    """Every method's pattern for the result's beam, with the look direction marked.

    Args:
        result: See `Result.of` to choose the beam.
        update: Its index among the beam's updates.
        ax: Where to draw.
    """
    chosen, ax = analysis.chosen_update(result, update), _axes(ax)
    top_db = 0.0
    for method in result.methods:
        other = result.of(method)
        for index in np.flatnonzero(other.update_pulse == chosen.pulse):
            if other.own_updates[index].method == method:
                cut = analysis.beampattern(other, int(index))
                ax.plot(*cut, label=_text(method))
                top_db = max(top_db, cut.level_db.max())
    ax.axvline(chosen.look_deg, linestyle="--", label="look direction", **_MARKS)
    ax.set(ylabel="gain over the look direction's (dB)", ylim=(-_SPAN_DB, top_db + 5))
    return _against_angle(ax)


def plot_spectrum(
    result: Result,
    kind: Literal["bartlett", "capon", "music"] = "capon",
    update: int = -1,
    ax: "Axes | None" = None,
) -> "Axes":
    """The spatial spectrum of one update's window. Call it again with `ax` to lay another over it.

    Args:
        result: See `Result.of` to choose the beam, and so the gate.
        kind: The estimator.
        update: Its index among the beam's updates.
        ax: Where to draw.
    """
    cut, ax = analysis.spectrum(result, kind, update), _axes(ax)
    ax.plot(*cut, label="MUSIC" if kind == "music" else kind.title())
    ax.set(ylabel="power under the peak (dB)")
    return _against_angle(ax)


def plot_sinr(result: Result, ax: "Axes | None" = None) -> "Axes":
    """Every method's SINR over time for the result's beam, under the optimum.

    Args:
        result: Of a simulated scene with a target. See `Result.of` to choose the beam.
        ax: Where to draw.
    """
    if not np.isfinite(result.sinr_db).any():
        raise InputError("this beam has no SINR: that needs a simulated target in its gate")
    ax = _axes(ax)
    for method in result.methods:
        other = result.of(method)
        ran = other.column("method", object) == method
        time_s, sinr_db = other.column("time_s"), np.where(ran, other.sinr_db, np.nan)
        ax.plot(time_s, sinr_db, marker="." * (len(time_s) < 50), label=_text(method))
    ax.plot(result.column("time_s"), result.optimum_sinr_db, "--", label="optimum", **_MARKS)
    ax.set(xlabel="time (s)", ylabel="SINR (dB)")
    return _finished(ax)


def plot_range_doppler(
    result: Result, frame: int = -1, adapted: bool = True, ax: "Axes | None" = None
) -> "Axes":
    """One frame's range–Doppler map, with its points circled.

    Args:
        result: Of a run with `[radar]`.
        frame: Its number, or from the end if negative.
        adapted: After the interference is suppressed, or before.
        ax: Where to draw.
    """
    found, ax = analysis.range_doppler(result, frame, adapted), _axes(ax)
    number, (lines, gates) = analysis.frame_pulses(result, frame)[0], found.level_db.shape
    points = result.points[result.points["frame"] == number]
    ranged, timed = np.isfinite(found.range_m).all(), np.isfinite(found.velocity_m_s).all()
    x = found.range_m if ranged else np.arange(gates)
    y = found.velocity_m_s if timed else np.arange(lines) - lines // 2
    top_db = max(float(found.level_db.max()), 20)
    _image(ax, x, y, found.level_db, (0, top_db), "over the floor (dB)")
    if timed:
        width = (y[1] - y[0]) * lines if lines > 1 else np.inf
        seen = points["velocity_m_s"] - width * np.round(points["velocity_m_s"] / width)
        where = points["range_m" if ranged else "gate"], seen
        ax.scatter(*where, s=70, facecolors="none", edgecolors="white", linewidths=0.8)
    ax.set(
        xlabel="range (m)" if ranged else "gate",
        ylabel="velocity (m/s)" if timed else "Doppler line",
    )
    ax.set_title(f"frame {number}, {'after' if adapted else 'before'} adaptation")
    return ax


def plot_spectrogram(result: Result, pulses: int | None = None, ax: "Axes | None" = None) -> "Axes":
    """A beam's micro-Doppler: the spectrum of its output over time.

    Args:
        result: See `Result.of` to choose the method and the beam.
        pulses: In a segment; see `spectrogram`.
        ax: Where to draw.
    """
    found, ax, radar = analysis.spectrogram(result, pulses), _axes(ax), result.scenario.radar
    y, labels = found.doppler_hz, ("time (s)", "Doppler (Hz)")
    if not result.scenario.prf_known:
        labels = "pulse", "Doppler (cycles a pulse)"
    elif radar and radar.carrier_ghz:
        y, labels = y * radar.m_s_per_hz, ("time (s)", "velocity (m/s)")
    low_db = max(float(np.nanmedian(found.level_db)), -_SPAN_DB)
    _image(ax, found.time_s, y, found.level_db, (low_db, 0), "under the peak (dB)")
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return ax


def plot_tracks(
    result: Result | Rows, ax: "Axes | None" = None, *, points: Rows | None = None
) -> "Axes":
    """The plan view: every point, and each track with its number at its end.

    Args:
        result: Of a run with `[detect]`, and usually `[track]`. Or only tracks: a `.csv` or
            `.npz` file that `track` or `detect` wrote, or an array or a dict with its columns.
        ax: Where to draw.
        points: In one of those forms, to draw under the tracks. Default: the run's own.
    """
    if isinstance(result, Result):
        radar = result.scenario.radar
        if not (result.scenario.detect and radar and radar.gate_m):
            raise InputError("a plan view needs [detect], and radar.gate_m for its metres")
        points = result.points if points is None else points
        result = result.tracks
    numbers, x_m, y_m = read_columns(result, "tracks", ("track", "x_m", "y_m"))
    places = None if points is None else read_columns(points, "points", ("x_m", "y_m"))
    ax = _axes(ax)
    if places is not None:
        ax.scatter(places[0], places[1], s=6, color="0.65", linewidths=0, label="points")
    for number in np.unique(numbers):
        x, y = x_m[numbers == number], y_m[numbers == number]
        (line,) = ax.plot(x, y, marker="o", markevery=[-1], markersize=4)
        end, colour = (x[-1], y[-1]), line.get_color()
        ax.annotate(f"{number:.0f}", end, xytext=(5, 3), textcoords="offset points", color=colour)
    ax.plot(0, 0, "^", color="black", label="radar")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal", adjustable="datalim")
    return _finished(ax)


def plot_scene(scenario: ScenarioLike | Result, ax: "Axes | None" = None) -> "Axes":
    """A physical scene from above: the radar's view, walls, routes, bodies and other radars.

    Args:
        scenario: With `[sensor]`: a file, a bundled name, a dict, a `Scenario` or a `Result`.
        ax: Where to draw.
    """
    from mimobeam.inspection.plan_view import draw_plan

    loaded = scenario.scenario if isinstance(scenario, Result) else load_scenario(scenario)
    if loaded.sensor is None:
        raise InputError("only a scene with a [sensor] table has places on the ground to draw")
    draw_plan(ax := _axes(ax), loaded)
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _image(
    ax: "Axes", x: Reals, y: Reals, level_db: Reals, limits: tuple[float, float], label: str
) -> None:
    mesh = ax.pcolormesh(x, y, level_db, vmin=limits[0], vmax=limits[1], rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)


def _against_angle(ax: "Axes") -> "Axes":
    ax.set(xlabel="azimuth (°)", xlim=(-90, 90), xticks=range(-90, 91, 30))
    return _finished(ax)


def _finished(ax: "Axes") -> "Axes":
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def _text(name: str) -> str:
    """Matplotlib reads what is between dollars as mathematics."""
    return name.replace("$", r"\$")
