"""SINR against the truth of a physical scene, in which a target may be many echoes."""

import math

import numpy as np

from beamformer.model.radar import Radar
from beamformer.model.truth import Echoes, Truth
from beamformer.types import Matrix, Vector
from dsp.beams.score import decibels, jamming

_NEGLIGIBLE = 1e-6  # of the noise in a beam


class EchoScorer:
    """SINR = wᴴR_s·w / (wᴴR_in·w) in one gate. For point targets, it is what `Scorer` gives.

    The echoes of one owner add in amplitude, each turning at its own Doppler frequency, and their
    sum's covariance is averaged over `pulses` about the truth's time. R_s is that of the owner
    `own`. R_in has every other owner's, the jamming and the noise. The optimum is the largest
    eigenvalue of R_in⁻¹R_s.
    """

    def __init__(self, truth: Truth, radar: Radar, gate: int, own: int, pulses: int) -> None:
        echoes = truth.echoes
        assert echoes is not None
        values = echoes.peak * radar.gate_response(gate - echoes.gate)
        heard = (np.vecdot(values, values).real > _NEGLIGIBLE) | (echoes.owner == own)
        rows = {
            owner: _rows(echoes, values, heard & (echoes.owner == owner), pulses)
            for owner in set(echoes.owner[heard].tolist())
        }
        nothing = np.zeros((1, values.shape[1]), complex)
        self._wanted = rows.pop(own, nothing)
        jammers = [each for each in truth.emitters if each.kind == "jammer" and each.power]
        self._unwanted = np.vstack([nothing, *rows.values(), *map(jamming, jammers)])

        # (I + BBᴴ)^(−½) through the SVD of B, which stays accurate under very strong sources.
        basis, strengths, _ = np.linalg.svd(self._unwanted.T, full_matrices=False)
        inside = self._wanted @ basis.conj()
        white = self._wanted - inside @ basis.T + inside / np.sqrt(1 + strengths**2) @ basis.T
        self.optimum_db = decibels(float(np.linalg.norm(white, 2)) ** 2)

    def sinr_db(self, weights: Vector) -> float | None:
        """None while there is no target."""
        wanted, unwanted, noise = (
            float(np.linalg.norm(part)) ** 2
            for part in (self._wanted @ weights.conj(), self._unwanted @ weights.conj(), weights)
        )
        return decibels(wanted / (unwanted + noise)) if noise else None


def _rows(echoes: Echoes, values: Matrix, which: np.ndarray, pulses: int) -> Matrix:
    """Rows x whose Σ x·xᴴ is the mean covariance of these echoes' sum."""
    doppler, values = echoes.doppler[which], values[which]
    if not np.ptp(doppler):
        return values.sum(axis=0, keepdims=True)
    turns = np.outer(np.arange(pulses) - (pulses - 1) / 2, doppler)
    return np.exp(2j * np.pi * turns) @ values / math.sqrt(pulses)
