"""Of the cells over the threshold, those that are a reflector's own.

Each is judged in its own beam. It must be a local maximum there, stand above any ridge through it,
and exceed what the sidelobes of stronger peaks can explain.
"""

import math
from typing import Annotated

import numpy as np
from numba import boolean, complex64, float32, float64, int64

from beamformer.compiled import readable
from beamformer.model.radar import Radar
from beamformer.types import Complex, Reals
from dsp.detection.doppler import Spectrum
from dsp.detection.floor import CLIPPED_EFFICIENCY, clipping
from dsp.detection.scan import Scan
from dsp.detection.scratch import loop
from dsp.detection.sidelobes import oversampling, range_envelope, sidelobe_envelope
from dsp.detection.threshold import for_estimated_noise
from dsp.detection.training import Training

Filters = Annotated[Complex, "peaks channels"]

_MAIN_LOBE = 2  # cells on each side
_RIDGE_REACH = 48  # cells on each side that show a ridge,
_FEWEST_IN_RIDGE = 12  # if there are this many
_RIDGE_DEVIATIONS = 3.0  # noise alone rises this far in one of 200 windows
_SKIRT_CELLS = 5  # on each side, which show a sidelobe's height
_SKIRT_MARGIN = 1.5  # a sidelobe's crest over their root mean square
_NEGLIGIBLE = 0.1  # a sidelobe's amplitude, over the noise's


def reflectors_among(
    spectrum: Spectrum,
    scan: Scan,
    lines: np.ndarray,
    gates: np.ndarray,
    filters: Filters,
    radar: Radar,
    training: Training,
) -> np.ndarray:
    """The indices of those cells that hold a reflector's peak.

    Args:
        spectrum: The frame.
        scan: Its thresholds and floors.
        lines: (peaks,), each one's row, the strongest first.
        gates: (peaks,).
        filters: (peaks, channels). Σ filter·cell is the beam's output, with noise of power 1.
        radar: What the sidelobes over range are at least. Higher ones are measured.
        training: Tells how the gates are correlated.
    """
    line_count, gate_count, _ = spectrum.cells.shape
    filters = np.ascontiguousarray(filters, np.complex64)
    powers = neighbourhoods(spectrum, scan, lines, gates, filters)
    power = powers[:, 1, 1]
    tops = np.flatnonzero(power >= powers.max(axis=(1, 2), initial=0))
    lines, gates, filters, power = lines[tops], gates[tops], filters[tops], power[tops]
    peaks = spectrum.cells, lines, gates, filters

    needed = (np.zeros(gate_count) + scan.threshold)[gates]
    ridges, spreads = scan.ridges[lines], (spectrum.lines.spread, training.gate_spread)
    floors, work, levels = (
        (scan.line_floor, scan.gate_floor),
        np.empty(2 * _RIDGE_REACH),
        np.empty(len(tops)),
    )
    for axis in (1,) if scan.by_line else (0, 1):
        count = _ridge_levels(*peaks, axis, *floors, *clipping(1), work, levels)
        if count >= _FEWEST_IN_RIDGE:
            values = CLIPPED_EFFICIENCY * count / spreads[axis]
            raised = (levels > 1 + _RIDGE_DEVIATIONS / math.sqrt(values)) | ridges & bool(axis)
            local = levels * for_estimated_noise(scan.known_threshold, values)
            needed = np.maximum(needed, local * raised)

    stretch = oversampling(radar.range_window, training.gate_likeness)
    over_lines = sidelobe_envelope("hann" if spectrum.lines.tapered else "none", line_count)
    over_gates = range_envelope(radar, gate_count, stretch)
    leaks = np.zeros(len(tops))
    _leaks(*peaks, power, over_lines, over_gates, training.gate_spread, scan.by_line, leaks)
    return tops[np.sqrt(power) > np.sqrt(needed) + leaks]


def neighbourhoods(
    spectrum: Spectrum, scan: Scan, lines: np.ndarray, gates: np.ndarray, filters: Filters
) -> Annotated[Reals, "peaks 3 3"]:
    """Each beam's power in the cells around its own, over lines and then gates, with wrapping."""
    by_line = filters[:, None]
    if scan.by_line and scan.groups is not None:
        # The next line's clutter lies elsewhere, so it needs its own filter of the same gain.
        by_line = by_line.repeat(3, axis=1) / spectrum.turns[lines, None]
        for own, line, gate in zip(by_line, lines, gates, strict=True):
            whitener = scan.whitener(scan.groups[line, gate])
            wave = np.linalg.solve(whitener.conj().T @ whitener, own[1].conj())
            for side in (-1, 1):
                whitener = scan.whitener(scan.groups[(line + side) % len(scan.groups), gate])
                weights = (whitener @ wave).conj() @ whitener
                own[1 + side] = weights * (own[1] @ wave) / (weights @ wave)
        by_line *= spectrum.turns[lines, None]
    powers = np.empty((len(lines), 3, 3))
    _neighbourhoods(
        spectrum.cells, lines, gates, np.ascontiguousarray(by_line, np.complex64), powers
    )
    return powers


@loop()
def _power(cells: Complex, line: int, gate: int, weights: Complex) -> float:
    real = imag = np.float32(0)
    for channel in range(len(weights)):
        weight, value = weights[channel], cells[line, gate, channel]
        real += weight.real * value.real - weight.imag * value.imag
        imag += weight.real * value.imag + weight.imag * value.real
    return float(real) ** 2 + float(imag) ** 2


_CELLS = readable(complex64, 3), readable(int64, 1), readable(int64, 1)
_FILTERS = readable(complex64, 2)


@loop((*_CELLS, readable(complex64, 3), float64[:, :, ::1]))
def _neighbourhoods(
    cells: Complex, lines: np.ndarray, gates: np.ndarray, filters: Complex, powers: Reals
) -> None:
    for peak in range(len(lines)):
        for down in range(3):
            line = (lines[peak] + down - 1) % cells.shape[0]
            weights = filters[peak, min(down, filters.shape[1] - 1)]
            for along in range(3):
                gate = (gates[peak] + along - 1) % cells.shape[1]
                powers[peak, down, along] = _power(cells, line, gate, weights)


@loop()
def _clipped_mean(values: Reals, count: int, clip: float, gain: float) -> float:
    """As the floor's, but upwards from the floor itself."""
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


@loop(
    (
        *_CELLS,
        _FILTERS,
        int64,
        *[readable(float32, 1)] * 2,
        float64,
        float64,
        float64[::1],
        float64[::1],
    )
)
def _ridge_levels(
    cells: Complex,
    lines: np.ndarray,
    gates: np.ndarray,
    filters: Complex,
    axis: int,
    line_floor: Reals,
    gate_floor: Reals,
    clip: float,
    gain: float,
    work: Reals,
    levels: Reals,
) -> int:
    """Each beam's mean power along an axis, over the floor. Returns how many cells give it."""
    length = cells.shape[1] if axis else cells.shape[0]
    size = min(2 * _RIDGE_REACH + 1, length)
    for peak in range(len(lines)):
        line, gate, count = lines[peak], gates[peak], 0
        first = min(max(gate - size // 2, 0), length - size) if axis else line - size // 2
        for at in range(first, first + size):
            if abs(at - (gate if axis else line)) > _MAIN_LOBE:
                row, column = (line, at) if axis else (at % length, gate)
                floor = line_floor[row] / line_floor[line] * gate_floor[column] / gate_floor[gate]
                work[count] = _power(cells, row, column, filters[peak]) / floor
                count += 1
        levels[peak] = _clipped_mean(work, count, clip, gain)
    return size - 2 * _MAIN_LOBE - 1


@loop((*_CELLS, _FILTERS, *[readable(float64, 1)] * 3, float64, boolean, float64[::1]))
def _leaks(
    cells: Complex,
    lines: np.ndarray,
    gates: np.ndarray,
    filters: Complex,
    powers: Reals,
    line_sidelobes: Reals,
    gate_sidelobes: Reals,
    gate_spread: float,
    by_line: bool,
    leaks: Reals,
) -> None:
    """The most amplitude that the peaks before each one can have put into its beam and cell."""
    line_count, gate_count, _ = cells.shape
    for peak in range(len(lines)):
        line, gate, weights = lines[peak], gates[peak], filters[peak]
        for other in range(peak):
            down = abs(lines[other] - line)
            down = min(down, line_count - down)
            along = (gate - gates[other] + gate_count // 2) % gate_count - gate_count // 2
            if down <= 1 and abs(along) <= 1:
                continue
            share = gate_sidelobes[abs(along)]
            highest = max(share, min(gate_spread / max(2 * abs(along) - 1, 1), 1.0))
            if powers[other] * (highest * line_sidelobes[down]) ** 2 < _NEGLIGIBLE**2:
                continue
            source = _power(cells, lines[other], gates[other], weights)
            if by_line:  # this filter lets the other line's clutter through
                source = min(source, 2 * powers[other])
            source = math.sqrt(source) * line_sidelobes[down]
            skirt = 0.0
            if abs(along) > _MAIN_LOBE:
                # Sidelobes fall no slower than 1 / distance, and lie on both sides of the peak.
                skirt = math.inf
                for side in range(-1, 2, 2):
                    total, count = 0.0, 0
                    for step in range(_MAIN_LOBE, _MAIN_LOBE + _SKIRT_CELLS):
                        distance = (along + side * step) / along
                        if distance * abs(along) > _MAIN_LOBE:
                            column = (gate + side * step) % gate_count
                            total += (_power(cells, line, column, weights) - 1) * distance**2
                            count += 1
                    if count:
                        skirt = min(skirt, _SKIRT_MARGIN * math.sqrt(max(total / count, 0.0)))
            leaks[peak] += max(source * share, min(skirt, source * highest))
