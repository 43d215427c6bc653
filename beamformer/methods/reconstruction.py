"""The beamformer that reconstructs the interference's covariance."""

import math

import numpy as np
from pydantic import Field

from beamformer.errors import InputError
from beamformer.manifold import Manifold, manifold, off_look
from beamformer.methods.base import Method
from beamformer.methods.classical import Conventional
from beamformer.problem import Problem, Solution
from beamformer.settings import added
from beamformer.types import Matrix, Reals, Vector

# The grid's step in `Manifold.widths`. A strong source's peak is a hundredth of one wide.
_LINE_STEP, _PLANE_STEP = 0.02, 0.25
_PEAK_STEPS = 3  # of Gauss–Newton, from the grid to a peak
_LOG_MULTIPLIERS = -60, 60  # the range in which the steering vector's multiplier is sought


class Reconstruction(Method):
    """Rebuild the interference from Capon's spectrum outside a sector (Gu and Leshem, 2012).

        R_in = σ²I + Σ a(θ)·a(θ)ᴴ / (a(θ)ᴴR⁻¹a(θ)),   over θ outside the sector
        â = argmin aᴴR⁻¹a,   subject to dᴴ(a − d) = 0 and aᴴR_in·a ≤ dᴴR_in·d

    Then w = R_in⁻¹â / (âᴴR_in⁻¹â), for ‖â‖ = ‖d‖. The target is not in R_in, so it cannot cancel
    itself; but the nulls are only as good as the array's geometry. R's noise eigenvalues are
    replaced by their mean σ², so a window may be shorter than the array.

    Raises:
        InputError: From `solve`, if the problem has no `geometry`.
    """

    # Left out of dumps at its default, or `selfcal` in the same run would take it for its own.
    sector_deg: float = added(
        5.0, gt=0, le=90, description="How far from the look direction the target may lie."
    )
    integrate: bool = Field(
        False,
        description="Integrate the spectrum over angle, as published for a line. By default its "
        "peaks are summed, which loses less.",
    )

    def solve(self, problem: Problem) -> Solution:
        from beamformer.selfcal import MisfitError
        from beamformer.selfcal.subspace import signal_subspace  # it loads SciPy

        if (geometry := problem.geometry) is None:
            raise InputError(
                "reconstruction needs the array's geometry: "
                "give the problem geometry=Geometry(array, angle_deg)"
            )
        if not np.ptp(geometry.array.points, axis=0).any():
            return Conventional().solve(problem)  # it sees all directions alike
        fine = None if geometry.array.planar else manifold(geometry.array, _LINE_STEP)
        if self.integrate and not fine:
            raise InputError("only a line's spectrum can be integrated: set integrate = false")
        if not (waves := fine or manifold(geometry.array, _PLANE_STEP)):
            raise InputError("the array is too wide for reconstruction's grid of directions")
        try:
            space = signal_subspace(problem)
        except MisfitError:  # R is zero
            return Conventional().solve(problem)
        # In units of the noise, R^−½ = I − Σ x·xᴴ over these rows x.
        powers = np.vecdot(space.rows, space.rows).real[:, None]
        root = space.rows * np.sqrt((1 - np.sqrt(space.noise / powers)) / powers)
        look, steering = waves.sines(geometry), problem.steering
        gains = steering * waves.steering(look).conj()  # as of transmitters that take turns

        sines = waves.grid if self.integrate else _peaks(waves, root * gains.conj())
        sines = sines[off_look(sines, look) > self.sector_deg]
        vectors = gains * waves.steering(sines)
        spectrum = np.linalg.norm(_whitened(vectors, root), axis=1) ** -2
        if self.integrate:  # by each point's share of the angle, over a floor of σ²/channels
            cosines = np.sqrt(np.maximum(1 - sines[:, 0] ** 2, waves.steps))
            spectrum *= problem.channels * waves.steps / cosines
        return Solution(_weights(steering, root, vectors * np.sqrt(spectrum)[:, None]))


def _whitened(vectors: Matrix, root: Matrix) -> Matrix:
    return vectors - vectors @ root.conj().T @ root


def _peaks(waves: Manifold, root: Matrix) -> Reals:
    """The sines at which Capon's spectrum has a local maximum."""
    from scipy.ndimage import maximum_filter

    if not len(root):
        return waves.grid[:0]
    heard = np.abs(waves.outputs(root)) ** 2 @ (2 - np.vecdot(root, root).real)
    cells = tuple(np.rint((waves.grid + 1) / waves.steps).astype(int).T)
    image = np.zeros([cell.max() + 1 for cell in cells])
    image[cells] = heard
    sines = waves.grid[heard == maximum_filter(image, 3)[cells]]
    for _ in range(_PEAK_STEPS):
        vectors = waves.steering(sines)[:, None]
        slopes = _whitened(1j * waves.slopes * vectors, root)
        curvature = (slopes.conj() @ slopes.transpose(0, 2, 1)).real
        gradient = (slopes.conj() @ _whitened(vectors, root).transpose(0, 2, 1)).real
        sines = sines - np.clip(
            np.linalg.solve(curvature, gradient)[:, :, 0], -waves.steps, waves.steps
        )
    return sines


def _weights(steering: Vector, root: Matrix, interference: Matrix) -> Vector:
    """For R_in = I + Σ x·xᴴ. The constrained minimum is â ∝ (R⁻¹ + λ·R_in)⁻¹d, for one λ ≥ 0."""
    from scipy.optimize import brentq

    basis = np.linalg.qr(np.vstack([steering, root, interference]).T)[0]  # all happens in here
    d, root, rows = (x @ basis.conj() for x in (steering, root, interference))
    unwanted = np.eye(len(d)) + rows.T @ rows.conj()
    half = np.eye(len(d)) - root.T @ root.conj()
    # In the coordinates that make R_in the identity and R⁻¹ diagonal:
    whitening = np.linalg.inv(np.linalg.cholesky(unwanted))
    _, amplitudes, turn = np.linalg.svd(half @ whitening.conj().T)
    mapping = whitening.conj().T @ turn.conj().T
    presumed, size = mapping.conj().T @ d, np.vdot(d, d).real

    def estimate(log_multiplier: float) -> Vector:
        vector = presumed / (amplitudes**2 + math.exp(log_multiplier))
        return vector * (size / np.vdot(presumed, vector))

    def excess(log_multiplier: float) -> float:
        return float(np.linalg.norm(estimate(log_multiplier)) ** 2 - np.vdot(d, unwanted @ d).real)

    least, most = _LOG_MULTIPLIERS
    if excess(least) > 0:
        least = brentq(excess, least, most) if excess(most) < 0 else most
    actual = mapping @ estimate(least)
    weights = np.linalg.solve(unwanted, actual)
    return basis @ weights / np.vdot(actual, weights) * np.linalg.norm(actual) / size**0.5
