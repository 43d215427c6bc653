"""A detector of your own: one class, and the entry point in pyproject.toml.

pip install ./examples/plugin
mimobeam run walkers --set detect.method=cfar --set detect.guard=3
"""

import numpy as np
from pydantic import BaseModel, Field
from scipy import ndimage, special

from beamformer import MimoArray, Radar

ANGLES_DEG = np.arange(-80, 80.25, 0.25)


class Cfar:
    """Cell averaging on the range–Doppler power, summed over the channels; then a beam scan."""

    class Settings(BaseModel):
        pfa: float = Field(1e-6, gt=0, lt=1, description="False alarms for each cell.")
        guard: int = Field(2, ge=0, description="Cells left out on each side of the one tested.")
        training: int = Field(4, ge=1, description="Cells averaged on each side, beyond those.")

    def __init__(self, array: MimoArray, radar: Radar, prf_hz: float, settings: Settings) -> None:
        self.prf_hz, self.steering = prf_hz, array.steering(ANGLES_DEG)
        self.delays = radar.delays(array.tx.size).repeat(array.rx.size)
        guarded = np.zeros((2 * settings.guard + 1,) * 2)
        self.ring = np.pad(guarded, settings.training, constant_values=1)
        # In white noise, a cell's share of its own power and its ring's has a beta distribution.
        cell, ring = array.channels, array.channels * self.ring.sum()
        share = special.betainccinv(cell, ring, settings.pfa)
        self.factor = share / (1 - share)

    def detect(self, cube: np.ndarray) -> dict[str, np.ndarray]:
        cells = np.fft.fft(cube * np.hanning(len(cube))[:, None, None], axis=0)
        power = np.sum(np.abs(cells) ** 2, axis=2)
        around = ndimage.correlate(power, self.ring, mode="wrap")
        peaks = power == ndimage.maximum_filter(power, 3, mode="wrap")
        bins, gates = np.nonzero(peaks & (power > self.factor * around))
        cycles = np.fft.fftfreq(len(cube))[bins]  # a pulse; transmitters that take turns add phase
        vectors = cells[bins, gates] * np.exp(-2j * np.pi * np.outer(cycles, self.delays))
        beams = np.abs(vectors @ self.steering.conj().T) ** 2
        return {
            "gate": gates,
            "doppler_hz": cycles * self.prf_hz,
            "angle_deg": ANGLES_DEG[beams.argmax(axis=1)],
            "snr_db": 10 * np.log10(beams.max(axis=1) * self.ring.sum() / around[bins, gates]),
        }
