"""From the cells over the threshold to one refined measurement for each reflector."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamformer.model.radar import Radar, Taper
from beamformer.types import Reals
from dsp.detection.angles import WaveFitter
from dsp.detection.aperture import Aperture, Sines
from dsp.detection.doppler import PATCH, Spectrum
from dsp.detection.interpolation import Offsets, offsets
from dsp.detection.patch import patch_snapshots
from dsp.detection.peaks import Filters, neighbourhoods, reflectors_among
from dsp.detection.scan import Scan, Whitener, unit_rows
from dsp.detection.training import Training

_BESIDE = np.indices((5, 5)).reshape(2, -1) - 2  # the cells of a main lobe
_SHOULDER = 0.15  # of a cell's energy: with less apart from its peak's, no second wave is believed
_BATCH = 256  # peaks that are fitted at once
_CROWDED = PATCH // 2 + 2  # cells: a peak this near reaches into another's patch
_SAME_WAVE = 0.4  # |ρ|² from which two neighbouring measurements are of one reflector
_STRAY_DEVIATIONS = 4.0  # by which a cell may differ from its patch, in noise


class Reflectors(NamedTuple):
    """Measurements, the strongest first.

    Attributes:
        lines: (reflectors,), Doppler in cycles a frame, signed and fractional.
        gates: (reflectors,), fractional.
        sines: (reflectors, axes).
        snr: (reflectors,), at the peak between the cells.
    """

    lines: Reals
    gates: Reals
    sines: Sines
    snr: Reals


class _Peaks(NamedTuple):
    rows: np.ndarray
    gates: np.ndarray
    filters: Filters
    sines: Sines
    lines: Reals  # a first estimate of the Doppler, unfolded
    origins: np.ndarray  # the cell whose snapshot it was found in

    def of(self, chosen: np.ndarray) -> "_Peaks":
        return _Peaks(*(part[chosen] for part in self))


class ReflectorFinder:
    """For one frame, and its scan."""

    def __init__(
        self,
        spectrum: Spectrum,
        training: Training,
        scan: Scan,
        aperture: Aperture,
        radar: Radar,
        error_dimensions: int,
    ) -> None:
        self._spectrum, self._training, self._scan = spectrum, training, scan
        self._aperture, self._radar = aperture, radar
        self._error_dimensions = error_dimensions

    def find(self) -> Reflectors:
        """Keep the peaks, fit the waves in each, and place each wave between the cells."""
        rows, gates = self._crossings()
        filters, scales = self._beams(rows, gates)
        kept = self._reflectors_among(rows, gates, filters)
        rows, gates, filters, scales = rows[kept], gates[kept], filters[kept], scales[kept]
        if not len(rows):
            none = np.zeros(0)
            return Reflectors(none, none, self._aperture.sines[:0], none)
        count, shoulders = len(rows), self._shoulders(rows, gates, scales)
        if len(shoulders[0]):
            pairs = zip(
                (rows, gates, filters, scales), (*shoulders, *self._beams(*shoulders)), strict=True
            )
            rows, gates, filters, scales = map(np.concatenate, pairs)
        crowded = np.zeros(len(rows), bool)
        crowded[np.concatenate(self._near(rows, gates, _CROWDED))] = True
        parts = [
            self._waves(whitener, rows[at], gates[at], filters[at], scales[at], crowded[at])
            for whitener, at in self._batches(rows, gates)
        ]
        peaks = (
            parts[0] if len(parts) == 1 else _Peaks(*map(np.concatenate, zip(*parts, strict=True)))
        )
        peaks = self._parted(peaks) if len(peaks.rows) > count else peaks
        return self._measured(self._once_each(peaks))

    def _batches(
        self, rows: np.ndarray, gates: np.ndarray
    ) -> Iterator[tuple[Whitener, np.ndarray | slice]]:
        """Cells that share a whitener, a limited number at a time."""
        if self._scan.groups is None and len(rows) <= _BATCH:
            yield self._scan.whitener(0), slice(None)
            return
        groups = 0 * rows if self._scan.groups is None else self._scan.groups[rows, gates]
        for group in sorted(set(groups.tolist())):
            whitener, members = self._scan.whitener(group), (groups == group).nonzero()[0]
            for first in range(0, len(members), _BATCH):
                yield whitener, members[first : first + _BATCH]

    def _crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells over the threshold, strongest first."""
        snr, cells, threshold = self._scan.snr, self._scan.scanned, self._scan.threshold
        if cells is None:
            cells = np.flatnonzero(snr >= threshold)
        else:
            cells = cells[snr.ravel()[cells] >= threshold]
        return np.divmod(cells[(-snr.ravel()[cells]).argsort(kind="stable")], snr.shape[1])

    def _shoulders(
        self, rows: np.ndarray, gates: np.ndarray, scales: Reals
    ) -> tuple[np.ndarray, np.ndarray]:
        """Beside some peaks, a cell that is no multiple of the peak's own.

        Array errors cannot cause that. It holds a weaker reflector, which makes no peak there.
        """
        spectrum, scan = self._spectrum, self._scan
        lines, count, channels = spectrum.cells.shape
        down, along = _BESIDE
        near_rows = (rows[:, None] + down * (scan.white and not scan.by_line)) % lines
        near_gates = np.minimum(np.maximum(gates[:, None] + along * scan.white, 0), count - 1)
        cells = (
            spectrum.cells[near_rows, near_gates]
            * (spectrum.turns[rows] * scales[:, None])[:, None]
        )
        for whitener, at in self._batches(rows, gates):
            cells[at] = cells[at] @ whitener.T
        energy, middle = np.vecdot(cells, cells).real, len(down) // 2
        stray = (
            energy - np.abs(np.vecdot(cells[:, middle, None], cells)) ** 2 / energy[:, middle, None]
        )
        stray *= (stray > _SHOULDER * energy) & (
            scan.snr[near_rows, near_gates] > scan.known_threshold
        )
        peak = (stray.max(axis=1) > channels + 2 * scan.known_threshold).nonzero()[0]
        if not len(peak):
            return peak, peak
        found = (near_rows * count + near_gates)[peak, stray[peak].argmax(axis=1)]
        return np.divmod(np.setdiff1d(found, rows * count + gates), count)

    def _beams(self, rows: np.ndarray, gates: np.ndarray) -> tuple[Filters, Reals]:
        """The filter of each cell's strongest beam, and the factor on W that makes its noise 1."""
        scan, spectrum = self._scan, self._spectrum
        filters = self._aperture.steering[scan.beams[rows, gates]]
        for whitener, at in self._batches(rows, gates):
            filters[at] = unit_rows(filters[at] @ whitener.T).conj() @ whitener
        filters *= spectrum.turns[rows]
        outputs = np.abs((filters * spectrum.cells[rows, gates]).sum(axis=1))
        scales = np.sqrt(scan.snr[rows, gates]) / outputs
        return filters * scales[:, None], scales

    def _reflectors_among(
        self, rows: np.ndarray, gates: np.ndarray, filters: Filters
    ) -> np.ndarray:
        return reflectors_among(
            self._spectrum, self._scan, rows, gates, filters, self._radar, self._training
        )

    def _near(
        self, rows: np.ndarray, gates: np.ndarray, cells: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pairs within so many cells along both axes, each with its lower index first."""
        order = gates.argsort(kind="stable")
        ranks = np.arange(len(order))
        later = gates[order].searchsorted(gates[order] + cells, "right") - ranks - 1
        if not later.any():
            return ranks[:0], ranks[:0]
        one = ranks.repeat(later)
        one, other = (
            order[one],
            order[np.arange(len(one)) - (later.cumsum() - later)[one] + one + 1],
        )
        near = (rows[one] - rows[other] + cells) % len(self._spectrum.cells) <= 2 * cells
        return np.minimum(one, other)[near], np.maximum(one, other)[near]

    def _offsets(
        self, rows: np.ndarray, gates: np.ndarray, filters: Filters, window: Taper | None
    ) -> Offsets:
        powers = neighbourhoods(self._spectrum, self._scan, rows, gates, filters)
        return offsets(powers, gates, self._spectrum, window)

    def _waves(
        self,
        whitener: Whitener,
        rows: np.ndarray,
        gates: np.ndarray,
        filters: Filters,
        scales: Reals,
        crowded: np.ndarray,
    ) -> _Peaks:
        spectrum, scan = self._spectrum, self._scan
        count = len(spectrum.cells)
        lines = spectrum.lines.numbers[rows] + self._offsets(rows, gates, filters, None).lines
        lines = (lines + count / 2) % count - count / 2
        # The velocities that give this line, slowest first. A still return is taken as still.
        order = np.arange(len(set(spectrum.delays.tolist())) if count > 1 and scan.white else 1)
        folds = np.where(order % 2, -(order + 1) // 2, order // 2)
        hypotheses = (
            lines[:, None] + count * (np.sign(lines) * (np.abs(lines) > 0.5))[:, None] * folds
        )
        alignments = spectrum.alignment(hypotheses)

        centres = spectrum.cells[rows, gates] * scales[:, None]
        barred, covariance = scan.ridges | scan.by_line, self._training.gate_covariance
        snapshots = (
            patch_snapshots(spectrum, rows, gates, filters, covariance, barred) * scales[:, None]
        )
        # A patch holds one return if its centre is a multiple of it. Otherwise the centre serves.
        centre, patch = (np.array([centres, snapshots]) * alignments[:, 0]) @ whitener.T
        stray = np.vecdot(centre, centre).real - np.abs(np.vecdot(unit_rows(patch), centre)) ** 2
        mixed = crowded | (stray > len(whitener) + _STRAY_DEVIATIONS * len(whitener) ** 0.5)
        snapshots[mixed] = centres[mixed]

        fitter = WaveFitter(self._aperture, whitener, scan.known_threshold, self._error_dimensions)
        at, sines, chosen, filters = fitter.waves(
            snapshots, scan.beams[rows, gates], alignments, mixed, scan.white
        )
        rows, gates, filters = rows[at], gates[at], filters * scales[at, None]
        return _Peaks(rows, gates, filters, sines, hypotheses[at, chosen], gates * count + rows)

    def _parted(self, peaks: _Peaks) -> _Peaks:
        """Move waves that share a cell to their own peaks, and judge each as a peak."""
        lines, gates, _ = self._spectrum.cells.shape
        amplitudes = np.sqrt(neighbourhoods(self._spectrum, self._scan, *peaks[:3]))
        amplitudes[peaks.gates == 0, :, 0] = amplitudes[peaks.gates == gates - 1, :, 2] = 0
        down, along = np.divmod(amplitudes.reshape(-1, 9).argmax(axis=1), 3)
        moved = peaks._replace(rows=(peaks.rows + down - 1) % lines, gates=peaks.gates + along - 1)
        # Of a wave that two cells found, the one from its own cell comes first.
        order = np.argsort(-amplitudes.max(axis=(1, 2)) - amplitudes[:, 1, 1] / 2, kind="stable")
        peaks = moved.of(order)
        return peaks.of(self._reflectors_among(peaks.rows, peaks.gates, peaks.filters))

    def _once_each(self, peaks: _Peaks) -> _Peaks:
        """Two neighbouring cells can each find the same wave, in a beam of its own."""
        first, second = self._near(peaks.rows, peaks.gates, 1)
        pairs = peaks.origins[first] != peaks.origins[second]
        if not pairs.any():
            return peaks
        first, second = first[pairs], second[pairs]
        unit = unit_rows(self._aperture.steer(peaks.sines))
        same = np.abs(np.vecdot(unit[first], unit[second])) ** 2 > _SAME_WAVE
        return peaks.of(np.delete(np.arange(len(unit)), second[same]))

    def _measured(self, peaks: _Peaks) -> Reflectors:
        count, found = (
            len(self._spectrum.cells),
            self._offsets(*peaks[:3], self._radar.range_window),
        )
        lines, gates = peaks.rows + found.lines, peaks.gates + found.gates
        lines += count * np.rint((peaks.lines - lines) / count)
        order = (-found.amplitudes).argsort(kind="stable")
        return Reflectors(
            lines[order], gates[order], peaks.sines[order], found.amplitudes[order] ** 2
        )
