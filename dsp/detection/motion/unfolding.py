"""On a radar that moves: which peaks are still things, and so in which fold of the Doppler.

With transmitters that take turns, a wave that is aligned under the wrong fold is bent to a wrong
angle, or split in two. So each peak is scanned under every fold. The radar's velocity is found from
all those options, and then tells in which fold, and at which angles, a still thing can be.
"""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from beamformer.types import Complex, Reals
from dsp.detection.analysis import FrameAnalysis
from dsp.detection.aperture import Sines
from dsp.detection.kernels import Whitener, squared_norms, unit_rows
from dsp.detection.motion.ego import estimate
from dsp.detection.motion.finishing import Finishing
from dsp.detection.motion.sightings import STILL_DEVIATIONS, Sightings, level_directions
from dsp.detection.wave_fit import fit_waves

_OPTIONS = 3  # of a peak's folds, the likeliest go into the estimate
# A still wave must explain this much of what any wave does. Under the next fold, the best beam of
# a 3 × 4 board has 0.7 of a wave's power. Under the right one, the nearest has 0.93 or more.
_AS_GOOD = 0.85
_STILL_ODDS = 5.0  # in noise: a peak is taken as e⁵ times likelier to be still than in any one beam
_BEAM_OUTPUTS = 2**19  # that are held at once


class PeakCells(NamedTuple):
    """Peaks of a frame, before any wave is fitted to them.

    Attributes:
        cells: (peaks, channels), scaled so that whitened noise has a power of 1.
        bins: (peaks,), each one's Doppler in any fold, in cycles a frame.
        gates: (peaks,).
        batches: Each whitener, and the peaks that it is for.
    """

    cells: Complex
    bins: Reals
    gates: np.ndarray
    batches: list[tuple[Whitener, np.ndarray | slice]]


class Unfolder:
    """Scans peaks under each fold that the transmitters' turns tell apart.

    Args:
        frame: Its spectrum and aperture.
        radar: What turns bins and sines into velocities and level directions.
        peaks: Those from which the radar's motion is estimated.

    Attributes:
        motion: The radar's, or NaN if the peaks do not settle it.
    """

    def __init__(self, frame: FrameAnalysis, radar: Finishing, peaks: PeakCells) -> None:
        self._spectrum, self._aperture, self._radar = frame.spectrum, frame.aperture, radar
        self.motion = estimate(self._sightings(peaks), radar.span_m_s)

    def still(self, peaks: PeakCells, threshold: float) -> tuple[np.ndarray, Reals, np.ndarray]:
        """Which peaks stand still on the ground, with their unfolded bins and their beams.

        Args:
            peaks: Any of the frame's.
            threshold: The power, over the noise, that a second wave must explain.
        """
        radar, options = self._radar, self._options(peaks)
        still, bins, beams = (np.zeros(len(options), kind) for kind in (bool, float, int))
        across, ahead = self._directions(self._aperture.sines)
        for at, white, steering, _ in self._scans(peaks) if np.isfinite(self.motion[0]) else ():
            velocities = options[at].reshape(-1, 1) * radar.bin_m_s
            seen = Sightings(across, ahead, velocities, np.ones(1), np.ones(1), radar.error_m_s)
            ground, folds, errors = seen.over_ground(self.motion)
            allowed = (np.abs(ground) < STILL_DEVIATIONS * errors).reshape(len(at), radar.turns, -1)
            still[at], fold, beams[at] = _still_waves(white, steering, allowed, threshold)
            spans = folds.reshape(allowed.shape)[np.arange(len(at)), fold, beams[at]]
            bins[at] = options[at, fold] + spans * radar.span_m_s / radar.bin_m_s
        return still, bins[still], beams[still]

    def _sightings(self, peaks: PeakCells) -> Sightings:
        """Each peak's best wave under its likeliest folds."""
        aperture, options = self._aperture, self._options(peaks)
        table = np.empty((4, *options.shape))
        across, ahead, velocity_m_s, costs = table
        velocity_m_s[:] = options * self._radar.bin_m_s
        for at, white, steering, whitener in self._scans(peaks):
            white = white.reshape(-1, len(whitener))
            start = aperture.sines[np.abs(white @ steering.conj().T).argmax(axis=1), None]
            fit = fit_waves(white, start, aperture.positions, whitener)
            across[at], ahead[at] = self._directions(fit.sines[:, 0]).reshape(2, len(at), -1)
            costs[at] = squared_norms(fit.residue).reshape(len(at), -1)
        likeliest = costs.argsort()[None, :, :_OPTIONS]
        across, ahead, velocity_m_s, costs = np.take_along_axis(table, likeliest, axis=2)
        # What the best fit leaves, such as a second wave, could add as much to any other fit.
        doubt = 1 + np.maximum(costs[:, :1] - peaks.cells.shape[1], 0) / 2
        shares = np.exp((costs[:, :1] - costs) / doubt)
        shares /= shares.sum(axis=1, keepdims=True)
        range_m = self._radar.range_at(peaks.gates)[:, None]
        return Sightings(across, ahead, velocity_m_s, shares, range_m, self._radar.error_m_s)

    def _options(self, peaks: PeakCells) -> Annotated[Reals, "peaks folds"]:
        return peaks.bins[:, None] + len(self._spectrum.cells) * np.arange(self._radar.turns)

    def _scans(self, peaks: PeakCells) -> Iterator[tuple[np.ndarray, Complex, Complex, Whitener]]:
        """Some peaks, their whitened cells under each fold, the whitened unit beams, and W."""
        options = self._options(peaks)
        size = max(_BEAM_OUTPUTS // (self._radar.turns * len(self._aperture.sines)), 1)
        for whitener, batch in peaks.batches:
            steering = unit_rows(self._aperture.steering @ whitener.T)
            members = np.arange(len(options))[batch]
            for at in (members[first : first + size] for first in range(0, len(members), size)):
                aligned = peaks.cells[at, None] * self._spectrum.alignment(options[at])
                yield at, aligned @ whitener.T, steering, whitener

    def _directions(self, sines: Sines) -> Annotated[Reals, "2 directions"]:
        return np.array(level_directions(*self._radar.level(*self._aperture.angles_deg(sines))))


def _still_waves(
    white: Annotated[Complex, "peaks folds channels"],
    steering: Annotated[Complex, "beams channels"],
    allowed: Annotated[np.ndarray, "peaks folds beams"],
    threshold: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether waves in the `allowed` beams explain each peak, and their fold and strongest beam.

    There can be two: the two sides of a road have the same Doppler.
    """
    outputs = white @ steering.conj().T
    powers = np.abs(outputs) ** 2
    beams = (powers * allowed).argmax(axis=2)
    first = np.take_along_axis(outputs * allowed, beams[..., None], axis=2)
    overlaps = steering[beams] @ steering.conj().T
    # Beams that share over half their power are one wave, and would only imitate its errors.
    apart = 1 - np.abs(overlaps) ** 2
    seconds = np.abs(outputs - first * overlaps) ** 2 * (allowed & (apart > 0.5)) / apart.clip(0.5)
    explained = np.abs(first[..., 0]) ** 2 + np.maximum(seconds.max(axis=2) - threshold, 0)
    fold = explained.argmax(axis=1)
    needed = np.maximum(_AS_GOOD * powers.max(axis=(1, 2)) - _STILL_ODDS, 0)
    return explained.max(axis=1) > needed, fold, beams[np.arange(len(fold)), fold]
