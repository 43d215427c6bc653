"""Users' own beamformers, detectors and trackers: installed, or passed as objects."""

import csv
import math
import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import BaseModel, Field

import mimobeam
from dsp.points import TRACK_DTYPE
from mimobeam.inspection.excerpt import Excerpt
from mimobeam.inspection.returns import strongest_returns
from mimobeam.nodes.workers.processes import Processes
from mimobeam.settings import plugins
from mimobeam.settings.adjusting import DSP_KEYS, adjusted
from mimobeam.settings.stages import DETECTION
from tests.support import RADAR, free_address, json_lines, refused, scenario_file, succeed

PLUGIN = Path(__file__).parent.parent / "examples/plugin"
Cfar = runpy.run_path(str(PLUGIN / "cfar_detector.py"))["Cfar"]
Nearest = runpy.run_path(str(PLUGIN / "nearest_tracker.py"))["Nearest"]
QUIET = RADAR | {"jammers": []}
THEIRS = {"detect": {"method": "cfar", "guard": 3}, "track": {"method": "nearest"}}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    install = ["pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--target"]
    subprocess.run([sys.executable, "-m", *install, folder, PLUGIN], check=True)
    return str(folder)


@pytest.fixture
def there(site, tmp_path):
    """The options of a command that runs where the examples are installed."""
    path = os.pathsep.join([site, *sys.path])
    return {"env": os.environ | {"PYTHONPATH": path}, "cwd": tmp_path}


@pytest.fixture
def here(site, monkeypatch):
    """Installs them in this process."""
    monkeypatch.syspath_prepend(site)
    plugins.installed.cache_clear()
    yield
    plugins.installed.cache_clear()


def test_a_beamformer_serves_run_replay_and_study_but_only_where_it_is_installed(there, tmp_path):
    own = ["--set", "beamformer={method='eigenspace', sources=4}"]
    done = succeed("run", "--pulses", 300, "--record", "own.mcap", "--json", *own, **there)
    assert [u["method"] for u in json_lines(done.stdout)[0] if not u["fault"]] == ["eigenspace"] * 3
    succeed("replay", "own.mcap", "--verify", **there)
    study = ["--set", "methods=['eigenspace']", "--trials", 2, "--workers", 1]
    succeed("study", "paper", "--out", "study", *study, **there)
    with (tmp_path / "study/results.csv").open() as file:
        assert sum(row["method"] == "eigenspace" for row in csv.DictReader(file)) == 6

    assert "unknown method 'eigenspace'" in refused("replay", tmp_path / "own.mcap")
    assert "unknown method" in refused(
        "run", "--compare", "eigenspace_beamformer:Eigenspace", **there
    )
    succeed("export", tmp_path / "own.mcap", "-o", tmp_path / "own.npz")


def test_a_run_with_both_is_steered_resumed_and_verified(there, start, tmp_path):
    slow = {"targets": [target | {"velocity_m_s": 0.3} for target in RADAR["targets"]]}
    scenario, address = scenario_file(tmp_path, QUIET | THEIRS | slow), free_address()
    source = start("sim", scenario, "--bind", "127.0.0.1:*", "--pulses", 10**7, **there)
    command = "dsp", "--connect", source.address(), "--publish", address, "--control", "--json"
    node = start(*command, "--record", "a.mcap", **there)
    node.prints(40)
    with pytest.raises(ValueError, match=r"unknown key detect\.gaurd; did you mean guard"):
        mimobeam.steer(address, {"detect.gaurd": 1}, timeout=60)
    mimobeam.steer(address, {"detect.guard": 1, "beams.0.follow": 2})
    node.prints(20)
    node.kill()
    node = start(*command, "--record", "a.mcap", "--workers", 2, **there)
    node.prints(60)
    source.process.terminate()
    assert node.finish().summary["detection"]["tracks"] == 2
    assert "bit for bit" in succeed("replay", "a.mcap", "--verify", **there).stderr

    result = mimobeam.Recording(tmp_path / "a.mcap").load()  # where they are not installed
    assert result.scenario.detect.training == 4
    assert [round(u.look_deg) for u in result.updates[-2:]] == [12, -20]
    with pytest.raises(ValueError, match="unknown detector 'cfar'"):
        mimobeam.run_scenario(tmp_path / "a.mcap")
    again = mimobeam.run_scenario(
        tmp_path / "a.mcap", {"pulses": 320}, detector=Cfar, tracker=Nearest
    )
    assert len(again.tracks)
    ours = {"detect.method": "adaptive", "track.method": "kalman", "pulses": 320}
    assert len(mimobeam.run_scenario(tmp_path / "a.mcap", ours).tracks)


def test_a_study_draws_their_detector_beside_ours(here, caplog):
    changes = {"methods": ["adaptive", "cfar"], "trials": 20, "cases": []}
    changes |= {"sweep": {"target.snr_db": [-22, -5]}, "detect.method": "cfar", "detect.guard": 3}
    result = mimobeam.run_study("detection", changes, workers=1)
    for method in "adaptive", "cfar":
        weak, strong = result["pd"][result["method"] == method]
        assert weak < 0.3 and strong > 0.9
    assert "has no effect" not in caplog.text
    (figure,) = result.figures()
    assert {"adaptive", "cfar"} <= {text.get_text() for text in figure.legends[0].get_texts()}


def test_a_key_that_a_plugin_does_not_take_is_never_silently_ignored(here, caplog):
    with pytest.raises(ValueError, match=r"detect\.still would have no effect"):
        mimobeam.load_scenario(QUIET | THEIRS, {"detect.still": False})
    mimobeam.load_scenario(QUIET | {"track": {"cluster_m": 1}}, {"track.method": "nearest"})
    assert "track.cluster_m has no effect: the tracker nearest does not take it" in caplog.text
    with pytest.raises(ValueError, match=r"detect\.guard = -1"):
        mimobeam.load_scenario(QUIET | THEIRS, {"detect.guard": -1})
    with pytest.raises(ValueError, match=r"unknown key detect\.guard"):
        mimobeam.load_scenario(QUIET, {"detect.guard": 1})
    with pytest.raises(ValueError, match="did you mean cfar"):
        mimobeam.load_scenario(QUIET, {"detect.method": "cfr"})


def test_classes_and_objects_need_no_installing():
    result = mimobeam.run_scenario(QUIET, detector=Cfar, tracker=Nearest(Nearest.Settings()))
    last = result.frames[-1].points[:2]
    assert last["angle_deg"] == pytest.approx([-20, 12], abs=1)
    assert last["range_m"] == pytest.approx([10.2, 5.6], abs=0.3)
    assert last["velocity_m_s"] == pytest.approx([-2, 1.5], abs=0.2)
    assert set(result.tracks["track"]) == {1, 2}
    assert result.updates[-1].look_deg == pytest.approx(-20, abs=1)
    assert mimobeam.detect(QUIET, detector=Cfar).tobytes() == result.points.tobytes()
    with pytest.raises(ValueError, match=r"detect\.pfa would have no effect"):
        mimobeam.detect(QUIET, {"detect.pfa": 1e-3}, detector=Cfar(**parts(result.scenario)))
    with pytest.raises(ValueError, match="has no method state, restore"):
        mimobeam.run_scenario(QUIET, tracker={})


def parts(scenario):
    radar = {"array": scenario.array, "radar": scenario.radar, "prf_hz": scenario.prf_hz}
    return radar | {"settings": Cfar.Settings()}


def test_a_stage_that_raises_flags_its_frame_and_the_run_goes_on(caplog):
    class Fickle(Cfar):
        def detect(self, cube):
            if abs(cube[0, 0, 0]) > 1.3:
                cube[0] = 0  # which is not allowed
            return super().detect(cube)

    class Forgetful(Nearest):
        def update(self, points, time_s):
            return {"x": []} if 0.2 < time_s < 0.22 else super().update(points, time_s)

    result = mimobeam.run_scenario(QUIET, detector=Fickle, tracker=Forgetful)
    faults = [frame.fault for frame in result.frames if frame.fault]
    assert 0 < len(faults) < 10 and "read-only" in faults[0]
    assert {9, 11} <= set(result.tracks["frame"]) and 10 not in result.tracks["frame"]
    assert "of 20 frames could not be" in caplog.text
    assert np.array_equal(result.cube, mimobeam.run_scenario(QUIET).cube)


POINT = {"gate": [3], "doppler_hz": [0], "angle_deg": [0]}
TRACK = {"track": [1], "x_m": [1], "y_m": [5], "vx_m_s": [0], "vy_m_s": [0]}
SHORT = QUIET | {"pulses": 2 * RADAR["radar"]["frame_pulses"]}


class Fixed:
    """Gives its `result`, or what that returns, as a detector or as a tracker."""

    def __init__(self, result):
        self.result = result

    def detect(self, *_):
        return self.result() if callable(self.result) else self.result

    update = state = restore = detect


@pytest.mark.parametrize(
    ("stage", "result", "fault"),
    [
        ("detector", POINT | {"gate": [math.nan]}, "gate = nan"),
        ("detector", POINT | {"gate": [1e9]}, "gate = 1e+09"),
        ("detector", POINT | {"angle_deg": [270]}, "angle_deg = 270"),
        ("detector", POINT | {"snr_db": [math.inf]}, "snr_db = inf"),
        ("detector", POINT | {"doppler_hz": np.array([1j])}, "not complex"),
        ("detector", dict.fromkeys(POINT, np.zeros(100_001)), "at most 100,000 points"),
        ("detector", sys.exit, "SystemExit"),
        ("tracker", TRACK | {"track": [1e30]}, "over 9e+15"),
        ("tracker", np.full(1, math.nan, [(name, float) for name in TRACK]), "not finite"),
        ("tracker", np.zeros(2, TRACK_DTYPE), "and differ"),
        ("tracker", sys.exit, "SystemExit"),
    ],
)
def test_a_result_that_no_radar_could_give_is_a_fault(stage, result, fault, caplog):
    run = mimobeam.run_scenario(SHORT, **{"detector": Fixed(POINT), stage: Fixed(result)})
    assert "every frame was faulty" in caplog.text and fault in caplog.text
    assert not len(run.tracks)


def test_columns_may_come_as_a_data_frame():
    class Frame(dict):
        def keys(self):  # as in pandas, an array with no truth value
            return np.array(list(self))

    run = mimobeam.run_scenario(SHORT, detector=Fixed(Frame(POINT)), tracker=Fixed(Frame(TRACK)))
    assert run.points["gate"].tolist() == [3, 3] and run.tracks["y_m"].tolist() == [5, 5]


def test_a_tracker_that_cannot_save_or_restore_its_state_is_named():
    scenario = mimobeam.load_scenario(SHORT)
    memory = scenario.processor(track=Fixed(b"")).memory()
    for state, error in (
        (lambda: 1 / 0, r"state\(\) failed: ZeroDivisionError"),
        ("text", "should give bytes, not str"),
        (bytes(2**24), "over 16 MiB"),
    ):
        with pytest.raises(ValueError, match=f"the tracker's .*{error}"):
            scenario.processor(track=Fixed(state)).memory()
    with pytest.raises(ValueError, match=r"the tracker's restore\(\) failed"):
        scenario.processor(track=Fixed(sys.exit)).restore(memory)


class Own:
    class Settings(BaseModel):
        pfa: float = 1e-3
        forgetting: float = Field(1, alias="lambda")
        N_cells: tuple[int, ...] = (2, 4)
        farthest_m: float = math.inf

    def __init__(self, settings, prf_hz):
        self.settings, self.prf_hz = settings, prf_hz

    def detect(self, cube):
        assert self.settings.forgetting > 0 and self.prf_hz == RADAR["prf_hz"]
        return POINT | {"doppler_hz": [self.prf_hz / 4]}


@pytest.fixture
def own(monkeypatch):
    monkeypatch.setitem(plugins.installed("detector"), "own", SimpleNamespace(load=lambda: Own))
    return SHORT | {"detect": {"method": "own"}}


def test_a_plugin_gets_its_own_defaults_and_the_values_that_were_set(own):
    assert mimobeam.load_scenario(own).stage(DETECTION).settings == Own.Settings()
    scenario = mimobeam.load_scenario(own, {"detect.lambda": 0.5, "detect.N_cells": [1]})
    scenario = adjusted(scenario, {"detect.method": "OWN"}, DSP_KEYS)  # as a replay does
    assert scenario.stage(DETECTION).settings == Own.Settings(**{"lambda": 0.5, "N_cells": [1]})
    with pytest.raises(ValueError, match=r"detect\.farthest_m = inf: a recording holds only"):
        mimobeam.load_scenario(own, {"detect.farthest_m": math.inf})


def test_a_class_needs_no_constructor_and_may_replace_a_plugin_with_keys(own):
    class Bare:
        def detect(self, cube):
            return POINT

    assert mimobeam.detect(own, detector=Bare)["gate"].tolist() == [3, 3]


def test_inspect_gives_a_plugin_the_true_prf_and_says_when_it_fails(own, caplog):
    cube = mimobeam.run_scenario(own).cube[:32]
    for value, fails in (1, False), (0, True):
        s = mimobeam.load_scenario(own, {"detect.lambda": value})
        returns, _ = strongest_returns(Excerpt(cube, s.array, s.radar, s.prf_hz, s.detect))
        assert ("the detector failed" in caplog.text) == fails
        assert fails or (returns[0].gate, returns[0].line) == (3, 8)


def test_what_does_not_pickle_is_done_here_with_a_warning(caplog):
    class Rooted(Fixed):
        def __getstate__(self):
            raise RuntimeError("holds a device")

    with Processes(1, here=False) as executor:
        assert executor.submit(Rooted(POINT).detect).result() == POINT
    assert "does not pickle (RuntimeError('holds a device'))" in caplog.text


def test_the_python_in_the_manual_runs_as_pasted():
    page, names = (PLUGIN.parents[1] / "docs/plugins.md").read_text(encoding="utf-8"), {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    range_m = mimobeam.load_scenario("board").target.range_m
    assert names["points"]["range_m"] == pytest.approx([range_m] * 10, abs=0.25)
