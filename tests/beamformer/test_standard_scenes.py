import cvxpy as cp
import numpy as np
import pytest

from beamformer import METHODS, Geometry, InputError, MimoArray, Problem
from mimobeam import load_scenario, run_study
from mimobeam.settings import methods
from tests.beamformer.standard_scenes import ARRAYS, SCENES, Trial, mean_loss_db
from tests.support import gaussian

SELFCAL = METHODS["selfcal"]()


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(
    ("array", "trials", "most_db", "most_drawn_db"),
    [("1×10", 20, 1.5, 2), ("3×4", 20, 1.5, 2), ("10×10", 5, 0.5, 0.6), ("plane", 15, 1.5, 2)],
)
def test_selfcal_holds_on_every_scene(array, trials, most_db, most_drawn_db, scene):
    assert mean_loss_db(SELFCAL, array, scene, trials) < most_db
    assert mean_loss_db(SELFCAL, array, scene, trials, drawn=True) < most_drawn_db


@pytest.mark.parametrize(
    ("name", "arguments", "array", "expected_db"),
    [
        ("robust-capon", {}, "1×10", (9.9, 11.4, 10.3, 13.3, 10.0, 10.4)),
        ("reconstruction", {}, "1×10", (0.1, 1.0, 18.5, 0.3, 0.8, 0.3)),
        ("reconstruction", {"integrate": True}, "1×10", (0.1, 1.0, 18.5, 0.3, 0.8, 0.3)),
        ("reconstruction", {}, "3×4", (0.2, 0.9, 15.6, 0.6, 0.2, 0.3)),
    ],
)
def test_the_baselines_lose_what_other_implementations_do(name, arguments, array, expected_db):
    found = [mean_loss_db(METHODS[name](**arguments), array, scene, 40) for scene in SCENES]
    assert found == pytest.approx(expected_db, abs=2)


def test_reconstruction_nulls_in_two_angles():
    assert mean_loss_db(METHODS["reconstruction"](), "plane", "look", 5) < 1
    with pytest.raises(InputError, match="set integrate = false"):
        mean_loss_db(METHODS["reconstruction"](integrate=True), "plane", "look", 1)


@pytest.mark.parametrize(("array", "uncertainty"), [("1×10", 0.3), ("3×4", 0.05)])
def test_robust_capon_solves_its_own_problem(array, uncertainty):
    problem = Trial(array, "elements", 10, 0).problem
    d, inverse = problem.steering, np.linalg.inv(problem.covariance)
    a = cp.Variable(len(d), complex=True)
    cost = cp.norm(np.linalg.cholesky(inverse).conj().T @ a)
    cp.Problem(cp.Minimize(cost), [cp.norm(a - d) <= (uncertainty * len(d)) ** 0.5]).solve(
        "CLARABEL"
    )
    actual = a.value * len(d) ** 0.5 / np.linalg.norm(a.value)
    expected = inverse @ actual / np.vdot(actual, inverse @ actual)
    found = METHODS["robust-capon"](uncertainty=uncertainty).solve(problem).weights
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


def test_without_the_geometry_methods_say_so():
    problem = Trial("1×10", "exact", 10, 0).problem
    problem.geometry = None
    assert "without its geometry" in SELFCAL.solve(problem).fallback
    with pytest.raises(InputError, match="needs the array's geometry"):
        METHODS["reconstruction"]().solve(problem)
    sides = problem.steering_tx, problem.steering_rx
    with pytest.raises(InputError, match="3 × 4 elements, but the steering vectors have 1 × 10"):
        Problem(problem.covariance, *sides, geometry=Geometry(ARRAYS["3×4"][0], 3))


@pytest.mark.parametrize(
    ("arguments", "kept"), [({}, True), ({"sector_deg": 2}, False), ({"similarity": 0.9}, False)]
)
def test_the_sector_and_the_similarity_say_what_belongs_to_the_target(arguments, kept):
    array, rng = MimoArray(tx={"elements": 6}, rx={"elements": 8}), np.random.default_rng(0)
    paths = array.steering([0, 4, 40])
    samples = gaussian(rng, 100, 48) + gaussian(rng, 100, 3) * [10, 8, 30] @ paths
    look = array.tx.steering(0), array.rx.steering(0)
    problem = Problem.from_samples(samples, *look, geometry=Geometry(array, 0))
    gains = np.abs(paths @ METHODS["selfcal"](**arguments).solve(problem).weights.conj())
    assert gains[1] > 0.5 * gains[0] if kept else gains[1] < 0.02 * gains[0]


def test_one_methods_default_sector_does_not_become_anothers():
    table = load_scenario("paper", {"compare": ["selfcal", "reconstruction"]}).table()
    found = load_scenario(table).methods()
    assert (found["selfcal"].sector_deg, found["reconstruction"].sector_deg) == (7, 5)


def test_a_plugin_keeps_a_name_that_was_free_but_takes_no_other(monkeypatch):
    monkeypatch.setattr(methods, "installed", lambda _: {"reconstruction": None, "smi": None})
    monkeypatch.setattr(methods, "load_plugin", lambda *_: METHODS["conventional"])
    assert methods.method_class("reconstruction") is METHODS["conventional"]
    assert all(methods.method_class(name) is METHODS[name] for name in ("smi", "robust-capon"))


def test_the_standard_study_runs_every_method_on_another_array_and_names_it():
    changes = {"trials": 2, "target.snr_db": [20], "array.tx.elements": 3, "array.rx.elements": 4}
    result = run_study("standard", changes, workers=1)
    assert set(result["method"]) == {"optimum", *METHODS}
    assert (result["loss_db"][result["method"] == "selfcal"] < 1).all()
    assert "3×4 array" in result.figures()[0].get_suptitle()
