from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from beamformer import InputError, MimoArray
from beamformer.model.radar import Radar
from dsp.detection import Detector
from tests.dsp.detection.frames import RAISED, Board, Target, along_x, match, square

METHODS = "adaptive", "stap", "conventional"
TARGETS = [Target(20.3, 5.2, 10, 40), Target(50, -10, -25, 32)]
BOARD = Board(pulses=32, gates=64)


def frame(board=BOARD, targets=TARGETS, **scene):
    return board.frame(np.random.default_rng(0), targets, **scene)


def assert_holds(points, targets=TARGETS):
    assert len(points) == len(targets)
    assert all(match(points, target, within_deg=2) is not None for target in targets)


def test_the_columns_are_in_metres_and_seconds():
    board = Board(tx=RAISED, pulses=32, gates=64)
    array = MimoArray(tx={"positions": board.tx}, rx={"elements": 4})
    radar = Radar(
        carrier_ghz=60, gates=64, gate_m=0.5, first_gate_m=2, frame_pulses=32, multiplex="tdm"
    )
    cube = frame(board, [Target(16, 8, 30, 70, 20)])
    [point] = Detector(array, radar, 4000).detect(cube, frame=3, time_s=0.25).points
    expected = (3, 0.25, 16, 1000, 10, 2.498, 30, 20, 66.5, 4.698, 8.138, 3.420, 2.498)
    assert point.tolist() == pytest.approx(expected, rel=5e-3)


def test_what_cannot_be_known_is_nan():
    array = MimoArray(tx={"positions": [0, 2, 4]}, rx={"elements": 4})
    radar = Radar(gates=64, frame_pulses=32, multiplex="tdm")
    point = Detector(array, radar, np.nan).detect(frame()).points[0]
    known = {name for name in point.dtype.names if not np.isnan(point[name])}
    assert known == {"frame", "time_s", "gate", "angle_deg", "snr_db"}


@pytest.mark.parametrize(
    ("rx", "angle_deg", "elevation_deg"),
    [
        ([(0, 0)], np.nan, np.nan),
        ([(0, z / 2) for z in range(4)], np.nan, 15),
        ([(0, 0), (0.5, 0), (0, 0.5)], 40, 15),
        (along_x([0, 0.6, 1.7, 3.3]), 38.4, np.nan),
        (along_x([0, 1, 2, 3]), -22.3, np.nan),  # the most central grating lobe
    ],
)
def test_an_array_reports_the_angles_that_it_can_measure(rx, angle_deg, elevation_deg):
    board = Board(tx=[(0, 0)], rx=rx, pulses=32, gates=64)
    [point] = board.detector().detect(frame(board, [Target(20, 5, 40, 55, 15)])).points
    angles = point["angle_deg"], point["elevation_deg"]
    assert angles == pytest.approx((angle_deg, elevation_deg), abs=0.3, nan_ok=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-200, 1e-20, 1e30, 1e200])
def test_any_scale_gives_the_same_points(scale, method):
    detector = BOARD.detector(method=method)
    plain, scaled = (detector.detect(frame().astype(complex) * by).points for by in (1, scale))
    for column in "gate", "doppler_hz", "angle_deg", "snr_db":
        assert scaled[column] == pytest.approx(plain[column], abs=0.011)
    assert_holds(scaled)


@pytest.mark.parametrize("method", METHODS)
def test_a_frame_without_noise_gives_its_targets_alone(method):
    assert_holds(BOARD.detector(method=method).detect(frame(noise=0)).points)


def test_a_jammer_of_80_db_costs_nothing_more():
    assert_holds(BOARD.detector().detect(frame(jammers=[(45, 80)])).points)


@pytest.mark.parametrize("method", METHODS)
def test_dead_channels_are_left_out_and_named(method):
    cube = frame()
    cube[..., 3], cube[..., 7] = 0, 5
    result = BOARD.detector(method=method).detect(cube)
    assert_holds(result.points)
    assert result.note == "dead channels are left out: 3, 7"


@pytest.mark.parametrize(
    ("dead", "scene", "method", "named"),
    [
        *[({"dead_tx": [1]}, {}, method, "transmitter 1") for method in METHODS],
        ({"dead_tx": [0]}, {"jammers": [(45, 30)], "errors": True}, "adaptive", "transmitter 0"),
        ({"dead_tx": [1], "tx": RAISED}, {}, "adaptive", "transmitter 1"),
        ({"dead_rx": [0]}, {"errors": True}, "adaptive", "receiver 0"),
        ({"dead_rx": [2]}, {"jammers": [(45, 30)]}, "adaptive", "receiver 2"),
    ],
)
def test_an_element_that_passes_no_echo_is_left_out_and_named(dead, scene, method, named):
    board = Board(pulses=32, gates=64, **dead)
    for targets in TARGETS, TARGETS[:1]:
        cube = frame(board, targets, **scene)
        result = board.detector(method=method).detect(cube)
        assert_holds(result.points, targets)
        assert result.note == f"{named} is dead, and is left out"


@pytest.mark.parametrize("angles_deg", [(0, 6), (0, 30), (-30, 30)])
def test_two_reflectors_that_cancel_at_an_element_do_not_make_it_dead(angles_deg):
    rng, detector = np.random.default_rng(0), BOARD.detector()
    pair = [Target(30.2, 5.3, angle_deg, 40) for angle_deg in angles_deg]
    for _ in range(20):
        result = detector.detect(BOARD.frame(rng, pair))
        assert (len(result.points), result.note) == (2, None)


def test_a_spur_on_one_receiver_does_not_make_the_others_dead():
    cube = frame(Board(pulses=32, gates=64, dead_rx=[0, 1, 3]), TARGETS[:1])
    assert BOARD.detector().detect(cube).note is None


@pytest.mark.parametrize("method", METHODS)
def test_blank_gates_and_a_spike_make_no_points(method):
    cube = frame()
    cube[:, 56:], cube[15, 35, 2] = 0, 1e5
    assert_holds(BOARD.detector(method=method).detect(cube).points)


def test_a_frame_of_zeros_is_empty_and_says_so():
    result = BOARD.detector().detect(0 * frame())
    assert (len(result.points), result.note) == (0, "every sample is zero")
    assert not np.any(BOARD.detector().maps(0 * frame()))


@pytest.mark.parametrize(("pulses", "gates"), [(64, 1), (100, 1), (1, 128), (3, 33), (16, 16)])
@pytest.mark.parametrize("make", [Board, lambda **size: square(10, **size)])
def test_a_small_frame_is_loaded_and_says_so(make, pulses, gates):
    board = make(pulses=pulses, gates=gates)
    result = board.detector().detect(
        frame(board, [Target(gates // 3, pulses // 4, 20, 45)], jammers=[(-40, 30)])
    )
    assert result.note.startswith("loaded")
    assert result.points[["gate", "angle_deg"]].tolist() == [
        pytest.approx((gates // 3, 20), abs=0.3)
    ]
    assert result.jammers_deg == pytest.approx([-40], abs=0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Board(pulses=3, gates=2).detector(), "too small to train on.*frame_pulses = 8"),
        (lambda: Board(gates=8).detector(method="stap"), 'detect.method = "adaptive"'),
        (lambda: Board(pulses=1).detector(still=False), "detect.still = false needs Doppler"),
        (lambda: Board(tx=along_x([0, 1e6])).detector(), "Positions are in wavelengths"),
        (lambda: BOARD.detector().detect(frame()[1:]), r"\(32, 64, 12\), not .* \(31, 64, 12\)"),
    ],
)
def test_what_cannot_work_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
@pytest.mark.parametrize("board", [BOARD, Board()])
def test_values_that_are_not_finite_are_refused(board, value):
    cube = frame(board)
    cube[0, 5, 2] = value
    with pytest.raises(InputError, match="NaN or infinite values: 1 of"):
        board.detector().detect(cube)


@pytest.mark.parametrize("method", METHODS)
def test_threads_and_order_change_no_bit_and_no_sample(method):
    rng, detector = np.random.default_rng(2), BOARD.detector(method=method, pfa=1e-3)
    cubes = [BOARD.frame(rng, TARGETS, [(45, 30)], errors=True) for _ in range(6)]
    copies = np.array(cubes)
    alone = [detector.detect(cube).points.tobytes() for cube in cubes]
    with ThreadPoolExecutor(3) as pool:
        shared = [result.points.tobytes() for result in pool.map(detector.detect, cubes[::-1])]
    assert shared[::-1] == alone
    assert detector.detect(np.asfortranarray(cubes[0])).points.tobytes() == alone[0]
    assert np.array_equal(cubes, copies)


@pytest.mark.parametrize("method", ["adaptive", "stap"])
def test_a_jammer_lifts_the_map_before_adaptation_and_not_after(method):
    detector = BOARD.detector(method=method)
    quiet, _ = detector.maps(frame())
    before, after = detector.maps(frame(jammers=[(45, 30)]))
    assert np.median(quiet) == pytest.approx(0, abs=1.5)
    assert np.median(before) > 28
    assert np.median(after) == pytest.approx(0, abs=0.1)
    assert np.unravel_index(after.argmax(), after.shape) == (16 + 5, 20)
