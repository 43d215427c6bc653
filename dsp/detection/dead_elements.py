"""Transmitters and receivers that pass no echo. Their noise looks healthy, so returns must tell."""

from functools import lru_cache

import numpy as np

from beamformer.types import Reals
from dsp.detection.analysis import FrameAnalysis
from dsp.detection.doppler import MAIN_LOBE
from dsp.detection.measurement.reflectors import Reflectors
from dsp.detection.training import DEAD

_DEVIATIONS = 3.1  # noise goes this far once in a thousand times
# Prior log odds against a wave, which are about a threshold's, and against a dead element. Where
# the data cannot tell, one dead element is then likelier than a second wave, and two are not.
_WAVE_ODDS, _DEAD_ODDS = 12.0, 8.0


def silent_channels(
    frame: FrameAnalysis, found: Reflectors, floor: Reals
) -> tuple[np.ndarray, np.ndarray]:
    """The channels of the elements that most of a frame's returns do not reach.

    Args:
        frame: The frame.
        found: Its reflectors.
        floor: (gates,), the shape of the noise over range.

    Returns:
        A mask over all the channels, and a mask of the reflectors that show it.
    """
    silent, witnesses = np.zeros(len(frame.live), bool), np.zeros(len(found.snr), bool)
    if not len(witnesses):
        return silent, witnesses
    spectrum, covariance = frame.spectrum, frame.interference.covariance
    rows, gates = found.cells(*frame.spectrum.cells.shape[:2])
    returns = (spectrum.cells[rows, gates] * spectrum.tdm_phases[rows]).T
    scales = floor.sum() / len(floor) / floor[gates]
    sides, together = _elements(frame.elements[:, frame.live].tobytes())
    # Each element is whitened by itself, which takes jammers out of a transmitter's channels.
    powers = (returns.conj() * np.linalg.solve(covariance * together, returns)).real * scales
    for side, (numbers, members, sizes), power in zip(frame.elements, sides, powers, strict=True):
        noise = members @ covariance.diagonal().real[:, None] / sizes
        if (votes := _votes(members @ power, noise, sizes)) is not None:
            missing, heard = votes
            dead = missing.sum(axis=1) > heard.sum(axis=1)
            silent |= np.isin(side, numbers[dead])
            witnesses |= missing[dead].any(axis=0)
    if witnesses.any() and len(set(frame.elements[1, frame.live & ~silent])) < 2:
        witnesses[:] = False  # what one receiver alone hears may be a spur of its own
    return silent, witnesses


def _votes(energy: Reals, noise: Reals, sizes: Reals) -> tuple[np.ndarray, np.ndarray] | None:
    """Where each return is missing, and where it is plainly heard. None if it is nowhere missing.

    A plane wave is as strong at every element. It is missing where its echo is under `DEAD` times
    that of every louder element, and weaker by more than noise could make it. In the norm of an
    element's whitened channels, noise has a variance of ½ at most.

    Args:
        energy: (elements, returns), whitened.
        noise: (elements, 1), the mean power of interference and noise in a channel.
        sizes: (elements, 1), how many channels each has.
    """
    echo = np.maximum(energy / sizes - 1, 0) * noise
    quiet = echo < DEAD * echo.max(axis=0)
    if not quiet.any():
        return None
    usual = sizes * np.where(quiet, np.inf, echo).min(axis=0) / noise
    norm, dead_norm, usual_norm = np.sqrt(np.abs([energy, sizes + DEAD * usual, sizes + usual]))
    missing = (norm < dead_norm) & (norm < usual_norm - _DEVIATIONS)
    return (missing, norm > dead_norm + _DEVIATIONS / 2**0.5) if missing.any() else None


@lru_cache(maxsize=8)
def _elements(elements: bytes) -> tuple[list[tuple[np.ndarray, Reals, Reals]], Reals]:
    """Each side's elements, their channels and sizes; and which channels share an element."""
    sides = []
    for side in np.frombuffer(elements, int).reshape(2, -1):
        members = (np.unique(side)[:, None] == side).astype(float)
        sides.append((np.unique(side), members, members.sum(axis=1, keepdims=True)))
    return sides, np.array([members.T @ members for _, members, _ in sides])


def cancel_by_chance(
    witnesses: np.ndarray,
    whole: tuple[FrameAnalysis, Reflectors],
    rest: tuple[FrameAnalysis, Reflectors],
) -> bool:
    """Whether two reflectors in one cell, which cancel at an element, are the better explanation.

    That needs all the witnesses to be in the one cell. The waves that the whole array finds there
    are then held against those that the rest of it finds, by their posterior probability.
    """
    frame, found = whole
    rows, gates = found.cells(*frame.spectrum.cells.shape[:2])
    row, gate = rows[witnesses][0], gates[witnesses][0]
    if not _near(found, frame, row, gate)[witnesses].all():
        return False
    whitener, tdm_phases = frame.interference.whitener, frame.spectrum.tdm_phases[row]
    white = whitener @ (frame.spectrum.cells[row, gate] * tdm_phases)

    def log_probability(model: FrameAnalysis, seen: Reflectors) -> float:
        near, live = _near(seen, model, row, gate), model.live[frame.live]
        waves = model.aperture.steer(seen.sines[near]) / model.spectrum.alignment(seen.bins[near])
        basis = np.linalg.qr(whitener[:, live] @ (waves * tdm_phases[live]).T)[0]
        dead = sum(len(np.setdiff1d(side, side[model.live])) for side in model.elements)
        explained = float(np.linalg.norm(white.conj() @ basis) ** 2)
        return explained - _WAVE_ODDS * len(waves) - _DEAD_ODDS * dead

    return log_probability(*whole) > log_probability(*rest)


def _near(found: Reflectors, frame: FrameAnalysis, row: int, gate: int) -> np.ndarray:
    """Which reflectors have this cell in their main lobe."""
    bins = len(frame.spectrum.cells)
    down = (found.bins - row + bins / 2) % bins - bins / 2
    return (np.abs(down) < MAIN_LOBE) & (np.abs(found.gates - gate) < MAIN_LOBE)
