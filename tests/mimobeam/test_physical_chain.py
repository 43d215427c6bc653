"""A physical scene through the chain: beams, points, tracks, scores, recordings and studies."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import mimobeam
from mimobeam.cli.app import invoke
from mimobeam.inspection.link_budget import budget
from mimobeam.recording.writer import Recorder
from mimobeam.sources.feed import open_feed
from tests.mimobeam.test_simulate import CONFIG
from tests.mimobeam.test_truth import SUMMARY
from tests.sim.physical.scenes import BUDGET, body_file, db, path, point
from tests.support import free_address, scenario_file, succeed

SMALL = {"sensor.samples": 64, "sensor.sample_rate_msps": 2.5, "sensor.slope_mhz_us": 15}
WALL = {"from_m": [4, 2], "to_m": [4, 20], "reflection_db": -6, "rcs_dbsm_m": -5}
NEAR = {"range_m": 10.1, "angle_deg": 12, "velocity_m_s": 2, "rcs_dbsm": -10}
WALKER = {"body": "pedestrian", "path": path((0, 2, 10), (5, 2, 3))}
OTHER = {"angle_deg": 5, "slope_mhz_us": 12, "period_us": 47, "inr_db": 30}
JAMMED = {"jammers": [{"angle_deg": -30, "inr_db": 25}], "errors": {"gain_db": 1, "phase_deg": 10}}


def gates(scenario, overrides):
    return np.concatenate(
        [block.cube for block in open_feed(mimobeam.load_scenario(scenario, overrides))]
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        JAMMED | {"interferers": [NEAR | {"angle_deg": -5, "range_m": 10.4, "rcs_dbsm": 10}]},
        JAMMED | {"targets": [WALKER], "walls": [WALL], "mount.height_m": 1},
        {"targets": [{"body": "car", "range_m": 12, "angle_deg": 9}]},
        {
            "sensor.bits": 12,
            "sensor.full_scale_db": 45,
            "sensor.real": True,
            "errors.coupling": 0.2,
        },
        {"sensor.tx_codes": [[1, 1, 0], [1, -1, 0], [0, 0, 1]], "sensor.tx_order": [1, 2, 0]},
        {
            "radar.multiplex": "orthogonal",
            "radar.range_window": "blackman",
            "targets.0.swerling": 0,
        },
        {"sensor.velocity_m_s": [0, 5], "walls": [WALL]},
        {
            "sensor.board": "mmwcas-rf-evm",
            "targets.0.range_m": 1,
            "targets.0.rcs_dbsm": -60,
            "radar.frame_pulses": 16,
        },
    ],
    ids=["plain", "jammed", "walker", "car", "real", "coded", "orthogonal", "driving", "near"],
)
def test_a_beams_sinr_is_what_samples_with_and_without_its_target_give(changes):
    method = {"beamformer.method": "lsmi", "dsp.training": "target-free"}
    scenario = mimobeam.load_scenario(BUDGET, SMALL | {"targets": [NEAR]} | method | changes)
    length = scenario.radar.frame_pulses
    update = mimobeam.run_scenario(scenario, {"pulses": length}).updates[0]
    off = {"targets.0.on_s": 100}

    def output(overrides):
        return (
            gates(scenario, {"pulses": length} | overrides)[:, update.gate] @ update.weights.conj()
        )

    wanted = np.mean(np.abs(output({}) - output(off)) ** 2)
    # More noise and jamming than one frame's, in which the weights were trained; the same echoes.
    echoes = output(off | {"noise": False, "jammers": []})
    later = gates(
        scenario,
        {"pulses": 12 * length, "targets": [], "walls": [], "interferers": [], "beams": []},
    )
    unwanted = np.mean(np.abs(echoes) ** 2) + np.mean(
        np.abs(later[length:, 8:24] @ update.weights.conj()) ** 2
    )
    assert update.sinr_db == pytest.approx(db(wanted / unwanted), abs=0.5)
    assert update.sinr_db <= update.optimum_sinr_db


@pytest.mark.parametrize(
    "target",
    [
        {"body": "car", "range_m": 12, "angle_deg": -20, "heading_deg": -75},
        {"body": "car", "range_m": 12, "angle_deg": 30, "velocity_m_s": -3},
        {"body": "car", "path": path((0, 5, 9), (1, 5, 9), (2, -1, 10))},
        {"body": "pedestrian", "range_m": 3, "angle_deg": 10},
    ],
)
def test_the_default_beam_meets_a_body_where_its_echo_is(target):
    changes = {"targets": [target], "mount": {"height_m": 3, "tilt_deg": 10, "yaw_deg": 15}}
    scenario = mimobeam.load_scenario(BUDGET, changes | {"radar.frame_pulses": 4, "pulses": 4})
    power = (np.abs(gates(scenario, {"noise": False})) ** 2).sum(axis=(0, 2))
    assert power[scenario.active_beams[0].gate] > power.max() / 30


def test_the_optimum_of_a_lone_target_is_its_link_budget():
    (update,) = mimobeam.run_scenario(BUDGET, {"targets.0.range_m": 51 * 0.195177}).updates
    assert update.optimum_sinr_db == pytest.approx(0.81 + 0.08 + db(256 / 1.5 * 12), abs=0.02)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"other_radars": [OTHER | {"on_s": 0.04}]}, "other radars' bursts"),
        (
            {"sensor.full_scale_db": 20, "jammers": [{"angle_deg": 9, "inr_db": 30, "on_s": 0.04}]},
            "clipping",
        ),
        (
            {"sensor.iq_phase_deg": 5, "jammers": [{"angle_deg": 9, "inr_db": 30, "on_s": 0.04}]},
            "I/Q image",
        ),
        (
            {
                "sensor.phase_noise_dbc_hz": -80,
                "interferers": [point(0, 5, 0, 30) | {"on_s": 0.04}],
            },
            "phase noise",
        ),
    ],
)
def test_an_sinr_that_the_truth_cannot_give_is_null_with_the_reason(changes, reason, caplog):
    before, after = mimobeam.run_scenario(BUDGET, SMALL | {"pulses": 128} | changes).updates
    assert before.no_sinr is None and before.sinr_db is not None
    assert (after.sinr_db, after.optimum_sinr_db) == (None, None)
    assert reason in after.no_sinr and reason in caplog.text


def test_a_body_is_one_target_wherever_on_it_a_point_falls():
    car = {"body": "car", "path": path((0, -3, 12), (1, -3, 16))}
    changes = {
        "targets": [car, WALKER],
        "walls": [{"from_m": [6, 2], "to_m": [6, 20], "rcs_dbsm_m": -5}],
    }
    scenario = mimobeam.load_scenario(BUDGET, changes | {"mount.height_m": 0.5})
    truth = next(mimobeam.simulate(scenario)).truth

    def scored(*rows):
        x_m, y_m, velocity = np.transpose(rows)
        points = {"frame": np.zeros(len(rows)), "x_m": x_m, "y_m": y_m, "velocity_m_s": velocity}
        figures = mimobeam.score(points, truth, scenario)
        assert figures["range_error_m"] is None
        return figures["found_share"], figures["false_alarms"], figures["wrong_folds"]

    rear, side, foot, wall = (-3, 9.8, 3.8), (-2.1, 13.5, 3.95), (2, 10, -0.1), (6, 15, 0)
    assert scored(rear) == scored(side) == scored(foot) == (0.5, 0, 0)
    assert scored(rear, side, foot, wall) == (1, 0, 0)
    assert scored(wall) == (0, 0, 0)
    assert scored((-3, 16, 3.9), (-3, 9.8, 0), (2, 10, 3), (6, 15, 2), (6, 24, 0)) == (0, 5, 0)
    assert scored((-3, 9.8, 3.8 - 16.22)) == (0.5, 0, 1)


@pytest.mark.parametrize("board", ["iwr6843isk-ods", "iwr1642"])
def test_points_tracks_and_following_beams_honour_the_mount(board):
    planar = board.endswith("ods")
    z_m = 0.5 if planar else 3  # a line array takes its points to be level with it
    changes = {"sensor.board": board, "radar.carrier_ghz": 60 if planar else 77, "pulses": 512}
    changes |= {
        "mount": {"height_m": 3, "tilt_deg": 25, "yaw_deg": 70},
        "beams": [{"follow": "nearest"}],
    }
    changes["targets"] = [{"path": path((0, 6, 5, z_m), (2, 8, 3, z_m)), "rcs_dbsm": -5}]
    result = mimobeam.run_scenario(BUDGET, SMALL | changes | {"dsp.training": "target-free"})
    truth, track, update = result.truth[-1], result.tracks[-1], result.updates[-1]
    seen = result.points[result.points["frame"] == 7][0]
    assert truth[["x_m", "y_m", "z_m"]].tolist() == pytest.approx((6.354, 4.646, z_m), abs=2e-3)
    assert seen[["x_m", "y_m"]].tolist() == pytest.approx((6.354, 4.646), abs=0.08)
    assert seen["z_m"] == pytest.approx(z_m if planar else np.nan, abs=0.08, nan_ok=True)
    assert track[["x_m", "y_m", "vx_m_s", "vy_m_s"]].tolist() == pytest.approx(
        (6.354, 4.646, 1, -1), abs=0.3
    )
    assert (update.look_deg, update.elevation_deg) == pytest.approx(
        truth[["angle_deg", "elevation_deg"]].tolist(), abs=1
    )
    level = {name: result.points[name] for name in ("frame", "x_m", "y_m", "z_m")}
    assert mimobeam.score(level, result.truth, result.scenario)["found_share"] == 1


def test_a_recording_replays_without_the_bodys_file(tmp_path):
    file = body_file(tmp_path / "post.csv", [[0, 0, 0, -5], [0.3, 0.5, 1, -8]])
    changes = SMALL | {
        "pulses": 256,
        "targets.0.body": file,
        "targets.0.velocity_m_s": 1,
        "track": {},
    }
    changes |= {"walls": [WALL], "other_radars": [OTHER | {"on_s": 0.12}], "mount.yaw_deg": 10}
    result = mimobeam.run_scenario(BUDGET, changes)
    recorder = Recorder(tmp_path / "run.mcap", "run", result.scenario, 0)
    for block in open_feed(result.scenario):
        recorder.add(block, [])
    recorder.close(SUMMARY)
    (tmp_path / "post.csv").unlink()
    again = mimobeam.run_scenario(tmp_path / "run.mcap")
    assert [bool(update.no_sinr) for update in again.updates] == [0, 0, 0, 1]
    np.testing.assert_array_equal(again.sinr_db, result.sinr_db)
    assert again.points.tobytes() == result.points.tobytes()
    assert again.truth.tobytes() == result.truth.tobytes()
    assert again.truth.tobytes() == b"".join(
        f.truth.tobytes() for f in mimobeam.simulate(again.scenario)
    )


def test_workers_find_the_very_same_points():
    changes = SMALL | {"pulses": 384, "targets": [WALKER], "walls": [WALL], "other_radars": [OTHER]}
    alone, shared = (mimobeam.detect(BUDGET, changes, workers=n) for n in (1, 2))
    assert len(alone) > 6 and alone.tobytes() == shared.tobytes()


@pytest.mark.parametrize("target", [{"rcs_dbsm": -10}, {"body": "pedestrian", "rcs_dbsm": -10}])
def test_the_range_that_inspect_predicts_is_within_a_tenth_of_a_studys(target):
    changes = {"sensor.samples": 32, "sensor.sample_rate_msps": 1.25, "sensor.slope_mhz_us": 3}
    changes |= {
        "radar.frame_pulses": 32,
        "targets": [{"range_m": 20, "angle_deg": 0, "velocity_m_s": -1.4} | target],
    }
    scenario = mimobeam.load_scenario(BUDGET, changes)
    range_m = budget(scenario, scenario.targets[0]).found_to_m
    study = {"scenario": BUDGET, "set": changes, "methods": ["adaptive"], "measure": "detection"}
    study |= {"trials": 100, "sweep": {"targets.0.range_m": [0.9 * range_m, 1.1 * range_m]}}
    nearer, further = (row["pd"] for row in mimobeam.run_study(study, workers=1).rows)
    assert nearer > 0.9 > further


@pytest.mark.parametrize("body", ["point", "car"])
def test_a_target_that_comes_from_beyond_the_gates_has_its_range_of_detection(body):
    def found_to_m(range_m):
        target = {"body": body, "range_m": range_m, "velocity_m_s": -5}
        scenario = mimobeam.load_scenario(BUDGET, {"targets": [BUDGET["targets"][0] | target]})
        return budget(scenario, scenario.targets[0]).found_to_m

    assert found_to_m(120) == pytest.approx(found_to_m(40), rel=0.05)


@pytest.mark.parametrize("measure", ["loss", "guarantee", "angle"])
def test_other_studies_draw_physical_targets(measure):
    changes = SMALL | {"targets.0.mismatch": {"model": "ricean", "power": 0.01}}
    study = {"scenario": BUDGET, "set": changes, "measure": measure, "trials": 3}
    study |= {"methods": ["adaptive" if measure == "angle" else "chebyshev"]}
    study["draw"] = {"doppler_hz": [-2000, 2000], "range_m": [5, 15]}
    assert {row["status"] for row in mimobeam.run_study(study, workers=1).rows} == {"ok"}


def test_inspect_prints_the_limits_and_the_budget_and_draws_the_scene(tmp_path, capsys):
    file = scenario_file(tmp_path, BUDGET | {"walls": [WALL], "other_radars": [OTHER]})
    invoke(["inspect", str(file), "-o", str(tmp_path / "scene.svg")])
    text = " ".join(capsys.readouterr().out.split())
    assert "0.195 m to 49.97 m velocity 0.253 m/s ±8.11 m/s azimuth 9.59° ±90°" in text
    assert "10.0 m +0.0° 0.0 dBsm 0.0 dB 0.8 dB 53.7 dB" in text
    assert "From above" in (tmp_path / "scene.svg").read_text(encoding="utf-8")
    invoke(["inspect", str(file), "--board", "iwr1642"])
    assert "2 tx × 4 rx" in capsys.readouterr().out


def test_the_plan_has_each_route_from_end_to_end():
    from matplotlib.figure import Figure

    lines = mimobeam.plot_scene("physical", Figure().subplots()).get_lines()
    ends = [line.get_xydata()[[0, -1]].round(1).tolist() for line in lines]
    assert [[8, 12], [8, 30]] in ends and [[-5, 18], [-5, 41.8]] in ends


@pytest.mark.parametrize("name", ["budget", "crossing", "drive"])
def test_the_shared_scenarios_run(shared, name):
    table = tomllib.loads((shared / f"scenarios/{name}.toml").read_text(encoding="utf-8"))
    known = mimobeam.load_scenario("walkers")
    for key in {"detect", "track"} & table.keys():
        table[key] = {
            k: v for k, v in table[key].items() if k in type(getattr(known, key)).model_fields
        }
    result = mimobeam.run_scenario(table, {"pulses": 256})
    assert mimobeam.score(result.points, result.truth, result.scenario)["found_share"] == 1


def test_a_steered_run_whose_node_is_killed_verifies_on_replay(start, tmp_path):
    """The nodes and the replay have neither the body's file nor the configuration."""
    (config := tmp_path / "own.cfg").write_text(CONFIG.format(rx=15))
    body = body_file(tmp_path / "post.csv", [[0, 0, 0, 0], [0.3, 0.5, 1, -8]])
    table = {"pulses": 10**9, "sensor": {"config": str(config), "board": "iwr6843isk"}}
    table |= {
        "targets": [NEAR | {"body": body, "velocity_m_s": 0.01}],
        "walls": [WALL],
        "track": {},
    }
    source = start("sim", scenario_file(tmp_path, table), "--bind", "127.0.0.1:*")
    address, record = free_address(), tmp_path / "run.mcap"
    command = "dsp", "--connect", source.address(), "--publish", address, "--control", "--json"
    config.unlink(), Path(body).unlink()
    node = start(*command, "--record", record)
    node.prints(9)
    turned = mimobeam.steer(address, {"beams.0.angle_deg": 15}, timeout=60)
    node.kill()
    node = start(*command, "--record", record)
    node.prints(9)
    source.process.terminate()
    node.finish()
    result = mimobeam.Recording(record).load()
    assert {u.look_deg for u in result.updates if u.pulse >= turned} == {15}
    assert np.isfinite(result.sinr_db).all() and len(result.tracks)
    assert "bit for bit" in succeed("replay", record, "--verify").stderr
