import numpy as np
import pytest

from tests.dsp.detection.frames import (
    CASCADE,
    RAISED,
    Board,
    Target,
    along_x,
    gaussian,
    match,
    square,
)

JAMMED = {"jammers": [(-40, 30)], "errors": True}


def trials(board, frames, targets, scene=None, **settings):
    """Each target with its point or None, and the other points in a frame."""
    rng, detector = np.random.default_rng(7), board.detector(**settings)
    pairs, others = [], 0
    for _ in range(frames):
        placed = targets(rng) if callable(targets) else targets
        points = detector.detect(board.frame(rng, placed, **(scene or {}))).points
        matched = [(target, match(points, target)) for target in placed]
        others += len(points) - sum(point is not None for _, point in matched)
        pairs += matched
    return pairs, others / frames


def dozen(snr_db, angles_deg=(-60, 60), board=None):
    return lambda rng: (board or Board()).scattered(rng, 12, snr_db, angles_deg)


def found(pairs):
    return np.mean([point is not None for _, point in pairs])


def rms(pairs, column, field, scale=lambda value: value):
    return np.sqrt(np.mean([(scale(p[column]) - scale(getattr(t, field))) ** 2 for t, p in pairs]))


def test_weak_targets_are_found_under_a_jammer_that_blinds_fixed_beams():
    targets = dozen(19, (-15, 60))
    assert found(trials(Board(), 25, targets, JAMMED, pfa=1e-5)[0]) >= 0.9
    assert found(trials(Board(), 4, targets, JAMMED, pfa=1e-5, method="conventional")[0]) < 0.2


@pytest.mark.parametrize(
    ("board", "snr_db", "scene", "settings"),
    [
        (Board(), 50, {"errors": True}, {}),
        (Board(), 50, JAMMED, {}),
        (Board(), 85, {"errors": True}, {}),
        (Board(window="none"), 60, {}, {"declared": "hann"}),
        (Board(window="hamming"), 70, {}, {}),
        (Board(tx=RAISED), 50, {"errors": True}, {}),
    ],
)
def test_strong_targets_bring_no_ghosts(board, snr_db, scene, settings):
    pairs, others = trials(board, 15, dozen(snr_db), scene, pfa=1e-5, **settings)
    assert found(pairs) > 0.93
    assert others <= 0.6


@pytest.mark.parametrize("method", ["stap", "conventional"])
def test_nor_do_they_by_the_other_methods(method):
    pairs, others = trials(Board(), 4, dozen(50), {"errors": True}, method=method)
    assert (found(pairs), others) == (1, pytest.approx(0, abs=0.5))


def test_gates_padded_with_zeros_bring_no_ghosts():
    rng, board = np.random.default_rng(0), Board()
    chirps = np.fft.ifft(board.frame(rng, [Target(30.3, 9, 5, 60), Target(80, -7, 20, 30)]), axis=1)
    points = Board(gates=512).detector().detect(np.fft.fft(chirps, 512, axis=1)).points
    assert points["gate"] == pytest.approx([121.2, 320], abs=0.4)


@pytest.mark.parametrize(("board", "frames"), [(Board(), 40), (square(10), 5)])
def test_azimuth_is_near_the_cramer_rao_bound(board, frames):
    pairs, _ = trials(board, frames, dozen(30))
    positions = np.add.outer(np.array(board.tx)[:, 0], np.array(board.rx)[:, 0])
    bound = 1 / (2 * np.pi * np.sqrt(2 * 1000 * positions.var()))
    error = rms(pairs, "angle_deg", "angle_deg", lambda angle: np.sin(np.radians(angle)))
    assert 0.9 < error / bound < 1.3
    assert rms(pairs, "gate", "gate") < 0.05
    assert rms(pairs, "doppler_hz", "line") < 0.05
    hann_loss_db = 10 * np.log10(1.5 * 1.5)
    assert np.mean([p["snr_db"] for _, p in pairs]) == pytest.approx(30 - hann_loss_db, abs=0.3)


@pytest.mark.parametrize("window", ["none", "hamming", "blackman"])
def test_range_is_right_whatever_window_is_declared(window):
    pairs, _ = trials(Board(window=window), 2, dozen(50), declared="hann")
    assert rms(pairs, "gate", "gate") < 0.06


def test_one_raised_transmitter_gives_elevation():
    def targets(rng):
        return [t._replace(elevation_deg=rng.uniform(-25, 25)) for t in dozen(35, (-50, 50))(rng)]

    pairs, _ = trials(Board(tx=RAISED), 5, targets)
    assert rms(pairs, "elevation_deg", "elevation_deg") < 0.75
    assert rms(pairs, "angle_deg", "angle_deg") < 0.5


def test_the_cascade_finds_weak_targets_above_and_below():
    board = Board(**CASCADE, pulses=64, gates=104)
    targets = [Target(20.2, 5.5, 31, 24, 12), Target(70, -12, -8, 24, -20)]
    pairs, others = trials(board, 1, targets, {"jammers": [(-40, 30)]})
    assert others == 0
    assert rms(pairs, "angle_deg", "angle_deg") < 0.3
    assert rms(pairs, "elevation_deg", "elevation_deg") < 1.5


@pytest.mark.parametrize("tx", [along_x([0, 2, 4]), along_x([0, 2]), RAISED])
def test_velocities_beyond_the_unambiguous_one_are_unfolded(tx):
    def targets(rng):
        return [t._replace(line=t.line - 64 * np.sign(t.line)) for t in dozen(35)(rng)]

    pairs, _ = trials(Board(tx=tx), 4, targets)
    assert found(pairs) > 0.93


@pytest.mark.parametrize("method", ["adaptive", "stap", "conventional"])
def test_a_target_halfway_between_cells_is_never_lost(method):
    """Each of two level cells can see the other as the stronger, in its own beam."""

    def targets(rng):
        halfway = [t._replace(gate=t.gate // 1 + 0.5) for t in dozen(65)(rng)]
        return [t._replace(line=t.line // 1 + 0.5) for t in halfway]

    pairs, others = trials(Board(), 4, targets, method=method)
    assert (found(pairs), others) == (1, 0)


@pytest.mark.parametrize("line", [-31.9, 31.7, 0])
@pytest.mark.parametrize("gate", [0, 0.4, 126.8])
def test_a_target_at_the_edge_of_the_map_gives_one_point(gate, line):
    [(_, point)], others = trials(Board(), 1, [Target(gate, line, 20, 45)])
    assert others == 0
    if (gate, line) == (0, 0):  # that is where the ADC's offset and the leakage are
        assert point is None
        return
    assert (point["gate"], point["doppler_hz"]) == pytest.approx((gate, line), abs=0.05)
    assert point["angle_deg"] == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize(
    ("first", "others", "errors"),
    [
        (0, [Target(40.3, 7.2, 6, 45)], False),
        (0, [Target(40.3, 7.2, 30, 28)], False),
        (-10, [Target(40.3, 7.2, 10, 45)], True),
        (-35, [Target(40.3, 7.2, 0, 45), Target(40.3, 7.2, 25, 45)], False),
        (0, [Target(41.3, 7.2, 25, 40)], True),
        (0, [Target(44, 7.2, 0, 30)], True),
    ],
)
def test_close_reflectors_come_apart(first, others, errors):
    targets = [Target(40.3, 7.2, first, 45), *others]
    pairs, extra = trials(Board(), 4, targets, {"errors": errors})
    assert (found(pairs), extra) == (1, 0)
    assert rms(pairs, "angle_deg", "angle_deg") < (1.5 if errors else 0.6)
    assert rms(pairs, "gate", "gate") < 0.15


def test_stap_finds_a_target_at_the_clutters_doppler_that_fixed_beams_miss():
    target, scene = Target(60.2, 12.3, -20, 28), {"clutter": (40, 32), "errors": True}
    pairs, others = trials(Board(), 3, [target], scene, method="stap")
    assert (found(pairs), others) == (1, 0)
    assert rms(pairs, "doppler_hz", "line") < 0.15
    assert found(trials(Board(), 3, [target], scene, method="conventional")[0]) == 0


def test_still_reflectors_stand_out_of_clutter_or_are_left_out():
    targets, scene = [Target(30, 0, 15, 60), Target(80, 4, -20, 25)], {"clutter": (10, 0)}
    pairs, others = trials(Board(), 3, targets, scene)
    assert (found(pairs), others) == (1, 0)
    pairs, others = trials(Board(), 1, targets, scene, still=False)
    assert ([point is not None for _, point in pairs], others) == ([False, True], 0)


@pytest.mark.parametrize("method", ["adaptive", "stap", "conventional"])
@pytest.mark.parametrize("bearings", [[], [-40], [-50, -30, 35]])
def test_jammers_bearings_are_reported(bearings, method):
    rng, board = np.random.default_rng(3), Board(pulses=32, gates=64)
    cube = board.frame(rng, board.scattered(rng, 4, 50), [(angle, 25) for angle in bearings])
    reported = board.detector(method=method).detect(cube).jammers_deg
    assert reported == pytest.approx(bearings, abs=0.5)


@pytest.mark.parametrize(
    ("tx", "pulses", "window", "depth"),
    [
        ([0, 2, 4], 1, "hann", 200),
        ([0, 2, 4], 1, "hann", 505),
        ([0, 2], 2, "none", 505),
        ([0, 2, 4], 4, "none", 505),
        ([0], 8, "none", 505),
    ],
)
def test_a_room_of_still_reflectors_is_no_jammer_and_hides_none(tx, pulses, window, depth):
    rng = np.random.default_rng(1)
    board = Board(tx=along_x(tx), pulses=pulses, gates=512, window=window)
    for _ in range(3):
        gates = np.arange(5, depth, 3.3)
        room = [Target(gate, 0, rng.uniform(-20, 20), 75 - 40 * gate / depth) for gate in gates]
        for bearings in [], [45]:
            cube = board.frame(rng, room, [(angle, 50) for angle in bearings])
            assert board.detector().detect(cube).jammers_deg == pytest.approx(bearings, abs=2)


def real_frame(shared):
    words = np.load(shared / "data/openradar_2x4/doppler_example_1.npy")
    samples = words.real.astype("u2").view("i2") + 1j * words.imag.astype("u2").view("i2")
    return np.fft.fft(samples * np.hanning(128)).swapaxes(1, 2)


def test_the_real_frame_holds_its_reflector_and_both_movers(shared):
    result = Board(tx=along_x([0, 2]), pulses=128).detector().detect(real_frame(shared))
    for known in (107, 0, 2.4), (60, 7, 6.7), (61, -6, -15.9), (60, -10, -12):
        assert match(result.points, Target(*known, 0), within_deg=1) is not None
    assert abs(result.points["doppler_hz"]).max() <= 32
    assert (len(result.jammers_deg), result.note) == (0, None)


def test_a_real_planar_board_gives_its_strongest_return_and_no_motion(shared):
    words = np.fromfile(shared / "data/iwr6843_2lane/adc_data.bin", "<i2").reshape(-1, 2, 2)
    samples = (words[:, 0] + 1j * words[:, 1]).reshape(85, 12, 512)
    cube = np.fft.fft(samples * np.hanning(512)).swapaxes(1, 2)
    points = Board(tx=RAISED, pulses=85, gates=512).detector().detect(cube).points
    assert (points[0]["gate"], points[0]["angle_deg"]) == pytest.approx((40, -1), abs=1)
    assert abs(points["doppler_hz"][points["snr_db"] > 20]).max() < 0.5


@pytest.mark.parametrize(
    ("channels", "named"), [(slice(4, 8), "transmitter 1"), (slice(2, 8, 4), "receiver 2")]
)
def test_a_dead_element_is_named_in_the_real_frame(shared, channels, named):
    """Its channels are replaced by noise at their own floor, gate by gate."""
    cube = real_frame(shared)
    lines = np.fft.fft(cube[..., channels] * np.hanning(128)[:, None, None], axis=0)
    level = np.sqrt(np.median(abs(lines[40:88]) ** 2, axis=0) / np.log(2) / 48)
    cube[..., channels] = level * gaussian(np.random.default_rng(0), *lines.shape)
    result = Board(tx=along_x([0, 2]), pulses=128).detector().detect(cube)
    assert result.note == f"{named} is dead, and is left out"
    assert match(result.points, Target(107, 0, 2.4, 0), within_deg=3) is not None
