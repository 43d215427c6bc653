"""`selfcal` on steady echoes, in scenes that are built and scored here with plain NumPy."""

import numpy as np
import pytest

from beamformer import METHODS, LinearArray, MimoArray, Problem
from dsp.beams.doppler_search import strongest_doppler
from dsp.beams.training import target_free_problem
from mimobeam import run_scenario
from tests.support import gaussian

SELFCAL, CHEBYSHEV = METHODS["selfcal"](), METHODS["chebyshev"]()


def filled(m_t, m_r):
    return MimoArray(tx=LinearArray(elements=m_t), rx=LinearArray(elements=m_r))


def board(m_t):
    return MimoArray(tx=LinearArray(elements=m_t, spacing=2), rx=LinearArray(elements=4))


class Scene:
    """Tones from random directions, on an array with errors of 1 dB and 10°."""

    def __init__(self, seed, array, powers_db, lines, *, pulses=128, jammer=False, pair_errors=0.0):
        rng, (m_t, m_r) = np.random.default_rng([7001, seed]), (array.tx.size, array.rx.size)
        gain_t, gain_r = 1 + 0.21 * gaussian(rng, m_t), 1 + 0.21 * gaussian(rng, m_r)
        gains = np.kron(gain_t, gain_r) * (1 + pair_errors * gaussian(rng, m_t * m_r))
        look = rng.uniform(-20, 20)
        angles = look + rng.choice([-1, 1], 3) * rng.uniform(14, 45, 3)
        angles[0] = look + rng.uniform(-2, 2)
        amplitudes = 10 ** (np.array(powers_db)[:, None] / 20)
        echoes = amplitudes * gains * array.steering(angles[: len(lines)])
        self.clock, self.doppler = np.arange(pulses), lines[0] / pulses
        turns = np.outer(self.clock, lines) / pulses + rng.random(len(lines))
        self.samples = gaussian(rng, pulses, m_t * m_r) + np.exp(2j * np.pi * turns) @ echoes
        self.target, self.others = echoes[0], echoes[1:]
        if jammer:  # outside the receive array's main lobe
            bearing = look - np.sign(look) * rng.uniform(25, 55)
            jamming = np.kron(np.eye(m_t), 10**1.5 * gain_r * array.rx.steering(bearing))
            self.samples += gaussian(rng, pulses, m_t) @ jamming
            self.others = np.vstack([self.others, jamming])
        self.look = array.tx.steering(look), array.rx.steering(look)

    def window(self):
        return Problem.from_samples(self.samples, *self.look)

    def target_free(self, found=False):
        doppler, steering = self.doppler, np.kron(*self.look)
        if found:
            doppler = strongest_doppler(self.samples, self.clock, steering, 0 * steering.real, None)
        return target_free_problem(self.samples[:, None], 0, self.clock, doppler, *self.look, None)

    def loss_db(self, solution):
        unwanted = np.eye(len(self.target)) + self.others.T @ self.others.conj()
        w, best = solution.weights, np.vdot(self.target, np.linalg.solve(unwanted, self.target))
        achieved = abs(np.vdot(w, self.target)) ** 2 / np.vdot(w, unwanted @ w).real
        return 10 * np.log10(best.real / achieved)


def losses(method, scenes, problem=Scene.window):
    return np.array([scene.loss_db(method.solve(problem(scene))) for scene in scenes])


@pytest.mark.parametrize("size", [(10, 10), (4, 6)], ids=str)
@pytest.mark.parametrize("lines_apart", [0, 0.02, 0.2])
def test_a_coherent_reflector_is_nulled_and_not_collected(size, lines_apart):
    ours, robust = [], []
    for powers_db in (0, 0), (0, 20), (10, 10), (20, 0), (20, 20):
        scenes = [Scene(seed, filled(*size), powers_db, [0, lines_apart]) for seed in range(8)]
        ours.append(losses(SELFCAL, scenes).mean())
        robust.append(losses(CHEBYSHEV, scenes).mean())
    assert (np.array(ours) < np.array(robust) + 0.5).all()
    assert np.mean(ours) < np.mean(robust) / 3  # which falling back every time would not give


def test_two_still_reflectors_in_the_papers_scene():
    still = {"target.doppler_hz": 0, "interferers.0.doppler_hz": 0, "interferers.0.inr_db": 10}
    result = run_scenario("paper", still | {"beamformer.method": "selfcal", "pulses": 500})
    assert max(update.optimum_sinr_db - update.sinr_db for update in result.updates) < 1


@pytest.mark.parametrize("problem", [Scene.window, Scene.target_free])
def test_multipath_is_combined_only_on_request(problem):
    scene = Scene(0, filled(8, 8), [10, 6], [5, 5])
    for combine, wanted in (False, 0), (True, 10**-0.4):
        weights = METHODS["selfcal"](combine_multipath=combine).solve(problem(scene)).weights
        direct, copy = np.abs(np.array([scene.target, *scene.others]) @ weights.conj())
        assert copy / direct == pytest.approx(wanted, abs=0.1)


@pytest.mark.parametrize("m_t", [2, 3])
@pytest.mark.parametrize("jammer", [False, True])
@pytest.mark.parametrize("snr_db", [-10, 20])
def test_target_free_training_comes_near_the_optimum_on_a_board(m_t, jammer, snr_db):
    scenes = [
        Scene(
            seed, board(m_t), [snr_db, 20, 20], [13.3, -26, 41.6], jammer=jammer, pair_errors=0.06
        )
        for seed in range(20)
    ]
    for found in False, True:
        ours, robust = (
            losses(method, scenes, lambda scene, found=found: scene.target_free(found))
            for method in (SELFCAL, CHEBYSHEV)
        )
        assert ours.mean() < 0.75
        assert np.percentile(ours, 95) < 1.5
        assert robust.mean() < (3 if jammer else 1.5)


def test_target_free_training_measures_a_strong_targets_vector():
    scenes = [Scene(seed, filled(10, 10), [10, 20], [9, -30]) for seed in range(5)]
    assert losses(SELFCAL, scenes, Scene.target_free).mean() < 0.1  # the errors alone cost 0.4 dB


@pytest.mark.parametrize(("method", "most_db"), [(SELFCAL, 1), (METHODS["lsmi"](), 2)])
def test_an_echo_from_elsewhere_inside_the_targets_band_is_still_nulled(method, most_db):
    scenes = [Scene(seed, board(3), [0, 20], [9, 9.6]) for seed in range(10)]
    assert losses(method, scenes, Scene.target_free).mean() < most_db


@pytest.mark.parametrize("lines_off", [1, 2])
def test_a_strong_target_that_spills_out_of_its_band_is_not_nulled(lines_off):
    scenes = [Scene(seed, filled(6, 6), [40, 20], [9, -30], jammer=True) for seed in range(4)]
    for scene in scenes:
        scene.doppler += lines_off / 128
    assert losses(SELFCAL, scenes, Scene.target_free).max() < 1


def test_an_echo_that_the_training_barely_holds_is_nulled_in_full():
    scenes = [Scene(seed, filled(6, 6), [10, 10, 20], [0, 0.05, 30]) for seed in range(8)]
    assert losses(SELFCAL, scenes, Scene.target_free).mean() < 0.7


def test_a_tracked_target_that_has_left_its_doppler_is_not_nulled():
    for seed in range(4):
        scene = Scene(seed, board(3), [25, 20], [9, -30])
        scene.doppler += 6 / 128
        problem = scene.target_free()
        problem.mismatch = 0.05 * np.eye(3), 0.05 * np.eye(4)
        assert scene.loss_db(SELFCAL.solve(problem)) < 2
