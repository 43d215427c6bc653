"""Parting transmitters that send together, with their phases coded from chirp to chirp."""

from typing import Annotated

import numpy as np

from beamformer import InputError
from beamformer.types import Reals
from dsp.frontend.compression import delayed
from mimobeam.capture.segment import Chirps


class CodeDecoder:
    """Undoes binary phase modulation, by least squares.

    A mover's phase advances between the chirps that are added and subtracted, which would leak one
    transmitter into another. So chirps that share a transmitter are first brought to one time.

    Attributes:
        starts: That time for each transmitter, as a share of the pulse interval.
    """

    def __init__(self, codes: Annotated[Reals, "chirps transmitters"], starts: Reals) -> None:
        if np.linalg.matrix_rank(codes) < codes.shape[1]:
            raise InputError(f"capture.tx_codes = {codes.tolist()} cannot part the transmitters")
        self._inverse, on = np.linalg.pinv(codes), codes != 0
        common = starts
        for _ in range(codes.shape[1]):  # the earliest time spreads along shared transmitters
            self.starts = np.where(on, common[:, None], 1).min(axis=0)
            common = np.minimum(common, np.where(on, self.starts, 1).min(axis=1))
        self._late = starts - common

    def __call__(self, stored: Chirps) -> Chirps:
        chirps = stored.reshape(*stored.shape[:2], len(self._late), -1)
        if self._late.any():
            chirps = delayed(chirps, self._late)
        with np.errstate(all="ignore"):
            parted = self._inverse.astype(chirps.dtype) @ chirps
        return parted.reshape(*stored.shape[:2], -1, stored.shape[3])
