"""Pedestrians and cars."""

import numpy as np
import pytest
from scipy.signal import find_peaks, spectrogram

import mimobeam
from sim.physical.simulator import PhysicalSimulator
from tests.sim.physical.scenes import BUDGET, CLEAN, C, db, frames, path, profile, samples

TORSO, FEET, HANDS = 1, [3, 9], [8, 14]  # among a pedestrian's places
ONE_CHANNEL = {"array": {"tx": {"elements": 1}, "rx": {"elements": 1}}}


def places(target, seconds):
    """Every 5 ms: (times, 3, 1 + scatterers)."""
    scenario = mimobeam.load_scenario(
        BUDGET, CLEAN | {"radar.frame_period_s": 0.005, "targets": [target]}
    )
    return np.array(
        [each[0] for each in PhysicalSimulator(scenario).places(range(int(seconds * 200)))]
    )


def test_a_walker_has_boulics_cycle_and_stride_and_a_foot_stands_for_over_half_of_it():
    walked = places({"body": "pedestrian", "path": path((0, 0, 5), (10, 14, 5))}, 5)
    for foot in FEET:
        x, _, z = walked[:, :, foot].T
        tops, _ = find_peaks(z, prominence=0.05)
        assert np.diff(tops).mean() * 0.005 == pytest.approx(1.069, abs=0.003)
        assert np.diff(x[tops]).mean() == pytest.approx(1.497, abs=0.008)
        steps = np.linalg.norm(np.diff(walked[tops[0] : tops[-1], :, foot], axis=0), axis=1)
        assert 0.5 < np.mean(steps < 1e-6) < 0.65
    ahead = walked[:, 0] - walked[:, 0, :1]
    assert (
        np.corrcoef(ahead[:, FEET[0]], ahead[:, HANDS[0]])[0, 1] < -0.8
    )  # arms swing against legs
    assert walked[:, 2].max() < 1.8 and walked[:, 2, 1:].min() > 0


def test_a_walker_stops_breathes_and_turns_without_a_jump():
    route = path((0, 0, 5), (1, 0, 6.4), (3, 0, 6.4), (5, 2, 6.4))
    walked = places({"body": "pedestrian", "path": route}, 4.5)
    speeds = np.linalg.norm(np.diff(walked, axis=0), axis=1) / 0.005
    assert speeds.max() < 7
    standing = speeds[260:540]
    assert 0.002 < standing[:, TORSO].max() < 0.01
    assert np.delete(standing, TORSO, axis=1).max() < 1e-9
    across = walked[:, :2, FEET[1]] - walked[:, :2, FEET[0]]  # from the left foot to the right
    assert across[400] == pytest.approx([0.18, 0])
    assert across[-1, 1] == pytest.approx(-0.18)


def test_a_walkers_spectrogram_shows_the_torso_the_legs_and_the_feet():
    changes = {
        "radar.frame_period_s": None,
        "sensor.period_us": 125,
        "sensor.samples": 4,
        "pulses": 9600,
    }
    changes |= {"noise": False, "mount.height_m": 1, "radar.frame_pulses": 128}
    changes["targets"] = [
        {"body": "pedestrian", "range_m": 20, "angle_deg": 0, "velocity_m_s": -1.4}
    ]
    slow_time = np.concatenate(
        [frame.samples[:, 0, 0, 2] for frame in frames(ONE_CHANNEL | changes)]
    )
    hertz, _, power = spectrogram(
        slow_time, 8000, "hann", 256, detrend=False, return_onesided=False
    )
    speed, seen = -hertz * C / 77e9 / 2, power > power.max() / 1000
    assert np.median(speed[power.argmax(axis=0)]) == pytest.approx(1.4, abs=0.1)
    fastest = np.where(seen, speed[:, None], 0).max(axis=0)
    assert 3 * 1.4 < fastest.max() < 3.6 * 1.4  # a foot in mid-swing
    assert fastest.min() < 2.5
    assert seen[np.abs(speed) < 0.1].any(axis=0).mean() > 0.9  # the other, on the ground
    assert seen[(speed > 2) & (speed < 3)].any(axis=0).mean() > 0.5


@pytest.mark.parametrize(
    ("body", "mean_dbsm", "spread_db"), [("pedestrian", -1.37, 3.94), ("car", 11.25, 3.41)]
)
def test_bodies_have_the_cross_sections_of_3gpp_tr_38_901(body, mean_dbsm, spread_db):
    # The radar drives round the body, as it were: each of 200 stands at another heading.
    one = CLEAN | ONE_CHANNEL | {"radar.frame_pulses": 1, "pulses": 1}
    targets = [
        {"body": body, "range_m": 40, "angle_deg": 0, "heading_deg": 1.8 * n} for n in range(200)
    ]
    chirps = np.array(
        [samples(one | {"seed": n, "targets": [t]}).ravel() for n, t in enumerate(targets)]
    )
    rcs_dbsm = db(np.abs(chirps) ** 2) - 0.81 + 40 * np.log10(4)
    assert db(np.mean(10 ** (rcs_dbsm / 10))) == pytest.approx(mean_dbsm, abs=0.5)
    # The spread comes from the parts' interference, so it falls as the sweep resolves them.
    resolved = db(np.mean(10 ** (rcs_dbsm / 10), axis=1)).std()
    assert resolved < spread_db < rcs_dbsm.std() + 0.3
    assert body == "car" or rcs_dbsm.std() == pytest.approx(spread_db, abs=0.3)


@pytest.mark.parametrize(
    ("heading_deg", "near_m", "far_m"), [(0, 17.75, 17.8), (90, 19.1, 19.3), (30, 17.6, 21.2)]
)
def test_a_car_shows_the_side_that_faces_the_radar(heading_deg, near_m, far_m):
    car = {"body": "car", "range_m": 20, "angle_deg": 0, "heading_deg": heading_deg}
    gates = profile(samples(CLEAN | {"targets": [car]}))
    lit_m = np.flatnonzero(gates > gates.max() / 300) * 0.1952
    assert [lit_m.min(), lit_m.max()] == pytest.approx([near_m - 0.2, far_m + 0.2], abs=0.3)


def test_a_car_faces_the_way_that_it_goes():
    driven = places({"body": "car", "path": path((0, 0, 9), (1, 5, 9), (2, 5, 14))}, 1.5)
    assert np.ptp(driven[100, :2], axis=1) == pytest.approx([4.5, 1.8])
    assert np.ptp(driven[-1, :2], axis=1) == pytest.approx([1.8, 4.5])
