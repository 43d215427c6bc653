"""The tracker on bodies of many points, among reflections and clutter, from a model of points."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

import mimobeam
from beamformer.model.mount import Mount
from benchmarks.trackers.scenes import PointModel, identities, states_along
from dsp.points import POINT_DTYPE
from dsp.results import Detections
from dsp.tracking import Tracker, TrackSettings
from dsp.tracking.stage import TrackingStage
from mimobeam.recording.header import LeadIn
from mimobeam.wire.codec import pack, unpack
from mimobeam.wire.results import decode_tracks, frame_fields

CLEAN = PointModel(found_share=1, false_points=0)
MOVERS = TrackSettings(still=False)
WALL = np.c_[np.full(40, 3.0), np.linspace(2, 14, 40), np.zeros((40, 2))]


def body(state, count, rng):
    """Points within a stride of the centre, on limbs that swing with its pace."""
    limbs = 0.3 * np.hypot(*state[2:])
    return state + rng.normal(0, (0.15, 0.15, limbs, limbs), (rng.poisson(count), 4))


def run(paths, seconds, scatterers, settings=None, model=CLEAN):
    """The truth and the rows, at 10 frames a second. `scatterers` takes a frame's truth."""
    times, rng, tracker = np.arange(0, seconds, 0.1), np.random.default_rng(0), Tracker(settings)
    truth = states_along(paths, times)
    frames = (
        model.points(np.vstack(scatterers(*pair, rng)), rng)
        for pair in zip(truth, times, strict=True)
    )
    return truth, [tracker.update(*pair) for pair in zip(frames, times, strict=True)]


def numbers(rows):
    return sorted({int(number) for frame in rows for number in frame["track"]})


def test_a_point_target_is_tracked_beside_a_body_of_thirty_points():
    paths = [[(0, 0, 4), (6, 0, 10)], [(0, 1.5, 4), (6, 1.5, 10)], [(0, -3, 12), (6, -3, 12)]]
    model = PointModel(false_points=2)
    truth, rows = run(paths, 6, lambda s, _, rng: [body(s[0], 30, rng), s[1:]], model=model)
    errors = identities(truth, rows)
    assert len(errors) == 3
    assert all(len(e) > 45 and np.hypot(*e[:, :2].T).max() < 0.5 for e in errors.values())


def test_people_who_meet_and_stand_a_metre_apart_keep_their_numbers_beside_a_wall():
    places = [(-3, 3, 0, 6), (2, 10, 1, 6), (-3, 10, 0, 7)]
    paths = [[(0, x, y), (3, u, v), (13, u, v), (16, x, y)] for x, y, u, v in places]

    def scatterers(states, _, rng):
        return [WALL, *(body(s, 12 if s[2:].any() else 3, rng) for s in states)]

    truth, rows = run(paths, 16, scatterers, MOVERS)
    errors = identities(truth, rows)
    assert len(errors) == 3
    assert all(len(e) > 140 and np.hypot(*e[:, :2].T).max() < 0.6 for e in errors.values())


@pytest.mark.parametrize(("image", "tracks"), [((-1, 1), [1]), ((1, -0.5), [1, 2])])
def test_a_weaker_track_is_a_reflection_only_if_it_moves_in_step(image, tracks):
    """The first is the image in a wall at x = 3 m. The second goes its own way from there."""

    def scatterers(states, time_s, rng):
        velocity = states[0, 2:] * image
        other = np.r_[(6, 4) + velocity * time_s, velocity]
        return [body(states[0], 20, rng), body(other, 4, rng)]

    assert numbers(run([[(0, 0, 4), (5, 1.5, 9)]], 5, scatterers)[1]) == tracks


def test_ghosts_that_come_in_bursts_get_no_track():
    ghost = np.zeros(4)

    def scatterers(states, time_s, rng):
        if round(time_s * 10) % 6 == 0:
            ghost[:] = rng.uniform((-5, 2, -1, -1), (5, 10, 1, 1))
        ghost[:2] += ghost[2:] / 10
        strays = rng.uniform((-5, 2, -1, -1), (5, 10, 1, 1), (2, 4))
        return [body(states[0], 25, rng), body(ghost, 3, rng), strays]

    rows = run([[(0, 0, 2), (6, 0, 8), (12, 0, 2)]], 12, scatterers)[1]
    assert all(frame["track"].tolist() == [1] for frame in rows[40:])


def test_a_track_that_loses_its_body_does_not_live_on_its_neighbour():
    def scatterers(states, time_s, rng):
        strays = states[0] + rng.normal(0, (0.5, 0.5, 0.3, 0.3), (2, 4))
        return [strays, *(body(s, 20, rng) for s in states[: 2 if time_s < 3 else 1])]

    rows = run([[(0, x, 3), (6, x, 8)] for x in (0, 1.3)], 6, scatterers)[1]
    assert rows[29]["coasting"].tolist() == [0, 0]
    assert all(len(frame) == 1 and abs(frame["x_m"][0]) < 0.3 for frame in rows[50:])


def test_a_track_says_when_it_coasts_and_does_not_coast_behind_the_radar():
    rows = run([[(0, 1, 6), (4, 1, -2)]], 4, lambda s, *_: [s[s[:, 1] > 0.9]])[1]
    rows = np.concatenate(rows)
    assert rows["y_m"].min() >= 0
    assert rows["coasting"].any()
    assert np.array_equal(rows["coasting"], rows["time_s"] > 2.55)


@pytest.mark.parametrize("seen_standing", [True, False])
def test_clutter_starts_no_track_and_one_who_stops_keeps_their_number(seen_standing):
    def scatterers(states, _, rng):
        return [WALL, body(states[0], 10 * (seen_standing or states[0, 2:].any()), rng)]

    path = [(0, 0, 3), (3, 1, 6), (9, 1, 6), (12, 0, 9)]
    rows = run([path], 12, scatterers, MOVERS)[1]
    assert numbers(rows) == [1]
    assert rows[-1][["x_m", "y_m"]].tolist() == [pytest.approx((0, 9), abs=0.3)]
    assert len(numbers(run([path], 2, scatterers)[1])) > 5  # the wall, by default


def test_one_who_crosses_the_line_of_sight_starts_a_track_without_doppler():
    turn = np.linspace(-0.3, 0.3, 31)
    arc = np.c_[np.linspace(0, 3, 31), 5 * np.sin(turn), 5 * np.cos(turn)]
    rows = run(
        [arc], 2.9, lambda s, *_: [WALL[20:], s], MOVERS, replace(CLEAN, angle_error_deg=0.3)
    )[1]
    assert numbers(rows) == [1]


def test_from_a_radar_that_drives_and_brakes_only_the_car_has_a_track():
    tracker, rng, rows = Tracker(MOVERS), np.random.default_rng(0), []
    for time_s in np.arange(0, 2, 0.05):
        ego_m_s, travelled_m = 14 - 3 * time_s, 14 * time_s - 1.5 * time_s**2
        rail = np.c_[np.full(30, 3.5), 2 + np.arange(30) - travelled_m % 1, np.zeros((30, 2))]
        car = [[0, 25 + 11 * time_s - travelled_m, 0, 11]]
        points = CLEAN.points(np.r_[rail, car] - (0, 0, 0, ego_m_s), rng)
        points["ground_velocity_m_s"] += ego_m_s * np.cos(np.radians(points["angle_deg"]))
        rows.append(tracker.update(points, time_s))
    assert numbers(rows) == [1]
    assert rows[-1][["y_m", "vy_m_s"]].tolist() == [
        pytest.approx((car[0][1], 11 - ego_m_s), abs=0.2)
    ]


@pytest.mark.parametrize("yaw_deg", [0, 40])
def test_tracks_are_only_in_the_area_on_the_ground(yaw_deg):
    tracker = Tracker(TrackSettings(area_m=[[4, 9], [1, 2]]))
    stage, rows = TrackingStage(tracker, Mount(yaw_deg=yaw_deg)), []
    for frame in range(60):
        points = np.zeros(2, POINT_DTYPE)
        points["x_m"], points["y_m"], points["velocity_m_s"] = (2, -1), (5 + frame / 10, 6), np.nan
        rows.append(stage.step(Detections(frame, 0, frame / 10, points, np.empty(0))).rows)
        assert len(tracker.confirmed) == len(rows[-1])
    rows = np.concatenate(rows)
    assert set(rows["track"]) == {1}
    assert rows["x_m"] == pytest.approx(2, abs=0.05)
    assert 8.8 < rows["y_m"].max() <= 9


@pytest.mark.parametrize("area_m", [[[0, 0], [0, 5]], [0, 5], [[0, 0], [np.nan, 5]]])
def test_an_area_without_an_inside_is_refused(area_m):
    with pytest.raises(ValidationError, match="area_m"):
        TrackSettings(area_m=area_m)


def test_the_clutter_is_part_of_the_state():
    whole, state, rng = Tracker(MOVERS), Tracker().state(), np.random.default_rng(0)
    for frame in range(20):
        points = CLEAN.points(np.r_[WALL, body(np.array([0, 3 + frame / 10, 0, 1]), 9, rng)], rng)
        (restored := Tracker(MOVERS)).restore(state)
        restored.update(points, frame / 10), whole.update(points, frame / 10)
        state = restored.state()
    assert state == whole.state()


def test_a_state_of_release_0_2_goes_on_with_its_numbers():
    track = struct.pack("<3q17d", 7, 30, 0, 50, 0, 3, 3, 3, 2, 10, 1, *[0.01] * 6, 1, 20, np.nan)
    modes = np.r_[[0.2] * 5, [2, 10, 0, 1, 0] * 5, np.tile(0.01 * np.eye(5).ravel(), 5)]
    state = struct.pack("<8sd4q", b"tracks 1", 3.0, 29, 8, 0, 1) + track + modes.tobytes()
    (tracker := Tracker()).restore(state)
    [row] = tracker.update({"x_m": 2, "y_m": 10.1, "velocity_m_s": 0.98}, 3.1).tolist()
    assert row == pytest.approx((30, 3.1, 7, 2, 10.1, 0, 1, 0), abs=0.02)
    with pytest.raises(ValueError, match="state"):
        tracker.restore(state[:-8])


def test_a_stored_state_that_cannot_be_restored_gives_a_warning_and_new_numbers(caplog):
    processor = mimobeam.load_scenario("walkers").processor()
    fresh = processor.memory().tracker
    LeadIn(tracker=(b"tracks 9" + fresh[8:]).hex(), tracked_s=1, pointings=None).restore(processor)
    assert "numbered anew" in caplog.text
    assert processor.memory().tracker == fresh


def test_a_message_without_the_coasting_column_is_whole():
    stage = TrackingStage(Tracker(TrackSettings(confirm_hits=1)))
    points = CLEAN.points(np.array([[1.0, 5, 0, 1]]), np.random.default_rng(0))
    stage.step(Detections(0, 0, 0.0, points, np.empty(0)))
    tracks = stage.step(Detections(1, 0, 0.1, points[:0], np.empty(0)))
    fields = unpack(pack(frame_fields(tracks)))
    assert decode_tracks(fields).rows["coasting"].tolist() == [1]
    del fields["coasting"]
    assert decode_tracks(fields).rows.tolist() == [(*tracks.rows.tolist()[0][:-1], 0)]


def test_two_real_walkers_keep_their_numbers_as_they_pass(shared):
    points = dict(np.load(shared / "data/two_walkers/points.npz"))
    times, tracker = np.unique(points["time_s"]), Tracker(MOVERS)
    frames = (
        {name: column[points["time_s"] == t] for name, column in points.items()} for t in times
    )
    rows = [tracker.update(*pair) for pair in zip(frames, times.tolist(), strict=True)]
    present = (times < 8.35).astype(int) + (times > 1.9)
    assert np.mean([(frame["coasting"] == 0).sum() for frame in rows] == present) > 0.85
    for frame in np.array(rows, object)[(times > 2.5) & (times < 8)]:
        assert frame["track"].tolist() == [1, 2]
        assert frame["vy_m_s"][0] < 0 < frame["vy_m_s"][1]
    assert not tracker.overflows
