"""A capture with `[radar]` streams every gate."""

import gc
import weakref
from pathlib import Path

import numpy as np
import pytest

from beamformer import InputError
from mimobeam.capture import segment
from mimobeam.capture.front_end import front_end_of
from mimobeam.capture.raw.layout import RawLayout
from tests.mimobeam.capture import layouts
from tests.mimobeam.capture.layouts import BIN_M, assert_same, compressed, cube_of, resolved, stream

CUBE = layouts.scene()
AXES = ["frame", "pulse", "tx", "rx", "sample"]


@pytest.fixture
def raw(tmp_path):
    (tmp_path / "adc.bin").write_bytes(layouts.dca1000(CUBE, 2, swap=True))
    (tmp_path / "radar.cfg").write_text(layouts.sdk_config())
    return {"file": str(tmp_path / "adc.bin"), "config": str(tmp_path / "radar.cfg")}


def test_a_configuration_implies_the_radar(raw):
    scenario = resolved(raw)
    assert scenario.radar.model_dump(exclude_defaults=True) == pytest.approx(
        {
            "carrier_ghz": 77.546,
            "gates": 32,
            "gate_m": BIN_M,
            "frame_pulses": 16,
            "frame_period_s": 0.1,
            "multiplex": "tdm",
        }
    )
    cube = cube_of(scenario)
    assert cube.dtype == np.complex64
    assert_same(cube, compressed(CUBE))


def test_one_gate_uses_no_new_key(raw):
    scenario = resolved(raw | {"range_bin": 9}, radar=None)
    assert scenario.radar is None
    assert not scenario.capture.uses_added_keys()


def test_chosen_transmitters_keep_their_turns_and_heights(raw):
    Path(raw["file"]).write_bytes(layouts.dca1000(layouts.scene(tx=(2, 0, 1)), 2, swap=True))
    Path(raw["config"]).write_text(layouts.sdk_config(masks=(4, 1, 2)))
    whole = resolved(raw | {"board": "iwr1843"}, array=None)
    assert whole.radar.tx_delays == pytest.approx((1 / 3, 2 / 3, 0))
    assert whole.array.planar
    some = resolved(raw | {"board": "iwr1843", "select_tx": [0, 2]}, array=None)
    assert some.radar.tx_delays == pytest.approx((1 / 3, 0))
    assert some.prf_hz == pytest.approx(1 / (3 * layouts.PERIOD_S))
    line = resolved(raw | {"board": "iwr1843", "range_bin": 9}, array=None, radar=None)
    assert line.array.tx.positions == (0, 1, 2)


def test_the_users_keys_win_unless_the_data_contradicts_them(raw, caplog):
    radar = {"gates": 20, "range_window": "none", "carrier_ghz": 60, "frame_pulses": 8}
    scenario = resolved(raw, radar=radar)
    assert (scenario.radar.carrier_ghz, scenario.radar.frame_period_s) == (60, 0.05)
    assert_same(cube_of(scenario), compressed(CUBE, window=np.ones)[:, :20])
    assert not caplog.text
    resolved(raw, radar={"frame_pulses": 32})
    assert "across the pauses" in caplog.text
    with pytest.raises(InputError, match="gates = 33, but the capture has 32"):
        resolved(raw, radar={"gates": 33})
    with pytest.raises(InputError, match="the same window"):
        resolved(raw | {"range_window": "hamming"}, radar=radar)


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("start", [0, 5, 16, 191, 192])
def test_seeking_changes_no_bit(raw, start, small, monkeypatch):
    scenario = resolved(raw | {"remove_clutter": True})
    if small:
        monkeypatch.setattr(segment, "_PIECE_VALUES", 5 * 8 * 32)
        monkeypatch.setattr(segment, "_FRAME_VALUES", 5 * 8 * 32)
    whole, blocks = cube_of(scenario), stream(scenario, start=start)
    assert_same(whole, compressed(CUBE - CUBE.mean(axis=1, keepdims=True)))
    assert sum(map(len, blocks)) == 192 - start
    for block in blocks:
        np.testing.assert_array_equal(block.snapshots, whole[block.first : block.stop])


@pytest.mark.parametrize(
    ("samples", "keys", "precision"),
    [
        (CUBE, {"axes": AXES}, np.complex128),
        (CUBE.astype(np.complex64).T, {"axes": AXES[::-1]}, np.complex64),
        (CUBE[..., None].view(float).astype(np.int16), {"axes": [*AXES, "iq"]}, np.complex64),
        (CUBE + 32768 * (1 + 1j), {"axes": AXES, "offset_binary": True}, np.complex64),
        (compressed(CUBE), {"axes": ["pulse", "gate", "channel"]}, np.complex128),
    ],
)
def test_samples_stand_in_for_the_file(samples, keys, precision):
    own = samples.copy()
    scenario = resolved(keys | {"file": "absent.npy"}, samples=own)
    blocks, watch = stream(scenario, own), weakref.ref(own)
    np.testing.assert_array_equal(own, samples)
    assert own.flags.writeable
    del own
    gc.collect(0)
    assert watch() is None
    assert blocks[0].snapshots.dtype == precision
    assert_same(np.concatenate([block.snapshots for block in blocks]), compressed(CUBE))
    assert scenario.radar.frame_pulses == (16 if "frame" in keys["axes"] else 192)
    with pytest.raises(InputError, match="pass them again as samples="):
        stream(scenario)


def test_real_samples_give_half_the_gates_without_their_offset():
    samples = (CUBE.real + 8192).astype(np.uint16)
    expected = compressed(CUBE.real - CUBE.real.mean(axis=-1, keepdims=True))
    assert_same(cube_of(resolved({"axes": AXES}, samples=samples), samples), expected[:, :16])
    gate = resolved({"axes": AXES, "range_bin": 9}, samples=samples, radar=None)
    assert_same(cube_of(gate, samples), expected[:, 9])


def test_one_of_the_stored_gates():
    keys, gates = {"axes": ["pulse", "gate", "channel"], "range_bin": 9}, compressed(CUBE)
    assert_same(cube_of(resolved(keys, samples=gates, radar=None), gates), layouts.gated(CUBE))


def test_a_live_frame_is_decoded_as_the_file_is(raw):
    live = resolved({"format": "dca1000", "address": "127.0.0.1:4098", "config": raw["config"]})
    layout = RawLayout(live.capture)
    front_end = front_end_of(live.capture, live.array, layout.pulse)
    assert live.capture.live
    assert live.length is None
    frame = np.fromfile(raw["file"], np.uint8, layout.frame_bytes, offset=layout.frame_bytes)
    np.testing.assert_array_equal(front_end(layout.decode(frame)), cube_of(resolved(raw))[16:32])
