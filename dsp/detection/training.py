"""What a frame's cells say about its interference, once those that hold returns are left out."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from beamformer.types import Complex, Covariance, Reals
from dsp.detection.aperture import Aperture
from dsp.detection.doppler import PATCH, Spectrum
from dsp.detection.floor import gate_levels, upper_limit
from dsp.detection.kernels import CHUNK_SAMPLES, Whitener, as_real, energies, inverse_root

_QUICK_SAMPLES = 2**17
_FEWEST_CELLS = 2048  # to train on, if the frame has them,
_CELLS_A_CHANNEL = 100  # and as many as lose 0.1 dB (Reed, Mallett and Brennan, 1974)
FEWEST_BINS = 16  # from which those around zero Doppler, where still returns lie, can be spared
_RUNS = 512  # of neighbouring gates, which give their correlation within 0.02
_QUIET_RUN = 3.5  # times the floor: a run with more on average holds a return or its skirt
_RAW_OUTLIERS = 1e-7  # the share of cells taken for returns, if one jammer is all that they hold
DEAD = 0.05  # of the median channel's power. Whitening would trust a quieter channel too far.
_MOST_PASSES = 5  # each finds returns some 25 dB under those of the last
_HARMLESS = 0.5  # returns with less of the training cells' power cannot have hidden weaker ones
JAMMED = 4.0  # times the noise's power marks a jammer: real receivers' noise differs by up to 3


@dataclass(frozen=True)
class Training:
    """Some of a frame's Doppler bins.

    Attributes:
        cells: (bins, gates, channels), aligned for the transmitters' turns.
        clean: (bins, gates), false where a cell plainly holds a return.
        scatter: Σ x·xᴴ over the clean cells.
        gate_covariance: Of the noise in a run of gates, with ones on the diagonal.
        gate_spread: How many gates are worth one independent gate, Σ|ρ|² over all lags.
        cell_correlation: |ρ| between neighbouring Doppler bins, and between gates: 2/3 after Hann.
        bin_spread: How many of these bins are worth one independent bin.
    """

    cells: Annotated[Complex, "bins gates channels"]
    clean: np.ndarray
    scatter: Covariance
    gate_covariance: Annotated[Complex, "gates gates"]
    gate_spread: float
    cell_correlation: tuple[float, float]
    bin_spread: float

    @property
    def live(self) -> np.ndarray:
        """Which channels are not dead."""
        powers = self.scatter.diagonal().real
        heard = np.sort(powers[powers > 0])
        return powers >= (DEAD * heard[len(heard) * 2 // 3] if len(heard) else 0)


def train(spectrum: Spectrum) -> Training:
    """Choose bins from all over the frame, and measure them. Nothing is presumed of the gates."""
    bins, gates, channels = spectrum.cells.shape
    wanted = max(_FEWEST_CELLS, _CELLS_A_CHANNEL * channels)
    stride = min(bins * gates // wanted, 2 * bins // FEWEST_BINS)
    # Bins two apart are neither independent nor the same, and a small frame is quick anyway.
    stride = stride if stride > 2 and spectrum.cells.size > _QUICK_SAMPLES else 1
    rows = np.arange(stride // 2, bins, stride)
    if bins >= FEWEST_BINS:
        rows = rows[spectrum.bins.moving[rows]]
    cells = spectrum.aligned(rows)
    energy = energies(cells)
    floor = np.maximum(gate_levels(energy, 1, 1).mean, np.float32(channels * spectrum.least_noise))
    clean = energy <= floor * upper_limit(1, _RAW_OUTLIERS)
    spread = spectrum.bins.spread if stride == 1 else 1.0
    covariance = _gate_covariance(cells, energy, floor)
    size = len(covariance)
    lags = [abs(covariance.trace(lag)) / (size - lag) for lag in range(1, size)]
    correlation = spectrum.bins.correlation, min(lags[0], 1.0) if lags else 0.0
    gate_spread = 1 + 2 * sum(rho**2 for rho in lags)
    scatter = scatter_of(cells.reshape(-1, channels), clean.ravel())
    return Training(cells, clean, scatter, covariance, gate_spread, correlation, spread)


def scatter_of(
    cells: Annotated[Complex, "cells channels"], kept: np.ndarray | None = None
) -> Covariance:
    """Σ x·xᴴ, in double precision: a strong jammer would round the noise away in single."""
    size = 2 * cells.shape[1]
    products, step = np.zeros((size, size)), max(CHUNK_SAMPLES // (8 * size), 4 * size)
    for first in range(0, len(cells), step):
        parts = cells[first : first + step].view(np.float32).astype(float)
        if kept is not None:
            parts[~kept[first : first + step]] = 0
        products += parts.T @ parts
    real = products[::2, ::2] + products[1::2, 1::2]
    return real + 1j * (products[1::2, ::2] - products[::2, 1::2])


def _gate_covariance(cells: Complex, energy: Reals, floor: Reals) -> Complex:
    """From runs of neighbouring gates that hold no return, scaled to a level floor."""
    bins, gates, channels = cells.shape
    size = min(PATCH, gates)
    count = bins * (gates // size)
    # Bins are independent even under a jammer, so further channels only make up for too few.
    taken = np.s_[:: max(count // _RUNS, 1), : gates - gates % size]
    scales = 1 / np.sqrt(floor[taken[1]])
    runs = cells[taken][..., :: math.ceil(channels * count / _RUNS)] * scales[:, None]
    quiet = (energy[taken] * scales**2).reshape(-1, size).sum(axis=1) < _QUIET_RUN * size
    runs = runs.reshape(len(quiet), size, -1)[quiet].swapaxes(1, 2).reshape(-1, size)
    covariance = scatter_of(np.ascontiguousarray(runs)) + 1e-30 * np.eye(size)
    deviations = np.sqrt(covariance.diagonal().real)
    return covariance / (deviations[:, None] * deviations)


class Interference:
    """The covariance R, and ways to whiten it.

    Attributes:
        covariance: R, with the spectrum's least noise added.
        whitener: W, with W·R·Wᴴ = I.
    """

    def __init__(self, covariance: Covariance, aperture: Aperture, least: float) -> None:
        self.covariance = covariance + least * np.eye(len(covariance))
        self.whitener: Whitener = inverse_root(self.covariance)
        self._merge = aperture.merge

    def reduction(self) -> tuple[Annotated[Complex, "places channels"], int]:
        """A whitener that keeps only what plane waves can reach, and its number of quiet rows.

        Those come first, and hold noise alone.
        """
        reach = self.whitener @ self._merge
        gains, vectors = np.linalg.eigh(reach.conj().T @ reach)
        gains, vectors = np.maximum(gains[::-1], 1e-15 * gains[-1]), vectors[:, ::-1]
        reducer = (reach @ vectors / np.sqrt(gains)).conj().T @ self.whitener
        return reducer, int(np.count_nonzero(gains * JAMMED > gains[len(gains) // 5]))


def learn_interference(
    training: Training, aperture: Aperture, least: float, pfa: float
) -> Interference:
    """The covariance of the cells without returns: whiten, drop those of high energy, repeat."""
    clean, scatter = training.clean, training.scatter
    places = aperture.merge.shape[1]
    # A cell that is dropped whitens worse than the rest, so noise must seldom be.
    limit = upper_limit(places, pfa / 10)
    found = Interference(scatter / max(np.count_nonzero(clean), 1), aperture, least)
    parts = training.cells.reshape(clean.size, -1).view(np.float32)
    for _ in range(_MOST_PASSES):
        whitener = found.whitener if places == len(scatter) else found.reduction()[0]
        energy = energies((parts @ as_real(whitener.T)).view(np.complex64)).reshape(clean.shape)
        returns = clean & (energy > limit * gate_levels(energy, places, 1).mean)
        if not returns.any():
            break
        scatter, clean = scatter - scatter_of(training.cells[returns]), clean & ~returns
        count = max(int(np.count_nonzero(clean)), 1)
        found = Interference(scatter / count, aperture, least)
        if energy[returns].sum() < _HARMLESS * count:
            break
    return found
