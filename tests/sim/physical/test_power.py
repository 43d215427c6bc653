"""Watts and noise, against published figures."""

import numpy as np
import pytest

import mimobeam
from tests.sim.physical.scenes import (
    BUDGET,
    CLEAN,
    SHORT,
    db,
    frames,
    point,
    power_db,
    profile,
    samples,
)


def test_a_square_metre_at_ten_metres():
    assert power_db(samples(CLEAN)) == pytest.approx(0.81, abs=0.01)
    assert frames()[0].truth["snr_db"] == pytest.approx([53.7], abs=0.05)
    noise = samples({"targets": []})
    assert power_db(noise) == pytest.approx(0, abs=0.05)
    assert abs(np.mean(noise**2)) < 0.01


@pytest.mark.parametrize(
    ("ghz", "range_m", "pulse_us", "gain_db", "rcs_m2", "kelvin", "loss_db", "snr_db"),
    [(1, 50e3, 0.2, 20, 1, 290, 0, 5.5868), (10, 100e3, 1, 40, 0.5, 300, 3, 14.3778)],
)
def test_the_examples_of_matlabs_radareqsnr(
    ghz, range_m, pulse_us, gain_db, rcs_m2, kelvin, loss_db, snr_db
):
    sensor = {
        "slope_mhz_us": 1e-3,
        "sample_rate_msps": 1 / pulse_us,
        "samples": 256,
        "period_us": 1000,
    }
    sensor |= {
        "power_dbm": 90,
        "gain_dbi": gain_db,
        "noise_figure_db": db(kelvin / 290),
        "loss_db": loss_db,
    }
    target = {"range_m": range_m, "angle_deg": 0, "rcs_dbsm": db(rcs_m2)}
    changes = CLEAN | {"sensor": sensor, "radar.carrier_ghz": ghz, "targets": [target]}
    assert power_db(samples(changes)) == pytest.approx(snr_db, abs=2e-4)


@pytest.mark.parametrize(
    ("azimuth", "elevation", "loss_db"),
    [(0, 0, 0), (40, 0, 6.02), (0, -20, 6.02), (-40, 20, 12.04)],
)
def test_an_element_gives_half_its_power_at_half_its_beamwidth(azimuth, elevation, loss_db):
    changes = {"sensor.beamwidth_deg": [80, 40], "targets.0.angle_deg": azimuth}
    (frame,) = frames(CLEAN | changes | {"targets.0.elevation_deg": elevation})
    assert power_db(frame.samples) == pytest.approx(0.81 - loss_db, abs=0.03)
    assert frame.truth["snr_db"] == pytest.approx(
        [0.81 - loss_db + db(frame.samples.size)], abs=0.03
    )


def test_nothing_is_seen_behind_the_radar():
    assert not samples(CLEAN | {"targets": [point(1, -5)]}).any()
    assert samples(CLEAN | {"targets": [point(1, -5)], "mount.yaw_deg": 120}).any()


@pytest.mark.parametrize(("case", "spread"), [(1, 1), (2, 1), (3, 0.5), (4, 0.5)])
def test_swerling_models_keep_the_mean_and_give_their_spread(case, spread):
    each = 300 if case in (2, 4) else 1
    small = {
        "radar.frame_pulses": 2 * each,
        "pulses": 600,
        "sensor.samples": 8,
        "sensor.period_us": 1,
    }
    made = frames(small | {"noise": False, "targets.0.swerling": case})
    powers = np.abs([frame.samples[:, 0, 0, 0] for frame in made]) ** 2 / 10**0.081
    assert (np.ptp(powers, axis=1).max() < 1e-3) == (each == 1)
    assert powers.mean() == pytest.approx(1, abs=0.15)
    assert powers.var() == pytest.approx(spread, rel=0.35)


def test_a_noise_jammer_is_white_and_comes_from_its_angle():
    jammer = {"angle_deg": 25, "inr_db": 30}
    made = samples(CLEAN | {"targets": [], "jammers": [jammer]})
    assert power_db(made) == pytest.approx(30, abs=0.3)
    assert np.ptp(db(profile(made).reshape(8, -1).mean(axis=1))) < 2
    step = np.exp(1j * np.pi * np.sin(np.deg2rad(25)))
    np.testing.assert_allclose(made[:, :, 1:], step * made[:, :, :-1], rtol=1e-4, atol=1e-3)


def test_array_errors_and_mismatch_are_those_of_a_scene_without_a_sensor():
    from sim import Simulator

    errors = {"gain_db": 1, "phase_deg": 20, "position": 0.05, "coupling": 0.2}
    errors |= {"channel_phase_deg": 15, "failed_rx": [2]}
    target = {"range_m": 45, "angle_deg": 17, "mismatch": {"model": "gaussian", "power": 0.3}}
    made = samples(CLEAN | {"errors": errors, "targets": [target | {"rcs_dbsm": 0}]})
    plain = {"seed": 1, "array": BUDGET["array"], "radar": {"gates": 64, "gate_m": 1}}
    plain = mimobeam.load_scenario(plain | {"errors": errors, "targets": [target | {"snr_db": 0}]})
    truth = Simulator(plain).truth_at(0)
    (wanted,), wave = truth.emitters[0].signature(truth.channel_gain), made[0, :, :, 128].ravel()
    assert abs(np.vdot(wanted, wave)) / np.linalg.norm(wanted) / np.linalg.norm(wave) > 0.9999


def test_a_walls_own_echo_has_its_cross_section_for_each_metre():
    wall = {"from_m": [3, 10], "to_m": [3, 45], "rcs_dbsm_m": -8}
    made = [samples(CLEAN | {"seed": seed, "targets": [], "walls": [wall]}) for seed in range(12)]
    y = np.arange(10, 45, 0.01)
    expected = 0.81 - 8 + db(np.sum(0.01 * (100 / (9 + y**2)) ** 2))
    assert power_db(np.array(made)) == pytest.approx(expected, abs=0.7)


def test_a_failed_element_has_no_leakage():
    failed = {"errors.failed_tx": [2], "errors.failed_rx": [1]}
    made = samples(CLEAN | failed | {"targets": [], "sensor.leakage_db": 20})
    np.testing.assert_allclose(abs(made[0, ..., 0]), np.outer([10, 10, 0], [1, 0, 1, 1]), 1e-5)


def test_an_approaching_target_is_gone_once_it_reaches_the_radar():
    changes = CLEAN | {"pulses": 12, "targets.0.range_m": 0.6, "targets.0.velocity_m_s": -8}
    assert [frame.samples.any() for frame in frames(changes)] == [True, True, False]


def test_leakage_stands_in_the_first_gate():
    made = samples(CLEAN | {"targets": [], "sensor.leakage_db": 20})
    assert power_db(made) == pytest.approx(20, abs=0.01)
    assert profile(made).argmax() == 0
    assert (made == made[0]).all()


def test_iq_imbalance_gives_the_textbook_image():
    gates = profile(samples(CLEAN | {"sensor.iq_gain_db": 0.2, "sensor.iq_phase_deg": 2}))
    g, cosine = 10 ** (0.2 / 20), np.cos(np.deg2rad(2))
    image = (1 - 2 * g * cosine + g * g) / (1 + 2 * g * cosine + g * g)
    assert db(gates[256 - 51] / gates[51]) == pytest.approx(db(image), abs=0.05)


@pytest.mark.parametrize("range_m", [1, 10])
def test_phase_noise_is_that_of_a_wandering_oscillator_against_its_own_echo(range_m):
    changes = CLEAN | {"targets.0.range_m": range_m}
    turned = np.angle(samples(changes | {"sensor.phase_noise_dbc_hz": -93}) / samples(changes))
    # The spectrum of φ(t) − φ(t − τ), for −93 dBc/Hz at 1 MHz and 20 dB a decade.
    offset_hz, delay_s = np.linspace(1e3, 5e6, 5000), 2 * range_m / 299_792_458
    skirt = 10**-9.3 * (1e6 / offset_hz) ** 2 * 4 * np.sin(np.pi * offset_hz * delay_s) ** 2
    assert power_db(turned) == pytest.approx(db(skirt.mean() * 1e7), abs=0.8)
    np.testing.assert_allclose(turned[:, :, 0], turned[:, :, 3], atol=1e-3)  # one oscillator


def test_the_adc_counts_and_clips_at_its_full_scale():
    adc = SHORT | {"sensor.bits": 10, "sensor.full_scale_db": 30}
    plain, counts = samples(SHORT), samples(adc)
    np.testing.assert_allclose(counts.view("f4"), plain.view("f4") * 511 / 10**1.5, atol=0.5001)
    assert (counts == np.round(counts)).all()
    for rcs_dbsm, clipped in (29, False), (30, True):
        parts = np.abs(samples(adc | {"noise": False, "targets.0.rcs_dbsm": rcs_dbsm}).view("f4"))
        assert (parts.max() == 511) == clipped


def other(**keys):
    keys = {"angle_deg": 10, "slope_mhz_us": 20, "period_us": 40, "delay_us": 0} | keys
    return {"noise": False, "targets": [], "other_radars": [keys]}


@pytest.mark.parametrize(("range_m", "rise_db"), [(1, 24), (5, 10), (10, 4)])
def test_another_radar_raises_the_floor_as_in_tis_report_swra662a(range_m, rise_db):
    # 10 MHz is crossed in 0.256 µs, which is 1% of the samples.
    changes = other(range_m=range_m, eirp_dbm=10 + 7, slope_mhz_us=30 - 10 / 0.256)
    assert power_db(samples(SHORT | changes | {"sensor.gain_dbi": 7})) == pytest.approx(
        rise_db, abs=0.5
    )


@pytest.mark.parametrize("slope", [29, 28, 32, 25])
def test_a_burst_lasts_for_the_if_band_over_the_difference_of_slopes(slope):
    made = samples(SHORT | other(inr_db=35, slope_mhz_us=slope))
    size = np.abs(made[0, 0, 0]) / 10 ** (35 / 20)
    assert (size > 0.5).sum() == pytest.approx(10 * 10 / abs(slope - 30), abs=1.5)
    assert np.median(size[size > 0.5]) == pytest.approx(1, abs=0.1)
    peak = made[..., size.argmax()]
    step = np.exp(1j * np.pi * np.sin(np.deg2rad(10)))
    np.testing.assert_allclose(peak[..., 1:] / peak[..., :-1], step, atol=0.01)
    assert abs(np.mean(peak[..., 0] / np.abs(peak[..., 0]))) < 0.7  # a new phase in each chirp


@pytest.mark.parametrize("slope", [28, -12, 150])
def test_a_burst_is_the_mixed_chirps_filtered_at_a_higher_rate_and_then_sampled(slope):
    made = samples(SHORT | other(inr_db=0, slope_mhz_us=slope, delay_us=0.1))[0, 0, 0]
    over = 512  # the whole difference of frequencies, without aliasing
    t = (np.arange(256 * over) / over - 127.5) / 10
    mixed = np.exp(1j * np.pi * (30 * t**2 - slope * (t - 0.1) ** 2))
    lag = np.arange(-24 * over, 24 * over + 1) / over
    taps = np.sinc(lag) * np.exp(1j * np.pi * lag - lag**2 / 32) / over
    size = len(mixed) + len(taps)
    filtered = np.fft.ifft(np.fft.fft(mixed, size) * np.fft.fft(taps, size))[24 * over :: over][
        :256
    ]
    inner = slice(24, -24)
    turn = np.vdot(filtered[inner], made[inner])
    np.testing.assert_allclose(made[inner], filtered[inner] * turn / abs(turn), atol=1e-4)


def test_a_radar_with_our_slope_gives_a_ghost_and_one_in_another_band_nothing():
    made = samples(SHORT | other(inr_db=20, slope_mhz_us=30, delay_us=0.125))
    assert profile(made).argmax() == 96  # 30 MHz/µs × 0.125 µs, in bins of 10 MHz / 256
    assert not samples(SHORT | other(inr_db=20, carrier_ghz=79)).any()
