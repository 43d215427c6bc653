"""Settings that no radar can have, or that do not belong to the data, through `mimobeam.detect`."""

import re
import tomllib

import numpy as np
import pytest

import mimobeam
from beamformer import InputError
from mimobeam.inspection import inspect
from tests.mimobeam.capture.layouts import dca1000
from tests.mimobeam.settings.test_boards import TI_VIRTUAL
from tests.support import gaussian

AXES = ["pulse", "tx", "rx", "sample"]
CHIRP = {"carrier_ghz": 77, "slope_mhz_us": 55, "sample_rate_msps": 2.95, "period_us": 89}
ARRAY = {"tx": {"positions": [0, 2, 4]}, "rx": {"elements": 4}}


def tone(range_bin):
    return np.exp(2j * np.pi * range_bin * np.arange(96) / 96)


def config(samples=96, transmitters=3, start_ghz=60.75):
    chirps = "".join(f"chirpCfg {n} {n} 0 0 0 0 0 {1 << n}\n" for n in range(transmitters))
    return (
        f"channelCfg 15 7 0\nadcCfg 2 1\nadcbufCfg -1 0 0 1 1\n{chirps}"
        f"profileCfg 0 {start_ghz} 30 7 {samples / 2.95 + 20} 0 0 25 1 {samples} 2950 0 0 30\n"
        f"frameCfg 0 {transmitters - 1} 16 0 55 1 0\n"
    )


def heard(name="iwr6843isk", errors=1):
    """A reflector at +25° and 12° up, by the virtual array that TI states, and some leakage."""
    m, n, signs = (np.array(line.split(), float) for line in TI_VIRTUAL[name])
    az, el = np.deg2rad([25, 12])
    wave = errors * signs * np.exp(-1j * np.pi * (m * np.sin(az) * np.cos(el) + n * np.sin(el)))
    noise = gaussian(np.random.default_rng(0), 16, 3, 4, 96)
    return (10 * noise + wave.reshape(3, 4, 1) * (300 * tone(35.7) + 100 * tone(1.3))).round()


CUBE = heard()
ON_A_BOARD = {"capture": {"axes": AXES, "board": "iwr6843isk"}}


def load(folder, changes, cube=CUBE):
    np.save(folder / "a.npy", cube)
    capture = {
        "file": str(folder / "a.npy"),
        "axes": AXES,
        "chirp": CHIRP | {"frame_period_ms": 55},
    }
    return mimobeam.load_scenario({"array": ARRAY, "capture": capture, "detect": {}}, changes)


def raw(folder, cube, text, name="iwr6843isk", lanes=2):
    (folder / "a.bin").write_bytes(dca1000(cube, lanes))
    (folder / "a.cfg").write_text(text)
    files = {"file": str(folder / "a.bin"), "config": str(folder / "a.cfg")}
    return {"capture": files | {"board": name}}


def direction(points):
    best = points[points["snr_db"].argmax()]
    return pytest.approx((best["angle_deg"], best["elevation_deg"]), abs=0.3)


def remedy(message):
    keys = re.findall(r"([\w.]+) = (\[.*?\](?=,? ?array|$)|[-+.e\d]+)", message.split("write")[1])
    return {key: tomllib.loads(f"v = {value}")["v"] for key, value in keys}


@pytest.mark.parametrize(
    ("wrong", "unit", "refused"),
    [
        ({"sample_rate_msps": 2950}, "ksps", False),
        ({"sample_rate_msps": 2.95e6}, "samples a second", False),
        ({"sample_rate_msps": 0.00295}, "Gsps", True),
        ({"carrier_ghz": 77e3}, "MHz", False),
        ({"carrier_ghz": 77e9}, "Hz", True),
        ({"slope_mhz_us": 55e3}, "kHz/µs", True),
        ({"slope_mhz_us": 55e12}, "Hz/s", True),
        ({"slope_mhz_us": 0.055}, "GHz/µs", False),
        ({"period_us": 0.089}, "ms", True),
        ({"period_us": 89e-6}, "seconds", True),
        ({"period_us": 89e3}, "ns", True),
        ({"frame_period_ms": 0.055}, "seconds", True),
        ({"frame_period_ms": 55e3}, "µs", False),
        ({"sample_rate_msps": 2.95e6, "period_us": 89e-6}, "seconds", True),
    ],
    ids=str,
)
def test_the_likely_unit_of_a_chirp_is_named(tmp_path, caplog, wrong, unit, refused):
    changes = {f"capture.chirp.{key}": value for key, value in wrong.items()}
    if refused:
        with pytest.raises(InputError) as error:
            load(tmp_path, changes)
        message = str(error.value)
    else:
        load(tmp_path, changes)
        (message,) = caplog.messages
    right = CHIRP | {"frame_period_ms": 55}
    assert f"is in {unit}" in message
    assert remedy(message) == pytest.approx({f"capture.chirp.{key}": right[key] for key in wrong})


def test_periods_that_are_too_short_are_refused_unless_the_samples_are_padded(tmp_path, caplog):
    with pytest.raises(InputError, match=r"period_us = 10 is shorter than a chirp.* 32\.54 µs$"):
        load(tmp_path, {"capture.chirp.period_us": 10})
    with pytest.raises(InputError, match=r"frame_period_ms = 4 is shorter .* 4\.272 ms$"):
        load(tmp_path, {"capture.chirp.frame_period_ms": 4})
    load(tmp_path, {"capture.chirp.period_us": 32.5})
    load(tmp_path, {}, np.pad(CUBE, [(0, 0)] * 3 + [(0, 416)]))
    load(tmp_path, {"capture.axes": [*AXES[:3], "gate"]}, np.fft.fft(CUBE, 512))
    assert not caplog.text


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"capture.chirp.period_us": None, "prf_hz": 1e5}, "leaves 10 µs"),
        ({"capture.chirp.starts_us": [0, 10, 150]}, "leaves 10 µs"),
        ({"prf_hz": 2000}, "capture.chirp gives 3745"),
        ({"radar.carrier_ghz": 60}, "capture.chirp gives 77"),
        ({"capture.axes": [*AXES[:3], "gate"], "capture.chirp.sample_rate_msps": 2950}, "ksps"),
    ],
)
def test_keys_that_contradict_one_another(tmp_path, caplog, changes, warning):
    load(tmp_path, changes)
    assert [warning in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    "chirp",
    [
        (4e-5, 2e-7, 0.0096, 2e4, 1000),  # in air, at 40 kHz
        (0.0135, 1e-7, 0.000192, 5e5, 24_000),  # HF, over the sea
        (2.4, 0.0165, 0.0441, 4e4, 2000),  # on a sound card
        (77, 234, 150, 7.3, 10),  # simulated at the rate of its sweep
        (94, 0.05, 1, 100, 3000),  # for clouds
        (670, 900, 3, 40, 5),
    ],
)
def test_unusual_radars_run_in_peace(tmp_path, caplog, chirp):
    keys = dict(zip([*CHIRP, "frame_period_ms"], chirp, strict=True))
    scenario = load(tmp_path, {f"capture.chirp.{key}": value for key, value in keys.items()})
    assert not caplog.text
    points = mimobeam.detect(scenario)
    bin_m = 299.792458 * keys["sample_rate_msps"] / (2 * keys["slope_mhz_us"] * 96)
    assert points["range_m"][points["snr_db"].argmax()] == pytest.approx(35.7 * bin_m, rel=0.01)


@pytest.mark.parametrize(
    ("key", "value", "right"),
    [("carrier_ghz", 77e3, 77), ("carrier_ghz", 77e6, 77), ("frame_period_s", 50, 0.05)],
)
def test_the_likely_unit_in_a_scene_is_named(caplog, key, value, right):
    mimobeam.load_scenario("board", {f"radar.{key}": value})
    assert list(map(remedy, caplog.messages)) == [{f"radar.{key}": right}]
    with pytest.raises(InputError, match=r"is in Hz, write radar\.carrier_ghz = 77$"):
        mimobeam.load_scenario("board", {"radar.carrier_ghz": 77e9})


@pytest.mark.parametrize(
    ("carrier_ghz", "unit"),
    [
        (77, "metres"),
        (77, "mm"),
        (60, "mm"),
        (24, "mm"),
        (10, "cm"),
        (1, "metres"),
        (0.01, "metres"),
    ],
)
def test_positions_that_are_lengths(caplog, carrier_ghz, unit):
    wavelength = 0.2998 / carrier_ghz * {"metres": 1, "cm": 100, "mm": 1000}[unit]
    sides = {"tx": np.array([0, 2, 4]), "rx": np.arange(4) / 2}
    array = {name: {"positions": x * wavelength} for name, x in sides.items()}
    mimobeam.load_scenario({"array": array, "radar": {"carrier_ghz": carrier_ghz}})
    (message,) = caplog.messages
    assert f"are in {unit}," in message
    for name, x in sides.items():
        assert remedy(message)[f"array.{name}.positions"] == pytest.approx(x, abs=0.002)


@pytest.mark.parametrize(("tx", "rx"), [(0.5, 2), (2, 1.5), (1, 0.25), (3.2, 0.8), (0.5, 0.5)])
def test_sparse_and_dense_arrays_are_left_in_peace(caplog, tx, rx):
    array = {"tx": {"elements": 3, "spacing": tx}, "rx": {"elements": 4, "spacing": rx}}
    for carrier_ghz in 0.01, 10, 24, 60, 77, 300:
        mimobeam.load_scenario({"array": array, "radar": {"carrier_ghz": carrier_ghz}})
    assert not caplog.text


def test_a_board_of_another_band(tmp_path, caplog):
    mimobeam.load_scenario(raw(tmp_path, CUBE, config()) | {"detect": {}})
    assert not caplog.text
    mimobeam.load_scenario(raw(tmp_path, CUBE, config(), "iwr1843aop") | {"detect": {}})
    inspect(str(tmp_path / "a.cfg"), {}, None, False, board="iwr1843aop")
    expected = r"do not belong together: the carrier is 61\.\d+ GHz.* 76 to 81 GHz.* iwr6843aop"
    assert [bool(re.search(expected, message)) for message in caplog.messages] == [True, True]


@pytest.mark.parametrize("name", ["awr1243", "awr2243"])
def test_the_four_lane_boards(tmp_path, caplog, name):
    table = raw(tmp_path, CUBE, config(start_ghz=77), name, lanes=4)
    assert direction(mimobeam.detect(table)) == (25, 12)
    assert not caplog.text


@pytest.mark.parametrize(("name", "lanes"), [("iwr1843", 2), ("iwr1443", 4)])
@pytest.mark.parametrize(
    ("samples", "transmitters", "found"),
    [(64, 3, "96 samples"), (192, 3, "96 samples"), (48, 3, "96 samples"), (96, 2, "12 channels")],
)
def test_another_captures_configuration(
    tmp_path, caplog, name, lanes, samples, transmitters, found
):
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random((3, 4, 1)))
    cube = np.concatenate([CUBE + (200 * phases * tone(20.4)).round()] * 2)
    mimobeam.detect(raw(tmp_path, cube, config(96, 3, 77), name, lanes))
    assert not caplog.text
    table = raw(tmp_path, cube, config(samples, transmitters, 77), name, lanes)
    mimobeam.detect(table, {"capture.tx_order": [0, 1, 2][:transmitters]})
    assert re.search(f"may not belong together: .* {found}", caplog.text)


@pytest.mark.parametrize("samples", [96, 128, 256])
def test_the_real_frame_with_another_configuration(shared, tmp_path, caplog, samples):
    table = raw(tmp_path, CUBE, config(samples))
    inspect_keys = {f"capture.{key}": value for key, value in table["capture"].items()}
    del inspect_keys["capture.file"]
    inspect(str(shared / "data/iwr6843_2lane/adc_data.bin"), inspect_keys, None, False)
    assert f"512 samples, not {samples}" in caplog.text


@pytest.mark.parametrize(
    ("samples", "warning"),
    [
        (CUBE.conj(), "capture.iq_swap = true"),
        (np.fft.fft(CUBE), "range FFT were done already"),
        (CUBE[:, [1, 0, 2]], "capture.tx_order = [1, 0, 2]"),
        (CUBE * np.array([[1], [1], [0], [1]]), "3 dead channels"),
    ],
    ids=["conjugated", "transformed", "swapped", "dead"],
)
def test_an_array_from_python_gets_the_warnings_of_a_file(caplog, samples, warning):
    mimobeam.detect(ON_A_BOARD, samples=CUBE)
    assert not caplog.text
    mimobeam.detect(ON_A_BOARD, samples=samples)
    assert warning in caplog.text


@pytest.mark.parametrize("name", TI_VIRTUAL)
@pytest.mark.parametrize("rotation", [False, True])
@pytest.mark.parametrize("line", ["measured", "ones", "signs"])
def test_inverted_receivers_are_turned_once(tmp_path, caplog, name, rotation, line):
    signs = np.array(TI_VIRTUAL[name][2].split(), float)
    errors = np.exp(1j * np.random.default_rng(2).normal(0, 0.5, 12)) if line == "measured" else 1
    factors = np.ones(12, complex) / errors * (1 if line == "ones" else signs)
    text = f"antPhaseRot {TI_VIRTUAL[name][2]}\n" * rotation
    text += f"compRangeBiasAndRxChanPhase 0 {' '.join(map(str, factors.view(float)))}\n"
    table = raw(tmp_path, heard(name, errors), config() + text, name)
    changes = {"capture.calibration": str(tmp_path / "a.cfg")}
    assert direction(mimobeam.detect(table, changes)) == (25, 12)
    if rotation or line != "ones":  # the file then tells the signs, with no board named
        array = mimobeam.load_scenario(table, {"detect": {}}).array
        points = mimobeam.detect(table | {"array": array}, changes | {"capture.board": None})
        assert direction(points) == (25, 12)
    assert not caplog.text


def test_another_boards_default_line(tmp_path, caplog):
    table = raw(tmp_path, heard("iwr6843isk-ods"), config(), "iwr6843isk-ods")
    line = "compRangeBiasAndRxChanPhase 0" + " 1 0 -1 0" * 6
    assert direction(mimobeam.detect(table, {"capture.calibration": line})) == (25, 12)
    assert "may be for another board" in caplog.text


@pytest.mark.parametrize(
    "changes",
    [{"capture.range_m": 5}, {"capture.range_bin": 5}, {"link.latency_s": 0.1}, {"dsp.window": 8}],
    ids=str,
)
def test_detect_and_inspect_name_an_override_that_they_do_not_use(tmp_path, caplog, changes):
    table = raw(tmp_path, CUBE, config())
    mimobeam.detect(table, changes)
    inspect(str(tmp_path / "a.bin"), changes, None, False, tmp_path / "a.cfg", "iwr6843isk")
    expected = f"{next(iter(changes))} has no effect"
    assert [message.startswith(expected) for message in caplog.messages] == [True, True]


@pytest.mark.parametrize(
    "changes", [{"seed": 3}, {"noise": False}, {"capture.sink": "pub"}], ids=str
)
def test_keys_that_mean_nothing_for_a_file(tmp_path, caplog, changes):
    load(tmp_path, changes)
    assert caplog.messages[0].startswith(f"{next(iter(changes))} is not used")


def test_the_real_frame_is_left_in_peace_as_an_array(shared, caplog):
    words = np.fromfile(shared / "data/iwr6843_2lane/adc_data.bin", "<i2").reshape(-1, 2, 2)
    cube = (words[:, 0] + 1j * words[:, 1]).reshape(85, 3, 4, 512)[:16]
    mimobeam.detect(ON_A_BOARD, samples=cube)
    assert not caplog.text
    mimobeam.detect(ON_A_BOARD, samples=cube.conj())
    assert "capture.iq_swap = true" in caplog.text


@pytest.mark.parametrize("side", ["tx", "rx"])
def test_one_side_of_a_boards_array_can_be_replaced(tmp_path, caplog, side):
    """The antennas of one side are wired in reverse."""
    table = raw(tmp_path, np.flip(CUBE, AXES.index(side)), config())
    positions = {"tx": [[2, 0], [1, -0.5], [0, 0]], "rx": [1.5, 1, 0.5, 0]}[side]
    assert direction(mimobeam.detect(table, {f"array.{side}.positions": positions})) == (25, 12)
    assert not caplog.text
    with pytest.raises(InputError, match="the capture gives 3 tx × 4 rx"):
        mimobeam.detect(table, {f"array.{side}.positions": [0, 1]})
