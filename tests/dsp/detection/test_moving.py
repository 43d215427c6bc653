"""`detect.moving` and the limits, on frames from plain NumPy."""

import numpy as np
import pytest

from beamformer import InputError
from beamformer.model.mount import Mount
from tests.dsp.detection.frames import RAISED, Board, Target
from tests.dsp.detection.roads import FOLD_M_S, GATE_M, Things, detector, lorry, scattered

CAR = Things(np.array([25.3 + 0j]), np.array([11.0]))


def poles(count=20):
    angles = np.radians(np.resize([-55, 30, -12, 48, -35, 5, 60, -24, 18], count))
    return Things(np.linspace(4, 48, count) * np.exp(1j * angles), np.zeros(count))


def assert_placed(things, points, own):
    which, near = things.nearest(points)
    assert near.all()
    assert len(set(which)) == len(things.places)
    assert points["velocity_m_s"] == pytest.approx(things.radial(own)[which], abs=0.1)
    assert points["ground_velocity_m_s"] == pytest.approx(things.radial()[which], abs=0.4)


@pytest.mark.parametrize("own", [0, 14 + 1j, FOLD_M_S, 31])
def test_still_things_are_unfolded_and_a_car_keeps_its_own_velocity(own):
    things = poles() + CAR
    cube = things.frame(np.random.default_rng(0), own, snr_db=(32, 40))
    found = detector(moving=True).detect(cube)
    assert found.ego_velocity_m_s == pytest.approx((np.imag(own), np.real(own)), abs=0.1)
    assert_placed(things, found.points, own)
    assert found.points["doppler_hz"] * 1.9467e-3 == pytest.approx(
        found.points["velocity_m_s"], 1e-4
    )
    (car,) = detector(moving=True, still=False).detect(cube).points
    assert car["ground_velocity_m_s"] == pytest.approx(11, abs=0.1)


def test_weak_things_and_two_in_one_cell_are_misplaced_without_it():
    rng, sides = np.random.default_rng(1), np.arange(5, 45, 6.1)[:, None] + 0.2
    things = Things((sides * np.exp(1j * np.radians([[32, -32]]))).ravel(), np.zeros(14)) + poles(9)
    cube = things.frame(rng, 14, snr_db=(26, 28))
    assert_placed(things, detector(moving=True).detect(cube).points, 14)
    assert np.count_nonzero(~things.nearest(detector().detect(cube).points)[1]) > 3


@pytest.mark.parametrize(
    ("board", "radar", "sign"),
    [(Board(tdm=False), {}, 1), (Board(), {"positive_doppler": "approaching"}, -1)],
)
def test_transmitters_at_once_and_the_other_sign_of_doppler(board, radar, sign):
    cube = poles().frame(np.random.default_rng(2), sign * 20, board, (32, 40))
    assert_placed(poles(), detector(board, radar, moving=True).detect(cube).points, 20)


def test_a_tilted_and_turned_radar_gives_it_in_the_grounds_axes():
    """It looks 20° down and 30° to the right, and drives at 10 m/s along y."""
    rng, board, (tilt, yaw) = np.random.default_rng(3), Board(tx=RAISED), np.radians([20, 30])
    azimuth, elevation = rng.uniform(-0.9, 0.9, 20), rng.uniform(-0.4, 0.4, 20)
    right, ahead = np.cos(elevation) * [np.sin(azimuth), np.cos(azimuth)]
    ahead = ahead * np.cos(tilt) + np.sin(elevation) * np.sin(tilt)
    bins = -10 * (ahead * np.cos(yaw) - right * np.sin(yaw)) / FOLD_M_S * 64
    columns = np.linspace(10, 120, 20), bins, np.degrees(azimuth), [40] * 20, np.degrees(elevation)
    cube = board.frame(rng, list(map(Target, *columns)))
    found = detector(board, mount=Mount(tilt_deg=20, yaw_deg=30), moving=True).detect(cube)
    assert found.ego_velocity_m_s == pytest.approx((0, 10), abs=0.05)
    assert abs(found.points["ground_velocity_m_s"]).max() < 0.1


def test_a_lorry_does_not_mislead_it_and_alone_does_not_settle_it():
    rng, search = np.random.default_rng(4), detector(moving=True, still=False)
    for _ in range(4):
        near = lorry(rng)
        found = search.detect((near + scattered(rng, 20)).frame(rng, 18))
        assert found.ego_velocity_m_s == pytest.approx((0, 18), abs=0.1)
        assert found.note is None
        found = search.detect(near.frame(rng, 18))
        assert "do not settle the radar's velocity" in found.note
        assert len(found.points)
        assert np.isnan([*found.ego_velocity_m_s, *found.points["ground_velocity_m_s"]]).all()


@pytest.mark.parametrize("noise", [0, 1])
def test_an_empty_frame_does_not_settle_it(noise):
    found = detector(moving=True).detect(Board().frame(np.random.default_rng(5), noise=noise))
    assert np.isnan(found.ego_velocity_m_s).all()


def test_limits_keep_only_the_points_within_them_but_all_tell_the_velocity():
    cube = poles().frame(np.random.default_rng(6), 14, snr_db=(32, 40))
    whole = detector(moving=True).detect(cube)
    part = detector(moving=True, range_m=(10, 30), angle_deg=(-20, 10)).detect(cube)
    assert part.ego_velocity_m_s == whole.ego_velocity_m_s
    assert np.sort(part.points["range_m"]) == pytest.approx([15.6, 29.5], abs=GATE_M)


@pytest.mark.parametrize(
    ("board", "radar", "settings", "says"),
    [
        (Board(), {"carrier_ghz": None}, {"moving": True}, "detect.moving needs velocities"),
        (Board(pulses=1), {}, {"moving": True}, "detect.moving needs velocities"),
        (Board(tx=[(0, 0)], rx=[(0, 0), (0, 0.5)]), {}, {"moving": True}, "needs azimuths"),
        (Board(), {"gate_m": None}, {"range_m": (1, 2)}, "give radar.gate_m"),
        (Board(), {}, {"range_m": (60, 70)}, "would leave no point"),
    ],
)
def test_a_key_that_cannot_act_is_refused(board, radar, settings, says):
    with pytest.raises(InputError, match=says):
        detector(board, radar, **settings)
