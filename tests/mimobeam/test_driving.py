"""A radar that drives, through the commands: runs, recordings, plug-ins, `track` and studies."""

import re

import numpy as np
import pytest

import mimobeam
from beamformer import InputError
from mimobeam.cli.app import invoke
from mimobeam.settings.text import read_toml
from mimobeam.study.draws import trial_scenario
from mimobeam.study.plan import load_plan
from tests.dsp.detection.roads import FOLD_M_S, Things, scattered
from tests.support import scenario_file, succeed

CHIRP = {"slope_mhz_us": 30, "sample_rate_msps": 10, "samples": 128, "period_us": 40}
PATH = [{"time_s": 0, "x_m": 0, "y_m": 25}, {"time_s": 2, "x_m": 0, "y_m": 47}]
DRIVE = {
    "pulses": 192,
    "radar": {"carrier_ghz": 77, "frame_pulses": 64, "frame_period_s": 0.05},
    "array": {"tx": {"positions": [0, 2, 4]}, "rx": {"elements": 4}},
    "sensor": CHIRP | {"velocity_m_s": [0, 14]},
    "mount": {"yaw_deg": 20},
    "targets": [{"path": PATH, "rcs_dbsm": 10}],
    "walls": [{"from_m": [x, 0], "to_m": [x, 60], "rcs_dbsm_m": -6} for x in (3.5, -7)],
    "detect": {"moving": True},
}


def test_each_frame_and_the_summary_have_the_velocity(tmp_path, capsys):
    frames = mimobeam.run_scenario(DRIVE).frames
    assert np.allclose([found.ego_velocity_m_s for found in frames], [(0, 14)] * 3, atol=0.1)
    invoke(["detect", str(scenario_file(tmp_path, DRIVE)), "-o", str(tmp_path / "p.csv")])
    mean = re.search(r"velocity: vx = (\S+), vy = (\S+) m/s", capsys.readouterr().out).groups()
    expected = np.mean([found.ego_velocity_m_s for found in frames], axis=0)
    assert list(map(float, mean)) == pytest.approx(expected, abs=0.006)


def test_a_recording_can_be_searched_again_with_another_mount(tmp_path):
    path = tmp_path / "drive.mcap"
    succeed("run", scenario_file(tmp_path, DRIVE), "--pulses", 64, "--record", path)
    ahead, turned = mimobeam.detect(path), mimobeam.detect(path, {"mount.yaw_deg": 110})
    (recorded,) = mimobeam.Recording(path).detections()
    assert recorded.ego_velocity_m_s == pytest.approx((0, 14), abs=0.1)
    assert len(ahead) > 10
    assert turned["x_m"] == pytest.approx(ahead["y_m"])
    assert turned["ground_velocity_m_s"] == pytest.approx(ahead["ground_velocity_m_s"])


def test_a_target_outside_the_limits_is_not_missed():
    targets = [{"range_m": r, "angle_deg": a, "rcs_dbsm": 0} for r, a in [(5, 0), (9, 0), (9, 40)]]
    scene = {key: DRIVE[key] for key in ("radar", "array")} | {"sensor": CHIRP, "targets": targets}
    scene |= {"pulses": 64, "detect": {"range_m": [7, 20], "angle_deg": [-10, 10]}}
    result = mimobeam.run_scenario(scene)
    assert result.points["range_m"] == pytest.approx([9], abs=0.1)
    assert mimobeam.score(result.points, result.truth, result.scenario)["found_share"] == 1
    with pytest.raises(InputError, match=r"detect\.range_m.*least under the most"):
        mimobeam.load_scenario(scene, {"detect.range_m": [9, 2]})


def test_a_plug_ins_folded_points_are_unfolded_and_limited():
    rng = np.random.default_rng(0)
    seen = (scattered(rng, 30) + Things(np.array([20, 45j + 20]), np.array([11, 3]))).points(
        rng, 14, FOLD_M_S
    )

    class Folded:
        def detect(self, cube):
            gate, doppler_hz = seen["range_m"] / 0.39035, seen["velocity_m_s"] / 1.9467e-3
            return {"gate": gate, "doppler_hz": doppler_hz, "angle_deg": seen["angle_deg"]}

    changes = {"pulses": 64, "detect.range_m": [0, 48.5]}
    points = mimobeam.detect(DRIVE, changes, detector=Folded())
    still = -14 * np.cos(np.radians(points["angle_deg"][:30]))
    assert points["velocity_m_s"] == pytest.approx([*still, -3], abs=0.4)
    (car,) = mimobeam.detect(
        DRIVE | {"detect": {"moving": True, "still": False}}, changes, detector=Folded()
    )
    assert car["ground_velocity_m_s"] == pytest.approx(11, abs=0.1)


def test_track_estimates_the_velocity_of_a_table(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    rng, rows = np.random.default_rng(1), []
    for frame in range(12):
        car = Things(np.array([25 - 0.15 * frame]), np.array([11]))
        points = (scattered(rng, 25) + car).points(rng, 14)
        rows += [(frame, *row) for row in zip(*points.values(), strict=True)]
    np.savetxt("in.csv", rows, "%g", ",", header=",".join(["frame", *points]), comments="")
    words = ["track", "in.csv", "-o", "t.csv", "--period", "0.05", "--force", "--set"]
    invoke([*words, "detect={moving=true, still=false}"])
    assert "vy = 14.0" in capsys.readouterr().out.replace("13.99", "14.0")
    tracks = np.genfromtxt("t.csv", delimiter=",", names=True)
    assert set(tracks["track"]) == {1}
    assert tracks["vy_m_s"][-1] == pytest.approx(-3, abs=0.1)

    np.savetxt(
        "in.csv", np.array(rows)[:, :3], "%g", ",", header="frame,range_m,angle_deg", comments=""
    )
    invoke([*words, "detect.moving=true"])
    assert "no frame settles the radar's velocity" in caplog.text
    with pytest.raises(InputError, match=r"needs detect\.moving"):
        invoke([*words, "detect.still=false"])


def test_drawn_scenes_differ_and_only_a_moving_detector_drives():
    plan = load_plan("scenes", {})
    for point in plan.points:
        scenes = [trial_scenario(point.scenario, plan.study.draw, n) for n in (*range(12), 0)]
        assert scenes[0] == scenes[-1] != scenes[1]
        assert {t.body for scene in scenes for t in scene.targets} == {"pedestrian", "car", "point"}
        assert {bool(scene.other_radars) for scene in scenes} == {True, False}
        driving = {bool(scene.sensor.velocity_m_s[1]) for scene in scenes}
        assert driving == {point.labels["case"] == "driving"}
    with pytest.raises(InputError, match=r"would replace sensor\.leakage_db"):
        load_plan("scenes", {"sensor.leakage_db": 3})


def test_the_shared_drive(shared):
    table = read_toml(shared / "scenarios/drive.toml") | {"pulses": 640}
    del table["track"]
    result = mimobeam.run_scenario(table)
    assert np.allclose([f.ego_velocity_m_s for f in result.frames], [(0, 14)] * 10, atol=0.1)
    x_m, ground_m_s = result.points["x_m"], result.points["ground_velocity_m_s"]
    car = (abs(x_m) < 2) & (abs(ground_m_s - 11) < 0.1)
    rails = (np.minimum(abs(x_m - 3.5), abs(x_m + 7)) < 1.5) & (abs(ground_m_s) < 2)
    assert len(set(result.points["frame"][car])) == 10
    assert np.mean(car | rails) > 0.98
