"""Keys that cannot act, limits, and a user's own file of scatterers."""

import numpy as np
import pytest

import mimobeam
from beamformer import InputError
from mimobeam.sources.body_file import read_scatterers
from tests.sim.physical.scenes import BUDGET, body_file, path, point

WALL = {"from_m": [3, 0], "to_m": [3, 9], "reflection_db": -6}
OTHER = {"angle_deg": 0, "slope_mhz_us": 10, "period_us": 50, "inr_db": 20}
WALKER = {"body": "pedestrian", "range_m": 5, "angle_deg": 0}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"targets.0.snr_db": 10}, "give targets.0.rcs_dbsm in its place"),
        ({"interferers": [{"range_m": 5, "angle_deg": 0, "inr_db": 9}]}, "interferers.0.rcs_dbsm"),
        ({"targets.0.rcs_dbsm": None}, "targets.0.rcs_dbsm is missing"),
        ({"targets.0.range_m": None}, "needs range_m or a path"),
        ({"targets.0.range_m": 70}, "never comes into the gates"),
        ({"targets.0.doppler_hz": 1000}, "targets.0.velocity_m_s = 1.947"),
        ({"targets.0.multipath": [{"angle_deg": 9}]}, "[[walls]] give the mirror paths"),
        ({"targets.0.body": "lorry"}, "is not point, pedestrian, car, and there is no file"),
        ({"targets.0.heading_deg": 9}, "only a pedestrian or a car"),
        ({"targets.0.scatterers": "AAAA"}, "name a CSV file in body"),
        ({"targets": [WALKER | {"velocity_m_s": 20}]}, "over the limit of 7"),
        ({"targets": [WALKER | {"rate_deg_s": 2}]}, "give targets.0.path"),
        ({"targets.0.rate_deg_s": 1000}, "over the limit of 360"),
        ({"sensor.power_dbm": 100, "sensor.gain_dbi": 40}, "the limit is 120"),
        ({"targets.0.range_m": 0}, "at 0 m, and the limit is 120"),
        ({"targets": [point(0, 0, 2)], "mount.height_m": 2}, "at 0 m, and the limit is 120"),
        ({"clutter": {"cnr_db": 20}}, "use [[walls]]"),
        ({"waveform": {}}, "[waveform] cannot go with [sensor]"),
        ({"capture": {"file": "a.npy"}}, "cannot go with a capture"),
        ({"prf_hz": 5000}, "[sensor] gives 8333.33"),
        ({"radar.gate_m": 0.25}, "[sensor] gives 0.195"),
        ({"radar.gates": 300}, "[sensor] gives 256"),
        ({"radar.first_gate_m": 2}, "radar.first_gate_m = 2"),
        ({"radar.carrier_ghz": None}, "needs radar.carrier_ghz"),
        ({"radar.frame_period_s": 0.005}, "shorter than a frame"),
        ({"radar.frame_pulses": 30_000, "radar.frame_period_s": None}, "over the limit of 21845"),
        ({"sensor.period_us": 20}, "shorter than a chirp"),
        ({"sensor.slope_mhz_us": 30_000}, "write sensor.slope_mhz_us = 30"),
        ({"sensor.bits": 12}, "sensor.full_scale_db = 48"),
        ({"sensor.real": True, "sensor.iq_gain_db": 1}, "have no Q"),
        ({"sensor.profile": 1}, "sensor.config, which is not given"),
        ({"sensor.board": "iwr1834"}, "did you mean iwr1843?"),
        ({"sensor.tx_order": [0, 1]}, "uses 2 tx antennas, but [array] has 3"),
        ({"sensor.tx_codes": [[1, 1, 1]] * 3}, "cannot part 3 transmitters"),
        ({"sensor.starts_us": [0, 10, 80]}, "at least 25.6 µs apart"),
        ({"sensor.tx_order": [1, 0, 2], "radar.multiplex": "orthogonal"}, 'multiplex = "tdm"'),
        ({"sensor.tx_order": [1, 0, 2], "radar.tx_delays": [0, 0.3, 0.6]}, "[sensor] gives"),
        ({"array": None}, "or name sensor.board"),
        ({"walls": [WALL] * 33}, "at most 32"),
        ({"walls": [WALL | {"to_m": [3, 0]}]}, "the same place"),
        ({"walls": [{"from_m": [3, 0], "to_m": [3, 9]}]}, "casts no shadow"),
        ({"walls": [WALL | {"to_m": [3, 1e8], "rcs_dbsm_m": 0}]}, "over the limit of 200,000"),
        ({"other_radars": [OTHER] * 17}, "at most 16"),
        ({"other_radars": [OTHER | {"eirp_dbm": 20}]}, "either eirp_dbm or inr_db"),
        ({"other_radars": [OTHER | {"eirp_dbm": 20, "inr_db": None}]}, "eirp_dbm needs range_m"),
        ({"pulses": 10}, "under one frame"),
    ],
)
def test_a_physical_scene_refuses(changes, message):
    with pytest.raises(InputError) as refusal:
        mimobeam.simulate(BUDGET, changes)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "changes",
    [
        {"target.rcs_dbsm": 0},
        {"target.body": "car"},
        {"interferers": [{"angle_deg": 0, "inr_db": 0, "heading_deg": 3}]},
        {"walls": [WALL]},
        {"other_radars": [OTHER]},
        {"mount.height_m": 1},
    ],
)
def test_physical_keys_need_a_sensor(changes):
    with pytest.raises(InputError, match=r"needs a \[sensor\]"):
        mimobeam.load_scenario("board", changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"targets": [point(0, -5)]}, "targets.0 is behind the radar"),
        ({"targets": [point(0, 5)], "mount.yaw_deg": 120}, "targets.0 is behind the radar"),
        ({"jammers": [{"path": path((0, 1, -5)), "inr_db": 9}]}, "jammers.0 is behind"),
        ({"targets": [point(0, 45)], "mount.height_m": 30}, "beyond the last gate, at 49.77 m"),
        ({"targets.0.range_m": 90, "sensor.velocity_m_s": [0, 5]}, "beyond the last gate"),
        ({"walls": [WALL, WALL | {"from_m": [-9, 60], "to_m": [9, 60]}]}, "walls.1 is beyond"),
        ({"walls": [WALL | {"from_m": [-90, 40], "to_m": [90, 40]}]}, None),
        ({"other_radars": [OTHER | {"carrier_ghz": 79}]}, "cross only within 634 MHz"),
        ({"sensor.bits": 8, "sensor.full_scale_db": 60}, "sensor.full_scale_db = 44 or less"),
        ({"sensor.bits": 8, "sensor.full_scale_db": 44}, None),
        ({"other_radars": [OTHER | {"carrier_ghz": 77.6}]}, None),
        ({"targets": [point(0, -5)], "sensor.velocity_m_s": [0, -5], "pulses": 6400}, None),
        ({"targets": [point(3, 90)], "sensor.velocity_m_s": [0, 40], "pulses": 6400}, None),
        ({"targets": [point(0, 0)], "mount.height_m": 3, "mount.tilt_deg": 90}, None),
    ],
)
def test_what_the_samples_cannot_show_is_named(changes, message, caplog):
    mimobeam.load_scenario(BUDGET, changes)
    assert message in caplog.text if message else not caplog.messages


def test_a_scene_without_a_sensor_keeps_its_own_rules():
    with pytest.raises(InputError, match=r"target\.snr_db is missing"):
        mimobeam.load_scenario("board", {"target.snr_db": None})
    with pytest.raises(InputError, match=r"path\.0\.y_m = -1"):
        mimobeam.load_scenario("board", {"target": {"snr_db": 0, "path": path((0, 0, -1))}})


def test_mirror_paths_count_towards_the_limit(tmp_path):
    changes = {"targets.0.body": body_file(tmp_path / "many.csv", np.zeros((2100, 4)))}
    mimobeam.load_scenario(BUDGET, changes | {"walls": [WALL] * 31})
    with pytest.raises(InputError, match="203,700 echoes"):
        mimobeam.load_scenario(BUDGET, changes | {"walls": [WALL] * 32})
    with pytest.raises(InputError, match=r"with targets\.95\.body, the scene is over the limit"):
        mimobeam.load_scenario(
            BUDGET, {"targets": [WALKER | {"body": changes["targets.0.body"]}] * 256}
        )


@pytest.mark.parametrize(
    "text",
    [
        "x_m,y_m,z_m,rcs_dbsm\n1.5,2,0,-3\n",
        '\ufeffA post\r\n\r\nname; RCS (dBsm);"X_m";y_m;z_m\r\n"a;b";−3;1,5;2;0;\r\n;;;;\r\n',
        "# x_m\ty_m\tz_m\trcs_dbsm\n# the top\n15e-1\t2\t0\t-3",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_body_file_is_read_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "body.csv").write_bytes(text.encode(encoding))
    assert read_scatterers(tmp_path / "body.csv").tolist() == [[1.5, 2, 0, -3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z,rcs\n1,2,3,4", "needs one column each of x_m, y_m, z_m, rcs_dbsm"),
        ("x_m,y_m,z_m,rcs_dbsm,x_m\n", "has 2 of x_m"),
        ("x_m,y_m,z_m,rcs_dbsm\n", "no scatterers"),
        ("x_m,y_m,z_m,rcs_dbsm\n1,5,2,0,-3", "line 2 has 5 values, not 4"),
        ("x_m,y_m,z_m,rcs_dbsm\n1,2,3,4\n\n1,2,3", "last line has too few"),
        ("x_m,y_m,z_m,rcs_dbsm\n1,2,3,4\n1,,3,4", "scatterer 2 has y_m = nan"),
        ("x_m,y_m,z_m,rcs_dbsm\n1 m,2,3,4", "line 2, column x_m: '1 m' is not a number"),
        ("x_m,y_m,z_m,rcs_dbsm\n#DIV/0!,2,3,4\n1,2,3,4", "'#DIV/0!' is not a number"),
        ("x_m;y_m;z_m;rcs_dbsm\n1;2;3;4\n#N/A;2;3;4", "scatterer 2 has x_m = nan"),
        ("x_m,y_m,z_m,rcs_dbsm\n" + "0,0,0,0\n" * 100_001, "over the limit of 100,000"),
    ],
    ids=range(10),
)
def test_a_bad_body_file_is_refused_with_the_place(tmp_path, text, message):
    (tmp_path / "body.csv").write_text(text)
    with pytest.raises(InputError) as refusal:
        read_scatterers(tmp_path / "body.csv")
    assert message in str(refusal.value)
