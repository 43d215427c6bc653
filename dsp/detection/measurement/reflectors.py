"""From the cells over the threshold to one refined measurement for each reflector."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamformer.model.radar import Radar
from beamformer.types import Reals
from dsp.detection.analysis import FrameAnalysis
from dsp.detection.aperture import Sines
from dsp.detection.doppler import MAIN_LOBE, PATCH
from dsp.detection.kernels import Whitener, noise_limit, squared_norms, unit_rows
from dsp.detection.measurement.interpolation import offsets
from dsp.detection.measurement.patch import patch_snapshots
from dsp.detection.measurement.waves import WaveFitter
from dsp.detection.motion.finishing import Finishing
from dsp.detection.motion.unfolding import PeakCells, Unfolder
from dsp.detection.peaks import Filters, neighbourhoods, reflectors_among

_SHOULDER = 0.15  # of a cell's energy must differ from its peak's, for a second wave to be sought
_BATCH = 256  # peaks that are fitted at once
_SAME_WAVE = 0.4  # |ρ|² from which two neighbouring measurements are of one reflector


class Reflectors(NamedTuple):
    """Measurements, the strongest first.

    Attributes:
        bins: (reflectors,), Doppler in cycles a frame, signed and fractional.
        gates: (reflectors,), fractional.
        sines: (reflectors, axes).
        snr: (reflectors,), at the peak between the cells.
        crossed: (reflectors,), true for multipath that left and came back at different angles.
    """

    bins: Reals
    gates: Reals
    sines: Sines
    snr: Reals
    crossed: np.ndarray

    @property
    def still(self) -> np.ndarray:
        """Which are within half a bin of zero Doppler."""
        return np.abs(self.bins) <= 0.5

    def cells(self, bins: int, gates: int) -> tuple[np.ndarray, np.ndarray]:
        """Each one's row and gate, in a spectrum of this size."""
        return np.rint(self.bins).astype(int) % bins, np.rint(self.gates).astype(int) % gates

    def of(self, chosen: np.ndarray) -> "Reflectors":
        """Some of them."""
        return Reflectors(*(part[chosen] for part in self))


class _Peaks(NamedTuple):
    rows: np.ndarray
    gates: np.ndarray
    filters: Filters
    sines: Sines
    bins: Reals  # a first estimate of the Doppler, unfolded
    origins: np.ndarray  # the cell whose snapshot it was found in
    crossed: np.ndarray

    def of(self, chosen: np.ndarray) -> "_Peaks":
        return _Peaks(*(part[chosen] for part in self))


class ReflectorFinder:
    """Measures the reflectors in one frame.

    Attributes:
        scan: The frame's, by the chosen method.
        unfolder: With `moving`, once `find` has run. It has the radar's own motion.
    """

    def __init__(self, frame: FrameAnalysis, radar: Radar, moving: Finishing | None = None) -> None:
        self._frame, self._spectrum, self._aperture = frame, frame.spectrum, frame.aperture
        self.scan, self._radar = frame.scan(), radar
        self._moving = moving
        self.unfolder: Unfolder | None = None

    def find(self) -> Reflectors:
        """Keep the peaks, fit the waves in each, and place each wave between the cells."""
        rows, gates = self._crossings()
        filters, scales = self._beams(rows, gates)
        crossings = self._frame, self.scan, self._radar, rows, gates, filters
        if self._moving:  # walls and rails tell the most of it, whether or not they are reported
            at = reflectors_among(*crossings, dense=True)
            ground = self._cells(rows[at], gates[at], filters[at], scales[at])
            self.unfolder = Unfolder(self._frame, self._moving, ground)
        kept = reflectors_among(*crossings)
        rows, gates, filters, scales = cells = rows[kept], gates[kept], filters[kept], scales[kept]
        if not len(rows):
            none = np.zeros(0)
            return Reflectors(none, none, self._aperture.sines[:0], none, none > 0)
        count, shoulders = len(rows), self._shoulders(rows, gates, scales)
        if len(shoulders[0]):
            pairs = zip(cells, (*shoulders, *self._beams(*shoulders)), strict=True)
            rows, gates, filters, scales = map(np.concatenate, pairs)
        crowded = np.zeros(len(rows), bool)  # another peak's main lobe reaches into its patch
        crowded[np.concatenate(self._near(rows, gates, PATCH // 2 + MAIN_LOBE))] = True
        folds = self._folds(self._cells(rows, gates, filters, scales), self.scan.beams[rows, gates])
        columns = rows, gates, filters, scales, crowded, *folds
        parts = [
            self._waves(whitener, *(column[at] for column in columns))
            for whitener, at in self._batches(rows, gates)
        ]
        peaks = _Peaks(*map(np.concatenate, zip(*parts, strict=True)))
        peaks = self._at_own_peaks(peaks) if len(peaks.rows) > count else peaks
        return self._measured(self._without_duplicates(peaks))

    def _batches(
        self, rows: np.ndarray, gates: np.ndarray
    ) -> Iterator[tuple[Whitener, np.ndarray | slice]]:
        """Cells that share a whitener, a limited number at a time."""
        if self.scan.groups is None and len(rows) <= _BATCH:
            yield self.scan.whiteners[0], slice(None)
            return
        groups = 0 * rows if self.scan.groups is None else self.scan.groups[rows, gates]
        for group in sorted(set(groups.tolist())):
            whitener = self.scan.whiteners[group].astype(complex)
            members = np.flatnonzero(groups == group)
            for first in range(0, len(members), _BATCH):
                yield whitener, members[first : first + _BATCH]

    def _crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells over the threshold, strongest first."""
        snr = self.scan.snr
        cells = np.flatnonzero(snr >= self.scan.threshold)
        return np.divmod(cells[(-snr.ravel()[cells]).argsort(kind="stable")], snr.shape[1])

    def _shoulders(
        self, rows: np.ndarray, gates: np.ndarray, scales: Reals
    ) -> tuple[np.ndarray, np.ndarray]:
        """Beside some peaks, a cell that is no multiple of the peak's own.

        Array errors cannot cause that. It holds a weaker reflector, which makes no peak there.
        """
        spectrum, scan = self._spectrum, self.scan
        bins, count, channels = spectrum.cells.shape
        down, along = np.indices((2 * MAIN_LOBE + 1,) * 2).reshape(2, -1) - MAIN_LOBE
        near_rows = (rows[:, None] + down * (scan.white and not scan.per_bin)) % bins
        near_gates = np.minimum(np.maximum(gates[:, None] + along * scan.white, 0), count - 1)
        cells = spectrum.cells[near_rows, near_gates]
        cells = cells * (spectrum.tdm_phases[rows] * scales[:, None])[:, None]
        for whitener, at in self._batches(rows, gates):
            cells[at] = cells[at] @ whitener.T
        energy, middle = squared_norms(cells), len(down) // 2
        misfit = energy - np.abs(np.vecdot(unit_rows(cells[:, middle, None]), cells)) ** 2
        misfit *= misfit > _SHOULDER * energy
        misfit *= scan.snr[near_rows, near_gates] > scan.known_threshold
        peak = (misfit.max(axis=1) > channels + 2 * scan.known_threshold).nonzero()[0]
        if not len(peak):
            return peak, peak
        found = (near_rows * count + near_gates)[peak, misfit[peak].argmax(axis=1)]
        return np.divmod(np.setdiff1d(found, rows * count + gates), count)

    def _beams(self, rows: np.ndarray, gates: np.ndarray) -> tuple[Filters, Reals]:
        """The filter of each cell's strongest beam, and the factor on W that makes its noise 1."""
        scan, spectrum = self.scan, self._spectrum
        filters = self._aperture.steering[scan.beams[rows, gates]]
        for whitener, at in self._batches(rows, gates):
            filters[at] = unit_rows(filters[at] @ whitener.T).conj() @ whitener
        filters *= spectrum.tdm_phases[rows]
        outputs = np.abs((filters * spectrum.cells[rows, gates]).sum(axis=1))
        scales = np.sqrt(scan.snr[rows, gates]) / outputs
        return filters * scales[:, None], scales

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
        other = np.arange(len(one)) - (later.cumsum() - later)[one] + one + 1
        one, other = order[one], order[other]
        near = (rows[one] - rows[other] + cells) % len(self._spectrum.cells) <= 2 * cells
        return np.minimum(one, other)[near], np.maximum(one, other)[near]

    def _cells(
        self, rows: np.ndarray, gates: np.ndarray, filters: Filters, scales: Reals
    ) -> PeakCells:
        spectrum, count = self._spectrum, len(self._spectrum.cells)
        bins = offsets(spectrum, self.scan, None, rows, gates, filters).bins + rows
        cells, batches = spectrum.cells[rows, gates] * scales[:, None], self._batches(rows, gates)
        return PeakCells(cells, (bins + count / 2) % count - count / 2, gates, list(batches))

    def _folds(self, peaks: PeakCells, beams: np.ndarray) -> tuple[Reals, np.ndarray]:
        """The velocities that give each peak's bin, the likeliest first, and its beam under that.

        The slowest is the likeliest. A return that can be still is taken as still.
        """
        spectrum, scan, bins = self._spectrum, self.scan, peaks.bins
        count = len(spectrum.cells)
        order = np.arange(len(set(spectrum.delays.tolist())) if count > 1 and scan.white else 1)
        folds = np.where(order % 2, -(order + 1) // 2, order // 2)
        direction = np.sign(bins) * (np.abs(bins) > 0.5)
        hypotheses = bins[:, None] + count * direction[:, None] * folds
        if self.unfolder:
            still, still_bins, still_beams = self.unfolder.still(peaks, scan.known_threshold)
            hypotheses[still], beams[still] = still_bins[:, None], still_beams
        return hypotheses, beams

    def _waves(
        self,
        whitener: Whitener,
        rows: np.ndarray,
        gates: np.ndarray,
        filters: Filters,
        scales: Reals,
        crowded: np.ndarray,
        hypotheses: Reals,
        beams: np.ndarray,
    ) -> _Peaks:
        spectrum, scan = self._spectrum, self.scan
        count = len(spectrum.cells)
        alignments = spectrum.alignment(hypotheses)

        centres = spectrum.cells[rows, gates] * scales[:, None]
        barred, covariance = scan.ridges | scan.per_bin, self._frame.training.gate_covariance
        snapshots = patch_snapshots(spectrum, rows, gates, filters, covariance, barred)
        snapshots *= scales[:, None]
        # A patch holds one return if its centre is a multiple of it. Otherwise the centre serves.
        centre, patch = (np.array([centres, snapshots]) * alignments[:, 0]) @ whitener.T
        misfit = squared_norms(centre) - np.abs(np.vecdot(unit_rows(patch), centre)) ** 2
        mixed = crowded | (misfit > noise_limit(len(whitener)))
        snapshots[mixed] = centres[mixed]

        fitter = WaveFitter(self._frame, whitener, scan.known_threshold)
        at, sines, chosen, filters, crossed = fitter.waves(
            snapshots, beams, alignments, mixed, scan.white
        )
        rows, gates, filters = rows[at], gates[at], filters * scales[at, None]
        bins, origins = hypotheses[at, chosen], gates * count + rows
        return _Peaks(rows, gates, filters, sines, bins, origins, crossed)

    def _at_own_peaks(self, peaks: _Peaks) -> _Peaks:
        """Move waves that share a cell to their own peaks, and judge each as a peak."""
        bins, gates, _ = self._spectrum.cells.shape
        amplitudes = np.sqrt(neighbourhoods(self._spectrum, self.scan, *peaks[:3]))
        amplitudes[peaks.gates == 0, :, 0] = amplitudes[peaks.gates == gates - 1, :, 2] = 0
        down, along = np.divmod(amplitudes.reshape(-1, 9).argmax(axis=1), 3)
        moved = peaks._replace(rows=(peaks.rows + down - 1) % bins, gates=peaks.gates + along - 1)
        # Of a wave that two cells found, the one from its own cell comes first.
        order = np.argsort(-amplitudes.max(axis=(1, 2)) - amplitudes[:, 1, 1] / 2, kind="stable")
        peaks = moved.of(order)
        return peaks.of(reflectors_among(self._frame, self.scan, self._radar, *peaks[:3]))

    def _without_duplicates(self, peaks: _Peaks) -> _Peaks:
        """Two neighbouring cells can each find the same wave, in a beam of its own."""
        first, second = self._near(peaks.rows, peaks.gates, 1)
        pairs = peaks.origins[first] != peaks.origins[second]
        if not pairs.any():
            return peaks
        first, second = first[pairs], second[pairs]
        unit = unit_rows(self._aperture.steer(peaks.sines))
        same = np.abs(np.vecdot(unit[first], unit[second])) ** 2 > _SAME_WAVE
        same |= peaks.crossed[first] & peaks.crossed[second]
        return peaks.of(np.delete(np.arange(len(unit)), second[same]))

    def _measured(self, peaks: _Peaks) -> Reflectors:
        count = len(self._spectrum.cells)
        found = offsets(self._spectrum, self.scan, self._radar.range_window, *peaks[:3])
        bins, gates = peaks.rows + found.bins, peaks.gates + found.gates
        bins += count * np.rint((peaks.bins - bins) / count)
        measured = Reflectors(bins, gates, peaks.sines, found.amplitudes**2, peaks.crossed)
        return measured.of((-found.amplitudes).argsort(kind="stable"))
