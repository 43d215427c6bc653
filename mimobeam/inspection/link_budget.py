"""What a physical radar can resolve, and how far it sees each target."""

import math
from typing import NamedTuple

import numpy as np

from beamformer import Radar
from beamformer.model.mount import cartesian
from beamformer.model.radar import SPEED_OF_LIGHT_M_S, noise_bandwidth
from beamformer.model.truth import Echoes
from beamformer.types import Reals
from dsp import DetectSettings
from dsp.detection.theory import (
    DOPPLER_WINDOW,
    curve_length,
    detection_probability,
    scan_threshold,
)
from mimobeam.settings.scenario import Scenario
from mimobeam.support.formatting import columns
from sim.emitter_settings import PER_PULSE, Target
from sim.physical.simulator import PhysicalSimulator
from sim.physical.truth import gate_gain
from sim.sensor_checks import outline

WANTED_PD = 0.9

_DRAWS = 200  # of a body's phases, and of its place within a gate
_MOST_PARTS = 64  # the strongest of a body's scatterers decide whether it is found
_MOST_TARGETS = 32  # that are listed
_MOST_FASTER = 32  # so a target may start this many times as far away as the last gate
_SNRS_DB = np.linspace(-10, 70, 321)


class Budget(NamedTuple):
    """One target alone in the noise, in the first frame. What cannot be said is NaN."""

    range_m: float
    angle_deg: float
    rcs_dbsm: float
    pattern_db: float  # out and back
    sample_db: float  # its SNR in one sample
    frame_db: float  # summed over the frame and the array, before any window
    found_to_m: float  # up to this range, in its direction, it is found nine times in ten


def budget_lines(scenario: Scenario) -> list[str]:
    """The radar's resolutions and limits, and a table of the targets."""
    sensor, radar = scenario.sensor, scenario.radar
    assert sensor is not None and radar is not None
    lines = ["", columns(_limits(scenario)), ""]
    watts = f"{sensor.power_dbm:g} dBm a transmitter, {sensor.gain_dbi:g} dBi an element"
    noise = f"{_db(1e3 * sensor.noise_w):.1f} dBm of noise in a sample"
    lines.append(f"{watts}, {noise}" + f", {sensor.loss_db:g} dB of loss" * bool(sensor.loss_db))
    names = [name for name, source in scenario.named_sources() if isinstance(source, Target)]
    if not names:
        return lines
    last_m = radar.range_at(radar.gates - 1)
    rows = [["", "range", "angle", "RCS", "pattern", "SNR a sample", "SNR a frame", "found to"]]
    budgets = [budget(scenario, target) for target in scenario.all_targets[:_MOST_TARGETS]]
    for name, target, one in zip(names, scenario.all_targets, budgets, strict=False):
        body = "scatterers" if target.scatterers else target.body
        levels = (one.rcs_dbsm, "dBsm"), (one.pattern_db, "dB"), (one.sample_db, "dB")
        cells = [
            f"{value:z.1f} {unit}" if math.isfinite(value) else "-"
            for value, unit in (*levels, (one.frame_db, "dB"))
        ]
        reach = f"{one.found_to_m:,.{int(one.found_to_m < 100)}f} m" if one.found_to_m > 0 else "-"
        reach += "*" if one.found_to_m > last_m else " "
        rows.append(
            [f"{name} ({body})", f"{one.range_m:.1f} m", f"{one.angle_deg:+z.1f}°", *cells, reach]
        )
    pfa = (scenario.detect or DetectSettings()).pfa
    lines += [
        f"Link budget in the first frame. Alone in the noise, at a pfa of {pfa:g}, a target is",
        "found nine times in ten up to the last column's range:",
        columns(rows),
    ]
    if any(one.found_to_m > last_m for one in budgets):
        lines.append(f"* by its power; but the last gate is at {last_m:.4g} m")
    if len(names) > _MOST_TARGETS:
        lines.append(f"and {len(names) - _MOST_TARGETS} more")
    return lines


def budget(scenario: Scenario, target: Target) -> Budget:
    """The radar equation for one of a scenario's targets, and the range that follows from it."""
    sensor, radar = scenario.sensor, scenario.radar
    assert sensor is not None and radar is not None
    steady = target.model_copy(
        update={"on_s": 0, "off_s": None, "repeat_s": None, "mismatch": None}
    )
    empty = dict.fromkeys(("targets", "interferers", "jammers", "walls", "other_radars"), ())
    # Faster sampling adds gates, and changes neither their length nor an echo's SNR in one.
    far_m = (scenario.start_of(target)[0] or 0) + 2 * outline(target).radius_m
    faster = min(int(far_m / (sensor.gates * sensor.gate_m)) + 2, _MOST_FASTER)
    band = {key: faster * getattr(sensor, key) for key in ("samples", "sample_rate_msps")}
    ideal = sensor.model_copy(update=band | {"bits": None, "leakage_db": None})
    alone = scenario.model_copy(update=empty | {"target": steady, "errors": None, "sensor": ideal})
    truth = next(PhysicalSimulator(alone).truths([0]))
    (echo,) = truth.emitters
    assert echo.range_m is not None and echo.elevation_deg is not None
    range_m, angle_deg = float(echo.range_m[0]), float(echo.angle_deg[0])
    gain = radar.frame_pulses * scenario.array.channels * noise_bandwidth(radar.range_window)
    sample = echo.power / gate_gain(scenario)
    rcs_dbsm = outline(target).rcs_dbsm or 0
    pattern = float(sensor.pattern(cartesian(1, echo.angle_deg, echo.elevation_deg))[0])
    found_to_m = math.nan
    if echo.power and truth.echoes and target.swerling_case not in PER_PULSE:
        needed_db = _needed_db(scenario, truth.echoes, target.swerling_case)
        found_to_m = range_m * 10 ** ((_db(echo.power * gain) - needed_db) / 40)
    levels = rcs_dbsm, 2 * _db(pattern), _db(sample), _db(echo.power * gain)
    return Budget(range_m, angle_deg, *levels, found_to_m)


def _needed_db(scenario: Scenario, echoes: Echoes, swerling: int) -> float:
    """The SNR in a frame at which the target is found nine times in ten.

    Its scatterers are given random phases and a random place within a gate. Each peak that they
    then make in the windowed range–Doppler map is one more chance to pass the detector's threshold.
    """
    from scipy.ndimage import maximum_filter

    radar, rng = scenario.radar, np.random.default_rng(0)
    assert radar is not None
    powers = (np.abs(echoes.peak) ** 2).mean(axis=1) * (echoes.owner == 0)
    parts = np.argsort(-powers)[: min(np.count_nonzero(powers), _MOST_PARTS)]
    if not len(parts):
        return math.nan
    gates = echoes.gate[parts].mean(axis=1) + rng.random((_DRAWS, 1))
    doppler = echoes.doppler[parts].mean(axis=1)
    lines = ((doppler - doppler[0] + 0.5) % 1 - 0.5 + doppler[0]) * radar.frame_pulses
    sizes = np.sqrt(powers[parts] / powers.sum()) * np.exp(2j * np.pi * rng.random(gates.shape))
    maps = (_responses(radar, gates) * sizes[..., None]).mT @ _responses(
        Radar(range_window=DOPPLER_WINDOW), lines
    )
    cells = np.abs(maps) ** 2
    peaks = np.where(cells == maximum_filter(cells, (1, 3, 3)), cells, 0).reshape(_DRAWS, -1)
    peaks_db = 10 * np.log10(np.sort(peaks)[:, -_MOST_PARTS:] + 1e-30)

    pfa = (scenario.detect or DetectSettings()).pfa
    threshold = scan_threshold(pfa, curve_length(scenario.array, np.eye(scenario.array.rx.size)))
    chances = [detection_probability(10 ** (db / 10), threshold) for db in _SNRS_DB]
    missed = [np.prod(1 - np.interp(peaks_db + db, _SNRS_DB, chances), 1).mean() for db in _SNRS_DB]
    if swerling:  # the whole target's power is drawn anew each frame
        shape, ratios = 1 if swerling == 1 else 2, 10 ** ((_SNRS_DB - _SNRS_DB[:, None]) / 10)
        density = ratios**shape * np.exp(-shape * ratios)  # of each level, for each mean
        missed = density @ missed / density.sum(axis=1)
    return float(np.interp(WANTED_PD, 1 - np.asarray(missed), _SNRS_DB))


def _responses(radar: Radar, centres: Reals) -> Reals:
    """Of the cells about these places, scaled so that the noise in a cell has power 1."""
    cells = np.unique(np.floor(centres).ravel()[:, None] + np.arange(-1, 3))
    return radar.gate_response(cells - centres[..., None]) / math.sqrt(
        noise_bandwidth(radar.range_window)
    )


def _limits(scenario: Scenario) -> list[list[str]]:
    sensor, radar, array = scenario.sensor, scenario.radar, scenario.array
    assert sensor is not None and radar is not None
    fold_m_s = radar.wavelength_m * scenario.prf_hz / 2
    sweep_mhz = SPEED_OF_LIGHT_M_S / 2e6 / sensor.gate_m
    rows = [
        ["", "resolution", "unambiguous"],
        [
            f"range ({sweep_mhz:,.0f} MHz swept)",
            f"{sensor.gate_m:.3g} m",
            f"to {sensor.gates * sensor.gate_m:.4g} m",
        ],
        ["velocity", f"{fold_m_s / radar.frame_pulses:.3g} m/s", f"±{fold_m_s / 2:.3g} m/s"],
    ]
    for name, places in zip(("azimuth", "elevation"), array.points.T, strict=True):
        if len(steps := np.diff(np.unique(places.round(6)))):
            aperture, step = steps.sum() + steps.min(), _common_step(steps)
            widths = min(1 / aperture, 1), min(1 / (2 * step), 1)
            resolution, limit = (math.degrees(math.asin(width)) for width in widths)
            rows.append([name, f"{resolution:.3g}°", f"±{limit:.3g}°"])
    return rows


def _common_step(steps: Reals) -> float:
    """The widest grid on which all the channels lie, in wavelengths. It sets the grating lobes."""
    return float(np.gcd.reduce(np.rint(steps * 100).astype(int))) / 100 or 0.01


def _db(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf
