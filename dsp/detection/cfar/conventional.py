"""`conventional`: fixed beams, each with a cell-averaging CFAR, as the baseline."""

import numpy as np

from beamformer.types import Reals
from dsp.detection.aperture import Aperture
from dsp.detection.cfar.scan import Scan
from dsp.detection.cfar.threshold import (
    beam_correlation,
    for_estimated_noise,
    known_noise_threshold,
    lobe_correlation,
)
from dsp.detection.doppler import MAIN_LOBE, Spectrum
from dsp.detection.floor import doppler_levels, gate_levels
from dsp.detection.kernels import CHUNK_SAMPLES, energies, squared_norms, unit_rows
from dsp.detection.training import JAMMED, Training

_REACH = 8  # of the window on each side, guard included,
_CELLS = (2 * _REACH + 1) ** 2  # and longer where the frame is too narrow to give it these


def conventional_scan(
    spectrum: Spectrum, training: Training, aperture: Aperture, pfa: float
) -> Scan:
    """Each beam's power over its mean in a window around the cell (Finn and Johnson, 1968).

    The window wraps over Doppler, and is cut short at the first and last gates. The threshold
    counts the cells that are left, and their correlation.
    """
    bins, gates, channels = spectrum.cells.shape
    cells = spectrum.aligned()
    reach = [max(_REACH, _CELLS // (2 * across)) for across in (gates, bins)]
    guard = [min(MAIN_LOBE, (length - 1) // 4) for length in (bins, gates)]

    def window_sums(values: Reals) -> Reals:
        return _box_sums(values, *reach) - _box_sums(values, *guard)

    counts = window_sums(np.ones((bins, gates, 1)))
    loading = spectrum.least_noise * training.clean.size * np.eye(channels)
    coloured = aperture.steering @ np.linalg.cholesky(training.scatter + loading).conj()
    unit, noise = unit_rows(coloured), squared_norms(coloured)
    # A jammer comes through many sidelobes at once, which then rise and fall together.
    correlation, lobes = beam_correlation(unit, aperture), lobe_correlation(unit, aperture)
    known = known_noise_threshold(pfa, correlation, aperture, training.cell_correlation, lobes)
    spread = spectrum.bins.spread * training.gate_spread
    threshold = for_estimated_noise(known, counts[0, :, 0] / spread)

    snr, loudest = np.zeros((2, bins, gates), np.float32)
    beams, step = np.zeros((bins, gates), np.int32), max(CHUNK_SAMPLES // (bins * gates), 8)
    for first in range(0, len(aperture.steering), step):
        outputs = cells @ aperture.steering[first : first + step].conj().T.astype(np.complex64)
        powers = outputs.real**2 + outputs.imag**2
        ratios = powers / np.maximum(window_sums(powers) / counts, spectrum.least_noise * channels)
        # Of the beams that pass, the loudest points at the target: its sidelobes may pass too.
        powers *= ratios > threshold[:, None]
        best = powers.argmax(axis=-1)[..., None]
        power, ratio = (np.take_along_axis(each, best, -1)[..., 0] for each in (powers, ratios))
        np.maximum(snr, ratios.max(axis=-1), out=snr, where=loudest == 0)
        louder = power > loudest
        snr[louder], loudest[louder] = ratio[louder], power[louder]
        beams[louder] = first + best[louder, 0]

    energy = energies(cells)
    floor = gate_levels(energy, channels, spread).mean + np.float32(spectrum.least_noise)
    slope, ridges = doppler_levels(energy / floor, channels, training.gate_spread)
    identity, white = [np.eye(channels, dtype=complex)], bool(noise.max() < JAMMED * noise.min())
    return Scan(snr, beams, threshold, known, identity, slope.mean, floor, ridges, white=white)


def _box_sums(values: Reals, bin_reach: int, gate_reach: int) -> Reals:
    """Over so many bins and gates on each side, in double precision."""
    from scipy.ndimage import uniform_filter1d

    bins, gates = min(2 * bin_reach + 1, len(values)), 2 * gate_reach + 1
    means = uniform_filter1d(values, bins, axis=0, output=float, mode="wrap")
    return bins * gates * uniform_filter1d(means, gates, axis=1, mode="constant")
