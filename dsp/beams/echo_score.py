"""SINR against the truth of a physical scene, in which a target may be many echoes."""

import math

import numpy as np

from beamformer.model.radar import Radar
from beamformer.model.truth import Truth
from beamformer.types import Vector
from dsp.beams.score import decibels, jamming

_NEGLIGIBLE = 1e-4  # of the noise in a beam
_OWN_REACH_GATES = 3  # the target's echoes count within this, however weak


class EchoScorer:
    """SINR = wᴴR_s·w / (wᴴR_in·w) in one gate. For point targets, it is what `Scorer` gives.

    The echoes of one owner add in amplitude, each turning and migrating at its own rate, and their
    sum's covariance is averaged over `pulses` about the truth's time. R_s is that of the owner
    `own`. R_in has every other owner's, the jamming and the noise. The optimum is the largest
    eigenvalue of R_in⁻¹R_s.
    """

    def __init__(self, truth: Truth, radar: Radar, gate: int, own: int, pulses: int) -> None:
        echoes = truth.echoes
        assert echoes is not None
        times = np.arange(pulses) - (pulses - 1) / 2
        # A wavelength of path turns an echo once, and moves it by half a wavelength in range.
        travel = echoes.doppler * (radar.wavelength_m / 2 / (radar.gate_m or math.nan))
        nearest = np.maximum(np.abs(gate - echoes.gate) - np.abs(travel) * times[-1], 1)
        bounds = np.abs(echoes.peak * radar.gate_response(np.floor(nearest) - 0.5))  # a lobe's top
        heard = (bounds**2).sum(axis=1) > _NEGLIGIBLE
        heard |= (echoes.owner == own) & (nearest.min(axis=1) < _OWN_REACH_GATES)
        rows = {}
        for owner in set(echoes.owner[heard].tolist()):
            which = heard & (echoes.owner == owner)
            doppler = echoes.doppler[which]
            when = times[:, None, None] if doppler.any() else np.zeros((1, 1, 1))
            sizes = radar.gate_response(gate - echoes.gate[which] - when * travel[which])
            values = echoes.peak[which] * sizes * np.exp(2j * np.pi * when * doppler)
            rows[owner] = values.sum(axis=1) / math.sqrt(len(when))
        nothing = np.zeros((1, echoes.peak.shape[1]), complex)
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
