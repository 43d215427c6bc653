"""Large jobs stay in bounds and in touch; runs without a result, and harmful binds, fail."""

import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest

from beamformer import InputError
from beamformer.methods.classical import Conventional
from dsp import DspSettings
from dsp.beams import covariance
from dsp.beams.window import Window
from mimobeam import run_scenario
from mimobeam.nodes.dsp import long_steps
from mimobeam.nodes.dsp.node import DspNode, DspOptions
from mimobeam.nodes.pipeline.statistics import summarise
from mimobeam.wire.network import Network
from mimobeam.wire.publisher import Publisher
from mimobeam.wire.receiver import Receiver
from tests.support import gaussian, json_lines, mimobeam, sample_covariance, sets, succeed, until


def test_a_large_array_gets_through_the_warm_up():
    large = {
        "array.tx.elements": 512,
        "array.rx.elements": 8,
        "beamformer": {"method": "chebyshev"},
    }
    assert (
        json_lines(succeed("run", "--pulses", 100, "--json", *sets(large)).stdout)[1]["updates"]
        == 1
    )


def test_a_long_step_shows_progress_and_stops_when_told(start, monkeypatch, caplog):
    stop, over, solve = threading.Event(), threading.Event(), Conventional.solve

    def endless(method, problem):
        if problem.channels == 512:  # and not in the warm-up
            until(lambda: "still working on the results due by pulse" in caplog.text)
            stop.set()
            over.wait(90)
        return solve(method, problem)

    monkeypatch.setattr(Conventional, "solve", endless)
    monkeypatch.setattr(long_steps, "_FIRST_REPORT_S", 0.0)
    caplog.set_level("INFO", "mimobeam")
    changes = {"array.tx.elements": 32, "array.rx.elements": 16}
    changes["beamformer"] = {"method": "conventional"}
    source = start("sim", "paper", "--bind", "127.0.0.1:*", *sets(changes))
    with Network() as network:
        links = Receiver(network, source.address()), Publisher(network, "127.0.0.1:*")
        node = DspNode(*links, DspOptions(), stop)
        node.serve()
    over.set()
    assert node.left_a_step
    assert (node.summary.updates, node.summary.complete) == (0, False)


def test_a_windows_partial_sums_stay_within_their_budget(monkeypatch):
    rows = gaussian(np.random.default_rng(0), 4500, 64)
    monkeypatch.setattr(covariance, "_PARTIAL_SUMS_BYTES", 2 * rows[:4096].nbytes)
    monkeypatch.setattr(covariance, "_PRODUCTS_AT_ONCE", 100 * 64**2)
    covariance.outer_sum(rows[:1])  # imports SciPy
    window = Window(DspSettings(window=4096, update_every=7), 64, 0)
    tracemalloc.start()
    for block in np.split(rows, 45):
        window.append(block)
    for stop in range(4096, 4500, 7):
        found = window.problem(stop, np.ones(8), np.ones(8)).covariance
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.45 * rows[:4096].nbytes
    np.testing.assert_allclose(found, sample_covariance(rows[stop - 4096 : stop]), atol=1e-12)


def test_a_run_whose_every_update_is_faulty_fails(tmp_path):
    rows = gaussian(np.random.default_rng(0), 300, 4)
    rows[::50] = np.nan
    np.save(tmp_path / "a.npy", rows)
    (tmp_path / "a.toml").write_text(
        "capture.file = 'a.npy'\narray = {tx.elements = 2, rx.elements = 2}"
    )
    done = mimobeam("run", tmp_path / "a.toml")
    assert done.returncode == 1
    assert "every update was faulty: pulse 0 is NaN" in done.stderr


def test_the_summary_shows_bad_periods_and_powers_at_equal_gain():
    result = run_scenario(
        "demo", {"pulses": 30_000, "dsp.update_every": 300, "compare": ["conventional"]}
    )
    for summary in summarise(result.updates):
        own = result.of(summary.method)
        loss_db = own.optimum_sinr_db - own.sinr_db
        assert summary.median_loss_db == pytest.approx(
            np.median(loss_db), abs=0.0025 * (1 + np.median(loss_db))
        )
        assert summary.worst_loss_db == pytest.approx(loss_db.max())
        looks = result.scenario.array.steering(own.column("look_deg"))
        gains = np.abs(np.vecdot(own.weights, looks)) ** 2
        assert summary.mean_look_power == pytest.approx(np.mean(own.column("output_power") / gains))


def test_an_ipc_address_never_replaces_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("mine")
    with Network() as network, pytest.raises(InputError, match="exists, and is not a socket"):
        Publisher(network, "ipc://notes")
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize("name", ["dsp.py", "sim.py"])
def test_a_users_file_that_hides_a_package_is_named(tmp_path, name):
    (tmp_path / name).write_text("")
    (tmp_path / "script.py").write_text("from mimobeam import run_scenario")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert f"{tmp_path / name} hides mimobeam's own package" in done.stderr
    assert "rename it" in done.stderr


def test_a_child_reads_its_lifeline_from_another_descriptor_than_standard_input():
    """On Windows, a pending read of standard input would hang the loading of a BLAS."""
    code = (
        "import os, threading; from mimobeam.nodes import child; stop = threading.Event(); "
        "child._job(stop); print(os.path.samestat(os.fstat(0), os.stat(os.devnull)), stop.wait(60))"
    )
    done = subprocess.run([sys.executable, "-c", code], input=b"{}\n", capture_output=True)
    assert done.stdout.split() == [b"True", b"True"]
