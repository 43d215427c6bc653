import math

import numpy as np
import pytest

from mimobeam import load_scenario, run_scenario, run_study
from mimobeam.study.draws import trial_scenario
from mimobeam.study.theory import detection_probability, expected
from sim import Simulator

TWO_TARGETS = {
    "prf_hz": 5000,
    "array": {"tx": {"elements": 2, "spacing": 2}, "rx": {"elements": 4}},
    "radar": {"carrier_ghz": 77, "gates": 32, "gate_m": 0.5, "frame_pulses": 32},
    "targets": [
        {"angle_deg": -20, "range_m": 4, "velocity_m_s": 1, "snr_db": 10},
        {"angle_deg": 25, "range_m": 11, "velocity_m_s": -2, "snr_db": 0},
    ],
}


def test_theory_gives_the_textbooks_probabilities():
    assert detection_probability(10**1.318, -math.log(1e-6)) == pytest.approx(0.9, abs=1e-3)
    assert detection_probability(10**1.6, -math.log(1e-4), 1) == pytest.approx(0.798, abs=1e-3)
    powers = np.random.default_rng(0).gamma(2, 20 / 2, 3000)  # Swerling 3
    mixed = np.mean([detection_probability(power, 9.0) for power in powers])
    assert detection_probability(20, 9.0, 3) == pytest.approx(mixed, abs=0.02)


def test_the_bound_in_noise_is_the_closed_form_and_a_jammer_raises_it():
    def theory(changes):
        scenario = load_scenario("board", changes)
        return expected(scenario, Simulator(scenario).truth_at(0))

    clear, snr = theory({}), 64 * 12 * 1.5
    sine = 1 / (2 * np.pi * np.sqrt(2 * snr * np.var(0.5 * np.arange(12))))
    assert clear.integrated_snr_db == pytest.approx(10 * np.log10(snr))
    assert clear.bound_deg == pytest.approx(np.rad2deg(sine / np.cos(np.deg2rad(10))), rel=1e-5)
    assert theory({"jammers": [{"angle_deg": 20, "inr_db": 30}]}).bound_deg > 1.3 * clear.bound_deg


def test_detection_follows_theory_and_a_jammer_blinds_only_fixed_beams():
    changes = {"target.snr_db": -14.61, "trials": 60, "methods": ["adaptive"], "cases": []}
    (row,) = run_study("detection", changes, workers=1).rows
    assert 0.2 < row["pd_theory"] < 0.8
    assert row["pd"] == pytest.approx(row["pd_theory"], abs=0.2)

    changes = {"target.snr_db": -11.61, "trials": 25, "cases": []}
    changes["jammers"] = [{"angle_deg": 0, "inr_db": 30}]
    adaptive, conventional = run_study("detection", changes, workers=1)["pd"]
    assert adaptive > 0.8 > 0.2 > conventional


def test_false_alarms_and_angle_errors_are_measured_against_what_was_asked_and_the_bound():
    changes = {"detect.pfa": 1e-3, "trials": 20, "methods": ["adaptive"], "cases": []}
    (row,) = run_study("false-alarms", changes, workers=1).rows
    assert row["asked_per_frame"] == pytest.approx(64 * 128 * 1e-3, rel=0.1)
    assert 0.5 < row["ratio"] < 1.5
    changes = {"target.snr_db": -0.61, "trials": 100, "cases": []}
    (row,) = run_study("angle", changes, workers=1).rows
    assert 0.9 < row["over_bound"] < 1.4


def test_training_without_the_target_meets_its_targets_on_small_boards():
    def rows(training, snrs_db, trials):
        changes = {"dsp.training": training, "target.snr_db": snrs_db, "trials": trials, "seed": 2}
        result = run_study("training", changes | {"methods": ["chebyshev", "selfcal"]}, workers=1)
        return [row for row in result.rows if row["method"] != "optimum"]

    assert min(row["loss_db"] for row in rows("window", [20], 10) if row["method"] != "selfcal") > 3
    for row in rows("target-free", [-10, 20], 100):
        if row["method"] == "selfcal":
            assert row["loss_db"] <= 0.75 and row["loss_p95_db"] <= 1.5, row
        else:
            assert row["loss_db"] <= (3 if "jammer" in row["case"] else 1.5), row


@pytest.mark.parametrize(
    "beams",
    [
        [{"range_m": 4, "angle_deg": -20}, {"range_m": 11, "angle_deg": 25}],
        [{"follow": "strongest"}, {"range_m": 11, "angle_deg": 25}],
    ],
    ids=["fixed", "following"],
)
def test_each_beam_has_the_rows_that_a_run_would_give(beams):
    scenario = TWO_TARGETS | {"beams": beams, "pulses": 320}
    study = {"scenario": scenario, "methods": ["chebyshev"], "trials": 1, "pulses": 320}
    result = run_study(study, workers=1)
    seed = trial_scenario(load_scenario(scenario), None, 0).seed
    updates = run_scenario(scenario, {"seed": seed}).updates
    assert result["beam"].tolist() == [0, 0, 1, 1]
    assert result["sinr_db"][1] == pytest.approx([u for u in updates if u.beam == 0][-1].sinr_db)
    assert result["sinr_db"][0] - result["sinr_db"][2] == pytest.approx(10, abs=1)
