import numpy as np
import pytest

from beamformer import METHODS, LinearArray, MimoArray, Problem
from beamformer.selfcal.linalg import leading_eigh
from mimobeam import run_scenario
from mimobeam.study.plan import load_plan
from mimobeam.study.trials import Outcome, run_trials
from tests.support import gaussian, sample_covariance

UNSEEN = 10_000  # the first trial: the manual's figures come from trials 0 to 199
SNRS = {"sweep": {"target.snr_db": [-10, 30]}}
EASY, HARD = load_plan("selfcal", SNRS), load_plan("selfcal-hard", SNRS)


def name(point):
    return " ".join(map(str, point.labels.values()))


def losses(plan, point, trials):
    study, scenario = plan.study.model_dump(mode="json"), point.scenario.table()
    results = run_trials(study, scenario, plan.methods, False, range(UNSEEN, UNSEEN + trials))
    outcomes = {method: [Outcome(*trial[method]) for trial in results] for method in plan.methods}
    return {m: np.mean([t.optimum_db - t.sinr_db for t in found]) for m, found in outcomes.items()}


@pytest.mark.parametrize("point", EASY.points, ids=name)
def test_is_within_half_a_decibel_of_the_optimum(point):
    assert losses(EASY, point, 6)["selfcal"] < 0.5


@pytest.mark.parametrize("point", HARD.points, ids=name)
def test_is_no_worse_than_chebyshev_where_its_model_is_strained_and_mostly_far_better(point):
    loss = losses(HARD, point, 8)
    assert loss["selfcal"] < loss["chebyshev"] + 0.5
    if point.scenario.target.snr_db == 30:
        assert loss["selfcal"] < 0.75 * loss["chebyshev"]  # so it cannot just have fallen back


@pytest.mark.parametrize("angle_deg", [9, 11, 15, 25, -50])
def test_does_not_lock_onto_an_interferer_when_the_target_is_absent(angle_deg):
    changes = {"target": None, "dsp.look_deg": 3, "pulses": 1000, "beamformer.method": "selfcal"}
    result = run_scenario(
        "paper", changes | {"interferers": [{"angle_deg": angle_deg, "inr_db": 40}]}
    )
    look, interferer = np.abs(
        result.scenario.array.steering([3, angle_deg]) @ result.weights.conj().T
    )
    assert (interferer < 0.03 * look).all()


@pytest.mark.parametrize("receivers", [4, 10])
def test_noise_alone_leaves_the_beam_as_presumed(receivers):
    empty = {"target": None, "interferers": [], "dsp.look_deg": 3, "pulses": 200}
    changes = {"array.rx.elements": receivers, "beamformer": {"method": "selfcal"}}
    result = run_scenario("paper", empty | changes)
    presumed, weights = result.scenario.array.steering(3), result.weights[-1]
    assert abs(np.vdot(presumed, weights)) > 0.9 * len(presumed) ** 0.5 * np.linalg.norm(weights)


@pytest.mark.parametrize(("apart_deg", "inr_db"), [(5, 20), (5, 10), (7, 0)])
def test_a_resolved_neighbour_in_the_sector_is_not_taken_for_scatter(apart_deg, inr_db):
    scene = {
        "target": {"angle_deg": 3, "snr_db": 20},
        "interferers": [{"angle_deg": 3 + apart_deg, "inr_db": inr_db}],
    }
    result = run_scenario("paper", scene | {"pulses": 200, "beamformer.method": "selfcal"})
    assert result.sinr_db[-1] > result.updates[-1].optimum_sinr_db - 1


def test_assumes_neither_a_noise_level_nor_a_uniform_array():
    rng = np.random.default_rng(0)
    tx, rx = (LinearArray(positions=tuple(np.sort(rng.uniform(0, 4, n)))) for n in (5, 7))
    array = MimoArray(tx=tx, rx=rx)
    gains = np.kron(1 + 0.2 * gaussian(rng, 5), 1 + 0.2 * gaussian(rng, 7))
    target, *others = array.steering([-9, 25, -48]) * gains
    samples = 1e-4 * (gaussian(rng, 80, 35) + 10 * gaussian(rng, 80, 3) @ [target, *others])
    solution = METHODS["selfcal"]().solve(
        Problem.from_samples(samples, tx.steering(-10), rx.steering(-10))
    )
    unwanted = np.eye(35) + 100 * np.transpose(others) @ np.conj(others)
    w = solution.weights
    achieved = abs(np.vdot(w, target)) ** 2 / np.vdot(w, unwanted @ w).real
    assert achieved > 0.95 * np.vdot(target, np.linalg.solve(unwanted, target)).real
    assert solution.fallback is None


def test_says_when_it_falls_back_and_then_is_chebyshev():
    small = {"array.tx.elements": 1, "array.rx.elements": 3, "beamformer": {"method": "selfcal"}}
    result = run_scenario("paper", small | {"pulses": 300, "compare": ["chebyshev"]})
    assert all(u.fallback.startswith("chebyshev, because too few") for u in result.updates[::2])
    assert np.array_equal(result.weights, result.of("chebyshev").weights)


@pytest.mark.parametrize("look_deg", [-15.9, -12.9, -18.9])
@pytest.mark.parametrize("training", ["window", "target-free"])
def test_separates_two_real_movers(shared, look_deg, training):
    changes = {"beamformer.method": "selfcal", "dsp.look_deg": look_deg, "dsp.training": training}
    output = run_scenario(shared / "scenarios/two_movers.toml", changes).output
    power = np.abs(np.fft.fft(output * np.hanning(128))) ** 2
    assert power[-11:-8].sum() > 10**2.5 * power[6:9].sum()
    assert power[-11:-8].sum() > 10**4.5 * np.median(power)


@pytest.mark.parametrize("channels", [32, 51, 100])
@pytest.mark.parametrize("power", [0.05, 100])  # near the noise, and far above it
def test_the_leading_eigenvectors_are_numpys(channels, power):
    rng = np.random.default_rng(channels)
    sources = power**0.5 * gaussian(rng, 200, 3) @ gaussian(rng, 3, channels)
    covariance = sample_covariance(gaussian(rng, 200, channels) + sources)
    values, leading = leading_eigh(covariance)
    expected, vectors = np.linalg.eigh(covariance)
    np.testing.assert_allclose(values, expected[::-1], rtol=1e-9)
    np.testing.assert_allclose(
        np.abs(vectors[:, :-4:-1].conj().T @ leading(3)), np.eye(3), atol=1e-9
    )
