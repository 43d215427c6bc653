"""A study honours what it is asked for, or says that it cannot; and resumes release 0.1's work."""

import json
import shutil
from pathlib import Path

import pytest

from beamformer import InputError
from mimobeam import load_scenario, run_study
from mimobeam.study.journal import Journal
from mimobeam.study.plan import load_plan

OLD = Path(__file__).parents[2] / "fixtures/study-0.1"
JAMMER = {
    "scenario": "demo",
    "methods": ["lsmi"],
    "trials": 2,
    "sweep": {"jammers.0.inr_db": [0, 20, 40]},
}


def scenarios(study, changes):
    return [point.scenario for point in load_plan(study, changes).points]


@pytest.mark.parametrize("key", ["target.snr_db", "Target.SNR_db"])
def test_a_given_value_takes_the_place_of_the_swept_ones(key):
    assert [s.target.snr_db for s in scenarios("paper", {key: 7})] == [7]
    assert [s.target.snr_db for s in scenarios("paper", {key: [1, 2]})] == [1, 2]
    recorded = load_plan("paper", {key: 7}).table()["study"]
    assert (recorded["sweep"], recorded["set"]) == ({"target.snr_db": [7]}, {})


def test_a_given_value_wins_in_joined_keys_in_swept_tables_and_in_cases():
    study = {"methods": ["lsmi"], "sweep": {"array.tx.elements, array.rx.elements": [[2, 3], 4]}}
    found = scenarios(study, {"array.tx.elements": 5})
    assert [(s.array.tx.size, s.array.rx.size) for s in found] == [(5, 3), (5, 4)]

    study["sweep"] = {"target.mismatch": [{"model": "gaussian"}, {"model": "student"}]}
    assert [s.target.mismatch.power for s in scenarios(study, {"target.mismatch.power": 2})] == [
        2,
        2,
    ]

    plan = load_plan("guarantee", {"target.mismatch.power": 2})
    assert {point.scenario.target.mismatch.power for point in plan.points} == {2}
    assert "takes the place of 3 in the case 'Gaussian, 10 times the power'" in plan.notes[0]


def test_a_given_key_means_what_it_does_to_a_run():
    changes = {"beamformer.probability": 0.94, "beams.0.angle_deg": 5, "target.snr_db": 0}
    (scenario,), run = scenarios("paper", changes), load_scenario("paper", changes)
    assert (scenario.beams, scenario.method("tight")) == (run.beams, run.method("tight"))


def test_a_swept_length_is_the_trials():
    study = {"methods": ["lsmi"], "sweep": {"pulses": [100, 700]}}
    assert [s.pulses for s in scenarios(study, {})] == [100, 700]


def test_a_source_that_comes_too_late_is_named_with_a_remedy_that_works(caplog):
    late = run_study(JAMMER, workers=1)
    assert "jammers.0 has no effect: it switches on at 10 s" in caplog.text
    assert "Set pulses = 20200" in late.notes[0]
    assert "inr_db changed nothing" in late.notes[1]
    on = run_study(JAMMER, {"pulses": 20200}, workers=1)
    assert (on.notes, len(set(on["sinr_db"]))) == ([], 6)


@pytest.mark.parametrize(
    ("changes", "silent"),
    [
        ({"pulses": 50_000}, True),
        ({"pulses": 48_100}, False),
        ({"pulses": 50_000, "jammers.0.repeat_s": 14.5}, False),
        ({"pulses": 50_000, "jammers.0.repeat_s": 16}, True),
        ({"pulses": 50_000, "dsp.forgetting": 0.999}, False),
        ({"sweep": {"jammers.0.on_s": [0, 5]}}, False),
    ],
)
def test_a_source_is_silent_only_if_it_is_off_in_all_the_pulses_that_count(changes, silent):
    assert bool(load_plan(JAMMER, changes).notes) == silent


@pytest.mark.parametrize(
    ("study", "changes", "note"),
    [
        ("paper", {"beamformer.method": "smi"}, r"as in methods = [...]"),
        ("paper", {"link.truth": False}, "link.truth has no effect"),
        ("paper", {"set.target.snr_db": 3}, "the sweep of target.snr_db takes its place"),
        ("paper", {"target": {"angle_deg": 1, "snr_db": 1}}, "target.snr_db is swept"),
        ("paper", {"cases": [{"name": "a", "worst_case": True}]}, "worst_case has no effect"),
        ("convergence", {"beamformer.loading": 3}, "not an argument of gaussian"),
        ("selfcal", {"target.angle_deg": 3}, "draw replaces it"),
        ("detection", {"dsp.window": 32}, "scores detections, not beams"),
    ],
)
def test_a_key_that_can_have_no_effect_is_named(study, changes, note):
    assert note in "".join(load_plan(study, changes).notes)


def test_whatever_else_changes_nothing_is_found_in_the_trials():
    study = {"methods": ["lsmi"], "trials": 2, "cases": [{"name": "a"}, {"name": "b"}]}
    study["sweep"] = {"target.snr_db": [0, 10], "dsp.update_every": [50, 100]}
    assert run_study(study, workers=1).notes == [
        "update_every changed nothing: every value gave the same trials",
        "the cases 'a' and 'b' gave the same trials",
    ]


def journal(folder):
    lines = (folder / "trials.jsonl").read_text().split("\n")[1:]
    return {tuple(entry["batch"]): entry["trials"] for entry in map(json.loads, lines)}


def test_a_folder_of_the_first_release_resumes_and_only_what_was_wrong_runs_again(tmp_path, caplog):
    out = shutil.copytree(OLD / "guarantee", tmp_path / "out")
    resumed = run_study(OLD / "guarantee.toml", {"trials": 30}, out=out, workers=1)
    assert "25 trials of release 0.1 will run again, because the guarantee" in caplog.text
    before, now = journal(OLD / "guarantee"), journal(out)
    assert now[0, 0, 25] == before[0, 0, 25]
    assert now[1, 0, 25] != before[1, 0, 25]
    assert journal(out / "release-0.1") == before

    fresh = run_study(OLD / "guarantee.toml", {"trials": 30}, workers=1)
    for column in "sinr_db", "achieved":
        assert resumed[column] == pytest.approx(fresh[column], abs=1e-6, nan_ok=True)
    caplog.clear()
    run_study(OLD / "guarantee.toml", {"trials": 30}, out=out, workers=1)
    assert "again" not in caplog.text


def test_trials_of_a_corrected_method_run_again_on_the_same_draws(tmp_path, caplog):
    out = shutil.copytree(OLD / "selfcal", tmp_path / "out")
    with pytest.raises(InputError, match="another study"):
        run_study(OLD / "selfcal.toml", {"seed": 2}, out=out, workers=1)
    run_study(OLD / "selfcal.toml", out=out, workers=1)
    assert "because selfcal has been corrected" in caplog.text
    for old, new in zip(journal(OLD / "selfcal")[0, 0, 2], journal(out)[0, 0, 2], strict=True):
        assert new["lsmi"][:2] == pytest.approx(old["lsmi"][:2])


@pytest.mark.parametrize(("measure", "method"), [("angle", "adaptive"), ("sinr", "lsmi")])
def test_a_corrected_detectors_trials_run_again_and_no_others(tmp_path, caplog, measure, method):
    study = {"scenario": "board", "measure": measure, "methods": [method], "trials": 1}
    run_study(study, out=tmp_path, workers=1)
    settings = json.loads((tmp_path / "settings.json").read_text())
    del settings["stages"]
    (tmp_path / "settings.json").write_text(json.dumps(settings | {"mimobeam": "0.2.0"}))
    for stale in measure == "angle", False:
        caplog.clear()
        run_study(study, out=tmp_path, workers=1)
        assert ("of release 0.2 will run again, because the detector" in caplog.text) == stale
    assert (tmp_path / "release-0.2/results.csv").exists() == (measure == "angle")


def test_a_study_that_gains_points_keeps_its_trials_and_one_that_loses_them_is_refused(tmp_path):
    out, key = shutil.copytree(OLD / "guarantee", tmp_path / "out"), "target.pointing_error_deg"
    with pytest.raises(InputError, match="another study"):
        run_study(OLD / "guarantee.toml", {key: [0]}, out=out, workers=1)
    plan = load_plan(OLD / "guarantee.toml", {key: [15, 1, 0]})
    for _ in range(2):
        with Journal(out, plan, force=False):
            assert journal(out) == {(2, 0, 25): journal(OLD / "guarantee")[0, 0, 25]}
