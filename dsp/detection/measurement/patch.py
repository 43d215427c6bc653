"""One snapshot of a reflector, from all the cells that the windows spread it over."""

from functools import lru_cache
from typing import Annotated

import numpy as np

from beamformer.types import Complex
from dsp.detection.doppler import DopplerBins, Spectrum
from dsp.detection.kernels import inverse_root

_LOADING = 0.001  # of the cells' correlation, which is measured and nearly singular


def patch_snapshots(
    spectrum: Spectrum,
    rows: np.ndarray,
    gates: np.ndarray,
    filters: Complex,
    gate_covariance: Complex,
    barred: np.ndarray,
) -> Annotated[Complex, "peaks channels"]:
    """The cells around each peak, added by generalised least squares, with one cell's noise.

    A window spreads a return over cells whose noise is correlated. With s the return's shape and C
    that correlation, the weights C⁻¹s win back most of what the window lost: over Doppler, then
    over range. The shape is read from the beam's own output. So it needs no model, and its noise
    is apart from that which moves an angle.

    Args:
        spectrum: The frame.
        rows: (peaks,).
        gates: (peaks,).
        filters: (peaks, channels), each one's beam.
        gate_covariance: C over gates.
        barred: (bins,), those that hold other interference. A peak near one uses only its own bin.
    """
    (bins, count, _), bin_inverse = spectrum.cells.shape, _bin_inverse(spectrum.bins)
    height, width = len(bin_inverse), len(gate_covariance)
    down = (rows[:, None] + np.arange(height) - height // 2) % bins
    along = np.minimum(np.maximum(gates - width // 2, 0), count - width)[:, None] + np.arange(width)
    weights = _weights(spectrum.cells[down, gates[:, None]], filters, bin_inverse)
    weights[barred[down].any(axis=1)] = np.arange(height) == height // 2
    patches = spectrum.cells[down[:, :, None], along[:, None]]
    runs = (weights @ patches.reshape(len(rows), height, -1)).reshape(len(rows), width, -1)
    return (_weights(runs, filters, _inverse(gate_covariance)) @ runs)[:, 0]


def _weights(
    runs: Annotated[Complex, "peaks cells channels"], filters: Complex, inverse: Complex
) -> Annotated[Complex, "peaks 1 cells"]:
    """(C⁻¹s)ᴴ / √(sᴴC⁻¹s), with s the beam's output in each cell of a run."""
    shapes = filters[:, None] @ runs.swapaxes(1, 2)
    weights = shapes @ inverse.T
    return weights.conj() / np.sqrt(np.vecdot(weights, shapes).real)[..., None]


def _inverse(covariance: Complex) -> Complex:
    root = inverse_root(covariance + _LOADING * np.eye(len(covariance)))
    return root.conj().T @ root


@lru_cache(maxsize=8)
def _bin_inverse(bins: DopplerBins) -> Complex:
    return _inverse(bins.covariance)
