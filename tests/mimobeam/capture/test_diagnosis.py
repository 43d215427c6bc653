"""Each misread is named by the keys that mend it, and a capture that is read rightly by nothing."""

import re
import tomllib

import numpy as np
import pytest

import mimobeam
from mimobeam.capture.checks.diagnosis import diagnose
from mimobeam.capture.reader import CaptureReader
from tests.mimobeam.capture.layouts import cube_of, resolved
from tests.support import gaussian

X = np.add.outer([0, 2], np.arange(4) / 2)
AXES = ["pulse", "tx", "rx", "sample"]
LAYOUTS = [{"lanes": lanes, "reordered": pairs} for lanes in (2, 4) for pairs in (False, True)]


def chirps(*reflectors, seed=0):
    """(pulse, tx, rx, sample). A reflector is a bin, an angle, an amplitude and cycles a pulse."""
    cube = 10 * gaussian(np.random.default_rng(seed), 16, 2, 4, 64)
    times = np.arange(16)[:, None] + [0, 0.5]
    for range_bin, angle_deg, amplitude, cycles in reflectors:
        turns = X * np.sin(np.deg2rad(angle_deg)) + cycles * times[:, :, None]
        cube += amplitude * np.exp(2j * np.pi * np.add.outer(turns, range_bin * np.arange(64) / 64))
    return cube


STILL = chirps((10, 20, 800, 0))
LEAKY = chirps((10.3, 20, 800, 0), (1, 5, 900, 0))


def raw(folder, cube, lanes, reordered, offset_binary=False, iq_swap=False, bits=16):
    pairs = np.stack([cube.real, cube.imag][:: -1 if iq_swap else 1], -1).reshape(-1, 4, 64, 2)
    if lanes == 4:
        pairs = pairs.transpose(0, 2, 1, 3)
    if not reordered:
        pairs = pairs.reshape(-1, lanes, 2).transpose(0, 2, 1)
    words = (pairs.round().astype(int) + 32768 * offset_binary) % 2**bits
    words.astype("<u2").tofile(folder / "adc.bin")
    return {"file": str(folder / "adc.bin"), "shape": [16, 2, 4, 64]}


def array(folder, cube, axes=AXES):
    np.save(folder / "cube.npy", cube)
    return {"file": str(folder / "cube.npy"), "axes": axes}


def warnings(capture, **tables):
    scenario = resolved(capture, **tables)
    return diagnose(CaptureReader(scenario.capture, scenario.array))


def remedy(capture):
    (warning,) = warnings(capture)
    return tomllib.loads("\n".join(re.findall(r"capture\.(\w+ = (?:\[.*?\]|\w+))", warning)))


@pytest.mark.parametrize("stored", LAYOUTS)
@pytest.mark.parametrize(
    "more", [{}, {"offset_binary": True}, {"iq_swap": True}, {"bits": 12}], ids=str
)
def test_the_keys_that_are_named_give_the_samples_back(tmp_path, stored, more):
    file = raw(tmp_path, LEAKY, **stored, **more)
    right = stored | more
    assert warnings(file | right) == []
    for declared in (layout for layout in LAYOUTS if layout != right):
        assert declared | remedy(file | declared) == right


def test_real_words_that_are_declared_complex(tmp_path):
    LEAKY.real.round().astype("<i2").repeat(2, axis=0).tofile(tmp_path / "adc.bin")
    file = {"file": str(tmp_path / "adc.bin"), "shape": [16, 2, 4, 64], "lanes": 2}
    assert remedy(file) == {"real": True}


def test_arrays_with_a_wrong_axis_or_wrong_words(tmp_path):
    gates = [*AXES[:3], "gate"]
    assert remedy(array(tmp_path, np.fft.fft(STILL))) == {"axes": gates}
    assert warnings(array(tmp_path, np.fft.fft(STILL), gates)) == []
    assert remedy(array(tmp_path, STILL, gates)) == {"axes": AXES}
    assert remedy(array(tmp_path, STILL.round() + 32768 * (1 + 1j))) == {"offset_binary": True}
    wrapped = (STILL.round().view(float) % 65536).view(complex)
    assert remedy(array(tmp_path, wrapped)) == {"unsigned16": True}


def test_an_offset_between_transmitters_is_told_from_their_order(tmp_path):
    assert remedy(array(tmp_path, STILL[:, ::-1])) == {"tx_order": [1, 0]}
    (warning,) = warnings(array(tmp_path, STILL * np.exp(-2.1j * np.arange(2))[:, None, None]))
    assert re.search("phase offsets.*-120°.*calibrate", warning)
    assert "swapped" not in warning
    rx_first = chirps((10, 10, 800, 0)).transpose(0, 2, 1, 3).reshape(STILL.shape)
    assert "other way round" in warnings(array(tmp_path, rx_first))[0]
    inverted = STILL * np.array([1, -1, -1, 1])[:, None]
    assert "check capture.board" in warnings(array(tmp_path, inverted))[0]


def test_an_elevated_reflector_is_no_phase_offset_in_a_run_of_one_gate(tmp_path):
    cube = np.stack([STILL[:, 0], STILL[:, 0] * np.exp(2j * np.pi * (0.342 - 0.4)), STILL[:, 1]], 1)
    assert warnings(array(tmp_path, cube) | {"board": "iwr1843"}, array=None, radar=None) == []


@pytest.mark.parametrize("seed", range(40))
def test_no_false_alarm_on_noise_jammers_fast_movers_or_several_sources(tmp_path, seed):
    rng = np.random.default_rng(seed)
    bins = rng.uniform(3, 55, 1 + 3 * (seed % 2))
    reflectors = [
        (rng.choice(bins), rng.uniform(-60, 60), 10 ** rng.uniform(1, 3), rng.choice([0, cycles]))
        for cycles in rng.uniform(-0.5, 0.5, seed % 5)
    ]
    cube = chirps(*reflectors, seed=seed)
    if seed % 3 == 0:
        cube += 300 * gaussian(rng, 16, 2, 1, 64) * np.exp(1j * seed * np.arange(4))[:, None]
    layout = LAYOUTS[seed // 10]
    assert warnings(raw(tmp_path, cube, **layout) | layout) == []
    assert warnings(array(tmp_path, cube)) == []


def test_leakage_neither_raises_an_alarm_nor_hides_one(tmp_path):
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 4, 1)))
    leakage = 900 * phases * np.exp(2j * np.pi * np.arange(64) / 64)
    assert warnings(array(tmp_path, chirps() + leakage)) == []
    assert remedy(array(tmp_path, STILL[:, ::-1] + leakage)) == {"tx_order": [1, 0]}


def test_an_aliased_mover_is_no_phase_offset(tmp_path):
    assert warnings(array(tmp_path, chirps((10, 20, 800, 0.8)))) == []


@pytest.mark.parametrize("keys", [{}, {"select_tx": [0, 2]}, {"select_tx": [0, 1]}])
def test_the_real_two_lane_frame_is_left_in_peace_unless_it_is_misread(shared, keys):
    folder = shared / "data/iwr6843_2lane"
    capture = keys | {"file": str(folder / "adc_data.bin"), "board": "iwr6843isk"}
    capture["config"] = str(folder / "mmwaveDevice.mmwave.json")
    assert warnings(capture, array=None) == []
    for key, wrong, right in [("lanes", 4, 2), ("reordered", True, "false")] * (not keys):
        assert warnings(capture | {key: wrong}, array=None)[0].endswith(f"{key} = {right}")


def test_a_run_warns_as_inspect_does(tmp_path, caplog):
    cube_of(resolved(raw(tmp_path, STILL, 2, True) | {"lanes": 2}))
    assert ["capture.reordered = true" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("window", ["hann", "blackman"])
def test_gates_that_hold_mostly_windowed_noise_are_not_taken_for_samples(window, caplog):
    run = mimobeam.run_scenario("walkers", {"pulses": 64, "radar.range_window": window})
    mine = {"array": run.scenario.table()["array"], "radar": {"frame_pulses": 64}}
    mimobeam.detect(mine | {"capture": {"axes": ["pulse", "gate", "channel"]}}, samples=run.cube)
    assert "tones" not in caplog.text
