"""The plane waves in a snapshot: their directions, their number, and a velocity's ambiguity."""

import math
from typing import NamedTuple

import numpy as np

from beamformer.types import Complex, Reals
from dsp.detection.analysis import FrameAnalysis
from dsp.detection.aperture import Sines
from dsp.detection.kernels import DEVIATIONS, Whitener, squared_norms, unit_rows
from dsp.detection.measurement.multipath import crossed_paths
from dsp.detection.wave_fit import FAINTEST, GOOD_FIT, ODDS, Fit, fit_waves

_MOST_WAVES = 4
# Errors of 1 dB and 10° on a small array leave 4% of a wave's power unexplained. So a further wave
# must explain `_ARRAY_ERRORS` of the snapshot's power, and all the waves together `GOOD_FIT`. Or
# else the probability that errors fit a wave as well as it does must be under `_CHANCE`.
_ARRAY_ERRORS, _CHANCE = 0.1, 0.003
_ALIKE = 0.9  # two waves with more of |ρ|² only imitate an error in one
_SUPPRESSED = 0.5  # a direction with less of the best gain is beside a jammer
_HARMLESS = 0.02  # of a snapshot's power: errors that leave less cannot pull a wave to another lobe
_BETWEEN_BEAMS = 0.8  # of a wave's power is in the nearest beam, at least
_CLEAN_FIT = 0.1  # of what the slow wave leaves
_BENT = 0.05  # of a snapshot's power: another velocity or path is sought where one wave leaves more


class Waves(NamedTuple):
    """Plane waves, from any number of snapshots.

    Attributes:
        snapshot: (waves,), which one each is in.
        sines: (waves, axes).
        hypothesis: (waves,), which of the alignments fits it.
        filters: (waves, channels). Each passes its wave and nulls the others in its snapshot.
        crossed: (waves,), true where it stands for a crossed pair of paths, and is no reflector.
    """

    snapshot: np.ndarray
    sines: Sines
    hypothesis: np.ndarray
    filters: Complex
    crossed: np.ndarray


class WaveFitter:
    """Maximum likelihood under one whitener: the least ‖W·(x − Σ aₖ·d(θₖ))‖².

    Args:
        frame: Its aperture gives d.
        whitener: W.
        threshold: The power, over the noise, that a wave must explain.
    """

    def __init__(self, frame: FrameAnalysis, whitener: Whitener, threshold: float) -> None:
        self._frame, self._aperture = frame, frame.aperture
        self._whitener, self._threshold = whitener, threshold
        white = frame.aperture.steering @ whitener.T
        self._gains = squared_norms(white)
        self._scanner = white.conj().T / np.sqrt(self._gains)
        # Each element has an error. A jammer takes a dimension from them, as from the beams' gain.
        errors = sum(len(set(side)) - 1 for side in frame.elements[:, frame.live].tolist())
        self._error_dimensions = errors * self._gains.mean() / self._gains.max()

    def waves(
        self,
        snapshots: Complex,
        beams: np.ndarray,
        alignments: Complex,
        mixed: np.ndarray,
        several: bool,
    ) -> Waves:
        """Fit one wave to each snapshot, and more where they are significant.

        Args:
            snapshots: (snapshots, channels), scaled so that whitened noise has a power of 1.
            beams: (snapshots,), where each was detected.
            alignments: (snapshots, hypotheses, channels), which undo the transmitters' turns
                under each velocity that gives the same Doppler bin. The likeliest is first.
            mixed: (snapshots,), true where other reflectors reach into the cell.
            several: Whether to try more than one wave.
        """
        count, hypotheses, channels = alignments.shape
        white = (snapshots[:, None] * alignments) @ self._whitener.T
        sines = np.zeros((count, _MOST_WAVES, len(self._aperture.axes)))
        duals = np.zeros((count, _MOST_WAVES, channels), complex)
        waves, chosen, costs = np.zeros(count, int), np.zeros(count, int), np.zeros(count)

        def keep(at: np.ndarray, fit: Fit, which: np.ndarray | slice) -> None:
            at, size = at[which], fit.sines.shape[1]
            sines[at, :size], duals[at, :size], waves[at] = fit.sines[which], fit.duals[which], size
            costs[at] = squared_norms(fit.residue[which]) + (size - 1) * self._threshold / 2

        at, fit = np.arange(count), self._fit(white[:, 0], self._aperture.sines[beams, None])
        whole, alone = squared_norms(white[:, 0]), squared_norms(fit.residue)
        fit, unsuppressed = self._beside_jammers(white[:, 0], fit)
        keep(at, fit, slice(None))
        for _ in range(1, min(_MOST_WAVES, self._aperture.merge.shape[1] // 2) * several):
            promising, start = self._next_wave(fit, whole[at])
            if not len(promising):
                break
            at, before = at[promising], squared_norms(fit.residue[promising])
            fit = self._fit(white[at, 0], start)
            keep(at, fit, self._significant(fit, before, whole[at], unsuppressed[at]))

        bent = alone - channels > _BENT * whole
        if hypotheses > 1 and bent.any():
            # It must fit plainly better than one slow wave, and about as well as several.
            margin = _BENT * whole
            allowed = np.minimum(alone - margin - ODDS, costs + margin)
            # Errors beside a jammer, or a body's other parts, can imitate a good fit.
            good, clean = (1 - GOOD_FIT) * whole, _CLEAN_FIT * (alone - channels) + channels**0.5
            doubtful = mixed | (unsuppressed > whole)
            allowed = np.minimum(allowed, channels + np.where(doubtful, clean, good))
            at, hypothesis, fit = self._unfolded(white, whole, allowed)
            keep(at, fit, better := squared_norms(fit.residue) < allowed[at])
            chosen[at[better]] = hypothesis[better]
            bent[at] &= squared_norms(fit.residue) - channels > _BENT * whole[at]

        crossed = bent & several
        if crossed.any():
            crossed[crossed] = crossed_paths(self._frame, self._whitener, white[crossed])
            waves[crossed] = 1

        at, wave = np.nonzero(np.arange(_MOST_WAVES) < waves[:, None])
        filters = unit_rows(duals[at, wave]) @ self._whitener * alignments[at, chosen[at]]
        return Waves(at, sines[at, wave], chosen[at], filters, crossed[at])

    def _unfolded(
        self, white: Complex, whole: Reals, allowed: Reals
    ) -> tuple[np.ndarray, np.ndarray, Fit]:
        """The snapshots that another velocity may fit within `allowed`, which, and its fit."""
        powers = np.abs(white[:, 1:] @ self._scanner).reshape(len(white), -1) ** 2
        other, beam = np.divmod(powers.argmax(axis=1), self._scanner.shape[1])
        at = np.flatnonzero((allowed > 0) & (whole - powers.max(axis=1) / _BETWEEN_BEAMS < allowed))
        hypothesis = 1 + other[at]
        fit = self._fit(white[at, hypothesis], self._aperture.sines[beam[at], None])
        return at, hypothesis, fit

    def _beside_jammers(self, white: Complex, fit: Fit) -> tuple[Fit, Reals]:
        """Mend the fits that a jammer's null upsets, and give each wave's power without the null.

        The null suppresses a wave beside it, but not the array's errors in that wave, and they then
        pull it to another lobe. So the errors that the residue shows are counted as noise.
        """
        whole, channels = squared_norms(white), len(self._whitener)
        errors = squared_norms(fit.residue) / channels - 1
        at = np.flatnonzero(
            errors > DEVIATIONS / math.sqrt(channels) + _HARMLESS * whole / channels
        )
        if not len(at) or self._gains.min() > _SUPPRESSED * self._gains.max():
            return fit, whole
        passed, vectors = np.linalg.eigh(self._whitener @ self._whitener.conj().T)
        weights = 1 / (1 + errors[at, None] * np.maximum(passed / passed[-1], 0))
        turned, table = white[at] @ vectors.conj(), vectors.T @ self._scanner
        powers = np.abs(turned * weights @ table) ** 2 / (weights @ np.abs(table) ** 2)
        beams = powers.argmax(axis=1)
        near = self._gains[beams] < _SUPPRESSED * self._gains.max()
        if not near.any():
            return fit, whole
        at, sines, weights = at[near], fit.sines.copy(), np.sqrt(weights[near])
        turned, start = turned[near] * weights, self._aperture.sines[beams[near], None]
        mended = fit_waves(
            turned, start, self._aperture.positions, vectors.conj().T @ self._whitener, weights
        )
        sines[at] = mended.sines
        amplitudes = (mended.duals @ turned[:, :, None])[..., 0]
        whole[at] = np.maximum(whole[at], self._gains.max() * squared_norms(amplitudes))
        return fit_waves(white, sines, self._aperture.positions, self._whitener, steps=0), whole

    def _next_wave(self, fit: Fit, whole: Reals) -> tuple[np.ndarray, Sines]:
        """The snapshots whose residue may hold another wave, and where to start its fit."""
        excess = squared_norms(fit.residue) - len(self._whitener)
        least = np.maximum(self._threshold, FAINTEST * whole)
        at = np.flatnonzero(excess > least / 2)
        if not len(at):
            return at, fit.sines[at]
        spanned = (fit.duals[at] @ self._scanner.conj()) * (fit.steering[at] @ self._scanner)
        apart = np.maximum(1 - spanned.sum(axis=1).real, 1 - _ALIKE)
        gains = np.abs(fit.residue[at] @ self._scanner) ** 2 / apart
        # Refining can double what the scan finds, and the wave must then be significant.
        share = np.where(excess[at] > _ARRAY_ERRORS * whole[at], 0.2, 0.4)
        promising = gains.max(axis=1) > np.maximum(least[at] / 2, share * excess[at])
        added = self._aperture.sines[gains[promising].argmax(axis=1), None]
        return at[promising], np.concatenate([fit.sines[at[promising]], added], axis=1)

    def _significant(
        self, fit: Fit, before: Reals, whole: Reals, unsuppressed: Reals
    ) -> np.ndarray:
        """Whether the last wave is more than noise and array errors would leave of the others."""
        waves, channels = fit.steering.shape[1:]
        after = squared_norms(fit.residue)
        gain, rest = before - after, np.maximum(after - channels + waves, 0)
        strong = (gain > _ARRAY_ERRORS * unsuppressed) & (rest < (1 - GOOD_FIT) * whole)
        rest += math.sqrt(channels)  # what noise may hide
        freedom = max(self._error_dimensions - waves + 0.5, 0.5)
        chance = self._aperture.merge.shape[1] * (rest / (rest + np.maximum(gain, 0))) ** freedom
        inflation = (squared_norms(fit.steering) * squared_norms(fit.duals)).max(axis=1)
        apart = inflation < 1 / (1 - _ALIKE)
        seen = gain > np.maximum(self._threshold, FAINTEST * whole)
        return seen & apart & (strong | (chance < _CHANCE) & (whole > _SUPPRESSED * unsuppressed))

    def _fit(self, white: Complex, start: Sines) -> Fit:
        return fit_waves(white, start, self._aperture.positions, self._whitener)
