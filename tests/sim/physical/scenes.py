"""A 3 × 4 radar at 77 GHz, and what the tests of the physical scene share."""

import numpy as np

import mimobeam

C = 299_792_458.0

BUDGET = {
    "seed": 1,
    "pulses": 64,
    "radar": {"carrier_ghz": 77, "frame_pulses": 64, "frame_period_s": 0.05, "multiplex": "tdm"},
    "array": {"tx": {"positions": [0, 2, 4]}, "rx": {"elements": 4}},
    "sensor": {
        "slope_mhz_us": 30,
        "sample_rate_msps": 10,
        "samples": 256,
        "period_us": 40,
        "power_dbm": 12,
        "gain_dbi": 10,
        "noise_figure_db": 14,
    },
    "targets": [{"range_m": 10, "angle_deg": 0, "rcs_dbsm": 0}],
}
SHORT = {"radar.frame_pulses": 4, "pulses": 4}
CLEAN = SHORT | {"noise": False}


def frames(changes=None, **options):
    return list(mimobeam.simulate(BUDGET, changes, **options))


def samples(changes=None):
    """Of the first frame."""
    return next(mimobeam.simulate(BUDGET, changes)).samples


def db(power):
    return 10 * np.log10(power)


def power_db(values):
    return db(np.mean(np.abs(values.astype(complex)) ** 2))


def path(*points):
    return [dict(zip(("time_s", "x_m", "y_m", "z_m"), point, strict=False)) for point in points]


def point(x_m, y_m, z_m=0, rcs_dbsm=0):
    """A reflector that stands on the ground's axes."""
    return {"path": path((0, x_m, y_m, z_m)), "rcs_dbsm": rcs_dbsm}


def body_file(file, rows):
    np.savetxt(file, rows, delimiter=",", header="x_m,y_m,z_m,rcs_dbsm", comments="")
    return str(file)


def profile(chirps):
    """The power in each gate under a Hann window, where a tone of power 1 gives 1."""
    window = np.hanning(chirps.shape[-1])
    gates = np.abs(np.fft.fft(chirps * window / window.sum())) ** 2
    return gates.reshape(-1, len(window)).mean(axis=0)


def direct_sum(scenario, echoes, frame=0, starts=None):
    """Sample by sample, in double precision, from the formula and the radar equation.

    Each echo is (σ, out, back): the last two give its x, y and z as the transmitters and the
    receivers see them, at an array of times.
    """
    sensor, radar, array = scenario.sensor, scenario.radar, scenario.array
    carrier, slope, rate = (
        radar.carrier_ghz * 1e9,
        sensor.slope_mhz_us * 1e12,
        sensor.sample_rate_msps * 1e6,
    )
    tx, rx = (-side.points * C / carrier for side in (array.tx, array.rx))
    period = sensor.period_us * 1e-6
    starts = period * np.arange(len(tx)) if starts is None else np.asarray(starts)
    t = (np.arange(sensor.samples) - (sensor.samples - 1) / 2) / rate
    pulses = frame * radar.frame_period_s + np.arange(radar.frame_pulses) / scenario.prf_hz
    times = pulses[:, None, None, None] + starts[:, None, None] + t
    noise_w = 1.380649e-23 * 290 * 10 ** (sensor.noise_figure_db / 10) * rate
    watts = 1e-3 * 10 ** ((sensor.power_dbm + 2 * sensor.gain_dbi) / 10)
    total = 0
    for rcs, out, back in echoes:
        x, y, z = out(times)
        there = np.sqrt((x - tx[:, 0, None, None]) ** 2 + y**2 + (z - tx[:, 1, None, None]) ** 2)
        x, y, z = back(times)
        home = np.sqrt((x - rx[:, 0, None]) ** 2 + y**2 + (z - rx[:, 1, None]) ** 2)
        tau = (there + home) / C
        size = np.sqrt(watts * (C / carrier) ** 2 / (4 * np.pi) ** 3 / noise_w + 0j) * np.sqrt(
            rcs + 0j
        )
        phase = carrier * tau + slope * tau * t - slope * tau**2 / 2
        total = total + size / (there * home) * np.exp(2j * np.pi * phase)
    return total


def moving(place, velocity=(0, 0, 0)):
    return lambda t: [start + rate * t for start, rate in zip(place, velocity, strict=True)]


def error_db(made, exact):
    """The worst sample's error, over the RMS of the exact ones."""
    return db(np.abs(made - exact).max() ** 2) - power_db(exact)
