"""SINR against the truth. Nothing here reaches the weights."""

import math

import numpy as np

from beamformer.model.radar import Radar
from beamformer.model.truth import EmitterTruth, Truth
from beamformer.types import Matrix, Vector

_OWN_GATES = 2.0  # a beam's target is within the main lobe of range compression
_OWN_BINS = 3.0  # a target this many Doppler bins from the beam's counts for less
_OTHER_DOPPLER = 0.25


class Scorer:
    """SINR = SNR·|wᴴd̃|² / (wᴴR_in·w) in one gate at one instant, with R_in = BBᴴ + noise.

    A target whose paths fade apart has Σ|wᴴd̃|² over them, and its optimum is the largest
    generalised eigenvalue of its covariance and R_in.

    B has a column for each interferer and each other target, Mt for each jammer, and the
    clutter's. Waveforms that leak, with correlation L = FFᴴ, pass echoes through L and colour
    noise and jamming by F. Weights are moved to the whitened side, w → (Fᴴ ⊗ I)·w, where echoes
    pass through Fᴴ.

    `own` is the index of the beam's target among the emitters; by default, the first target's.
    """

    def __init__(
        self, truth: Truth, radar: Radar | None = None, gate: int = 0, own: int | None = None
    ) -> None:
        self.truth = truth
        self.optimum_db: float | None = None
        self._root = None if truth.leakage is None else np.linalg.cholesky(truth.leakage).conj().T
        target: list[Vector] = []
        columns: list[Vector] = []
        if own is None:
            own = next((n for n, e in enumerate(truth.emitters) if e.kind == "target"), None)
        for number, emitter in enumerate(truth.emitters):
            if not emitter.power:
                continue
            if emitter.kind == "jammer":
                columns += list(jamming(emitter))
                continue
            amplitude = math.sqrt(emitter.power)
            if radar and (offset := _gates_away(emitter, radar, gate)):
                amplitude *= float(radar.gate_response(offset))
            echoes = (amplitude * rows[0] for rows in emitter.signatures(truth.channel_gain))
            (target if number == own else columns).extend(map(self._whitened, echoes))
        if truth.clutter is not None:
            columns += map(self._whitened, truth.clutter)
        self._sources = np.array([*target, *columns]).conj() if target else None
        self._paths = len(target)
        if target:
            self.optimum_db = decibels(_optimum(np.array(target).T, columns))

    def sinr_db(self, weights: Vector) -> float | None:
        """None while there is no target."""
        if self._sources is None:
            return None
        weights = self._whitened(weights)
        gains = self._sources.dot(weights)
        wanted = sum(abs(gains.item(path)) ** 2 for path in range(self._paths))
        gains[: self._paths] = 0
        unwanted = complex(np.vdot(gains, gains) + np.vdot(weights, weights)).real
        return decibels(wanted / unwanted) if unwanted else None

    def _whitened(self, vector: Vector) -> Vector:
        if self._root is None:
            return vector
        return (self._root @ vector.reshape(len(self._root), -1)).ravel()


def jamming(jammer: EmitterTruth) -> Matrix:
    """Rows b whose Σ b·bᴴ is a jammer's covariance: one for each transmit channel."""
    return np.kron(np.eye(jammer.tx.shape[2]), math.sqrt(jammer.power) * jammer.rx[0].sum(0))


def own_target(
    truth: Truth,
    radar: Radar | None,
    gate: int,
    steering: Vector,
    doppler: tuple[float, float] | None,
) -> int | None:
    """The index of the target that a beam points at most nearly, whatever its power.

    `doppler` is the beam's, and the width of a Doppler bin, both in hertz.
    """
    near = {
        number: (emitter, offset)
        for number, emitter in enumerate(truth.emitters)
        if emitter.kind == "target"
        and abs(offset := _gates_away(emitter, radar, gate) if radar else 0) < _OWN_GATES
    }

    def match(number: int) -> float:
        emitter, offset = near[number]
        signature = emitter.signature()[0]
        fit = abs(np.vdot(steering, signature)) ** 2 / (np.vdot(signature, signature).real or 1)
        if radar and doppler and emitter.velocity_m_s is not None:
            apart_hz = abs(2 * emitter.velocity_m_s[0] / radar.wavelength_m - doppler[0])
            fit *= _OTHER_DOPPLER if apart_hz > _OWN_BINS * doppler[1] else 1
        return float(fit * (1 - abs(offset) / _OWN_GATES))

    return max(near, key=match) if len(near) > 1 else next(iter(near), None)


def _gates_away(emitter: EmitterTruth, radar: Radar, gate: int) -> float:
    if emitter.range_m is None or radar.gate_m is None:
        return 0.0
    if emitter.extent is not None:  # from the nearest of a body's parts
        near, far = radar.gate_at(emitter.extent[:, :, 0].T)
        return float(np.abs(gate - np.clip(gate, near, far)).min())
    return float(gate - radar.gate_at(emitter.range_m[0]))


def _optimum(target: Matrix, interference: list[Vector]) -> float:
    """The largest eigenvalue of Dᴴ(I + BBᴴ)⁻¹D, for the target's paths as the columns of D.

    It goes through the SVD of B, which stays accurate under very strong sources.
    """
    if interference:
        basis, strengths, _ = np.linalg.svd(np.array(interference).T, full_matrices=False)
        inside = basis.conj().T @ target
        target = np.vstack([target - basis @ inside, inside / np.hypot(1, strengths)[:, None]])
    gram = target.conj().T @ target
    return float(gram[0, 0].real if len(gram) == 1 else np.linalg.eigvalsh(gram)[-1])


def decibels(power: float | None) -> float | None:
    """10·log₁₀, or None where that is not a finite number."""
    return 10 * math.log10(power) if power and 0 < power < math.inf else None
