"""Detection with few cells to train on: `stap`'s Doppler bins, and `adaptive`'s small frames.

The cells are cut into folds, and each fold is filtered with the loaded covariance of the others.
So no return cancels itself. Each beam's output is then held against its own mean over all the
folds, which keeps the false-alarm rate whatever the loading lets through.
"""

import math
from typing import Annotated

import numpy as np

from beamformer.types import Complex, Reals
from dsp.detection.aperture import Aperture
from dsp.detection.cfar.scan import Scan
from dsp.detection.cfar.threshold import (
    beam_correlation,
    for_estimated_noise,
    known_noise_threshold,
)
from dsp.detection.doppler import MAIN_LOBE, Spectrum
from dsp.detection.floor import clipping, column_means, gate_levels, upper_limit
from dsp.detection.kernels import CHUNK_SAMPLES, Whitener, squared_norms, unit_rows
from dsp.detection.training import FEWEST_BINS, Training

_FOLDS = 4
_LOADING = 2.0  # times an eigenvalue of the noise (Carlson, 1988)
_NOISE_RANK = 0.75  # which that is: interference may fill this share of the dimensions
_OUTLIERS = 1e-5  # the share of cells taken for returns in noise alone
_SKIRTS = 1e-6  # of the strongest return is loaded too, or its far sidelobes would null it
_PASSES = 2
_BURST = 3.0  # a gate this far over its neighbours in most bins has a floor of its own


class _Folds:
    """Sets of cells, (sets, length, width, channels), each cut along its length."""

    def __init__(self, sets: Complex, independent: float, least: float) -> None:
        _, length, self.width, channels = sets.shape
        self.cells = sets.reshape(len(sets), -1, channels)
        self.fold = np.arange(length).repeat(self.width) * _FOLDS // length
        place = np.arange(length).repeat(self.width)
        guard = min(MAIN_LOBE, length // (2 * _FOLDS))
        # The distance is around the circle, as both axes come from an FFT.
        near = [(place + shift) % length * _FOLDS // length for shift in (-guard, 0, guard)]
        self.trains = np.array([np.all(np.not_equal(near, k), axis=0) for k in range(_FOLDS)])
        self.members = [np.flatnonzero(self.fold == k) for k in range(_FOLDS)]
        self.rank = min(channels, max(round(independent * self.trains.mean()), 1))
        self.least_noise = least
        cell = np.arange(length * self.width).reshape(length, self.width)
        across = {step % self.width for step in (-1, 0, 1)}
        shifts = [(along, step) for along in (0, -1, 1) for step in sorted(across)]
        self.around = np.array([np.roll(cell, shift, (0, 1)).ravel() for shift in shifts]).T

    def whiteners(self, chosen: slice) -> Annotated[Complex, "sets folds channels channels"]:
        """For each fold of these sets, from the others' cells that hold no return."""
        cells = self.cells[chosen].astype(complex)
        channels = cells.shape[-1]
        energy = squared_norms(cells)
        clean = _ordinary(energy, 1)
        least = np.maximum(_SKIRTS * (energy * ~clean).max(axis=1), self.least_noise)
        loading = None
        for done in range(1, _PASSES + 1):
            weights = clean[:, None] * self.trains
            weights = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1)
            weighted = cells.swapaxes(1, 2)[:, None] * weights[:, :, None]
            covariance = weighted @ cells.conj()[:, None]
            if loading is None:
                values = np.linalg.eigvalsh(covariance[:, 0])[:, ::-1]
                noise = values[:, min(int(_NOISE_RANK * self.rank), self.rank - 1)]
                loading = np.maximum(_LOADING * noise, least)[:, None, None, None]
            found = np.linalg.inv(np.linalg.cholesky(covariance + loading * np.eye(channels)))
            if done < _PASSES:
                white = self.apply(cells, found)
                clean &= _ordinary(squared_norms(white), math.ceil(self.rank / 2))
        return found

    def apply(self, cells: Complex, matrices: Complex) -> Complex:
        """Each cell times its fold's matrix, which is (sets, folds, outputs, channels)."""
        parts = [cells[:, at] @ matrices[:, k].swapaxes(1, 2) for k, at in enumerate(self.members)]
        return np.concatenate(parts, axis=1)


def _ordinary(energy: Annotated[Reals, "sets cells"], dimensions: int) -> np.ndarray:
    level = column_means(energy.T, dimensions)[:, None]
    return energy <= level * upper_limit(dimensions, _OUTLIERS)


def _over_the_others(
    powers: Annotated[Reals, "sets cells beams"], beams: np.ndarray, around: np.ndarray
) -> Annotated[Reals, "sets cells"]:
    """Each cell's power in one beam, with itself and its neighbours taken out of the level of 1."""
    clip, gain = clipping(1)
    sets, cells = np.arange(len(powers))[:, None, None], powers.shape[1]
    near = powers[sets, around, beams[:, :, None]]
    kept = near <= clip
    others = (cells - gain * (near * kept).sum(axis=-1)) / (cells - kept.sum(axis=-1))
    return near[..., 0] / np.maximum(others, 1 / clip)


def loaded_scan(
    spectrum: Spectrum, training: Training, aperture: Aperture, pfa: float, per_bin: bool
) -> Scan:
    """Scan with a covariance for each Doppler bin, or else for the whole frame.

    The first is post-Doppler space-time adaptive processing (Ward, 1994): from a moving platform,
    each bin's clutter comes from one direction, and is nulled like a jammer.
    """
    bins, gates, channels = spectrum.cells.shape
    spread = spectrum.bins.spread * training.gate_spread
    index = np.arange(bins * gates).reshape(bins, gates)
    if per_bin:
        index, independent = index[:, :, None], gates / training.gate_spread
    else:
        index, independent = (index if bins >= gates else index.T)[None], bins * gates / spread
    sets = spectrum.aligned().reshape(-1, channels)[index]
    folds = _Folds(sets, independent, spectrum.least_noise)
    index = index.reshape(len(index), -1)

    snr, mean = np.empty((2, bins * gates), np.float32)
    beams, groups = np.empty((2, bins * gates), np.int32)
    groups[index] = np.arange(len(index))[:, None] * _FOLDS + folds.fold
    whiteners: list[Whitener] = []
    correlation = []
    largest = max(len(aperture.steering), _FOLDS * channels) * max(index.shape[1], channels)
    step = max(CHUNK_SAMPLES // largest, 1)
    for first in range(0, len(index), step):
        part = slice(first, first + step)
        found = folds.whiteners(part)
        white = aperture.steering @ found.swapaxes(-1, -2)
        weights = (white.conj() / squared_norms(white)[..., None]) @ found
        outputs = folds.apply(folds.cells[part], weights.astype(np.complex64))
        powers = outputs.real**2 + outputs.imag**2  # (sets, cells, beams)
        levels = np.array([column_means(each, 1) for each in powers])
        powers /= np.maximum(levels, np.float32(spectrum.least_noise / channels))[:, None]
        beams[index[part]] = best = powers.argmax(axis=-1)
        snr[index[part]] = _over_the_others(powers, best, folds.around)
        mean[index[part]] = powers.mean(axis=-1)
        whiteners.extend(found.reshape(-1, channels, channels).astype(np.complex64))
        correlation.append(beam_correlation(unit_rows(white[-1, 0]), aperture))

    values = independent * (1 - folds.around.shape[1] / index.shape[1])
    level = gate_levels(mean.reshape(bins, gates), math.ceil(aperture.merge.shape[1] / 2), spread)
    sloped = np.ptp(level.mean) > 0  # or else the frame is too small to tell
    gate_floor = np.maximum(level.mean, np.float32(0.01)) if sloped else np.ones(gates, np.float32)
    if bins >= FEWEST_BINS:
        own = column_means(mean.reshape(bins, gates), 1)
        gate_floor = np.where(own > _BURST * gate_floor, own, gate_floor)
    between_beams = np.mean(correlation, axis=0)
    known = known_noise_threshold(pfa, between_beams, aperture, training.cell_correlation)
    snr, beams, groups = (each.reshape(bins, gates) for each in (snr, beams, groups))
    thresholds = for_estimated_noise(known, values), known
    floors, ridges = (np.ones(bins, np.float32), gate_floor), np.zeros(bins, bool)
    return Scan(snr / gate_floor, beams, *thresholds, whiteners, *floors, ridges, groups, per_bin)
