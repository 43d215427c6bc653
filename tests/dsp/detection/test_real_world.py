"""Rows, rails, ghosts and wide sweeps, on ADC samples that share no code with the simulator."""

import numpy as np
import pytest

import mimobeam
from dsp.detection.stage import FrameSearch
from dsp.frames import Frame
from mimobeam.nodes.pipeline.statistics import SearchStatistics
from mimobeam.recording.description import detection_lines
from mimobeam.wire.codec import pack, unpack
from mimobeam.wire.results import decode_detections, frame_fields
from tests.dsp.detection.fmcw import Echo, Fmcw, crossed_pair, near
from tests.dsp.detection.frames import CASCADE, RAISED, Board, Target, along_x, match
from tests.dsp.detection.test_reflectors import real_frame

RADAR = Fmcw()
STRONG = [Echo(6.3, 3.1, 20, 75), Echo(11.1, 0, -35, 70), Echo(17.9, -12.4, 5, 65)]


def points_of(echoes, radar=RADAR, detect=None, seed=0, **faults):
    return radar.points(
        [radar.samples(np.random.default_rng(seed), echoes, **faults)], **detect or {}
    )[0]


def found(points, echoes):
    return np.mean([near(points, echo).any() for echo in echoes])


def mirror(echo, under_db):
    range_m = RADAR.gates * RADAR.gate_m - echo.range_m
    return Echo(range_m, -echo.velocity_m_s, -echo.angle_deg, echo.snr_db - under_db)


@pytest.mark.parametrize(
    ("velocity_m_s", "snr_db", "spread_db"), [(0, 42, 0), (3.3, 42, 0), (0, 24, 0), (-5, 40, 6)]
)
def test_a_row_of_reflectors_four_gates_apart_is_found(velocity_m_s, snr_db, spread_db):
    levels_db = snr_db + spread_db * np.random.default_rng(1).uniform(-1, 1, 40)
    ranges_m = (20.4 + 4 * np.arange(40)) * RADAR.gate_m
    row = [Echo(r, velocity_m_s, 15, db) for r, db in zip(ranges_m, levels_db, strict=True)]
    points = points_of(row, errors=(0.5, 5))
    assert found(points, row) >= 0.9
    assert len(points) <= len(row)


def test_dense_draws_a_rail():
    y_m = np.arange(4, 25, 0.15)
    rail = [
        Echo(abs(place), 0, np.angle(place, deg=True), 30 - 40 * np.log10(abs(place) / 25))
        for place in y_m + 3.5j
    ]
    frame = RADAR.samples(np.random.default_rng(0), rail, errors=(0.3, 3))
    [sparse], [points] = RADAR.points([frame]), RADAR.points([frame], dense=True)
    close = np.hypot(points["x_m"] - 3.5, points["y_m"] - y_m[:, None]) < 0.5
    assert close.any(axis=1).mean() >= 0.8
    assert close.any(axis=0).mean() >= 0.85
    assert len(sparse) < len(points) / 2


def test_dense_adds_no_sidelobes_and_no_noise():
    assert len(points_of(STRONG, detect={"dense": True}, errors=(1, 10))) == len(STRONG)


@pytest.mark.parametrize("imbalance", [(0.2, 2), ([0.2, -0.3, 0, 0.1], [2, 1, -3, 0])])
@pytest.mark.parametrize("echoes", [STRONG, STRONG[:1]])
def test_images_and_leakage_give_no_point(imbalance, echoes):
    points = points_of(echoes, errors=(0.5, 5), imbalance=imbalance, leakage_db=25)
    assert (found(points, echoes), len(points)) == (1, len(echoes))


def test_nor_do_they_after_a_calibration():
    rng, scenario = np.random.default_rng(0), RADAR.scenario()
    factors = np.exp(2j * np.pi * rng.random(12))
    samples = RADAR.samples(rng, STRONG) / factors.reshape(3, 4, 1)
    scenario["capture"]["calibration"] = {
        "re": factors.real.tolist(),
        "im": factors.imag.tolist(),
        "range_bias_m": 0.25,
    }
    points = mimobeam.detect(scenario, samples=(samples + 0.02 * samples.conj())[None])
    assert points["range_m"] == pytest.approx([echo.range_m - 0.25 for echo in STRONG], abs=0.02)


@pytest.mark.parametrize(
    ("echoes", "imbalance"),
    [
        ([STRONG[0], mirror(STRONG[0], 20)], (0.2, 2)),  # too strong for an image
        ([*STRONG, mirror(STRONG[0], 35)], (0, 0)),  # the others have none
        ([STRONG[0], mirror(STRONG[0], 35)._replace(angle_deg=-5)], (0, 0)),
    ],
)
def test_a_real_target_at_a_mirror_position_stays(echoes, imbalance):
    points = points_of(echoes, imbalance=imbalance)
    assert (found(points, echoes), len(points)) == (1, len(echoes))


def test_an_offset_that_drifts_gives_no_point():
    samples = RADAR.samples(np.random.default_rng(0), [])
    [points] = RADAR.points([samples + np.exp(0.3j * np.arange(64))[:, None, None, None]])
    assert not len(points)


def test_what_is_close_but_beyond_the_board_or_moving_stays():
    echoes = [Echo(0.4, 0, 10, 50), Echo(0.1, 1.5, -10, 50)]
    points = points_of(echoes, Fmcw(tx=along_x([0]), slope_mhz_us=120))
    assert sorted(points["range_m"]) == pytest.approx([0.1, 0.4], abs=0.01)


@pytest.mark.parametrize("radar", [RADAR, Fmcw(tx=RAISED)])
def test_crossed_multipath_goes_and_real_pairs_stay(radar):
    rng, ranges_m = np.random.default_rng(4), np.arange(4, 44, 2.03)
    shares = []
    for _ in range(4):
        ghosts = [echo._replace(range_m=r) for r in ranges_m for echo in crossed_pair(rng, 40)]
        pairs = [echo._replace(departure_deg=None) for echo in ghosts]
        for points in radar.points([radar.samples(rng, each) for each in (ghosts, pairs)]):
            shares.append((abs(points["range_m"] - ranges_m[:, None]) < 0.5).any(axis=1).mean())
    assert np.mean(shares[::2]) <= 0.1
    assert np.mean(shares[1::2]) >= 0.98


def test_an_uncalibrated_array_loses_no_reflector_as_multipath():
    rng = np.random.default_rng(0)
    for _ in range(3):
        places = zip(np.arange(4, 44, 2.03), rng.uniform(-50, 50, 20), strict=True)
        echoes = [Echo(r, 2, a + 9 * k, 50 - 18 * k) for r, a in places for k in (0, 1)]
        [points] = RADAR.points([RADAR.samples(rng, echoes, errors=(2, 30))])
        assert all(
            near(points, e._replace(velocity_m_s=points["velocity_m_s"]), 0.15, 180).any()
            for e in echoes
        )


def test_ghosts_are_counted_in_the_message_and_the_summary():
    rng = np.random.default_rng(0)
    pair = [Echo(20, 2, 5, 45, 25), Echo(20, 2, 25, 45, 5)]
    samples = RADAR.samples(rng, [*STRONG, *pair], leakage_db=10, imbalance=(0.2, 2))
    cube = np.fft.fft(samples.reshape(64, 12, 256) * np.hanning(256)).swapaxes(1, 2)
    scenario = mimobeam.load_scenario("street")
    detector = RADAR.detector()
    points, _, _ = detector.detect(cube)  # as release 0.2 unpacks it
    frame = FrameSearch(detector, detector.radar, 64)(Frame(0, 64, 0.0, cube, None))
    received = decode_detections(unpack(pack(frame_fields(frame))))
    leakage = received.ghosts["leakage"]
    assert (len(points), received.ghosts) == (
        3,
        {"leakage": leakage, "iq_images": 3, "multipath": 1},
    )
    statistics = SearchStatistics(scenario)
    for _ in range(2):
        statistics.add(frame, None)
    expected = f"Left out: {2 * leakage} leakage points, 6 I/Q images, 2 multipath ghosts"
    assert expected in detection_lines(statistics.summary())


def test_the_real_frames_leakage_is_left_out(shared):
    detector = Board(tx=along_x([0, 2]), pulses=128).detector()
    radar = detector.radar.model_copy(update={"gate_m": 0.0488})
    result = type(detector)(detector.array, radar, 128).detect(real_frame(shared))
    assert result.ghosts["leakage"] > 0
    assert result.points["range_m"].min() > 1
    assert match(result.points, Target(107, 0, 2.4, 0), within_deg=1) is not None


@pytest.mark.parametrize("velocity_m_s", [-22, 6, 22])
def test_the_range_is_free_of_the_doppler_shift(velocity_m_s):
    [point] = points_of([Echo(15, velocity_m_s, 10, 50)])
    assert (point["range_m"], point["velocity_m_s"]) == pytest.approx((15, velocity_m_s), abs=0.01)
    assert point["gate"] * RADAR.gate_m == pytest.approx(15 + velocity_m_s * 77 / 30e3, abs=0.01)


@pytest.mark.parametrize(
    ("echo", "place"),
    [
        (Echo(6, 0, 10, 50), None),
        (Echo(0.5, 0, 0, 50), "nearer than"),
        (Echo(6, 0, 60, 50), "beyond ±"),
    ],
)
def test_a_large_array_says_where_it_is_out_of_focus(echo, place, caplog):
    cascade = Fmcw(tx=CASCADE["tx"][:9], rx=CASCADE["rx"], pulses=4, slope_mhz_us=156)
    points = points_of([echo], cascade)
    assert ("out of focus" in caplog.text) == bool(place)
    assert place in caplog.text if place else len(points) == 1
