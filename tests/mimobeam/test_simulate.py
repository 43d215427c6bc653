"""`mimobeam simulate`: its files, read back by us and by others."""

import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from typing import get_args

import numpy as np
import pytest
import scipy.io

import mimobeam
from beamformer import InputError
from mimobeam.cli.app import invoke
from mimobeam.settings.boards import BoardName, board
from tests.sim.physical.scenes import BUDGET, C, db, frames
from tests.support import scenario_file, sets

TARGET = {"range_m": 12, "angle_deg": 24, "velocity_m_s": -3, "rcs_dbsm": 0}
SMALL = {"radar.frame_pulses": 32, "pulses": 64, "sensor.samples": 64, "targets": [TARGET]}
# As TI's demos have it: Q first, and the raised transmitter last.
CONFIG = """
channelCfg {rx} 7 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 60 7 6 30 0 0 40 1 64 4000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 3 0 4
chirpCfg 2 2 0 0 0 0 0 2
frameCfg 0 2 16 0 40 1 0
"""


def simulate(folder, name, changes=None, *options):
    invoke(
        [
            "simulate",
            str(scenario_file(folder, BUDGET)),
            "-o",
            str(folder / name),
            *sets(SMALL | (changes or {})),
            *map(str, options),
        ]
    )
    return folder / name


def assert_found(points, elevation_deg=None):
    best = points[points["frame"] == 0][np.argmax(points[points["frame"] == 0]["snr_db"])]
    assert best["range_m"] == pytest.approx(12, abs=0.1)
    assert best["velocity_m_s"] == pytest.approx(-3, abs=0.05)
    assert best["angle_deg"] == pytest.approx(24, abs=1)
    assert elevation_deg is None or best["elevation_deg"] == pytest.approx(elevation_deg, abs=1.5)


@pytest.mark.parametrize("changes", [{}, {"sensor.real": True, "sensor.samples": 65, "pulses": 99}])
def test_numpy_and_scipy_read_the_very_samples(tmp_path, changes):
    made = frames(SMALL | changes)
    expected = np.array([frame.samples for frame in made])
    stored = np.load(simulate(tmp_path, "adc.npy", changes, "--truth", tmp_path / "truth.csv"))
    np.testing.assert_array_equal(stored, expected, strict=True)
    stored = scipy.io.loadmat(simulate(tmp_path, "adc.mat", changes))["adc"]
    np.testing.assert_array_equal(stored, expected, strict=True)
    truth = np.genfromtxt(tmp_path / "truth.csv", delimiter=",", names=True)
    assert truth.tolist() == [row for frame in made for row in frame.truth.tolist()]


@pytest.mark.parametrize("ending", ["npy", "mat", "bin"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sensor.real": True, "sensor.bits": 12, "sensor.full_scale_db": 40},
        {"radar.tx_delays": [0.6, 0, 0.3]},
        {"sensor.tx_order": [2, 0, 1], "sensor.tx_codes": [[1, 1, 0], [1, -1, 0], [0, 0, 1]]},
    ],
    ids=["plain", "real", "uneven", "coded"],
)
def test_detect_reads_each_file_back_with_the_scenes_own_array(tmp_path, ending, changes):
    assert_found(mimobeam.detect(simulate(tmp_path, f"adc.{ending}", changes)))


def test_transmitters_that_send_at_once_go_in_an_array_but_not_in_a_raw_file(tmp_path):
    changes = {"radar.multiplex": "orthogonal"}
    assert_found(mimobeam.detect(f"{simulate(tmp_path, 'adc.npy', changes)}.toml"))
    with pytest.raises(InputError, match=r'radar\.multiplex = "tdm"'):
        simulate(tmp_path, "adc.bin", changes)
    assert not list(tmp_path.glob("*.bin*"))


def test_openradar_finds_the_target_in_the_raw_file(tmp_path):
    sys.modules.setdefault("mmwave", module_from_spec(find_spec("mmwave")))  # without scikit-learn
    dsp, card = import_module("mmwave.dsp"), import_module("mmwave.dataloader").DCA1000
    words = np.fromfile(simulate(tmp_path, "adc.bin"), np.int16).reshape(2, -1)
    chirps = card.organize(words[0], num_chirps=96, num_rx=4, num_samples=64)
    level, _ = dsp.doppler_processing(dsp.range_processing(chirps), num_tx_antennas=3)
    gate, line = np.unravel_index(level.argmax(), level.shape)
    assert gate == round(12 / (C * 1e7 / (2 * 30e12 * 64)))
    assert line - 32 == round(-3 / (C / 77e9 / 2 / (32 * 120e-6)))


@pytest.mark.parametrize("name", [name for name in get_args(BoardName) if board(name).lanes])
def test_detect_finds_the_target_on_the_right_side_on_each_board(tmp_path, name):
    planar = name[3:] != "1642"
    changes = {
        "targets.0.elevation_deg": 10 * planar,
        "radar.carrier_ghz": board(name).band_ghz[0] + 1,
    }
    file = simulate(tmp_path, "adc.bin", changes, "--board", name)
    capture = {"file": str(file), "config": str(tmp_path / "adc.cfg"), "board": name}
    assert_found(mimobeam.detect({"capture": capture}), 10 if planar else None)


@pytest.mark.parametrize(("ending", "receivers"), [("bin", 15), ("npy", 15), ("bin", 13)])
def test_the_users_own_configuration_reads_what_it_made(tmp_path, ending, receivers):
    (config := tmp_path / "own.cfg").write_text(CONFIG.format(rx=receivers))
    own = {"sensor.config": str(config), "sensor.board": "iwr6843isk-ods", "targets": [TARGET]}
    scenario = mimobeam.load_scenario(BUDGET, own)
    assert (scenario.sensor.slope_mhz_us, scenario.radar.frame_pulses) == (40, 16)
    assert scenario.radar.tx_delays == pytest.approx([0, 77 / 114, 40 / 114])
    options = "--config", config, "--board", "iwr6843isk-ods"
    file = simulate(tmp_path, f"adc.{ending}", {"radar.frame_pulses": 16, "pulses": 32}, *options)
    own = {"capture.config": str(config), "capture.board": "iwr6843isk-ods"}
    assert_found(mimobeam.detect(file, own), 0)
    assert_found(mimobeam.detect(file), 0)
    (tmp_path / f"adc.{ending}.toml").unlink()
    assert_found(mimobeam.detect(file, own), 0)


def test_more_frames_than_the_users_configuration_has_are_named(tmp_path, caplog):
    (config := tmp_path / "own.cfg").write_text(CONFIG.format(rx=15).replace("16 0 40", "16 2 40"))
    simulate(tmp_path, "two.bin", {"radar.frame_pulses": 16, "pulses": 32}, "--config", config)
    assert "stops after" not in caplog.text
    simulate(tmp_path, "four.bin", {"radar.frame_pulses": 16}, "--config", config)
    assert "own.cfg stops after 2 frames" in caplog.text
    assert "four.cfg, or set pulses = 32" in caplog.text


def test_a_raw_file_keeps_the_noise_and_says_when_it_clips(tmp_path, caplog):
    words = np.fromfile(simulate(tmp_path, "adc.bin"), "<i2").reshape(-1, 2, 2)
    stored = (words[:, 0] + 1j * words[:, 1]).ravel()
    exact = np.ravel([frame.samples for frame in frames(SMALL)])
    assert db(np.var(stored / np.vdot(exact, stored) * np.vdot(exact, exact) - exact)) < -40
    assert not caplog.messages or "clipped" not in caplog.text
    simulate(tmp_path, "late.bin", {"targets.0.on_s": 0.05, "targets.0.rcs_dbsm": 50})
    assert "clipped" in caplog.text


def test_an_override_that_cannot_change_the_samples_is_named(tmp_path, caplog):
    simulate(tmp_path, "adc.npy", {"detect.pfa": 1e-4})
    assert "detect.pfa has no effect on the samples" in caplog.text


def test_no_file_is_lost(tmp_path):
    (config := tmp_path / "own.cfg").write_text(CONFIG.format(rx=15))
    for options, message in [
        ((), "own.cfg exists"),
        (("--force", "--config", config), "being read"),
    ]:
        with pytest.raises(InputError, match=message):
            simulate(tmp_path, "own.bin", {}, *options)
    assert config.read_text() == CONFIG.format(rx=15)
    simulate(tmp_path, "adc.bin").unlink()
    simulate(tmp_path, "adc.bin")  # what it put beside the last one is its own
    with pytest.raises(InputError, match=r"adc\.bin exists"):
        simulate(tmp_path, "adc.bin")


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("adc.csv", {}, "should end in .npy, .mat or .bin"),
        ("adc.mat", {"pulses": 400_000}, "holds 2 GiB"),
        ("adc.npy", {"pulses": 10**14}, "GB free"),
        ("adc.bin", {"sensor.board": "mmwcas-rf-evm"}, "does not feed a DCA1000"),
        ("adc.bin", {"sensor.bits": 20, "sensor.full_scale_db": 90}, "16 or fewer"),
    ],
)
def test_a_file_that_cannot_be_written_is_refused_at_once(tmp_path, name, changes, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, name, changes)
    assert [file.name for file in tmp_path.iterdir()] == ["scenario.toml"]
