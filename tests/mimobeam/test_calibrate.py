import re

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import mimobeam
from beamformer import InputError
from mimobeam.cli.app import app
from mimobeam.cli.calibrate import calibrate as command
from mimobeam.inspection.calibration import calibrate
from mimobeam.sources.loading import load_scenario
from tests.mimobeam.capture import layouts
from tests.support import gaussian, scenario_file

ARRAY = {"tx": {"positions": [0, 2, 4]}, "rx": {"elements": 4}}
AXES = ["pulse", "gate", "channel"]
X = np.arange(12) / 2
SNR_DB = 45 - 10 * np.log10(64 * 12)  # in a channel and pulse, of a target of 45 dB in a frame


def errors(rng):
    """Of 1 dB and 10° on each element."""
    gains = 10 ** (rng.standard_normal(7) / 20) * np.exp(1j * np.deg2rad(10) * rng.normal(size=7))
    return np.kron(gains[:3], gains[3:])


def frame(rng, gains, *reflectors):
    """Each reflector is a gate, an angle, a level over 45 dB and cycles a pulse."""
    cube = gaussian(rng, 64, 32, 12)
    for gate, angle_deg, level_db, cycles in reflectors:
        wave = gains * np.exp(2j * np.pi * X * np.sin(np.deg2rad(angle_deg)))
        echo = 10 ** ((SNR_DB + level_db) / 20) * np.exp(2j * np.pi * cycles * np.arange(64))
        cube[:, gate - 1 : gate + 2] += np.einsum("p,g,c->pgc", echo, [0.5, 1, 0.5], wave)
    return cube


def captured(folder, cube, **keys):
    np.save(folder / "cube.npy", cube)
    return {"array": ARRAY, "capture": {"file": str(folder / "cube.npy"), "axes": AXES} | keys}


def fit(a, b):
    return abs(np.vdot(a, b)) ** 2 / np.vdot(a, a).real / np.vdot(b, b).real


def test_a_target_at_another_angle_comes_within_a_fifth_of_a_degree(tmp_path):
    misses = []
    for rng in map(np.random.default_rng, range(10)):
        gains = errors(rng)
        table = captured(tmp_path, frame(rng, gains, (20, -10, 0, 0)))
        np.save(tmp_path / "factors.npy", calibrate(load_scenario(table), -10).factors)
        table = captured(tmp_path, frame(rng, gains, (12, 25, 0, 0.1)))
        before = mimobeam.detect(table)
        after = mimobeam.detect(table, {"capture.calibration": str(tmp_path / "factors.npy")})
        misses.append([abs(p["angle_deg"][p["snr_db"].argmax()] - 25) for p in (before, after)])
    before, after = np.max(misses, axis=0)
    assert after < 0.2 < before


def test_the_real_cascade_is_calibrated_on_its_reflector(shared, tmp_path, capsys):
    path = shared / "data/cascade_12x16/calibration"
    capture = {"file": str(path), "variable": "calibResult.Rx_fft", "axes": ["gate", "rx", "tx"]}
    table = {"capture": capture | {"board": "mmwcas-rf-evm"}}
    command(str(scenario_file(tmp_path, table)), tmp_path / "factors.npy")
    assert re.search(r"(?s)gate 423.* 0\.09\d before, 0\.99\d after", capsys.readouterr().out)
    gates = loadmat(str(path), appendmat=False, simplify_cells=True)["calibResult"]["Rx_fft"]
    for vector in (gates[422].T.ravel(), gates[424].T.ravel()):
        assert fit(vector, np.ones(192)) < 0.1
        assert fit(vector * np.load(tmp_path / "factors.npy"), np.ones(192)) > 0.99
    with pytest.raises(InputError, match="gate 12 does not hold one reflector"):
        calibrate(load_scenario(table, {"capture.range_bin": 12}))


@pytest.mark.parametrize("velocity_m_s", [0, 3])
def test_a_scene_gives_its_own_gate_and_direction_and_a_mover_serves_too(velocity_m_s):
    radar = {"carrier_ghz": 77, "gates": 16, "gate_m": 5, "multiplex": "tdm"}
    target = {"range_m": 40, "angle_deg": 15, "snr_db": 20, "velocity_m_s": velocity_m_s}
    table = {"array": ARRAY, "radar": radar, "prf_hz": 5000, "pulses": 256, "targets": [target]}
    clean = calibrate(load_scenario(table))
    assert "gate 8 " in clean.lines[0]
    np.testing.assert_allclose(clean.factors, 1, atol=0.03)
    lines = calibrate(load_scenario(table | {"errors": {"gain_db": 1, "phase_deg": 20}})).lines
    before, after = map(float, re.findall(r"\d\.\d{3}", lines[2]))
    assert before < 0.97 < 0.999 <= after


def test_factors_that_the_scenario_has_are_kept_in_the_new(tmp_path):
    rng = np.random.default_rng(1)
    gains, earlier = errors(rng), errors(rng)
    given = {"re": earlier.real.tolist(), "im": earlier.imag.tolist()}
    table = captured(tmp_path, frame(rng, gains, (9, 0, 10, 0)), calibration=given)
    table["capture"]["remove_clutter"] = True
    assert fit(calibrate(load_scenario(table)).factors, 1 / gains) > 0.999


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([(1, 0, 30, 0)], "gate 9,"),  # leakage
        ([(20, 0, -10, 0)], "gate 9,"),
        ([(20, 40, 3, 0)], "gate 9,"),
        ([(20, 40, 10, 0), (20, -5, 10, 0)], "gate 9,"),
        ([(20, 1, 2, 0)], "any of gate 20, gate 9; .* capture.range_bin = 20"),
        ([(20, 40, 15, 0)], "any of gate 20, gate 9"),
        ([(9, 20, -3, 0)], "no gate holds one reflector.*one transmit pattern"),
        ([(9, 30, -3, 0)], "no gate holds one reflector.*levels spread"),
        ([(9, 20, -6, 0.2)], "no gate holds one reflector.*second source"),
        ([(9, 0, 0, 1e-9), (9, 0, 6.0206, 0.5)], "gate 9,"),  # one direction, two Dopplers
    ],
)
def test_it_picks_the_reflector_or_says_why_it_cannot(tmp_path, others, expected):
    rng = np.random.default_rng(2)
    table = captured(tmp_path, frame(rng, errors(rng), (9, 0, 0, 0), *others))
    try:
        said = calibrate(load_scenario(table)).lines[0]
    except InputError as error:
        said = str(error)
    assert re.search(expected, said)


def test_an_empty_gate_a_wrong_angle_and_bad_options(tmp_path, caplog):
    table = captured(tmp_path, frame(np.random.default_rng(3), 1, (9, 20, 0, 0)))
    with pytest.raises(InputError, match="gate 25 does not hold one reflector: nothing"):
        calibrate(load_scenario(table, {"capture.range_bin": 25}))
    calibrate(load_scenario(table), 20)
    assert not caplog.text
    calibrate(load_scenario(table))
    assert "fits +20.0°" in caplog.text
    path = str(scenario_file(tmp_path, table))
    for out, angle, cause in [("f.mat", 0, ".npy"), ("f.npy", 91, "91"), ("cube.npy", 0, "read")]:
        with pytest.raises(InputError, match=cause):
            command(path, tmp_path / out, angle, force=True)
    assert not (tmp_path / "f.npy").exists()


@pytest.mark.parametrize("angle_deg", [-40, 17, 24])
def test_an_angle_that_is_a_little_or_far_off_is_doubted(tmp_path, caplog, angle_deg):
    rng = np.random.default_rng(4)
    table = captured(tmp_path, frame(rng, errors(rng), (9, 20, 0, 0)))
    calibrate(load_scenario(table), 20)
    assert not caplog.text
    calibrate(load_scenario(table), angle_deg)
    assert "these factors will turn every angle" in caplog.text


def test_a_scene_knows_its_angle_whatever_its_errors(tmp_path, caplog):
    changes = ["errors.phase_deg=60", "pulses=64", "target.snr_db=20", "detect.pfa=1e-3"]
    command("board", tmp_path / "f.npy", -40, changes)
    assert "nothing at -40°, only at +10°" in caplog.text
    assert "detect.pfa has no effect on the factors" in caplog.text


def test_a_boards_two_files_need_no_scenario(tmp_path):
    gains = errors(np.random.default_rng(5))
    cube = 10 * gaussian(np.random.default_rng(5), 16, 3, 4, 32)
    cube += 500 * gains.reshape(3, 4, 1) * np.exp(2j * np.pi * 9 * np.arange(32) / 32)
    (tmp_path / "adc.dat").write_bytes(layouts.dca1000(cube.round(), 2))
    (tmp_path / "a.cfg").write_text(layouts.sdk_config(masks=(1, 2, 4), swap=0))
    words = [tmp_path / "adc.dat", "--config", tmp_path / "a.cfg", "--board", "iwr1843"]
    done = CliRunner().invoke(app, ["calibrate", *map(str, words), "-o", str(tmp_path / "f.npy")])
    assert done.exit_code == 0, done.output
    assert fit(np.load(tmp_path / "f.npy"), 1 / gains) > 0.9999
