import csv
import os
import re
import signal
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from beamformer import InputError
from mimobeam import run_study
from mimobeam.settings.bundled import bundled
from mimobeam.study.conduct import run_batches
from mimobeam.study.journal import Journal
from mimobeam.study.measures import LAYOUTS
from mimobeam.study.plan import load_plan
from mimobeam.study.result import StudyResult
from mimobeam.study.statistics import tabulate
from tests.support import free_address, refused, succeed, until

STUDY = """
title = "costs $5, or $6_^"
methods = ["lsmi", "gaussian", "chebyshev"]
trials = 200
[set]
array = { tx.elements = 4, rx.elements = 4 }
beamformer = { eta_tx = "", max_sweeps = 8 }
[sweep]
beamformer.probability = [0.5, 0.7, 0.99]
[[cases]]
name = "=1+1"
"""


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """A study file, and its results from one local worker."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "study.toml").write_text(STUDY, "utf-16")
    succeed("study", folder / "study.toml", "--out", folder / "out", "--workers", 1)
    return folder / "study.toml", folder / "out"


def test_the_papers_experiment_matches_the_reference(shared, tmp_path):
    succeed("study", "paper", "--out", tmp_path, "--trials", 400)
    ours, reference = rows(tmp_path / "results.csv"), rows(shared / "reference/paper_sinr.csv")
    assert list(ours[0]) == list(reference[0])
    for new, old in zip(ours, reference, strict=True):
        assert (new["snr_db"], new["method"]) == (old["snr_db"], old["method"])
        spread = np.hypot(float(new["stderr_db"]), float(old["stderr_db"]))
        assert abs(float(new["sinr_db"]) - float(old["sinr_db"])) < 3.5 * spread < 1.8
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_no_point_is_dropped_and_all_see_the_same_draws(done):
    table = {(row["probability"], row["method"]): row for row in rows(done[1] / "results.csv")}
    assert len(table) == 12
    assert table["0.99", "chebyshev"]["status"].startswith("infeasible")
    assert "trials did not converge" in table["0.5", "gaussian"]["status"]
    assert table["0.5", "lsmi"]["sinr_db"] == table["0.99", "lsmi"]["sinr_db"]
    assert table["0.5", "lsmi"]["case"] == "'=1+1"


def batches_done(folder):
    journal = folder / "trials.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def test_an_interrupted_study_resumes_to_the_same_results(done, start, tmp_path):
    command = "study", done[0], "--out", tmp_path, "--workers", 2
    study = start(*command, start_new_session=True)
    until(lambda: batches_done(tmp_path) >= 2)
    os.killpg(study.process.pid, signal.SIGINT)  # as a terminal does
    assert study.finish(1).err[-1] == "error: interrupted\n"
    with (tmp_path / "trials.jsonl").open("a") as journal:
        journal.write('\n{"batch": [2, 175, 200], "tri')
    assert "resuming" in succeed(*command).stderr
    assert (tmp_path / "results.csv").read_bytes() == (done[1] / "results.csv").read_bytes()
    assert "another study" in refused(*command, "--set", "seed=7")


def test_a_real_cluster_survives_a_lost_worker_and_a_lost_scheduler_is_named(done, start, tmp_path):
    address, quiet = free_address(), {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    local = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    dask = sys.executable, "-m", "dask"
    scheduler = subprocess.Popen([*dask, "scheduler", "--host", address, *local], **quiet)
    options = "--no-nanny", "--nthreads", "1", "--host", "127.0.0.1", *local
    workers = [subprocess.Popen([*dask, "worker", address, *options], **quiet) for _ in range(2)]
    try:
        from distributed import Client

        with Client(address, timeout=60) as client:
            client.wait_for_workers(2)
        study = start("study", done[0], "--out", tmp_path, "--scheduler", address)
        until(lambda: batches_done(tmp_path) >= 4)
        workers[0].kill()
        assert batches_done(tmp_path) < 24
        study.finish()

        cut = tmp_path / "cut"
        study = start("study", done[0], "--out", cut, "--scheduler", address)
        until(lambda: batches_done(cut))
        scheduler.kill()
        assert "lost the connection to the Dask scheduler" in study.finish(1).err[-1]
    finally:
        for process in (*workers, scheduler):
            process.kill()
            process.wait()
    assert (tmp_path / "results.csv").read_bytes() == (done[1] / "results.csv").read_bytes()


@pytest.mark.parametrize("name", bundled("studies"))
def test_every_bundled_study_makes_its_table_and_figure(name, tmp_path):
    plan = load_plan(name, {"trials": 2})
    assert plan.notes == []
    plan.points[:] = plan.points[:4]
    with Journal(tmp_path, plan, force=False) as journal:
        run_batches(plan, journal, None, None, here=True)
        result = StudyResult(plan, tabulate(plan, journal), [])
    assert np.isfinite(result[LAYOUTS[plan.study.measure].columns[0]]).all()
    (figure,) = result.figures()
    assert any(np.isfinite(line.get_ydata()).any() for line in figure.axes[0].lines)


def test_python_gives_the_commands_table(done):
    result = run_study(done[0], {"sweep.beamformer.probability": [0.5, 0.99]}, workers=1)
    written = [row for row in rows(done[1] / "results.csv") if row["probability"] != "0.7"]
    assert [list(row) for row in result.rows] == [list(row) for row in written]
    assert result["sinr_db"] == pytest.approx(
        [float(row["sinr_db"] or "nan") for row in written], abs=1e-4, nan_ok=True
    )
    assert result["probability"].tolist() == [0.5] * 4 + [0.99] * 4
    assert "highest probability that would work" in repr(result)
    with pytest.raises(KeyError, match="did you mean sinr_db"):
        result["sinr"]


def test_a_script_needs_no_main_guard_and_a_notebook_gets_text_as_text(tmp_path):
    (tmp_path / "script.py").write_text(
        "from mimobeam import run_study\n"
        "study = {'methods': ['lsmi'], 'trials': 2, 'cases': [{'name': '<b>'}]}\n"
        "print(run_study(study)._repr_html_())\n"
    )
    ran = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (ran.stdout.count("<td>&lt;b&gt;</td>"), "Traceback" in ran.stderr) == (2, False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sweep": {"target.snr": [1]}}, "at snr = 1: unknown key target.snr; did you mean snr_db"),
        ({"beamformer.loadng": 3}, "did you mean loading"),
        ({"methods": ["lsmy"]}, "did you mean lsmi"),
        ({"measure": "speed"}, "measure"),
        ({"trials": 10**6}, "over the limit"),
        ({"set": {"target": ""}, "sweep": {}}, "with a target"),
        ({"measure": "detection", "methods": ["adaptive"]}, r"no \[radar\]"),
        ({"measure": "angle", "scenario": "board"}, "choose methods from adaptive"),
        ({"methods": ["smi"], "sweep.beamformer.loading": [1, 2]}, "not an argument of smi"),
        ({"methods": ["stap"]}, "is a detector"),
        ({"scenario": 5}, "a path, a bundled name or a table"),
        ({"draw": {"doppler_hz": [0, 1]}}, "needs a steady echo"),
        ({"draw": {"range_m": [1, 99]}, "scenario": "board"}, "within the gates"),
        ({"draw": {}, "beams": [{"angle_deg": 3}]}, "beams.0.angle_deg would stay put"),
    ],
)
def test_a_bad_study_is_refused_before_it_runs(changes, message):
    with pytest.raises(InputError, match=message):
        load_plan("paper", changes)


def test_the_manuals_examples_work(request):
    page = (request.config.rootpath / "docs/studies.md").read_text(encoding="utf-8")
    examples, names = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.S)), {}
    exec(examples["python"], names)
    assert 10 < names["sinr_db"][0] < names["sinr_db"][1]
    plan = load_plan(tomllib.loads(examples["toml"]), {})
    assert [point.infeasible for point in plan.points] == [{}] * 8
