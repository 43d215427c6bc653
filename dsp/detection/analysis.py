"""One frame's Doppler spectrum and training, and what follows from them directly."""

from typing import Any

import numpy as np

from beamformer.model.geometry import MimoArray
from beamformer.types import Reals
from dsp.detection.aperture import aperture_of
from dsp.detection.cfar.adaptive import adaptive_scan
from dsp.detection.cfar.conventional import conventional_scan
from dsp.detection.cfar.loaded import loaded_scan
from dsp.detection.cfar.scan import Scan
from dsp.detection.doppler import Map, Spectrum
from dsp.detection.jammers import jammer_bearings
from dsp.detection.kernels import CHUNK_SAMPLES, squared_norms
from dsp.detection.settings import FEWEST_CELLS, DetectSettings
from dsp.detection.training import learn_interference, scatter_of, train

# `adaptive` is loaded with fewer independent cells than these, in all and for each channel.
_FEWEST_UNLOADED, _FEWEST_A_CHANNEL = 200, 8
_STAP_A_CHANNEL = 2  # under which an unloaded filter loses 3 dB (Reed, Mallett and Brennan, 1974)


class FrameAnalysis:
    """The Doppler spectrum and training of a frame's live channels, and the scans of them.

    Args:
        spectrum: Of all the channels.
        array: The antennas.
        settings: The `[detect]` table.
        live: (channels,), false for some that are known to be dead. By default, their noise tells.

    Attributes:
        elements: (2, channels), each one's transmitter and receiver.
    """

    def __init__(
        self, spectrum: Spectrum, array: MimoArray, settings: DetectSettings, live: Any = None
    ) -> None:
        self.array, self.settings = array, settings
        self.elements = np.indices((array.tx.size, array.rx.size)).reshape(2, -1)
        self.spectrum = self._whole = spectrum
        if live is None:
            self.training = train(self.spectrum)
            live = self.training.live
        self.live = live
        if not live.all():
            self.spectrum = self.spectrum.of_channels(self.live)
            self.training = train(self.spectrum)
        self.aperture = aperture_of(array.points[self.live])
        bins, gates, channels = self.spectrum.cells.shape
        self.independent = bins * gates / (self.spectrum.bins.spread * self.training.gate_spread)
        self.small = self.independent < max(_FEWEST_UNLOADED, _FEWEST_A_CHANNEL * channels)
        least = self.spectrum.least_noise
        self.interference = learn_interference(self.training, self.aperture, least, settings.pfa)

    def without(self, dead: np.ndarray) -> "FrameAnalysis":
        """The same frame, trained again without these channels."""
        return FrameAnalysis(self._whole, self.array, self.settings, self.live & ~dead)

    def scan(self, whole: bool = False) -> Scan:
        """By the chosen method. `whole` asks for the power of cells under the threshold too."""
        method, pfa = self.settings.method, self.settings.pfa
        spectrum, training, aperture = self.spectrum, self.training, self.aperture
        if method == "conventional":
            return conventional_scan(spectrum, training, aperture, pfa)
        if method == "stap" or self.small:
            return loaded_scan(spectrum, training, aperture, pfa, per_bin=method == "stap")
        return adaptive_scan(spectrum, training, self.interference, aperture, pfa, whole)

    def jammers_deg(self) -> Reals:
        """The jammers' azimuths.

        A short frame trains on the bins of still returns too, and a small one on too few cells to
        sift. A jammer is in every cell and echoes are not, so there it is looked for in the quieter
        half of the cells, away from zero Doppler if the frame has such bins.
        """
        spectrum, moving, receivers = self.spectrum, self.spectrum.bins.moving, self.array.rx.points
        bins, gates, channels = spectrum.cells.shape
        if not self.small and len(self.training.cells) < bins:
            covariance = self.interference.covariance
            return jammer_bearings(covariance, self.live, receivers, self.independent, False)
        still = np.count_nonzero(moving) * gates < FEWEST_CELLS
        cells = spectrum.aligned(moving | still).reshape(-1, channels)
        white = cells @ self.interference.whitener.T.astype(np.complex64)
        # Raw energy misses echoes under a jammer, and whitened energy those that were learnt.
        energy = squared_norms(cells) * squared_norms(white)
        count = max(len(cells) // 2, FEWEST_CELLS)
        cells = cells[energy <= np.partition(energy, count - 1)[count - 1]]
        covariance = scatter_of(cells) / len(cells) + spectrum.least_noise * np.eye(channels)
        independent = self.independent * len(cells) / (bins * gates)
        return jammer_bearings(covariance, self.live, receivers, independent, still or self.small)

    def maps(self) -> tuple[Map, Map]:
        """The strongest fixed beam and the strongest adaptive one, in dB over the noise's own."""
        spectrum, steering = self.spectrum, self.aperture.steering
        after = self.scan(whole=True).snr
        cells = spectrum.aligned().reshape(after.size, -1)
        table = steering.conj().T.astype(np.complex64)
        parts = np.array_split(cells, -(-len(cells) * len(steering) // CHUNK_SAMPLES))
        before = np.concatenate([np.abs(part @ table).max(axis=1) for part in parts]) ** 2
        # The noise is in the smallest eigenvalues, of those that the training cells can fill.
        rank = int(min(cells.shape[1], max(self.independent / 2, 1)))
        values = np.linalg.eigvalsh(self.interference.covariance)[::-1]
        noise = values[(3 * rank) // 4 :].mean() * cells.shape[1]
        floor = max(float(np.median(after)), 1.0)
        maps = np.array([before.reshape(after.shape) / noise, after], np.float32) / floor
        before, after = 10 * np.log10(np.maximum(np.fft.fftshift(maps, axes=1), 1e-3))
        return before, after

    @property
    def note(self) -> str | None:
        """What the user should know about how this frame was treated."""
        _, gates, channels = self.spectrum.cells.shape
        few_gates = gates / self.training.gate_spread < _STAP_A_CHANNEL * channels
        loaded = {"adaptive": self.small, "stap": few_gates}.get(self.settings.method)
        notes = []
        if loaded:
            what = (
                "each Doppler bin has too few gates"
                if self.settings.method == "stap"
                else "the frame has too few cells"
            )
            notes.append(
                f"loaded: {what} to train {channels} channels on, so weak targets may be missed"
            )
        unnamed = ~self.live
        for kind, side in zip(("transmitter", "receiver"), self.elements, strict=True):
            if unnamed.any() and len(dead := np.setdiff1d(side, side[self.live])):
                notes += [f"{kind} {number} is dead, and is left out" for number in dead]
                unnamed &= ~np.isin(side, dead)
        if unnamed.any():
            listed = ", ".join(map(str, np.flatnonzero(unnamed)))
            notes.append(f"dead channels are left out: {listed}")
        return "; ".join(notes) or None
