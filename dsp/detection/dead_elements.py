"""Transmitters and receivers that pass no echo. Their noise looks healthy, so returns must tell."""

import numpy as np

from beamformer.types import Complex, Covariance, Reals
from dsp.detection.reflectors import Reflectors
from dsp.detection.stages import Stages
from dsp.detection.training import DEAD

_DEVIATIONS = 3.1  # noise goes this far once in a thousand times
# Prior log odds against a wave, which are about a threshold's, and against a dead element. Where
# the data cannot tell, one dead element is then likelier than a second wave, and two are not.
_WAVE_ODDS, _DEAD_ODDS = 12.0, 8.0


def silent_channels(
    stages: Stages, found: Reflectors, floor: Reals
) -> tuple[np.ndarray, np.ndarray]:
    """The channels of the elements that most of a frame's returns do not reach.

    Args:
        stages: The frame.
        found: Its reflectors.
        floor: (gates,), the shape of the noise over range.

    Returns:
        A mask over all the channels, and the indices of the reflectors that show it.
    """
    spectrum, covariance = stages.spectrum, stages.interference.covariance
    rows, gates = _cells_of(found, stages)
    returns = spectrum.cells[rows, gates] * spectrum.turns[rows]
    returns = returns.T * np.sqrt(floor.mean() / floor[gates])
    if len(floor) > 1:
        returns[:, (rows == 0) & (gates == 0)] = 0  # the ADC's offset, which is no echo
    silent, witnesses = np.zeros(len(stages.live), bool), np.zeros(len(rows), bool)
    for side in stages.elements:
        element = side[stages.live]
        missing, heard = _votes(returns, covariance, element)
        if missing.any():
            dead = missing.sum(axis=1) > heard.sum(axis=1)
            silent |= np.isin(side, np.unique(element)[dead])
            witnesses |= missing[dead].any(axis=0)
    if witnesses.any() and len(set(stages.elements[1, stages.live & ~silent])) < 2:
        witnesses[:] = False  # what one receiver alone hears may be a spur of its own
    return silent, np.flatnonzero(witnesses)


def _votes(returns: Complex, covariance: Covariance, element: np.ndarray) -> np.ndarray:
    """(2, elements, returns): whether each return is missing at each element, or plainly heard.

    A plane wave is as strong at every element. It is missing where its echo is under `DEAD` times
    that of every louder element, and weaker by more than noise could make it. Each element's
    channels are whitened by themselves, which takes jammers out of a transmitter's. In their norm,
    noise then has a variance of ½ at most.

    Args:
        returns: (channels, returns).
        covariance: Of the interference and noise.
        element: (channels,), each one's transmitter, or each one's receiver.
    """
    members = (np.unique(element)[:, None] == element).astype(float)
    sizes = members.sum(axis=1, keepdims=True)
    solved = np.linalg.solve(covariance * (members.T @ members), returns)
    energy = np.maximum(members @ (returns.conj() * solved).real, 0)
    noise = members @ covariance.diagonal().real[:, None] / sizes
    echo = np.maximum(energy / sizes - 1, 0) * noise  # in each channel
    quiet = echo < DEAD * echo.max(axis=0)
    if not quiet.any():
        return np.array([quiet, ~quiet])
    usual = sizes * np.where(quiet, np.inf, echo).min(axis=0) / noise
    norm, dead_norm, usual_norm = np.sqrt([energy, sizes + DEAD * usual, sizes + usual])
    missing = (norm < dead_norm) & (norm < usual_norm - _DEVIATIONS)
    return np.array([missing, norm > dead_norm + _DEVIATIONS / 2**0.5])


def cancel_by_chance(
    witnesses: np.ndarray, whole: tuple[Stages, Reflectors], rest: tuple[Stages, Reflectors]
) -> bool:
    """Whether two reflectors in one cell, which cancel at an element, are the better explanation.

    That needs all the witnesses to be in the one cell. The waves that the whole array finds there
    are then held against those that the rest of it finds, by their posterior probability.
    """
    stages, found = whole
    rows, gates = _cells_of(found, stages)
    row, gate = rows[witnesses[0]], gates[witnesses[0]]
    if not _near(found, stages, row, gate)[witnesses].all():
        return False
    whitener, turns = stages.interference.whitener, stages.spectrum.turns[row]
    white = whitener @ (stages.spectrum.cells[row, gate] * turns)

    def log_probability(model: Stages, seen: Reflectors) -> float:
        near, live = _near(seen, model, row, gate), model.live[stages.live]
        waves = model.aperture.steer(seen.sines[near]) / model.spectrum.alignment(seen.lines[near])
        basis = np.linalg.qr(whitener[:, live] @ (waves * turns[live]).T)[0]
        dead = sum(len(np.setdiff1d(side, side[model.live])) for side in model.elements)
        explained = float(np.linalg.norm(white.conj() @ basis) ** 2)
        return explained - _WAVE_ODDS * len(waves) - _DEAD_ODDS * dead

    return log_probability(*whole) > log_probability(*rest)


def _near(found: Reflectors, stages: Stages, row: int, gate: int) -> np.ndarray:
    """Which reflectors have this cell in their main lobe, of two cells on each side."""
    lines = len(stages.spectrum.cells)
    down = (found.lines - row + lines / 2) % lines - lines / 2
    return (np.abs(down) < 2) & (np.abs(found.gates - gate) < 2)


def _cells_of(found: Reflectors, stages: Stages) -> tuple[np.ndarray, np.ndarray]:
    lines, gates, _ = stages.spectrum.cells.shape
    return np.rint(found.lines).astype(int) % lines, np.rint(found.gates).astype(int) % gates
