"""Of the cells over the threshold, those that are a reflector's own.

Each is judged in its own beam. It must be a local maximum there, stand above any ridge through it,
and exceed what the sidelobes of stronger peaks can explain.

A point reflector's response falls away on both sides where the window's main lobe ends, which the
speckle of clutter and the skirt of a stronger peak seldom do. Such a peak is resolved. It is no
sidelobe beyond those that the window has, and no part of a ridge, so a row does not hide itself.
"""

import math
from functools import lru_cache
from typing import Annotated

import numpy as np

from beamformer.model.radar import Radar, Taper
from beamformer.types import Complex, Reals
from dsp.detection.analysis import FrameAnalysis
from dsp.detection.cfar.scan import Scan
from dsp.detection.cfar.threshold import for_estimated_noise
from dsp.detection.doppler import MAIN_LOBE, Spectrum
from dsp.detection.floor import CLIPPED_EFFICIENCY, clipping
from dsp.detection.kernels import loop
from dsp.detection.scratch import scratch

Filters = Annotated[Complex, "peaks channels"]

_RIDGE_REACH = 48  # cells on each side that show a ridge,
_FEWEST_IN_RIDGE = 12  # if there are this many
_RIDGE_DEVIATIONS = 3.0  # noise alone rises this far in one of 200 windows
_VALLEY = 0.25  # of a peak's amplitude: where its main lobe ends, its response is under this
_SKIRT_MARGIN = 1.5  # a sidelobe's crest over the root mean square of the cells around it
_NEGLIGIBLE = 0.1  # a sidelobe's amplitude, over the noise's
# Of the noise in neighbouring gates. Without a window, it stands for a bell of the same width.
_GATE_CORRELATION = {"none": 0.17, "hamming": 0.625, "hann": 0.667, "blackman": 0.755}


def reflectors_among(
    frame: FrameAnalysis,
    scan: Scan,
    radar: Radar,
    rows: np.ndarray,
    gates: np.ndarray,
    filters: Filters,
    dense: bool = False,
) -> np.ndarray:
    """The indices of those cells that hold a reflector's peak.

    Args:
        frame: Its spectrum and training.
        scan: Its thresholds and floors.
        radar: What the sidelobes over range are at least. Higher ones are measured.
        rows: (peaks,), each one's row, the strongest first.
        gates: (peaks,).
        filters: (peaks, channels). Σ filter·cell is the beam's output, with noise of power 1.
        dense: As `detect.dense`, even if that is not set.
    """
    spectrum, training = frame.spectrum, frame.training
    bin_count, gate_count, _ = spectrum.cells.shape
    filters = np.ascontiguousarray(filters, np.complex64)
    powers = neighbourhoods(spectrum, scan, rows, gates, filters)
    index, kept = scratch("index", (bin_count, gate_count), np.int64), np.empty(len(rows), bool)
    _local_maxima(powers, rows, gates, index, kept)
    tops = np.flatnonzero(kept)
    rows, gates, filters, power = rows[tops], gates[tops], filters[tops], powers[tops, 1, 1]
    peaks = spectrum.cells, rows, gates, filters

    stretch = _oversampling(radar.range_window, training.cell_correlation[1])
    over_bins = _sidelobe_envelope("hann" if spectrum.bins.tapered else "none", bin_count)
    over_gates = _range_envelope(radar, gate_count, stretch)

    needed = (np.zeros(gate_count) + scan.threshold)[gates]
    floors, dense = (scan.doppler_floor, scan.gate_floor), dense or frame.settings.dense
    work, (levels, counts) = np.empty((2, 2 * _RIDGE_REACH + 1)), np.empty((2, len(tops)))
    resolved = np.full(len(tops), dense)
    axes = (0, over_bins, spectrum.bins.spread), (1, over_gates, training.gate_spread)
    for axis, envelope, spread in axes[scan.per_bin : 2 - dense]:
        lobe = int(np.count_nonzero(envelope > _VALLEY))
        _ridge_levels(*peaks, axis, lobe, *floors, *clipping(1), work, levels, counts, resolved)
        values = CLIPPED_EFFICIENCY * counts / spread
        raised = levels > 1 + _RIDGE_DEVIATIONS / np.sqrt(values)
        raised |= scan.ridges[rows] & bool(axis)
        local = levels * for_estimated_noise(scan.known_threshold, values)
        needed = np.maximum(needed, local * raised)

    leaks = np.zeros(len(tops))
    _leaks(
        *peaks, power, resolved, over_bins, over_gates, training.gate_spread, scan.per_bin, leaks
    )
    return tops[np.sqrt(power) > np.sqrt(needed) + leaks]


def neighbourhoods(
    spectrum: Spectrum, scan: Scan, rows: np.ndarray, gates: np.ndarray, filters: Filters
) -> Annotated[Reals, "peaks 3 3"]:
    """Each beam's power in the cells around its own, over bins and then gates, with wrapping."""
    by_row = filters[:, None]
    if scan.per_bin and scan.groups is not None:
        # The next bin's clutter lies elsewhere, so it needs its own filter of the same gain.
        by_row = by_row.repeat(3, axis=1) / spectrum.tdm_phases[rows, None]
        for own, row, gate in zip(by_row, rows, gates, strict=True):
            whitener = scan.whiteners[scan.groups[row, gate]].astype(complex)
            wave = np.linalg.solve(whitener.conj().T @ whitener, own[1].conj())
            for side in (-1, 1):
                whitener = scan.whiteners[scan.groups[(row + side) % len(scan.groups), gate]]
                weights = (whitener @ wave).conj() @ whitener
                own[1 + side] = weights * (own[1] @ wave) / (weights @ wave)
        by_row *= spectrum.tdm_phases[rows, None]
    powers = np.empty((len(rows), 3, 3))
    _neighbourhoods(spectrum.cells, rows, gates, np.ascontiguousarray(by_row, np.complex64), powers)
    return powers


@loop()
def _power(cells: Complex, row: int, gate: int, weights: Complex) -> float:
    real = imag = np.float32(0)
    for channel in range(len(weights)):
        weight, value = weights[channel], cells[row, gate, channel]
        real += weight.real * value.real - weight.imag * value.imag
        imag += weight.real * value.imag + weight.imag * value.real
    return float(real) ** 2 + float(imag) ** 2


_PEAKS = "c8[:, :, ::1], i8[::1], i8[::1], "  # the cells, and the peaks' rows and gates


@loop(_PEAKS + "c8[:, :, ::1], f8[:, :, ::1]")
def _neighbourhoods(
    cells: Complex, rows: np.ndarray, gates: np.ndarray, filters: Complex, powers: Reals
) -> None:
    for peak in range(len(rows)):
        for down in range(3):
            row = (rows[peak] + down - 1) % cells.shape[0]
            weights = filters[peak, min(down, filters.shape[1] - 1)]
            for along in range(3):
                gate = (gates[peak] + along - 1) % cells.shape[1]
                powers[peak, down, along] = _power(cells, row, gate, weights)


@loop("f8[:, :, ::1], i8[::1], i8[::1], i8[:, ::1], b1[::1]")
def _local_maxima(
    powers: Reals, rows: np.ndarray, gates: np.ndarray, index: np.ndarray, kept: np.ndarray
) -> None:
    """Keep the cells that no neighbour exceeds in their own beam. `index` is a map to work in.

    Each cell has its own filter, so two to four that are nearly level can each be exceeded by the
    next. Of such a ring, the first is kept.
    """
    for cell in range(len(rows)):
        index[rows[cell], gates[cell]] = cell
    for cell in range(len(rows)):
        at, kept[cell] = cell, False
        for _ in range(4):  # steps uphill
            down = along = 1
            for near in range(9):
                if powers[at, near // 3, near % 3] > powers[at, down, along]:
                    down, along = near // 3, near % 3
            row, gate = (rows[at] + down - 1) % len(index), (gates[at] + along - 1) % index.shape[1]
            at = at if down == along == 1 else index[row, gate]
            if not cell <= at < len(rows) or rows[at] != row or gates[at] != gate:
                break  # the index of a cell that is not listed is stale
            kept[cell] |= at == cell


@loop()
def _clipped_mean(values: Reals, count: int, clip: float, gain: float) -> float:
    """Mean of the values under `clip` times the level, iterated upwards from a level of 1."""
    level = 1.0
    for _ in range(40):
        total, kept = 0.0, 0
        for index in range(count):
            if values[index] <= clip * level:
                total += values[index]
                kept += 1
        mean = gain * total / kept if 2 * kept > count else 3 * level
        if mean < 1.01 * level:
            return mean
        level = mean
    return level


@loop()
def _resolved(amplitudes: Reals, at: int, lobe: int) -> bool:
    """Whether a local maximum has a valley on each side, give or take the noise's amplitude of 1.

    A valley between two reflectors is measured against the stronger.
    """
    last, peak = len(amplitudes) - 1, amplitudes[at]
    found = peak >= max(amplitudes[max(at - 1, 0)], amplitudes[min(at + 1, last)])
    for valley in at - lobe, at + lobe:
        beyond = amplitudes[min(max(2 * valley - at, 0), last)]
        if 0 <= valley <= last:
            found &= amplitudes[valley] < _VALLEY * max(peak, beyond) + 1
    return found


@loop(
    _PEAKS + "c8[:, ::1], i8, i8, f4[::1], f4[::1], f8, f8, f8[:, ::1], f8[::1], f8[::1], b1[::1]"
)
def _ridge_levels(
    cells: Complex,
    rows: np.ndarray,
    gates: np.ndarray,
    filters: Complex,
    axis: int,
    lobe: int,
    doppler_floor: Reals,
    gate_floor: Reals,
    clip: float,
    gain: float,
    work: Reals,
    levels: Reals,
    counts: Reals,
    resolved: np.ndarray,
) -> None:
    """Each beam's mean power along an axis, over the floor, and the cells that give it.

    The main lobes of the peak itself and of resolved peaks are left out. If that leaves too few
    cells there is no ridge, and the level is 0. Along range, it also says which peaks are resolved.
    """
    length = cells.shape[1] if axis else cells.shape[0]
    size = min(2 * _RIDGE_REACH + 1, length)
    amplitudes, powers = work[0, :size], work[1]
    for peak in range(len(rows)):
        row, gate, count = rows[peak], gates[peak], 0
        own_floor = doppler_floor[row] * gate_floor[gate]
        first = min(max(gate - size // 2, 0), length - size) if axis else row - size // 2
        own = (gate if axis else row) - first
        weights, start = filters[peak], first % length
        for at in range(size):
            place = start + at - length * (start + at >= length)
            down, along = (row, place) if axis else (place, gate)
            floor = doppler_floor[down] * gate_floor[along]
            powers[at] = _power(cells, down, along, weights) * own_floor / floor
        for at in range(size):
            amplitudes[at] = math.sqrt(powers[at])
        for at in range(size):
            if at == own or (_VALLEY * amplitudes[at] > 1 and _resolved(amplitudes, at, lobe)):
                for inside in range(max(at - lobe, 0), min(at + lobe + 1, size)):
                    powers[inside] = -1
        for at in range(size):
            if powers[at] >= 0:
                powers[count] = powers[at]
                count += 1
        ridge = size - 2 * MAIN_LOBE > _FEWEST_IN_RIDGE and 4 * count > size
        levels[peak] = _clipped_mean(powers, count, clip, gain) if ridge else 0
        counts[peak] = count if ridge else size
        if axis:
            resolved[peak] = _resolved(amplitudes, own, lobe)


@loop(_PEAKS + "c8[:, ::1], f8[::1], b1[::1], f8[::1], f8[::1], f8, b1, f8[::1]")
def _leaks(
    cells: Complex,
    rows: np.ndarray,
    gates: np.ndarray,
    filters: Complex,
    powers: Reals,
    resolved: np.ndarray,
    bin_sidelobes: Reals,
    gate_sidelobes: Reals,
    gate_spread: float,
    per_bin: bool,
    leaks: Reals,
) -> None:
    """The most amplitude that the peaks before each one can have put into its beam and cell."""
    bin_count, gate_count, _ = cells.shape
    for peak in range(len(rows)):
        row, gate, weights = rows[peak], gates[peak], filters[peak]
        for other in range(peak):
            down = abs(rows[other] - row)
            down = min(down, bin_count - down)
            along = (gate - gates[other] + gate_count // 2) % gate_count - gate_count // 2
            if down <= 1 and abs(along) <= 1:
                continue
            share = gate_sidelobes[abs(along)]
            highest = max(share, min(gate_spread / max(2 * abs(along) - 1, 1), 1.0))
            if powers[other] * (highest * bin_sidelobes[down]) ** 2 < _NEGLIGIBLE**2:
                continue
            source = _power(cells, rows[other], gates[other], weights)
            if per_bin:  # this filter lets the other bin's clutter through
                source = min(source, 2 * powers[other])
            source = math.sqrt(source) * bin_sidelobes[down]
            skirt = 0.0
            if abs(along) > MAIN_LOBE and not resolved[peak]:
                # Sidelobes fall no slower than 1 / distance, and lie on both sides of the peak.
                skirt = math.inf
                for side in range(-1, 2, 2):
                    total, count = 0.0, 0
                    for step in range(MAIN_LOBE, 3 * MAIN_LOBE + 1):
                        distance = (along + side * step) / along
                        if distance * abs(along) > MAIN_LOBE:
                            column = (gate + side * step) % gate_count
                            total += (_power(cells, row, column, weights) - 1) * distance**2
                            count += 1
                    if count:
                        skirt = min(skirt, _SKIRT_MARGIN * math.sqrt(max(total / count, 0.0)))
            leaks[peak] += max(source * share, min(skirt, source * highest))


def _oversampling(window: Taper, correlation: float) -> float:
    """How many gates there are to a bin of the window, in half octaves: more if zeros padded it."""
    expected = _GATE_CORRELATION[window]
    if correlation <= expected:
        return 1.0
    octaves = math.log2(math.log(expected) / math.log(min(correlation, 0.999))) / 2
    return 2 ** (math.floor(2 * octaves + 0.3) / 2)


@lru_cache(maxsize=16)
def _range_envelope(radar: Radar, gates: int, stretch: float) -> Reals:
    """`_sidelobe_envelope` of the radar's window, raised to its `range_sidelobes`."""
    envelope = _sidelobe_envelope(radar.range_window, gates, stretch).copy()
    for reach, level_db in radar.range_sidelobes:
        envelope[: reach + 1] = np.maximum(envelope[: reach + 1], 10 ** (level_db / 20))
    return envelope


@lru_cache(maxsize=16)
def _sidelobe_envelope(window: Taper, length: int, stretch: float = 1.0) -> Reals:
    """The most amplitude so many cells from a peak's cell, or further, over that in it."""
    response = Radar(range_window=window).gate_response
    offsets, cells = np.linspace(-0.5, 0.5, 5), np.arange(length // 2 + 1)[:, None]
    folded = sum(np.abs(response((far - offsets) / stretch)) for far in (cells, cells - length))
    highest = np.minimum((folded / response(offsets / stretch)).max(axis=1), 1)
    return np.ascontiguousarray(np.maximum.accumulate(highest[::-1])[::-1])
