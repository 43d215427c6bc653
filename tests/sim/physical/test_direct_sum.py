"""The samples against the formula, summed directly in double precision."""

import numpy as np
import pytest

import mimobeam
from tests.sim.physical.scenes import (
    BUDGET,
    CLEAN,
    body_file,
    direct_sum,
    error_db,
    moving,
    path,
    point,
    power_db,
    samples,
)

# 4 GHz in 51.2 µs, on 12 transmitters and 16 receivers that span 10 cm.
CASCADE = {"sensor.board": "mmwcas-rf-evm", "sensor.slope_mhz_us": 78.125, "sensor.samples": 512}
CASCADE |= {"sensor.period_us": 60, "radar.carrier_ghz": 79, "radar.frame_pulses": 2, "pulses": 4}
SLOW = {"sensor.slope_mhz_us": 4, "sensor.sample_rate_msps": 1, "sensor.samples": 999}
SLOW |= {"sensor.period_us": 1000, "pulses": 8}


def flying(place, velocity):
    later = np.add(place, np.multiply(0.1, velocity)).tolist()
    return {"path": path((0, *place), (0.1, *later)), "rcs_dbsm": 0}


def compared(changes, echoes, frame=0, **options):
    scenario = mimobeam.load_scenario(BUDGET, CLEAN | changes)
    made = next(mimobeam.simulate(scenario, start=frame)).samples
    assert made.dtype == np.complex64
    return error_db(made, direct_sum(scenario, echoes, frame, **options))


@pytest.mark.parametrize("radar", [{"pulses": 8}, CASCADE, SLOW], ids=["board", "cascade", "slow"])
@pytest.mark.parametrize(
    ("place", "velocity"),
    [
        ((0.2, 0.25, 0.05), (0, 0, 0)),
        ((-9, 15, 1), (0, 0, 0)),
        ((-0.2, 0.3, 0), (20, 15, 3)),
        ((0.1, 0.3, 0), (0, 0.5, 0)),
        ((8, 14, -2), (-30, -60, 0)),
    ],
)
def test_one_scatterer_near_or_far_and_fast_or_still(radar, place, velocity):
    changes, way = radar | {"targets": [flying(place, velocity)]}, moving(place, velocity)
    for frame in 0, 1:
        assert compared(changes, [(1, way, way)], frame) < -80


def test_a_body_of_many_scatterers_beside_a_still_one(tmp_path):
    rows = np.random.default_rng(0).uniform([-9, -9, -1, -10], [9, 20, 1, 10], (150, 4))
    body = flying((0, 15, 0), (3, -9, 0)) | {"body": body_file(tmp_path / "body.csv", rows)}
    del body["rcs_dbsm"]
    ways = [moving(np.add(row[:3], (0, 15, 0)), (3, -9, 0)) for row in rows] + [moving((1, 5, 0))]
    sizes = [*10 ** (rows[:, 3] / 10), 1]
    changes = {"targets": [body, point(1, 5)]}
    assert compared(changes, zip(sizes, ways, ways, strict=True)) < -80


def test_a_target_that_circles_the_radar():
    def way(t):
        angle, range_m = np.deg2rad(-20 + 90 * t), 4 + 2 * t
        return range_m * np.sin(angle), range_m * np.cos(angle), 0

    target = {"range_m": 4, "angle_deg": -20, "rate_deg_s": 90, "velocity_m_s": 2, "rcs_dbsm": 0}
    long = {"radar.frame_pulses": 160, "pulses": 320, "sensor.samples": 64}  # of two stretches
    assert compared(long | {"targets": [target]}, [(1, way, way)], 1) < -80


@pytest.mark.parametrize(
    ("changes", "starts_us"),
    [
        ({"radar.multiplex": "orthogonal"}, [0, 0, 0]),
        ({"radar.tx_delays": [0.6, 0, 0.3]}, [72, 0, 36]),
        ({"sensor.starts_us": [0, 30, 70]}, [0, 30, 70]),
    ],
)
def test_each_transmitter_sends_in_its_own_turn(changes, starts_us):
    way = moving((3, 9, 0), (0, 7, 0))
    changes = changes | {"targets": [flying((3, 9, 0), (0, 7, 0))]}
    assert compared(changes, [(1, way, way)], starts=np.multiply(starts_us, 1e-6)) < -80


def test_coded_transmitters_add_in_each_chirp_in_the_order_given():
    codes, way = np.array([[1, 1, 0], [1, -1, 0], [0, 0, 1]]), moving((3, 9, 0), (0, 7, 0))
    changes = {"sensor.tx_codes": codes.tolist(), "sensor.tx_order": [2, 0, 1]}
    scenario = mimobeam.load_scenario(
        BUDGET, CLEAN | changes | {"targets": [flying((3, 9, 0), (0, 7, 0))]}
    )
    chirps = [direct_sum(scenario, [(1, way, way)], starts=[n * 40e-6] * 3) for n in range(3)]
    exact = [
        np.einsum("t,ptrs->prs", code, chirp[:, [2, 0, 1]])
        for code, chirp in zip(codes, chirps, strict=True)
    ]
    assert error_db(next(mimobeam.simulate(scenario)).samples, np.stack(exact, axis=1)) < -80


def test_a_mounted_radar_that_drives():
    def way(t):  # turn the scene back by the yaw, and then up by the tilt
        x, y, z = 6 - 2 * t, 9 - 14 * t, 0.5 - 3
        yaw, tilt = np.deg2rad([30, 20])
        x, y = x * np.cos(yaw) - y * np.sin(yaw), x * np.sin(yaw) + y * np.cos(yaw)
        return x, y * np.cos(tilt) - z * np.sin(tilt), y * np.sin(tilt) + z * np.cos(tilt)

    changes = {"mount": {"height_m": 3, "tilt_deg": 20, "yaw_deg": 30}, "pulses": 8}
    changes |= {"sensor.velocity_m_s": [2, 14], "targets": [point(6, 9, 0.5)]}
    assert compared(changes, [(1, way, way)], 1) < -80


def test_a_wall_gives_two_crossed_ghosts_and_a_mirror_image():
    real, image = moving((1, 12, 0), (1, -2, 0)), moving((7, 12, 0), (-1, -2, 0))
    wall = {"from_m": [4, 2], "to_m": [4, 20], "reflection_db": -6}
    changes = {"targets": [flying((1, 12, 0), (1, -2, 0))], "walls": [wall]}
    scenario, bounce = mimobeam.load_scenario(BUDGET, CLEAN | changes), -(10 ** (-6 / 20))
    ways = (1, real, real), (bounce, real, image), (bounce, image, real), (bounce**2, image, image)
    exact = sum(factor * direct_sum(scenario, [(1, out, back)]) for factor, out, back in ways)
    assert error_db(samples(CLEAN | changes), exact) < -80

    for ends in ([4, 8], [4, 20]), ([0.5, 2], [0.5, 20]):  # too short, and between the two
        changes["walls"] = [wall | dict(zip(("from_m", "to_m"), ends, strict=True))]
        assert compared(changes, [(1, real, real)]) < -80


@pytest.mark.parametrize(("real", "last_m"), [(False, 49.6), (True, 24.6)])
def test_the_if_filter_passes_the_gates_and_folds_nothing_back(real, last_m):
    receding = {"range_m": last_m, "angle_deg": 0, "velocity_m_s": 10, "rcs_dbsm": 0}
    changes = CLEAN | {"targets": [receding], "sensor.real": real, "pulses": 8}
    inside, outside = (frame.samples for frame in mimobeam.simulate(BUDGET, changes))
    assert power_db(inside) == pytest.approx(0.81 - 40 * np.log10(last_m / 10), abs=0.05)
    assert not outside.any()
