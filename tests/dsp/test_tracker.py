"""The tracker on points that are made straight from paths, so no detector's fault can hide one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamformer import InputError, MimoArray, Radar
from benchmarks.trackers.scenes import PointModel, identities, states_along
from dsp.points import POINT_DTYPE
from dsp.tracking import Tracker, TrackSettings

ARRAY = MimoArray(tx={"positions": [0, 2, 4]}, rx={"elements": 4})
BOARD = {"radar": Radar(carrier_ghz=77, gates=512, gate_m=0.25), "array": ARRAY, "prf_hz": 5000.0}
SURVEILLANCE = {"radar": Radar(carrier_ghz=10, gates=256, gate_m=75), "array": ARRAY, "prf_hz": 2e3}
NEAR, ROAD = PointModel(), PointModel(depth_m=128)
FOLDED = replace(ROAD, fold_m_s=299_792_458 / 77e9 * 5000 / 2)

WALKERS = [[(0, -2, 8), (4, 2, 11)], [(0, 2, 9), (4, -2, 10)], [(0, 5, 20), (4, 2, 17)]]
CORNERS = [[(0, -2, 8), (1.5, 0, 8), (2.5, 0, 9.5), (3, 0, 9.5), (4, 0, 8)]]
_T = np.linspace(0, 4, 81)
CARS = [
    np.c_[_T, 3 + 0 * _T, 90 - 25 * _T + 3.5 * np.maximum(_T - 0.5, 0) ** 2],  # brakes at 7 m/s²
    [(0, -3, 5), (4, -3, 85)],
    [(0, -30, 40), (4, 30, 40)],
]
CORNERING = [np.c_[_T, 10 * np.cos(0.8 * _T), 18 + 10 * np.sin(0.8 * _T)]]
AIRCRAFT = [[(0, -2000, 9000), (4, -1400, 8400)], [(0, 3000, 12000), (4, 3000, 13000)]]


def frames(paths, model, period_s, seed=0, body=None):
    times, rng = np.arange(0, 3.99, period_s), np.random.default_rng(seed)
    truth = states_along(paths, times)
    return times, truth, [model.points(body(row, rng) if body else row, rng) for row in truth]


def track(tracker, times, points):
    return [tracker.update(*frame) for frame in zip(points, times, strict=True)]


def rms(errors):
    return np.sqrt(np.mean(np.sum(np.square(errors), axis=-1)))


@pytest.mark.parametrize(
    ("paths", "model", "period_s", "radar", "position_m", "velocity_m_s"),
    [
        pytest.param(WALKERS, NEAR, 0.05, {}, 0.2, 0.3, id="people"),
        pytest.param(WALKERS, NEAR, 0.25, BOARD, 0.33, 0.5, id="slow frames"),
        pytest.param(WALKERS[:1], NEAR, 0.0128, BOARD, 0.1, 0.3, id="quick frames"),
        pytest.param(
            WALKERS, replace(NEAR, velocity_error_m_s=np.nan), 0.05, {}, 0.2, 0.4, id="xy"
        ),
        pytest.param(WALKERS, replace(NEAR, found_share=0.6), 0.05, {}, 0.2, 0.4, id="fading"),
        pytest.param(WALKERS, replace(NEAR, false_points=30), 0.05, {}, 0.15, 0.3, id="clutter"),
        pytest.param(WALKERS[1:], PointModel(0.5, 3, 0.5), 0.05, {}, 0.6, 0.8, id="poor points"),
        pytest.param(CORNERS, NEAR, 0.05, BOARD, 0.15, 0.8, id="corners"),
        pytest.param(CORNERING, NEAR, 0.1, {}, 0.5, 2.0, id="cornering"),
        pytest.param(CARS, ROAD, 0.05, {}, 0.6, 1.0, id="cars"),
        pytest.param(CARS, FOLDED, 0.05, BOARD, 0.6, 1.0, id="aliased"),
        pytest.param(CARS, FOLDED, 0.05, {}, 0.6, 1.0, id="aliased, unawares"),
        pytest.param(
            AIRCRAFT,
            PointModel(8, 0.7, 0.1, 0.9, 1, 19e3, 29.979),
            0.032,
            SURVEILLANCE,
            60,
            40,
            id="aircraft",
        ),
    ],
)
def test_the_defaults_give_each_target_one_track(
    paths, model, period_s, radar, position_m, velocity_m_s
):
    times, truth, points = frames(paths, model, period_s)
    rows = track(Tracker(**radar), times, points)
    errors = identities(truth, rows)
    assert len(errors) == len({number for frame in rows for number in frame["track"]}) == len(paths)
    for error in errors.values():
        assert len(error) >= len(times) - 12
        assert rms(error[len(error) // 4 :, :2]) < position_m
        assert rms(error[len(error) // 4 :, 2:]) < velocity_m_s


def car(states, rng):
    """Three to eight reflectors, anywhere on 4.4 m by 1.8 m."""
    parts = np.repeat(states, rng.integers(3, 9, len(states)), axis=0)
    ahead = parts[:, 2:] / np.hypot(parts[:, 2:3], parts[:, 3:])
    along, across = rng.uniform(-1, 1, (2, len(parts), 1))
    parts[:, :2] += 2.2 * along * ahead + 0.9 * across * ahead[:, ::-1] * (1, -1)
    return parts


def test_a_car_is_one_track_and_the_one_in_the_next_lane_another():
    lanes = [[(0, x, 10), (4, x, 50)] for x in (-2.2, 2.2)]
    times, truth, points = frames(lanes, replace(ROAD, angle_error_deg=0.1), 0.05, body=car)
    errors = identities(truth, track(Tracker(), times, points))
    assert len(errors) == 2
    assert max(rms(error[10:, :2]) for error in errors.values()) < 0.6


@pytest.mark.parametrize(("cluster_m", "tracks"), [(None, 1), (0, 2), (0.3, 2)])
def test_the_size_of_a_body_can_be_set(cluster_m, tracks):
    tracker = Tracker(TrackSettings(cluster_m=cluster_m), **BOARD)
    for frame in range(10):
        rows = tracker.update({"x_m": [0, 0], "y_m": [5, 5.6], "velocity_m_s": [0, 0]}, frame / 20)
    assert len(rows) == tracks


@pytest.mark.parametrize("seed", range(3))
def test_walkers_whom_the_radar_cannot_tell_apart_come_out_as_they_went_in(seed):
    """Mirror images have the same range and Doppler, so within a beamwidth they give one point."""

    def unresolved(states, _):
        return states.mean(axis=0, keepdims=True) if abs(states[0, 0]) < 0.6 else states

    mirrored = [[(0, -2.4 * side, 8), (4, 2.4 * side, 11)] for side in (1, -1)]
    model = replace(NEAR, angle_error_deg=0.5)
    times, truth, points = frames(mirrored, model, 0.05, seed, unresolved)
    errors = identities(truth, track(Tracker(**BOARD), times, points))
    assert len(errors) == 2
    assert max(np.hypot(*error[:, :2].T).max() for error in errors.values()) < 0.7


@pytest.mark.parametrize(("together_s", "tracks"), [(2, 2), (12, 1)])
def test_two_who_meet_keep_their_tracks_unless_they_stay_as_one(together_s, tracks):
    tracker = Tracker(**BOARD)
    for time_s in np.arange(0, 4 + together_s, 0.2):
        y_m, closing = max(7.6 - time_s / 2, 5.6), -0.5 * (time_s < 4)
        rows = tracker.update(
            {"x_m": [0, 0], "y_m": [5, y_m], "velocity_m_s": [0, closing]}, time_s
        )
    assert rows["track"].tolist() == [1, 2][:tracks]


def test_the_measured_velocity_gives_a_new_track_its_speed():
    times, _, points = frames([[(0, 0, 20), (4, 0, 8)]], PointModel(0.2, 1, 0.02, 1, 0), 0.05)
    first = np.concatenate(track(Tracker(), times[:6], points[:6]))[0]
    assert first["vy_m_s"] == pytest.approx(-3, abs=0.3)  # ranges alone give ±2 m/s by then


def test_the_covariance_covers_the_error():
    times, truth, points = frames(WALKERS[2:], replace(NEAR, false_points=0), 0.02)
    tracker, squares = Tracker(TrackSettings(range_error_m=0.05, angle_error_deg=1)), []
    for time_s, state, found in zip(times, truth[:, 0], points, strict=True):
        tracker.update(found, time_s)
        for one in tracker.confirmed:
            error = [one.x_m, one.y_m, one.vx_m_s, one.vy_m_s] - state
            squares.append(error @ np.linalg.solve(one.covariance, error))
    assert 0.5 < np.mean(squares) < 6  # 4 for a target as lively as the model


@pytest.mark.parametrize(
    ("keys", "period_s", "confirmed_at", "coasts"),
    [
        ({}, 0.1, 2, 10),
        ({}, 0.3, 2, 5),
        ({"confirm_hits": 1, "coast_s": 0}, 0.1, 0, 0),
        ({"confirm_hits": 6, "coast_s": 2.5}, 0.1, 5, 25),
    ],
)
def test_a_track_is_confirmed_coasts_and_ends(keys, period_s, confirmed_at, coasts):
    tracker, rows = Tracker(TrackSettings(**keys), **BOARD), []
    for frame in range(50):
        seen = {"range_m": [20 + frame * period_s], "angle_deg": [0], "velocity_m_s": [1]}
        rows += tracker.update(seen if frame < 10 else None, frame * period_s).tolist()
    assert [row[0] for row in rows] == list(range(confirmed_at, 10 + coasts))
    assert rows[-1][2:] == pytest.approx((1, 0, 20 + rows[-1][1], 0, 1, int(coasts > 0)), abs=0.01)
    for frame in range(50, 60):
        again = tracker.update(seen | {"velocity_m_s": [0]}, frame * period_s, frame + 100)
    assert again[["frame", "track"]].tolist() == [(159, 2)]


@pytest.mark.parametrize("radar", [{}, BOARD], ids=["bare", "board"])
@pytest.mark.parametrize(
    ("keys", "period_s", "skipped", "number"),
    [
        ({}, 0.05, 200, 2),
        ({}, 0.1, 11, 2),
        ({}, 0.1, 10, 1),
        ({}, 0.5, 5, 1),
        ({}, 0.5, 6, 2),
        ({"coast_s": 0}, 0.1, 1, 2),
        ({"coast_s": 0}, 0.1, 0, 1),
        ({"coast_s": 12}, 0.1, 100, 1),
    ],
)
def test_frames_that_never_come_end_a_track_as_empty_ones_do(
    keys, period_s, skipped, number, radar
):
    def numbers(gap):
        tracker = Tracker(TrackSettings(**keys), **radar)
        for frame in range(20 + skipped):
            seen = {"x_m": [0], "y_m": [20 + frame * period_s], "velocity_m_s": [1]}
            if not 10 <= frame < 10 + skipped:
                rows = tracker.update(seen, frame * period_s)
            elif not gap:
                tracker.update(None, frame * period_s)
        return rows["track"].tolist()

    assert numbers(gap=True) == numbers(gap=False) == [number]


def test_after_a_gap_no_track_jumps_to_another_object():
    tracker = Tracker(**BOARD)
    before, after = ({"x_m": [x_m], "y_m": [10], "velocity_m_s": [0]} for x_m in (-5, 5))
    times = np.r_[0:20, 220:240] / 20
    rows = np.concatenate(track(tracker, times, [before] * 20 + [after] * 20))
    assert {(number, round(x_m)) for number, x_m in rows[["track", "x_m"]]} == {(1, -5), (2, 5)}


def overhead(fold_m_s, seed, elevation_error_deg=0.0):
    """The errors of a track that passes 10 m up at 15 m/s, seen from 10° to 50° of elevation."""
    times, rng = np.arange(0, 3.5, 0.05), np.random.default_rng(seed)
    truth = states_along([[(0, 3, 60), (4, 3, 0)]], times)
    tracker, rows = Tracker(**BOARD | {"prf_hz": 5000 * fold_m_s / FOLDED.fold_m_s}), []
    for time_s, (x, y, _, vy) in zip(times, truth[:, 0], strict=True):
        slant = np.sqrt(x**2 + y**2 + 10**2)
        exact = (
            slant,
            np.degrees(np.arctan2(x, y)),
            np.degrees(np.arcsin(10 / slant)),
            y * vy / slant,
        )
        seen = rng.normal(exact, (0.03, 0.3, elevation_error_deg, 0.02))
        seen[3] -= fold_m_s * np.rint(seen[3] / fold_m_s)
        names = "range_m", "angle_deg", "elevation_deg", "velocity_m_s"
        rows.append(tracker.update(dict(zip(names, seen, strict=True)), time_s))
    [errors] = identities(truth, rows).values()
    return errors[10:]


@pytest.mark.parametrize("fold_m_s", [40, FOLDED.fold_m_s], ids=["unfolded", "folded"])
@pytest.mark.parametrize("elevation_error_deg", [0, 0.5])
def test_a_target_overhead_has_its_ground_velocity_whether_or_not_it_folds(
    fold_m_s, elevation_error_deg
):
    errors = overhead(fold_m_s, 0, elevation_error_deg)
    assert rms(errors[:, :2]) < 0.2
    assert rms(errors[:, 2:]) < 0.4


def test_false_points_alone_make_no_track():
    tracker, rng = Tracker(**BOARD), np.random.default_rng(0)
    model = replace(FOLDED, false_points=10)
    assert not any(
        len(tracker.update(model.points(np.empty((0, 4)), rng), n / 20)) for n in range(300)
    )


def test_every_form_of_points_means_the_same():
    x, y, z, results = 3.0, 12.0, 4.0, []
    polar = {
        "range_m": 13,
        "angle_deg": np.degrees(np.arctan2(x, y)),
        "elevation_deg": np.degrees(np.arcsin(z / 13)),
    }
    full = np.full(1, -1, POINT_DTYPE)
    for name in POINT_DTYPE.names[1:]:
        full[name] = polar.get(name, np.nan)
    unplaced = {"x_m": [x, np.nan, np.inf], "y_m": (y, 1, 1), "label": ["a", "b", "c"]}
    for points in polar, full, unplaced, np.rec.fromarrays([[x], [y]], names="x_m,y_m"):
        tracker = Tracker()
        results.append(track(tracker, np.arange(8) / 20, [points] * 8)[-1].tolist())
    assert np.allclose(results, [[(7, 0.35, 1, x, y, 0, 0, 0)]] * 4)


@pytest.mark.parametrize(
    ("points", "time_s", "says"),
    [
        (np.ones((3, 2)), 2, "x_m and y_m, or range_m and angle_deg"),
        ({"x": [1], "y": [2]}, 2, "found x, y"),
        ({"x_m": [1, 2], "y_m": [2]}, 2, "y_m has the shape"),
        ({"x_m": ["one"], "y_m": [2]}, 2, "x_m should hold real numbers"),
        (None, 0.5, "before the last update"),
        (None, np.nan, "finite number of seconds"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(points, time_s, says):
    tracker = Tracker()
    tracker.update({"x_m": 1, "y_m": 5}, 1)
    before = tracker.state()
    with pytest.raises(InputError, match=says):
        tracker.update(points, time_s)
    assert tracker.state() == before


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"radar": Radar(gates=8)}, "radar.gate_m = "),
        ({"prf_hz": np.nan}, "prf_hz = "),
        ({"array": MimoArray(tx={"elements": 1}, rx={"positions": [[0, 0], [0, 1]]})}, "azimuth"),
    ],
)
def test_a_radar_that_cannot_place_a_point_is_refused(change, says):
    with pytest.raises(InputError, match=says):
        Tracker(**BOARD | change)


def test_a_restored_tracker_goes_on_bit_for_bit():
    times, _, points = frames(WALKERS, replace(NEAR, false_points=5), 0.1)
    whole, state = Tracker(**BOARD), Tracker().state()
    for time_s, found in zip(times, points, strict=True):
        restored = Tracker(**BOARD)
        restored.restore(state)
        assert restored.update(found, time_s).tobytes() == whole.update(found, time_s).tobytes()
        state = restored.state()
    assert state == whole.state()
    assert len(whole.confirmed) == 3
    for damaged in b"", state[:-1], state + b"\0", b"x" + state[1:], state[:-8] + b"\xff" * 8, None:
        with pytest.raises(ValueError, match="state"):
            whole.restore(damaged)
    assert state == whole.state()


def test_a_flood_keeps_the_strong_target_and_a_bounded_state():
    tracker, rng = Tracker(TrackSettings(max_tracks=64), **BOARD), np.random.default_rng(0)
    for frame in range(10):
        flood = np.c_[
            rng.uniform((-60, 1, -4, 10), (60, 120, 4, 15), (50_000, 4)).T, [5, 30, 0, 40]
        ]
        names = "x_m", "y_m", "velocity_m_s", "snr_db"
        rows = tracker.update(dict(zip(names, flood, strict=True)), frame / 20)
        assert len(tracker.state()) < 64 * 1500
    assert np.hypot(rows["x_m"] - 5, rows["y_m"] - 30).min() < 0.3
    assert tracker.overflows == 10


_VALUES = st.sampled_from([0.0, 1e-300, 1.0, -1.0, 5.0, 5.01, 1e8, 1e300, np.nan, np.inf, -np.inf])
_FRAME = st.tuples(
    st.sampled_from([0, 1e-9, 0.05, 59, 1e9]),
    st.lists(st.tuples(*[_VALUES] * 5), max_size=4),
    st.integers(1, 4),
)


@settings(max_examples=40)
@given(st.lists(_FRAME, max_size=4), st.booleans())
@pytest.mark.filterwarnings("error")
def test_no_points_can_make_a_track_that_is_not_a_number(script, described):
    tracker, time_s = Tracker(TrackSettings(confirm_hits=1), **BOARD if described else {}), 0.0
    columns = [(name, float) for name in ("x_m", "y_m", "velocity_m_s", "snr_db", "elevation_deg")]
    for step_s, points, repeats in script:
        for _ in range(repeats):
            time_s += step_s
            assert np.isfinite(tracker.update(np.array(points, columns), time_s).tolist()).all()
            tracker.restore(tracker.state())
