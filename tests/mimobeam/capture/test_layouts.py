"""One scene, however it is stored, gives the same snapshots and weights."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from beamformer import METHODS, InputError, Problem
from mimobeam import load_scenario, run_scenario
from mimobeam.capture import segment
from mimobeam.capture.arrays import variable
from tests.mimobeam.capture import layouts
from tests.mimobeam.capture.layouts import BIN, BIN_M, dca1000, gated, scenario, scene

CUBE = scene()
FLAT = CUBE.reshape(192, 2, 4, 32)
GATE = f"range_bin = {BIN}\n"
AXES = 'axes = ["pulse", "tx", "rx", "sample"]\n' + GATE
RAW = "file = 'adc.bin'\n" + GATE


def check(folder, capture, expected=None, **more):
    result = run_scenario(scenario(folder, capture, **more))
    expected = gated(CUBE) if expected is None else expected
    np.testing.assert_allclose(result.snapshots, expected, rtol=0, atol=1e-8)
    array = result.scenario.array
    last = Problem.from_samples(expected[-16:], array.tx.steering(10), array.rx.steering(10))
    np.testing.assert_allclose(
        result.weights[-1], METHODS["chebyshev"]().solve(last).weights, rtol=1e-6
    )
    return result


@pytest.fixture(params=["in large pieces", "in small pieces"], autouse=True)
def piece_size(request, monkeypatch):
    if request.param == "in small pieces":
        monkeypatch.setattr(segment, "_PIECE_VALUES", 5 * 8 * 32)
        monkeypatch.setattr(variable, "_MAPPED_BYTES", 50_000)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<c16", ">c8"])
@pytest.mark.parametrize("seed", range(3))
def test_npy_in_any_order(tmp_path, order, dtype, seed):
    turn = np.random.default_rng(seed).permutation(5)
    np.save(tmp_path / "a.npy", np.array(CUBE.transpose(turn), dtype, order=order))
    axes = np.array(["frame", "pulse", "tx", "rx", "sample"])[turn].tolist()
    check(tmp_path, f"file = 'a.npy'\naxes = {axes}\n{GATE}")


@pytest.mark.parametrize("dtype", [">i2", "<f4", "<u2"])
def test_an_iq_axis(tmp_path, dtype):
    np.save(
        tmp_path / "a.npy",
        np.stack([FLAT.imag, FLAT.real], 1).astype("i2").astype(dtype).reshape(192, 2, 8, 32),
    )
    words = f"iq_swap = true\nunsigned16 = {str(dtype == '<u2').lower()}\n"
    check(tmp_path, f"file = 'a.npy'\naxes = ['pulse', 'IQ', 'channel', 'sample']\n{words}{GATE}")


@pytest.mark.parametrize("order", "CF")
def test_a_shape_splits_an_axis_whatever_the_memory_order(tmp_path, order):
    np.save(tmp_path / "a.npy", np.array(FLAT.reshape(192, 8, 32), order=order))
    check(tmp_path, f"file = 'a.npy'\nshape = [-1, 2, 4, 32]\n{AXES}")


@pytest.mark.parametrize("kind", ["npz", "mat", "mat 7.3", "mat 7.3 reshaped"])
def test_archives(tmp_path, kind):
    path = tmp_path / f"a.{kind[:3]}"
    if kind == "npz":
        np.savez_compressed(path, adc=FLAT, rate=5e6)
    elif kind == "mat":
        savemat(path, {"adc": FLAT, "rate": 5e6, "note": "text"}, do_compression=True)
    else:
        layouts.matlab_73(path, "adc", CUBE if "reshaped" in kind else FLAT)
    check(tmp_path, f"file = '{path.name}'\nshape = [192, 2, 4, 32]\n{AXES}")


@pytest.mark.parametrize("turned", [False, True])
def test_gated_snapshots_need_no_axes(tmp_path, turned):
    np.save(tmp_path / "a.npy", gated(CUBE).T if turned else gated(CUBE))
    check(tmp_path, "file = 'a.npy'")


def test_a_series_is_in_numerical_order_under_a_windows_path(tmp_path):
    (tmp_path / "new data").mkdir()
    for number, frame in enumerate(CUBE):
        np.save(tmp_path / f"new data/frame_{number}.npy", frame)
    check(tmp_path, f'file = ".\\new data\\frame_*.npy"\n{AXES}')


def test_sigmf_of_integer_chirps(tmp_path):
    by_sample = FLAT.reshape(192, 8, 32).transpose(0, 2, 1)
    np.stack([by_sample.real, by_sample.imag], -1).astype(">i2").tofile(tmp_path / "a.sigmf-data")
    fields = {"core:datatype": "ci16_be", "core:num_channels": 8, "core:version": "1.2.0"}
    (tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": fields, "captures": [], "annotations": []})
    )
    check(
        tmp_path,
        f"file = 'a.sigmf-meta'\nshape = [-1, 32, 8]\n"
        f"axes = ['pulse', 'sample', 'channel']\n{GATE}",
    )


@pytest.mark.parametrize("lanes", [2, 4])
@pytest.mark.parametrize("swap", [False, True])
def test_dca1000_by_hand(tmp_path, lanes, swap):
    (tmp_path / "adc.bin").write_bytes(dca1000(CUBE, lanes, swap))
    check(tmp_path, f"{RAW}lanes = {lanes}\nshape = [16, 2, 4, 32]\niq_swap = {str(swap).lower()}")


@pytest.mark.parametrize("name", ["adc.bin", "adc_Raw_0.bin", "adc_Raw_*.bin"])
def test_dca1000_split_in_mid_frame_and_cut_short(tmp_path, name, caplog):
    data = dca1000(CUBE, 2, swap=True) + bytes(1001)
    for number, at in enumerate(range(0, len(data), 17_001)):
        (tmp_path / f"adc_Raw_{number}.bin").write_bytes(data[at : at + 17_001])
    (tmp_path / "radar.cfg").write_text(layouts.sdk_config(), "utf-16")
    result = check(
        tmp_path, f"file = '{name}'\nconfig = 'radar.cfg'\nrange_m = {BIN * BIN_M + 0.1}"
    )
    assert "make 12 frames with 1001 bytes over" in caplog.text
    assert result.scenario.prf_hz == pytest.approx(1 / (2 * layouts.PERIOD_S))
    (tmp_path / "adc_Raw_3.bin").unlink()
    with pytest.raises(InputError, match="the part before it is missing"):
        load_scenario(tmp_path / "capture.toml")


@pytest.mark.parametrize(("lanes", "board"), [(2, "IWR1843"), (4, "awr1443")])
def test_a_board_in_its_own_transmit_order_without_the_raised_transmitter(tmp_path, lanes, board):
    cube = scene(tx=(2, 0, 1))
    (tmp_path / "adc.bin").write_bytes(dca1000(cube, lanes))
    (tmp_path / "radar.json").write_text(layouts.studio_config(lanes, masks=(4, 1, 2)))
    capture = f"{RAW}config = 'radar.json'\nboard = '{board}'\nselect_tx = [0, 2]"
    result = check(tmp_path, capture, gated(cube[:, :, [1, 0]]), array="")
    assert result.scenario.array.tx.positions == (0, 2)


@pytest.mark.parametrize("lanes", [2, 4])
def test_receivers_that_are_switched_off(tmp_path, lanes):
    on = CUBE[:, :, :, [1, 3]]
    (tmp_path / "adc.bin").write_bytes(
        dca1000(on if lanes == 2 else CUBE * [[0], [1], [0], [1]], lanes)
    )
    (tmp_path / "radar.json").write_text(layouts.studio_config(lanes, rx_mask=0b1010))
    array = "array = { tx.positions = [0, 2], rx.positions = [0.5, 1.5] }\n"
    check(tmp_path, f"{RAW}config = 'radar.json'", gated(on), array=array)


def test_clutter_is_removed_frame_by_frame(tmp_path):
    np.save(tmp_path / "a.npy", CUBE + np.arange(12)[:, None, None, None, None] * CUBE[0, 0])
    axes = AXES.replace('"pulse"', '"frame", "pulse"')
    check(
        tmp_path,
        f"file = 'a.npy'\nremove_clutter = true\n{axes}",
        gated(CUBE - CUBE.mean(1, keepdims=True)),
    )


def test_the_time_division_phase_is_undone(tmp_path):
    (tmp_path / "adc.bin").write_bytes(dca1000(scene(velocity_m_s=6), 2, swap=True))
    (tmp_path / "radar.cfg").write_text(layouts.sdk_config())
    result = run_scenario(scenario(tmp_path, f"{RAW}config = 'radar.cfg'\nvelocity_m_s = 6"))
    assert np.linalg.norm(result.snapshots - gated(CUBE)) < 0.003 * np.linalg.norm(gated(CUBE))


def test_calibration_multiplies_each_channel(tmp_path):
    gains = np.exp(1j * np.arange(8)) * np.linspace(0.5, 2, 8)
    np.save(tmp_path / "a.npy", FLAT / gains.reshape(2, 4, 1))
    np.save(tmp_path / "gains.npy", gains)
    check(tmp_path, f"file = 'a.npy'\ncalibration = 'gains.npy'\n{AXES}")


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_a_real_capture_changes_no_beam(shared, tmp_path, scale):
    words = np.load(shared / "data/openradar_2x4/doppler_example_1.npy").view(float)
    np.save(
        tmp_path / "a.npy", np.where(words >= 32768, words - 65536, words).view(complex) * scale
    )
    methods, path = (
        {"compare": [name for name in METHODS if name != "lsmi"]},
        shared / "scenarios/two_movers.toml",
    )
    scaled = run_scenario(
        path, methods | {"capture.file": str(tmp_path / "a.npy"), "capture.unsigned16": False}
    )
    for new, old in zip(scaled.updates, run_scenario(path, methods).updates, strict=True):
        rtol = 1e-4 if new.method == "selfcal" else 1e-6  # its fit amplifies the rounding
        np.testing.assert_allclose(new.weights, old.weights, rtol=rtol)
