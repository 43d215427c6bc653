"""Separating transmitters that send together, with their phases coded from chirp to chirp."""

from typing import Annotated

import numpy as np

from beamformer import InputError
from beamformer.types import Reals, Tensor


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

    def __call__(self, frames: Annotated[Tensor, "frames pulses channels samples"]) -> Tensor:
        chirps = frames.reshape(*frames.shape[:2], len(self._late), -1)
        with np.errstate(all="ignore"):
            if self._late.any():
                chirps = _advanced(chirps, self._late)
            separated = self._inverse.astype(chirps.dtype) @ chirps
        return separated.reshape(*frames.shape[:2], -1, frames.shape[3])


def _advanced(frames: Annotated[Tensor, "frames pulses chirps values"], by: Reals) -> Tensor:
    """Each chirp of a pulse as it would have been `by` of a pulse interval earlier.

    Doppler bin f of a frame, in cycles a pulse, is multiplied by exp(−j·2π·f·by). That is exact
    for a frequency on a bin; between bins, the error lies in the frame's first and last pulses.
    """
    from scipy import fft

    bins = fft.fft(frames, axis=1)
    bins *= np.exp(-2j * np.pi * np.outer(fft.fftfreq(frames.shape[1]), by))[:, :, None]
    return fft.ifft(bins, axis=1, overwrite_x=True)
