"""The maps from which to choose a gate and a look direction, and the virtual array."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patheffects import withStroke

from beamformer import MimoArray
from beamformer.types import Reals
from dsp.detection.doppler import Cells
from dsp.spectra import directions
from mimobeam.inspection.excerpt import Excerpt
from mimobeam.inspection.findings import Findings
from mimobeam.inspection.plan_view import draw_plan
from mimobeam.inspection.returns import MOST_CHANNELS, Return
from mimobeam.support.files import replacing
from mimobeam.support.formatting import counted

_SPAN_DB = 65
_ANGLES_DEG = np.linspace(-90, 90, 361)
_ANGLE, _DOPPLER = "Angle (°)", "Doppler line (cycles a frame)"
_LEVEL = "Power below the peak (dB)"
_NUMBERED_CHANNELS = 32
_CAPON_LOADING = 1e-6  # for fewer pulses than channels


def draw(findings: Findings, path: Path) -> None:
    """Range–angle and range–Doppler, or one gate's spectra, with the returns numbered."""
    excerpt, array = findings.excerpt, findings.array
    assert array is not None
    heights = [5, 2.6 if array.planar else 1.6] if excerpt else [3]
    heights = [5] * bool(findings.scene) + heights
    figure = Figure((11, sum(heights) + 0.3), layout="constrained")
    figure.suptitle(findings.title, parse_math=False)
    *maps, below = figure.subfigures(len(heights), height_ratios=heights, squeeze=False).flat
    if findings.scene:
        draw_plan(maps[0].subplots(), findings.scene)
    if excerpt:
        (_ranges if excerpt.radar.gates > 1 else _one_gate)(maps[-1], excerpt, findings.returns)
    _virtual_array(below.subplots(), array, findings.board)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=130)


def _ranges(figure: SubFigure, excerpt: Excerpt, returns: list[Return]) -> None:
    (bins, cells), radar = _cells(excerpt), excerpt.radar
    gates, (left, right) = np.arange(radar.gates), figure.subplots(1, 2, sharey=True)
    beams, power = excerpt.array.steering(_ANGLES_DEG).conj().T, np.vecdot(cells, cells).real
    by_angle = np.array([(np.abs(cells[:, gate] @ beams) ** 2).sum(axis=0) for gate in gates])
    _map(left, _ANGLES_DEG, gates, by_angle, [(r.angle_deg, r.gate) for r in returns])
    left.set(xlabel=_ANGLE, ylabel="Range bin", title=f"Range–angle{_level(excerpt)}")
    if len(bins) > 1:
        _map(right, bins, gates, power.T, [(r.line, r.gate) for r in returns])
        right.set(xlabel=_DOPPLER, title="Range–Doppler")
    else:
        right.plot(_below_the_peak(power[0]), gates, linewidth=1)
        right.set(xlabel=_LEVEL, title="Range profile")
        right.grid(alpha=0.3)
    if radar.gate_m:
        metres = right.secondary_yaxis("right", functions=(radar.range_at, radar.gate_at))
        metres.set_ylabel("Range (m)")
    figure.colorbar(left.images[0], ax=right, label=_LEVEL)


def _one_gate(figure: SubFigure, excerpt: Excerpt, returns: list[Return]) -> None:
    (bins, cells), (left, right) = _cells(excerpt), figure.subplots(1, 2)
    marks = [(r.angle_deg, r.line or 0) for r in returns]
    steering = excerpt.array.steering(_ANGLES_DEG)
    _map(right, _ANGLES_DEG, bins, np.abs(cells[:, 0] @ steering.conj().T) ** 2, marks)
    right.set(xlabel=_ANGLE, ylabel=_DOPPLER, title=f"Doppler–angle{_level(excerpt)}")
    figure.colorbar(right.images[0], label=_LEVEL)
    left.set(xlabel=_ANGLE, ylabel=_LEVEL, title=f"Spectra{_level(excerpt)}")
    left.set(xlim=(-90, 90), ylim=(-_SPAN_DB, 3))
    left.grid(alpha=0.3)
    if excerpt.array.channels <= MOST_CHANNELS:
        rows = excerpt.cube[:, 0].astype(complex)
        covariance = directions.sample_covariance(rows)
        count = directions.count_sources(covariance, len(rows))
        spectra = {
            "Bartlett": directions.bartlett_spectrum(covariance, steering),
            "Capon": directions.capon_spectrum(covariance, steering, _CAPON_LOADING),
            f"MUSIC, {counted(count, 'source')}": directions.music_spectrum(
                covariance, steering, count
            ),
        }
        for name, spectrum in spectra.items():
            left.plot(_ANGLES_DEG, _below_the_peak(spectrum), label=name, linewidth=1.2)
        left.legend(fontsize=8)


def _virtual_array(axes: Axes, array: MimoArray, board: str | None) -> None:
    points, size = array.points, 9 if array.channels <= _NUMBERED_CHANNELS else 4
    colours = colormaps["tab10" if array.tx.size <= 10 else "tab20"]
    for tx, block in enumerate(points.reshape(array.tx.size, -1, 2)):
        style: dict[str, Any] = {"color": colours(tx % 20), "markersize": size, "alpha": 0.8}
        axes.plot(*block.T, "o", label=f"tx {tx}", markeredgewidth=0, **style)
    places = defaultdict(list)
    for channel, point in enumerate(points.round(6).tolist()):
        places[tuple(point)].append(str(channel))
    for place, numbers in places.items() if array.channels <= _NUMBERED_CHANNELS else ():
        label = ", ".join(numbers)
        axes.annotate(label, place, (0, 7), textcoords="offset points", ha="center", size=8)
    shared = f" in {counted(len(places), 'place')}" * (len(places) < array.channels)
    whose = f" of the {board}, from the front" if board else ""
    axes.set(title=f"Virtual array{whose}: {counted(array.channels, 'channel')}{shared}")
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.maximum(0.4, (0.02, 0.15) * (high - low))
    axes.set(xlim=(low[0] - margin[0], high[0] + margin[0]), xlabel="x (wavelengths)")
    axes.set(ylim=(low[1] - margin[1], high[1] + margin[1]))
    axes.yaxis.set_inverted(board is not None)  # see settings/boards.py
    if array.planar:
        axes.set(ylabel="z (wavelengths)", aspect="equal" if size > 4 else "auto")
    else:
        axes.set(yticks=[])
    axes.grid(alpha=0.3)
    if 1 < array.tx.size <= 20:
        columns = -(-array.tx.size // (6 if array.planar else 3))
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, ncols=columns)


def _level(excerpt: Excerpt) -> str:
    return ", at 0° elevation" * excerpt.array.planar


def _cells(excerpt: Excerpt) -> tuple[Reals, Cells]:
    """The Doppler bins from the most negative, and their cells less the transmitters' turns."""
    spectrum = excerpt.spectrum()
    rows = spectrum.bins.numbers.argsort()
    return spectrum.bins.numbers[rows], spectrum.aligned(rows)


def _below_the_peak(power: Reals) -> Reals:
    return 10 * np.log10(np.maximum(power / (power.max() or 1), 1e-12))


def _map(
    axes: Axes, x: Reals, y: Reals, power: Reals, marks: Sequence[tuple[float | None, int]]
) -> None:
    half = (x[1] - x[0]) / 2 if len(x) > 1 else 0.5
    extent = x[0] - half, x[-1] + half, y[0] - 0.5, y[-1] + 0.5
    level_db = _below_the_peak(power)
    axes.imshow(level_db, origin="lower", aspect="auto", extent=extent, vmin=-_SPAN_DB, vmax=0)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    style: dict[str, Any] = {
        "color": "white",
        "size": 8,
        "path_effects": [withStroke(linewidth=2, foreground="k")],
    }
    for number, (across, up) in enumerate(marks, start=1):
        place, offset = (across or 0, up), ((4, 3), (-10, -10), (4, -10), (-10, 3))[number % 4]
        axes.plot(*place, "w+", markersize=5, markeredgewidth=0.8)
        axes.annotate(str(number), place, offset, textcoords="offset points", **style)
