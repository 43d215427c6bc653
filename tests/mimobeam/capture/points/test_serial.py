import math
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamformer import InputError
from mimobeam.capture.points.ti_config import DemoConfig
from tests.fuzzing import edited_bytes
from tests.mimobeam.capture.points import demos
from tests.mimobeam.capture.points.demos import BIN_M_S, DEMOS, MAGIC, packet, sdk2, sdk3
from tests.mimobeam.capture.points.reading import columns, read

POINTS = [(1.5, 4.0, 0.5, 2 * BIN_M_S, 20), (-2.0, 3.0, -0.25, -3 * BIN_M_S, 13)]
WHAT = "x_m", "y_m", "z_m", "velocity_m_s"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    (folder / "a.cfg").write_text(demos.CONFIG)
    return folder


def received(folder, *parts, period_s=0.1, config=None):
    (folder / "a.dat").write_bytes(b"".join(parts))
    return read(folder / "a.dat", None, period_s, config and DemoConfig(folder / config))


def numbers(frames):
    return [frame.number for frame in frames]


@pytest.mark.parametrize("demo", DEMOS)
def test_each_demo_gives_the_points_that_it_sent(folder, demo, caplog):
    sent = [[], POINTS, POINTS[:1], [], POINTS[1:]]  # one point has 16 bytes in SDK 2 and in SDK 3
    parts = (demo(number, points) for number, points in enumerate(sent, 7))
    frames, points = received(folder, *parts, period_s=None, config="a.cfg")
    assert [(f.number, len(f.points)) for f in frames] == [(7, 0), (8, 2), (9, 1), (10, 0), (11, 1)]
    np.testing.assert_allclose(points["time_s"], [0.4, 0.4, 0.45, 0.55])
    expected = np.array(POINTS * 2)
    coarse = demo in (demos.people_counting, demos.people_tracking)
    np.testing.assert_allclose(
        columns(points, *WHAT), expected[:, :4], atol=0.04 if coarse else 1e-3
    )
    snr_db = np.nan if demo in (sdk2, demos.xwr14xx) else expected[:, 4]
    np.testing.assert_allclose(points["snr_db"], snr_db, atol=0.01)
    assert points["angle_deg"][0] == pytest.approx(math.degrees(math.atan(1.5 / 4)), abs=0.6)
    assert points["range_m"][0] == pytest.approx(math.sqrt(18.5), abs=1e-3)
    assert not caplog.records


def test_a_real_recording(shared, caplog):
    frames, points = read(shared / "data/ti_serial/ball1.dat")
    assert (len(frames), len(points)) == (40, 242)
    assert points[["x_m", "y_m", "z_m"]][0].tolist() == (0.0625, 0.0625, 0)
    assert np.isnan(points["velocity_m_s"]).all() and "--config" in caplog.text
    assert "left out 1 cut frame\n" in caplog.text


def test_a_frame_without_its_snrs_keeps_its_points(folder):
    _, points = received(folder, sdk3(1, POINTS), sdk3(2, POINTS, side=False))
    np.testing.assert_array_equal(points["snr_db"], [20, 13, np.nan, np.nan])


def test_subframes_are_one_frame_and_each_has_its_own_doppler_bin(folder):
    advanced = "advFrameCfg 2 0 0 1 0\nsubFrameCfg 0 0 0 2 16 30 0 1 1 30\n"
    advanced += "subFrameCfg 1 0 0 2 32 40 0 1 1 40"
    (folder / "b.cfg").write_text(demos.CONFIG.replace("frameCfg 0 1 16 0 50 1 0", advanced))
    parts = (sdk2(n, POINTS[:1], subframe=subframe) for n in (1, 2) for subframe in (0, 1))
    frames, points = received(folder, *parts, period_s=None, config="b.cfg")
    assert numbers(frames) == [1, 2]
    np.testing.assert_allclose(points["time_s"], [0.07, 0.07, 0.14, 0.14])
    np.testing.assert_allclose(points["velocity_m_s"] / BIN_M_S, [2, 1, 2, 1])


def test_the_chips_clock_gives_the_period_only_where_its_rate_is_known(folder):
    def stamped(demo, step):
        return [demo(n, POINTS, cycles=2**32 - 10**7 + step(n)) for n in range(8)]

    frames, _ = received(folder, *stamped(sdk3, lambda n: 8 * 10**6 * n + n % 3), period_s=None)
    assert frames[5].time_s == pytest.approx(5 * 0.04)
    for demo, step in (sdk2, (8 * 10**6).__mul__), (sdk3, int), (sdk3, lambda n: n**3 * 10**6):
        with pytest.raises(InputError, match="--period"):
            received(folder, *stamped(demo, step), period_s=None)


def edited(data, at, value):
    return data[:at] + struct.pack("<I", value) + data[at + 4 :]


@pytest.mark.parametrize(
    ("bad", "kind"),
    [
        (sdk3(3, POINTS)[:70], "cut"),
        (sdk3(3, POINTS)[:11], "cut"),
        (sdk3(3, POINTS)[:50] + sdk3(3, POINTS)[51:], "cut"),
        (edited(sdk3(3, POINTS), 12, 2**19), "cut"),
        (sdk3(3, POINTS)[5:], "damaged"),
        (edited(sdk3(3, POINTS), 12, 0), "damaged"),
        (edited(sdk3(3, POINTS), 12, 2**32 - 1), "damaged"),
        (edited(sdk3(3, POINTS), 20, 2**24 + 3), "damaged"),  # its number
        (sdk3(2, POINTS), "damaged"),  # a repeat
        (edited(sdk3(3, POINTS), 32, 2**31), "damaged"),  # its count of blocks
        (edited(sdk3(3, POINTS), 44, 33), "damaged"),  # a block's length
        (sdk3(3, [(math.nan, 1, 1, 1, 1)]), "damaged"),
        (sdk3(3, [(1, 1e30, 1, 1, 1)]), "damaged"),
        (packet(3, [(1, bytes(20))]), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_counted_and_costs_no_other(folder, bad, kind, caplog):
    frames, points = received(folder, *(bad if n == 3 else sdk3(n, POINTS) for n in range(1, 6)))
    assert (numbers(frames), len(points)) == ([1, 2, 4, 5], 8)
    assert caplog.messages == [f"left out 1 {kind} frame"]


def test_two_cut_frames_that_add_up_to_one_are_not_taken_for_it(folder, caplog):
    long = [sdk3(n, POINTS, more=[(4, bytes(500))]) for n in range(4)]
    frames, _ = received(folder, long[0], long[1][:-100], long[2][:100], long[3])
    assert (numbers(frames), caplog.messages) == ([0, 3], ["left out 2 cut frames"])


def test_the_magic_word_in_a_heat_map_is_data(folder, caplog):
    heat_map = [(5, bytes(70_000) + MAGIC + bytes(70_000))]  # longer than one read, too
    frames, _ = received(folder, *(sdk3(n, POINTS, more=heat_map) for n in range(3)))
    assert (numbers(frames), caplog.messages) == ([0, 1, 2], [])


def test_an_unknown_layout_is_refused(folder):
    header = struct.pack("<10I2H", 0x02000004, 0xA1642, 12345678, 76, 1, 0, 0, 0, 0, 0, 1, 0)
    with pytest.raises(InputError, match="0 are whole"):
        received(folder, (MAGIC + header + struct.pack("<2I4f", 6, 24, 1, 0, 0, 9)) * 5)


@given(st.sampled_from(DEMOS), st.data())
def test_any_stretch_of_a_recording_gives_the_frames_that_it_holds_whole(folder, demo, data):
    parts = [demo(number, POINTS[: 1 + number % 2]) for number in range(6)]
    edges = np.cumsum([0, *map(len, parts)])
    start = data.draw(st.integers(0, edges[2]))
    stop = data.draw(st.integers(edges[3], edges[6]))
    frames, _ = received(folder, b"".join(parts)[start:stop])
    assert numbers(frames) == [n for n in range(6) if start <= edges[n] and edges[n + 1] <= stop]


@given(st.sampled_from(DEMOS), st.data())
def test_damage_to_one_frame_leaves_the_others_as_they_were(folder, demo, data):
    parts = [demo(number, POINTS) for number in range(5)]
    sound = {f.number: columns(f.points, *WHAT).tobytes() for f in received(folder, *parts)[0]}
    parts[2] = data.draw(edited_bytes(parts[2]))
    frames, points = received(folder, *parts)
    found = {frame.number: columns(frame.points, *WHAT).tobytes() for frame in frames}
    assert all(found[number] == sound[number] for number in (0, 1, 3, 4))
    assert set(found) <= set(sound) and np.isfinite(columns(points, *WHAT[:3])).all()


@given(st.lists(st.binary(max_size=60) | st.sampled_from([MAGIC, sdk2(1, POINTS)[:44]])))
def test_any_bytes_are_read_or_refused(folder, parts):
    with suppress(InputError):
        received(folder, MAGIC, *parts, config="a.cfg")
