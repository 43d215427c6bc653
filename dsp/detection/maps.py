"""Range–Doppler maps for displays."""

import numpy as np

from dsp.detection.analysis import Stages
from dsp.detection.doppler import Map
from dsp.detection.scan import CHUNK_SAMPLES

_LOWEST = 1e-3  # of the floor


def before_and_after(stages: Stages) -> tuple[Map, Map]:
    """The strongest fixed beam and the strongest adaptive one, in dB over the noise's own."""
    spectrum, steering = stages.spectrum, stages.aperture.steering
    after = stages.scan(whole=True).snr
    cells = spectrum.aligned().reshape(after.size, -1)
    table = steering.conj().T.astype(np.complex64)
    parts = np.array_split(cells, -(-len(cells) * len(steering) // CHUNK_SAMPLES))
    before = np.concatenate([np.abs(part @ table).max(axis=1) for part in parts]) ** 2
    # The noise is what the smallest eigenvalues hold, of those that the training cells can fill.
    rank = int(min(cells.shape[1], max(stages.independent / 2, 1)))
    values = np.linalg.eigvalsh(stages.interference.covariance)[::-1]
    noise = values[(3 * rank) // 4 :].mean() * cells.shape[1]
    floor = max(float(np.median(after)), 1.0)
    maps = np.array([before.reshape(after.shape) / noise, after], np.float32) / floor
    before, after = 10 * np.log10(np.maximum(np.fft.fftshift(maps, axes=1), _LOWEST))
    return before, after
