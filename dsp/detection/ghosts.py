"""Returns that the radar makes itself: leakage and I/Q images. Multipath is in `measurement`."""

import numpy as np

from beamformer import Radar
from dsp.detection.analysis import FrameAnalysis
from dsp.detection.kernels import noise_limit, squared_norms
from dsp.detection.measurement.reflectors import Reflectors
from dsp.detection.sweep import Sweep
from dsp.detection.wave_fit import GOOD_FIT

_LEAKAGE_M = 0.15  # the paths on a board, and the delay in its receivers, come to less
_STRONGEST_IMAGE = 10**-2.5  # of its source's power, as from an imbalance of 0.5 dB and 5.5°


def leakage(found: Reflectors, radar: Radar, sweep: Sweep | None) -> np.ndarray:
    """Which are still and at the board itself, or at a beat of zero, where the ADC's offset drifts.

    Negative ranges wrap round to the last gates.
    """
    if radar.gates == 1:
        return np.zeros(len(found.gates), bool)
    reach, zero = np.fmax(_LEAKAGE_M / (radar.gate_m or np.nan), 1 / 3), radar.gate_at(0.0)
    distances = found.gates - (zero if radar.gate_m else 0)
    if sweep:
        distances = np.minimum(distances, sweep.length - distances)
    return (distances < reach) & (found.still | (sweep is not None and distances < 1 / 3))


def iq_images(frame: FrameAnalysis, found: Reflectors, sweep: Sweep | None) -> np.ndarray:
    """Which are the mirror images of stronger cells.

    A receiver whose I and Q differ in gain or phase gives x + β·x*. So the cell at (f, g) gains β
    times the conjugate of that at (−f, −g). A reflector is an image if one β for each receiver
    explains its cell, and no other reflector of the frame shows β to be smaller than that needs.

    Args:
        frame: Its cells.
        found: Its reflectors.
        sweep: Without it, the gates are taken to be a whole FFT of complex samples.
    """
    cells, whitener = frame.spectrum.cells, frame.interference.whitener
    (bins, count, channels), images = cells.shape, np.zeros(len(found.snr), bool)
    length, bias = (sweep.length, sweep.bias_gates) if sweep else (count, 0)
    rows, gates = found.cells(bins, count)
    mirrors = np.rint(-gates - 2 * bias).astype(int) % length
    sources = cells[-rows, mirrors % count] * (mirrors < count)[:, None]
    white = cells[rows, gates] @ whitener.T
    own, mirrored = squared_norms(white), squared_norms(sources @ whitener.T)
    suspects = np.flatnonzero(own < _STRONGEST_IMAGE * mirrored)
    if not len(suspects):
        return images
    # No reflector's image is stronger than its mirrored cell. Over the band, |β| may double.
    most = 4 * (mirrored / own).min(where=mirrors < count, initial=1)
    sources = sources[suspects].conj()
    if sweep and sweep.correction is not None:  # which was applied after the conjugate was added
        sources = sources * np.exp(2j * np.angle(sweep.correction[frame.live]))
    receivers = frame.elements[1, frame.live]
    by_receiver = receivers[:, None] == np.unique(receivers)
    bases = np.linalg.qr(whitener @ (sources[..., None] * by_receiver))[0]
    own, noise = own[suspects], own[suspects] / (found.snr[suspects] + channels)
    explained = squared_norms((white[suspects, None].conj() @ bases)[:, 0])
    images[suspects] = explained > GOOD_FIT * own - channels * noise
    images[suspects] &= own - noise_limit(channels) * noise < most * mirrored[suspects]
    return images
