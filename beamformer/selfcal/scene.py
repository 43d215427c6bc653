"""From the fitted paths to a target, the interference around it, and weights."""

from typing import NamedTuple

import numpy as np

from beamformer.model.geometry import virtual
from beamformer.problem import Problem
from beamformer.selfcal import MisfitError
from beamformer.selfcal.band import has_spilt, with_band
from beamformer.selfcal.fit import FALSE_ALARM, SLIGHT, Fit, by_chance
from beamformer.selfcal.linalg import eigh, energies, energy, suppressed, svd, unit, unit_rows
from beamformer.selfcal.observation import observe_band, observe_window
from beamformer.selfcal.selection import Model
from beamformer.selfcal.subspace import Subspace, look_direction, signal_subspace, without_jammers
from beamformer.types import Matrix, Vector

# A path is the target's scatter while its power is under a limit, relative to the paths nearer
# the look. The limit falls as a Gaussian, from this to its inverse at the sector's edge.
_MOST_SCATTER = 10.0
_COHERENT = 0.5  # the squared correlation from which two signals count as one
_RESOLVED = 0.3  # a squared cosine: two paths lie outside each other's 3 dB beams, with a margin


class Scene(NamedTuple):
    """In the channels that `space` has left."""

    space: Subspace
    target: Vector  # of norm 1
    interference: Matrix  # rows x, with Σ x·xᴴ its covariance
    leak: float = 0.0  # the power expected to pass at unit gain, from what the fit gets wrong

    def weights(self) -> Vector:
        """MVDR weights for all Mt·Mr channels."""
        direction = suppressed(self.target, *svd(self.interference)[1:], self.space.noise)
        return self.space.expanded(direction / np.vdot(self.target, direction))

    def unwanted(self, weights: Vector) -> float:
        """The interference and noise that weights pass, at unit gain towards the target."""
        seen = self.space.reduced(weights)
        passed = energy(self.interference @ seen.conj()) + self.space.noise * energy(weights)
        return float(passed / abs(np.vdot(seen, self.target)) ** 2)


def estimate_scene(
    problem: Problem, similarity: float | None, sector_deg: float, combine_multipath: bool
) -> Scene:
    """Fit the paths, and take all that is not the target's for interference.

    The arguments are the method's. `MisfitError` says why the data cannot be fitted.
    """
    if problem.channels == 1:
        raise MisfitError("one channel leaves nothing to calibrate")
    if problem.target_band is not None and has_spilt(problem, training := signal_subspace(problem)):
        problem = with_band(problem)
    in_window = problem.target_band is None
    data = observe_window(problem) if in_window else observe_band(problem, training)
    model, space = Model(problem, data, similarity, sector_deg), data.space
    fit = model.best_fit()
    now = fit.projection
    is_cluttered = not fit.explains and now.misfit.sum() > SLIGHT * model.look_power
    if is_cluttered and in_window and problem.mismatch is not None:  # a track then knows better
        raise MisfitError("the gate holds clutter, which is no single reflector")
    own = _target_paths(model, fit)
    vectors, signals, errors = _target(space, fit, own, in_window)
    shared = now.signals @ unit(signals[0]).conj()
    copies = ~own & (np.abs(shared) ** 2 > _COHERENT * energies(now.signals))
    if combine_multipath and copies.any():
        vectors, signals, errors = _target(space, fit, own | copies, in_window)

    echo, target, leak = signals.T @ vectors, vectors[0], energy(errors)
    unwanted = [space.reduced(data.rows) - echo, space.reduced(data.training)]
    if copies.any() and not combine_multipath:  # no row holds them alone: null all they may be
        changes = fit.slopes * (fit.moves * (shared * copies) @ now.vectors)
        unwanted.append(space.reduced(fit.root.conj() @ changes))
    if len(vectors) > 1:
        # Null the dimensions that others may leak into, and take the best of the rest.
        _, leaks, mixtures = svd(errors.transpose(0, 2, 1).reshape(-1, len(vectors)))
        unwanted.append(leaks[:, None] * mixtures @ vectors)
        beams = suppressed(echo, *svd(np.concatenate(unwanted))[1:], space.snapshots)
        target, leak = unit(eigh(echo.conj() @ beams.T)[1][:, -1] @ echo), 0.0
    turn = np.exp(1j * np.angle(np.vdot(target, space.reduced(model.presumed))))
    interference = np.concatenate(unwanted) * space.variance**0.5
    return Scene(space, turn * target, interference, leak * space.variance)


def presumed_scene(problem: Problem) -> Scene:
    """The target as presumed, for a beam whose track or Doppler band vouches for its direction.

    The interference is what does not share the signal of a beam that is loaded by the target's
    own power. Nulling that cannot cancel the target, whatever else the subspace holds.
    """
    whole = problem if problem.target_band is None else with_band(problem)
    space = without_jammers(signal_subspace(whole))
    presumed, rows = virtual(*look_direction(problem, space)), space.rows
    loading = space.noise + energy(rows @ presumed.conj())
    signal = rows @ presumed.conj() / (energies(rows) + loading)
    if energy(signal):
        rows = rows - np.outer(unit(signal), unit(signal).conj() @ rows)
    return Scene(space, presumed, rows)


def _target_paths(model: Model, fit: Fit) -> np.ndarray:
    """Path 0, and those that are near enough and weak enough to be its scatter."""
    now = fit.projection
    if model.waves:
        sines = model.directions(fit)
        reach = model.reach(sines, model.look)
        if (reach[1:] > 2).all():  # the usual case, which the rest would only confirm
            return reach <= reach[0]
        # A path has the benefit of the doubt in its direction, up to half the sector.
        variances = energies(fit.root.T[fit.turns]).reshape(sines.shape)
        doubt = np.minimum(np.sqrt(2 * variances @ model.sector**-2), 0.5)
        least = np.maximum(np.minimum(reach, model.reach(sines, sines[0])) - doubt, 0)
    else:  # a main lobe is nearly Gaussian; the edge is halfway down to `similarity`, in decibels
        lost = np.log(model.likeness(now.vectors)) / np.log(model.similarity)
        reach = least = np.sqrt(2 * np.abs(lost))
    # Close paths can have large signals that cancel. So those in the sector count with the power
    # that no other path explains, and the nearer ones with the power of their sum.
    overlaps = now.vectors.conj() @ model.data.weighted(now.vectors).T
    gram = (now.signals.conj() @ now.signals.T * overlaps).real
    powers = np.where(reach < 1, energies(now.signals) / energies(now.duals), gram.diagonal())
    nearer = reach < np.minimum(reach, 1)[:, None]
    limits = _MOST_SCATTER ** (1 - 2 * least**2) * np.vecdot(nearer @ gram, nearer)
    own = (powers <= limits) | (reach <= reach[0])
    if own.sum() == 2 and _are_apart(now.vectors[own], now.signals[own]):
        return reach <= reach[0]
    return own


def _are_apart(vectors: Matrix, signals: Matrix) -> bool:
    """Whether two paths are two sources: scatter that wide would take a third between them.

    If it is scatter after all, the null costs a few decibels. An interferer kept costs tens.
    """
    alike, shared = (abs(np.vdot(*unit_rows(pair))) ** 2 for pair in (vectors, signals))
    return bool(alike < _RESOLVED and shared < _COHERENT)


def _target(
    space: Subspace, fit: Fit, own: np.ndarray, in_window: bool
) -> tuple[Matrix, Matrix, np.ndarray]:
    """These paths as Σ signal·vector over orthonormal vectors, and the signals' errors."""
    now = fit.projection
    paths, signals = space.reduced(now.vectors[own]), now.signals[own]
    vectors = svd(signals.T @ paths)[2][: len(paths)] if len(paths) > 1 else unit_rows(paths)
    mixing = vectors.conj() @ paths.T
    signals, errors = mixing @ signals, _signal_errors(fit, own, mixing)
    if in_window and not own.all() and energy(errors) > SLIGHT * space.snapshots:
        others = unit_rows(now.signals[~own])
        signals, errors = _decorrelated(signals, errors, others, space.snapshots)
    return vectors, signals, errors


def _signal_errors(fit: Fit, own: np.ndarray, mixing: Matrix) -> np.ndarray:
    """How far mixing·signals[own] may be off, as other paths and a row's misfit leak into it.

    Returns:
        (causes, signals, rows): each independent cause's share, at one standard deviation.
    """
    now = fit.projection
    beams = mixing @ now.duals[own].conj()
    leaks = (fit.slopes @ (beams[:, :, None] * now.vectors.T) * (fit.moves & ~own)) @ now.signals
    errors = (fit.root.conj() @ leaks).transpose(1, 0, 2)
    if not len(misfits := np.diag(np.sqrt(fit.noise - 1))[fit.noise > 1]):
        return errors
    mixtures, gains, _ = svd(beams)
    spread = (mixtures * gains).T[:, None, :, None] * misfits[:, None]
    return np.concatenate([errors, spread.reshape(-1, *errors.shape[1:])])


def _decorrelated(
    signals: Matrix, errors: np.ndarray, others: Matrix, snapshots: float
) -> tuple[Matrix, np.ndarray]:
    """The target's signals and their errors, given that sources correlate only by chance.

    So their correlation with the other paths' signals, of norm 1, measures what has leaked in:
    a Kalman update. One that neither chance nor the errors explain is coherence, and is left out.
    """
    measured = (signals @ others.conj().T).ravel()
    causes = (errors @ others.conj().T).reshape(len(errors), -1)
    basis = svd(others)[2]
    powers = np.maximum(energies(signals - signals @ basis.conj().T @ basis) / snapshots, 1)
    chance = np.kron(np.diag(powers), others.conj() @ others.T + SLIGHT**2 * np.eye(len(others)))
    limit = by_chance(1, FALSE_ALARM**2)  # long odds, since the errors are themselves estimates
    kept = np.abs(measured) ** 2 < limit * (energies(causes.T) + chance.diagonal().real)
    whiten = np.linalg.inv(np.linalg.cholesky(chance[kept][:, kept]))
    seen, strengths, mixtures = svd(whiten @ causes.T[kept])
    found = (
        seen.conj().T @ whiten @ measured[kept] * strengths / (1 + strengths**2)
    ) @ mixtures.conj()
    flat, resolved = errors.reshape(len(errors), -1), 1 - (1 + strengths**2) ** -0.5
    left = flat - (mixtures.T * resolved) @ (mixtures.conj() @ flat)
    return signals - (found @ flat).reshape(signals.shape), left.reshape(errors.shape)
