"""Large arrays take other routes, which must give what the textbook formulas do."""

import numpy as np
import pytest

from beamformer import METHODS, Geometry, LinearArray, MimoArray, Problem
from beamformer.selfcal import subspace
from beamformer.solvers.krylov import in_krylov_space
from tests.support import gaussian, sample_covariance

ARRAY = MimoArray(tx=LinearArray(elements=20), rx=LinearArray(elements=20))
LOOK = ARRAY.tx.steering(3), ARRAY.rx.steering(3)
PRESUMED = np.kron(*LOOK)


def window(pulses):
    rng = np.random.default_rng(0)
    echoes = ARRAY.steering([3.3, 30, 50]) * [[1], [10], [10]]
    return gaussian(rng, pulses, 400) + gaussian(rng, pulses, 3) @ echoes


def assert_close(found, expected, share):
    assert np.linalg.norm(found - expected) < share * np.linalg.norm(expected)


@pytest.mark.parametrize("pulses", [30, 450])
@pytest.mark.parametrize(("name", "loading"), [("smi", 0), ("lsmi", 10)])
def test_matrix_inversion(name, loading, pulses):
    samples = window(pulses)
    loaded = sample_covariance(samples) + loading * np.eye(400)
    direction = np.linalg.pinv(loaded, 1e-12, hermitian=True) @ PRESUMED
    weights = METHODS[name]().solve(Problem.from_samples(samples, *LOOK)).weights
    assert_close(weights, direction / np.vdot(PRESUMED, direction), 1e-7)


@pytest.mark.parametrize("pulses", [30, 450])
def test_worst_case_meets_its_optimality_conditions(pulses):
    covariance = sample_covariance(window(pulses))
    w = METHODS["worst-case"]().solve(Problem(covariance, *LOOK)).weights
    normal = PRESUMED - 18 * w / np.linalg.norm(w)  # the constraint's gradient
    assert np.vdot(w, normal) == pytest.approx(1)
    assert_close(covariance @ w, np.vdot(w, covariance @ w) * normal, 1e-6)


def test_a_spectrum_that_is_too_wide_for_the_short_cut_is_solved_in_full():
    problem = Problem(np.diag(np.logspace(-6, 6, 400)), *LOOK)
    assert in_krylov_space(problem, np.linalg.solve) is None
    direction = PRESUMED / (np.logspace(-6, 6, 400) + 1e-6)
    weights = METHODS["lsmi"](loading=1e-6).solve(problem).weights
    assert_close(weights, direction / np.vdot(PRESUMED, direction), 1e-9)


def test_selfcal_finds_the_same_sources_by_iteration(monkeypatch):
    problem = Problem.from_samples(window(450), *LOOK)
    exact = METHODS["selfcal"]().solve(problem).weights
    monkeypatch.setattr(subspace, "_ITERATED_FROM", 400)
    monkeypatch.setattr(subspace, "leading_eigh", None)
    iterated = METHODS["selfcal"]().solve(problem).weights
    assert_close(iterated * np.vdot(iterated, exact) / np.vdot(exact, exact), exact, 1e-5)


@pytest.mark.parametrize("name", METHODS)
def test_a_short_window_never_has_its_covariance_formed(name):
    class Unformed(Problem):
        covariance = property(lambda _: pytest.fail("R was formed"))

    problem = Unformed.from_samples(window(30), *LOOK, geometry=Geometry(ARRAY, 3))
    assert METHODS[name]().solve(problem).weights.any()
