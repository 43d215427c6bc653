"""One frame, through the stages that come before its peaks."""

from typing import Annotated

import numpy as np

from beamformer.types import Reals
from dsp.detection.adaptive import adaptive_scan
from dsp.detection.aperture import aperture_of
from dsp.detection.conventional import conventional_scan
from dsp.detection.doppler import Spectrum
from dsp.detection.interference import learn
from dsp.detection.jammers import jammer_bearings
from dsp.detection.loaded import loaded_scan
from dsp.detection.scan import Scan
from dsp.detection.settings import FEWEST_CELLS, DetectSettings
from dsp.detection.training import scatter_of, train

# `adaptive` is loaded with fewer independent cells than these, in all and for each channel.
_FEWEST_UNLOADED, _FEWEST_A_CHANNEL = 200, 8
_STAP_A_CHANNEL = 2  # under which an unloaded filter loses 3 dB (Reed, Mallett and Brennan, 1974)


class Stages:
    """The Doppler spectrum and training of a frame's live channels, and the scans of them.

    Args:
        spectrum: Of all the channels.
        points: (channels, 2), their x and z.
        elements: (2, channels), each one's transmitter and receiver.
        settings: The `[detect]` table.
        live: (channels,), false for some that are known to be dead. By default, their noise tells.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        points: Reals,
        elements: np.ndarray,
        settings: DetectSettings,
        live: np.ndarray | None = None,
    ) -> None:
        self.settings, self.elements = settings, elements
        self.spectrum = self.whole_spectrum = spectrum
        if live is None:
            self.training = train(self.spectrum)
            live = self.training.live
        self.live = live
        if not live.all():
            self.spectrum = self.spectrum.of_channels(self.live)
            self.training = train(self.spectrum)
        self.aperture = aperture_of(points[self.live])
        lines, gates, channels = self.spectrum.cells.shape
        self.independent = lines * gates / (self.spectrum.lines.spread * self.training.gate_spread)
        self.small = self.independent < max(_FEWEST_UNLOADED, _FEWEST_A_CHANNEL * channels)
        self.interference = learn(self.training, self.aperture, self.spectrum.least, settings.pfa)

    def scan(self, whole: bool = False) -> Scan:
        """By the chosen method. `whole` asks for the power of cells under the threshold too."""
        method, pfa = self.settings.method, self.settings.pfa
        spectrum, training, aperture = self.spectrum, self.training, self.aperture
        if method == "conventional":
            return conventional_scan(spectrum, training, aperture, pfa)
        if method == "stap" or self.small:
            return loaded_scan(spectrum, training, aperture, pfa, by_line=method == "stap")
        return adaptive_scan(spectrum, training, self.interference, aperture, pfa, whole)

    def jammers_deg(self, receivers: Annotated[Reals, "receivers 2"]) -> Reals:
        """The jammers' azimuths, given the receivers' x and z.

        A short frame trains on the lines of still returns too, and a small one on too few cells to
        sift. A jammer is in every cell and echoes are not, so there it is looked for in the quieter
        half of the cells, away from zero Doppler if the frame has such lines.
        """
        spectrum, moving = self.spectrum, self.spectrum.lines.moving
        lines, gates, channels = spectrum.cells.shape
        if not self.small and len(self.training.cells) < lines:
            covariance = self.interference.covariance
            return jammer_bearings(covariance, self.live, receivers, self.independent, False)
        still = np.count_nonzero(moving) * gates < FEWEST_CELLS
        cells = spectrum.aligned(moving | still).reshape(-1, channels)
        white = cells @ self.interference.whitener.T.astype(np.complex64)
        # Raw energy misses echoes under a jammer, and whitened energy those that were learnt.
        energy = np.vecdot(cells, cells).real * np.vecdot(white, white).real
        count = max(len(cells) // 2, FEWEST_CELLS)
        cells = cells[energy <= np.partition(energy, count - 1)[count - 1]]
        covariance = scatter_of(cells) / len(cells) + spectrum.least * np.eye(channels)
        independent = self.independent * len(cells) / (lines * gates)
        return jammer_bearings(covariance, self.live, receivers, independent, still or self.small)

    @property
    def note(self) -> str | None:
        """What the user should know about how this frame was treated."""
        _, gates, channels = self.spectrum.cells.shape
        few_gates = gates / self.training.gate_spread < _STAP_A_CHANNEL * channels
        loaded = {"adaptive": self.small, "stap": few_gates}.get(self.settings.method)
        notes = []
        if loaded:
            what = (
                "each Doppler line has too few gates"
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
