import re
from dataclasses import asdict
from functools import cached_property

import numpy as np
import phased_array
import pytest

from beamformer import (
    METHODS,
    Geometry,
    InfeasibleError,
    LinearArray,
    Method,
    MimoArray,
    Problem,
    Solution,
    probability_bound,
)
from tests.support import gaussian, sample_covariance

ARRAY = MimoArray(tx=LinearArray(positions=(0, 2, 4.3)), rx=LinearArray(elements=4))
STEERING = ARRAY.tx.steering(7), ARRAY.rx.steering(7)
GEOMETRY = Geometry(ARRAY, 7)


@pytest.fixture
def samples():
    rng = np.random.default_rng(3)
    return gaussian(rng, 200, 12) + 5 * gaussian(rng, 200, 2) @ ARRAY.steering([8, -35])


def test_steering_follows_the_conventions():
    positions = np.add.outer([0, 2, 4.3], [0, 0.5, 1, 1.5]).ravel()  # channel tx·Mr + rx
    np.testing.assert_allclose(ARRAY.steering(30), np.exp(1j * np.pi * positions))


@pytest.mark.parametrize(("name", "arguments"), [("smi", {}), ("lsmi", {"loading": 10})])
def test_smi_agrees_with_an_outside_package(samples, name, arguments):
    x = np.add.outer(ARRAY.tx.coordinates, ARRAY.rx.coordinates).ravel()
    geometry = phased_array.ArrayGeometry(x=x, y=0 * x)
    theirs = phased_array.adaptive_weights_smi(
        geometry, 2 * np.pi, 7, 0, samples, diagonal_loading=arguments.get("loading", 0)
    )
    ours = METHODS[name](**arguments).solve(Problem(sample_covariance(samples), *STEERING))
    np.testing.assert_allclose(ours.weights, theirs.conj(), rtol=1e-9)


@pytest.mark.parametrize("name", METHODS)
class TestEveryMethod:
    def test_is_deterministic_and_changes_nothing(self, name, samples):
        covariance = sample_covariance(samples)
        covariance.flags.writeable = False
        method = METHODS[name]()
        first, second = (
            method.solve(Problem(covariance, *STEERING, 200, geometry=GEOMETRY)) for _ in range(2)
        )
        assert np.array_equal(first.weights, second.weights)
        assert first.tx is None or np.allclose(first.weights, np.kron(first.tx, first.rx))

    @pytest.mark.parametrize("scale", [1e-12, 1e12])
    def test_ignores_the_scale(self, name, samples, scale):
        def weights(scale):
            method = METHODS[name](**{"loading": 10 * scale} if name == "lsmi" else {})
            covariance = sample_covariance(samples) * scale
            return method.solve(Problem(covariance, *STEERING, 200, geometry=GEOMETRY)).weights

        np.testing.assert_allclose(weights(scale), weights(1), rtol=1e-5)

    @pytest.mark.parametrize("pulses", [0, 1, 3])
    def test_survives_a_singular_covariance(self, name, samples, pulses):
        covariance = samples[:pulses].T @ samples[:pulses].conj()
        problem = Problem(covariance, *STEERING, max(pulses, 1), geometry=GEOMETRY)
        weights = METHODS[name]().solve(problem).weights
        assert abs(np.vdot(weights, np.kron(*STEERING))) > 0.5

    @pytest.mark.parametrize("kind", ["shared", "apart", "samples", "mixed"])
    def test_many_beams_at_once_are_each_beam_alone(self, name, samples, kind):
        angles = np.linspace(-50, 50, 9)
        tx, rx = ARRAY.tx.steering(angles), ARRAY.rx.steering(angles)
        problems = Problem(sample_covariance(samples), *STEERING, 200).for_beams(tx, rx)
        for n in {"shared": [], "mixed": [3]}.get(kind, range(9)):
            own = samples[20 * n : 20 * n + 20]
            problems[n] = (
                Problem(sample_covariance(own), tx[n], rx[n], 20)
                if kind == "apart"
                else Problem.from_samples(own, tx[n], rx[n])
            )
        for problem, angle_deg in zip(problems, angles, strict=True):
            problem.geometry = Geometry(ARRAY, angle_deg)
        method = METHODS[name](**{"max_sweeps": 8} if name == "tight" else {})
        together = method.solve_many(problems)
        np.testing.assert_equal(
            list(map(asdict, together)), [asdict(method.solve(p)) for p in problems]
        )
        assert all(
            abs(np.vdot(s.weights, d)) > 0.5
            for s, d in zip(together, ARRAY.steering(angles), strict=True)
        )
        assert method.solve_many([]) == []

    def test_refuses_an_unknown_argument(self, name):
        with pytest.raises(ValueError, match="probabilty"):
            METHODS[name](probabilty=0.9)


@pytest.mark.parametrize("name", ["gaussian", "chebyshev", "tight"])
@pytest.mark.parametrize("eta_tx", [None, 0.9995])
def test_an_infeasible_probability_names_the_highest_that_works(name, eta_tx, samples):
    problem = Problem.from_samples(samples, *STEERING)
    arguments = {"mismatch_tx": 0.5, "mismatch_rx": 0.5, "eta_tx": eta_tx}
    with pytest.raises(InfeasibleError) as refusal:
        METHODS[name](probability=0.999, **arguments).solve(problem)
    highest = float(re.search(r"would work is (0\.\d+)", str(refusal.value))[1])
    if eta_tx:
        arguments["eta_tx"] = float(re.search(r"with eta_tx = (0\.\d+)", str(refusal.value))[1])
    assert METHODS[name](probability=highest, **arguments).solve(problem).weights.any()
    with pytest.raises(ValueError, match=r"infeasible|must be above"):
        METHODS[name](probability=highest + 2e-4, **arguments).solve(problem)


@pytest.mark.parametrize("name", ["gaussian", "chebyshev", "tight"])
def test_the_certified_probability_is_the_product_of_the_bounds(name, samples):
    method = METHODS[name](probability=0.8, mismatch_tx=0.1, mismatch_rx=0.2)
    solution = method.solve(Problem.from_samples(samples, *STEERING))
    bounds = map(probability_bound, (solution.tx, solution.rx), STEERING, (0.1, 0.2))
    assert solution.certified_probability == pytest.approx(np.prod(list(bounds)))
    assert (solution.certified_probability >= 0.8 - 1e-9) == (name != "gaussian")


@pytest.mark.parametrize(
    ("covariance", "cause"),
    [
        (np.eye(11), "shape"),
        (np.full((12, 12), np.nan), "NaN"),
        (np.triu(np.ones((12, 12))), "Hermitian"),
        (-np.eye(12), "positive"),
        ("R", "numbers"),
    ],
)
def test_a_bad_covariance_is_refused(covariance, cause):
    with pytest.raises(ValueError, match=cause):
        METHODS["chebyshev"]().solve(Problem(covariance, *STEERING))


@pytest.mark.parametrize(
    "arguments",
    [
        {"probability": 1},
        {"probability": 0.9, "eta_tx": 0.8},
        {"mismatch_tx": -1},
        {"mismatch_tx": np.eye(4)},
        {"mismatch_rx": [[1, 2], [2, 1]]},
        {"solver": "mosek"},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match=list(arguments)[-1]):
        METHODS["chebyshev"](**arguments).solve(Problem(np.eye(12), *STEERING))


class Tapered(Method):
    """A user's method that keeps what follows from its argument."""

    edge: float = 1.0

    @cached_property
    def taper(self):
        return np.r_[self.edge, np.ones(10), self.edge]

    def solve(self, problem):
        return Solution(problem.steering * self.taper)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        (Tapered, {"edge": 0.5}),
        (METHODS["worst-case"], {"solver": "clarabel"}),
        (METHODS["tight"], {"mismatch_tx": np.diag([0.01, 0.02, 0.03])}),
        (METHODS["lsmi"], {"loading": 1}),
    ],
)
def test_a_copy_means_what_a_new_method_would(kind, change, samples):
    problem, used = Problem.from_samples(samples, *STEERING), kind()
    before = used.solve(problem).weights
    after = used.model_copy(update=change).solve(problem).weights
    assert np.array_equal(after, kind(**change).solve(problem).weights)
    assert not np.array_equal(after, before)
    with pytest.raises(ValueError, match="misspelt"):
        used.model_copy(update={"misspelt": 1})


@pytest.mark.parametrize("elements", [3, 30])
@pytest.mark.parametrize("entry", [0, np.nan, np.inf, 1e200, 1.7e308 + 1.7e308j])
def test_a_bad_steering_vector_is_refused_alone_and_among_beams(elements, entry):
    good, bad = np.ones(elements), np.r_[entry, np.zeros(elements - 1)]
    with pytest.raises(ValueError, match="steering_tx must be finite"):
        Problem(np.eye(elements), bad, [1])
    with pytest.raises(ValueError, match="steering_tx must be finite"):
        Problem(np.eye(elements), good, [1]).for_beams([good, bad], [[1], [1]])
