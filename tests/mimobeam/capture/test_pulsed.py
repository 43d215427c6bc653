"""Pulsed radars: the matched filter, and the sign of Doppler. Echoes are built from their paths."""

import base64
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from scipy.io import savemat

import mimobeam
from beamformer import InputError
from dsp.frames import Frame
from mimobeam.inspection import inspect
from mimobeam.monitor.page_records import Records, unpacked
from mimobeam.nodes.dsp.display_data import BeamSample, doppler_of, maps_of
from tests.fuzzing import edited_bytes
from tests.mimobeam.capture.layouts import assert_same, cube_of, resolved
from tests.support import gaussian, scenario_file, succeed

WAVELENGTH_M, PRF_HZ, GATE_M = 299_792_458 / 24e9, 4000, 0.5  # velocities fold at ±12.5 m/s
TX, RX = np.array([0, 2.5]), np.array([0, 0.5, 1, 2])  # not their own mirror image
APPROACHING = {"capture.positive_doppler": "approaching"}
REMEDY = 'capture.positive_doppler = "approaching"'
CHIRP = np.exp(1j * np.pi * (np.arange(24) - 12) ** 2 / 32).round(4)
BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1.0])
AXES = ["frame", "pulse", "tx", "rx", "sample"]
TABLE = {
    "prf_hz": PRF_HZ,
    "array": {"tx": {"positions": TX.tolist()}, "rx": {"positions": RX.tolist()}},
    "radar": {"carrier_ghz": 24, "gate_m": GATE_M, "frame_period_s": 0.1, "multiplex": "tdm"},
    "capture": {"axes": [*AXES[:4], "gate"]},
}


def echoes(*targets, frames=8, sign=-1, seed=0, replica=None, level=1.0):
    """Of (range, velocity, angle). An I/Q receiver's phase falls as the path grows: sign −1."""
    cube = gaussian(np.random.default_rng(seed), frames, 32, 2, 4, 64)
    within_s = (np.arange(32)[:, None] + np.arange(2) / 2) / PRF_HZ
    for range_m, velocity_m_s, angle_deg in targets:
        wave = np.exp(2j * np.pi * np.add.outer(TX, RX) * np.sin(np.radians(angle_deg)))
        for frame in range(frames):
            start_m = range_m + velocity_m_s * 0.1 * frame
            turns = 2 * (start_m + velocity_m_s * within_s) / WAVELENGTH_M
            shape = np.exp(-0.7 * (np.arange(64) - start_m / GATE_M) ** 2)
            if replica is not None:
                shape = np.r_[np.zeros(round(start_m / GATE_M)), replica, np.zeros(64)][:64]
            echo = np.exp(sign * 2j * np.pi * turns)[..., None] * wave
            cube[frame] += level * echo[..., None] * shape
    return cube


CLOSING = echoes((20, -5, 20))


@pytest.fixture(scope="module")
def result():
    more = {"track": {}, "beams": [{"follow": "strongest"}], "beamformer.method": "conventional"}
    return mimobeam.run_scenario(TABLE, APPROACHING | more, samples=CLOSING)


def test_points_tracks_and_beams_agree_on_a_target_that_closes(result):
    points, track, update = result.points, result.tracks[-1], result.updates[-1]
    assert points["velocity_m_s"] == pytest.approx([-5] * 8, abs=0.15)
    assert points["angle_deg"] == pytest.approx([20] * 8, abs=0.7)
    assert points["doppler_hz"] == pytest.approx([10 / WAVELENGTH_M] * 8, abs=25)
    assert (track["vx_m_s"], track["vy_m_s"]) == pytest.approx((-1.71, -4.70), abs=0.4)
    assert update.doppler_hz == pytest.approx(10 / WAVELENGTH_M, abs=25)
    turns = np.add.outer(TX, RX) * np.sin(np.radians(20)) + [[0], [5 / WAVELENGTH_M / PRF_HZ]]
    assert abs(np.vdot(update.weights, np.exp(2j * np.pi * turns))) == pytest.approx(1, abs=0.02)
    assert_same(result.cube, CLOSING.reshape(-1, 8, 64).transpose(0, 2, 1))


def test_maps_and_spectra_show_it_closing(result):
    found = mimobeam.range_doppler(result)
    assert (np.diff(found.velocity_m_s) > 0).all()
    assert found.velocity_m_s[found.level_db.max(axis=1).argmax()] == pytest.approx(-5, abs=0.4)

    scenario, update = result.scenario, result.updates[-1]
    records, frame = Records(scenario), Frame(0, 32, 0.0, result.cube[-32:], None)
    maps = base64.b64decode(records.maps(maps_of(scenario, "", frame, None))["after"])
    sample = BeamSample([update], result.cube[-32:, update.gate], None, None)
    spectrum = unpacked(records.doppler(doppler_of(scenario, sample))["conventional"])
    for lines in np.frombuffer(maps, np.uint8).reshape(32, 64).max(axis=1), spectrum:
        share = (np.argmax(lines) - len(lines) // 2) / len(lines)
        assert share * records.axes()["doppler"]["span"] == pytest.approx(-5, abs=0.4)


def test_one_gate_undoes_the_turns_of_a_reflector_that_closes():
    chirp = {"carrier_ghz": 24, "period_us": 125}
    keys = {"range_bin": 40, "velocity_m_s": -5, "chirp": chirp, "positive_doppler": "approaching"}
    samples = echoes((20, -5, 0), frames=1, level=1e4)
    first = cube_of(resolved(TABLE["capture"] | keys, samples, radar=None), samples)[0]
    assert first / first[0] == pytest.approx(np.ones(8), abs=1e-3)


@pytest.mark.parametrize("frames", [3, 20])
@pytest.mark.parametrize(
    ("sign", "overrides", "remedy"), [(-1, {}, REMEDY), (1, APPROACHING, '= "receding"')]
)
def test_the_wrong_sign_is_warned_of_once(caplog, frames, sign, overrides, remedy):
    samples = echoes((20, -5, 20), (9, 0, 0), (5, 2, -30), frames=frames, sign=sign)
    for function in mimobeam.detect, mimobeam.run_scenario:
        caplog.clear()
        function(TABLE, {"detect": {}} | overrides, samples=samples)
        assert caplog.text.count(remedy) == 1


@pytest.mark.parametrize("velocity_m_s", [0, 0.5, -3, 11.9, 12.5, 13.1, -17, 19, -24, 31, 37.5])
def test_the_right_sign_is_not_whether_or_not_velocities_fold(caplog, velocity_m_s):
    samples = echoes((16 - 0.35 * velocity_m_s, velocity_m_s, 20), (9, 0, 0), sign=1)
    assert len(mimobeam.detect(TABLE, {"detect.pfa": 1e-3}, samples=samples)) >= 16
    assert "contradict" not in caplog.text


def test_a_run_warns_and_its_recording_takes_the_remedy(tmp_path, caplog, capsys):
    np.save(tmp_path / "a.npy", CLOSING[:4])
    table = TABLE | {"capture": TABLE["capture"] | {"file": "a.npy"}, "detect": {}}
    path, recording = scenario_file(tmp_path, table), tmp_path / "a.mcap"
    assert REMEDY in succeed("run", path, "--record", recording).stderr
    points = mimobeam.run_scenario(recording, APPROACHING).points
    assert points["velocity_m_s"] == pytest.approx([-5] * 4, abs=0.15)
    assert "contradict" not in caplog.text
    mimobeam.detect(recording)
    assert REMEDY in caplog.text
    inspect(str(path), APPROACHING, None, False)
    assert "-4.68 m/s" in capsys.readouterr().out  # the nearest line


@pytest.mark.parametrize("scenario", ["board", TABLE])
def test_the_radars_own_key_cannot_contradict_the_source(scenario):
    samples = None if scenario == "board" else CLOSING
    with pytest.raises(InputError, match=r"differs from the capture's|a simulated echo"):
        mimobeam.detect(scenario, {"radar.positive_doppler": "approaching"}, samples)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, pairs = tmp_path_factory.mktemp("replicas"), np.c_[CHIRP.real, CHIRP.imag]
    np.save(folder / "chirp.npy", CHIRP)
    np.save(folder / "pairs.npy", pairs)
    np.save(folder / "barker.npy", BARKER)
    savemat(folder / "padded.mat", {"fs": 3e8, "x": np.r_[CHIRP, np.zeros(99)][:, None]})
    np.savetxt(folder / "numpy.csv", CHIRP)
    np.savetxt(folder / "pairs.csv", pairs, delimiter=",")
    (folder / "row.csv").write_text(",".join(f"{v.real}{v.imag:+}i" for v in CHIRP))
    rows = "".join(f"{n};{v.imag};{v.real}\r\n" for n, v in enumerate(CHIRP)).replace(".", ",")
    (folder / "excel.csv").write_text(f"n;Q;I\r\n{rows}", "utf-16", newline="")
    np.save(folder / "long.npy", np.ones(65))
    np.save(folder / "zeros.npy", np.zeros(8))
    np.save(folder / "matrix.npy", np.ones((3, 8)))
    (folder / "timed.csv").write_text("time,amplitude\n0,1\n1,1\n2,-1\n")
    (folder / "three.csv").write_text("0,1,0\n1,1,0\n2,-1,0\n")
    (folder / "nan.csv").write_text("NaN\n1\n-1\n")
    (folder / "half.csv").write_text("re,im\n1,\n-1,\n")
    return folder


@given(edited_bytes(b"# a pulse\nre,im\n1,0\n0.5,-1e-1\n") | edited_bytes(b"1+2i;0,5-1j;(3+0j)"))
def test_a_damaged_table_is_read_or_refused(folder, data):
    (folder / "damaged.csv").write_bytes(data)
    with suppress(InputError):
        keys = {"axes": AXES, "replica": str(folder / "damaged.csv")}
        assert resolved(keys, CLOSING).radar.gates == 64


def correlated(samples):
    return np.apply_along_axis(lambda x: np.correlate(x, CHIRP, "full")[23:], -1, samples)


@pytest.mark.parametrize(
    "name",
    ["chirp.npy", "pairs.npy", "padded.mat", "numpy.csv", "pairs.csv", "row.csv", "excel.csv"],
)
def test_the_matched_filter_is_numpys_correlation(folder, name):
    samples = CLOSING[:1, :4].astype(np.complex64)
    keys = {"axes": AXES, "replica": str(folder / name)}
    expected = correlated(samples).reshape(4, 8, 64)
    assert_same(cube_of(resolved(keys, samples), samples), expected.transpose(0, 2, 1))
    for gate in 7, 60:
        scenario = resolved(keys | {"range_bin": gate}, samples, radar=None)
        assert_same(cube_of(scenario, samples), expected[..., gate])


@pytest.mark.parametrize(
    ("name", "sent", "level", "warned"),
    [
        ("chirp.npy", CHIRP.conj(), 3, True),
        ("barker.npy", BARKER[::-1], 3, True),
        ("chirp.npy", CHIRP, 3, False),
        ("chirp.npy", CHIRP, 0, False),
    ],
)
def test_a_replica_that_is_the_wrong_way_round_is_named(folder, caplog, name, sent, level, warned):
    samples = echoes((10, -5, 20), frames=1, replica=sent, level=level)
    capture = {"axes": AXES, "replica": str(folder / name)}
    mimobeam.detect(TABLE | {"capture": capture}, samples=samples)
    assert ("conjugated or reversed" in caplog.text) == warned


@pytest.mark.parametrize(("name", "replica"), [("chirp.npy", CHIRP), ("barker.npy", BARKER)])
def test_a_strong_echo_is_one_point_at_the_sample_where_it_begins(folder, caplog, name, replica):
    samples = echoes((15, -5, 20), frames=4, replica=replica, level=30)
    samples[..., :16] = 0  # the receiver is blanked while the pulse is sent
    np.save(folder / "echoes.npy", samples)
    chirp = {"sample_rate_msps": 299.792458}
    capture = {"file": "echoes.npy", "axes": AXES, "replica": name, "chirp": chirp}
    radar = {key: value for key, value in TABLE["radar"].items() if key != "gate_m"}
    loaded = mimobeam.load_scenario(
        scenario_file(folder, TABLE | {"capture": capture, "radar": radar})
    )
    points = mimobeam.detect(loaded.table())
    assert points["range_m"] == pytest.approx([15, 14.5, 14, 13.5], abs=0.05)
    assert points["velocity_m_s"] == pytest.approx([-5] * 4, abs=0.05)
    assert points["angle_deg"] == pytest.approx([20] * 4, abs=0.1)
    assert not caplog.text
    points = mimobeam.detect(loaded, {"capture.positive_doppler": "receding"})
    assert points["velocity_m_s"] == pytest.approx([5] * 4, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"range_window": "hann"}, "range_window.*weight the replica"),
        ({"chirp": {"slope_mhz_us": 30}}, "slope_mhz_us is for an FMCW radar"),
        ({"config": "a.cfg"}, "config is for an FMCW radar"),
        ({"calibration": {"re": [1] * 8, "im": [0] * 8, "range_bias_m": 1}}, "first_gate_m"),
        ({"axes": [*AXES[:4], "gate"]}, "filters the sample axis"),
        ({"replica": "absent.npy"}, "absent.npy: no such file"),
        ({"replica": "long.npy"}, "65 samples, but a pulse has only 64"),
        ({"replica": "zeros.npy"}, "not only zeros"),
        ({"replica": "matrix.npy"}, r"one vector.*\n.*\(3, 8\)"),
        ({"replica": "timed.csv"}, "headings"),
        ({"replica": "three.csv"}, "3 × 3 numbers"),
        ({"replica": "nan.csv"}, "line 1: .NaN. is not a finite number"),
        ({"replica": "half.csv"}, "line 2 has 1 values, where 2"),
    ],
)
def test_what_cannot_act_with_a_replica_is_refused(folder, keys, message):
    keys = {"axes": AXES} | keys | {"replica": str(folder / keys.get("replica", "chirp.npy"))}
    with pytest.raises(InputError, match=message):
        resolved(keys, CLOSING)
