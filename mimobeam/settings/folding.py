"""Targets that are faster than a scene's radar can measure."""

import math
from collections.abc import Iterator

import numpy as np

from mimobeam.settings.scenario import Scenario
from sim.motion import route
from sim.scene import Target


def folding_warnings(scenario: Scenario) -> Iterator[str]:
    """A warning if a simulated target's points must have a wrong velocity.

    Doppler folds at ± half the PRF. Transmitters that take turns let the detector unfold it by as
    many times as there are turns, unless its method is `conventional`.
    """
    radar, detect = scenario.radar, scenario.detect
    if not (radar and detect and scenario.all_targets) or radar.frame_pulses == 1:
        return
    if scenario.sensor and any(scenario.sensor.velocity_m_s):  # its places are not from the radar
        return
    turns = len(set(radar.delays(scenario.array.tx.size).tolist()))
    reach_hz = scenario.prf_hz / 2 * (1 if detect.method == "conventional" else turns)
    end_s = scenario.timing.end_s(scenario.pulses)
    shifts_hz = [_fastest_hz(target, radar.wavelength_m, end_s) for target in scenario.all_targets]
    if (fastest_hz := max(shifts_hz)) <= reach_hz:
        return
    number = shifts_hz.index(fastest_hz) - bool(scenario.target)
    scale, unit = (radar.wavelength_m / 2, "m/s") if radar.carrier_ghz else (1, "Hz")
    remedy = f"prf_hz = {math.floor(scenario.prf_hz * fastest_hz / reach_hz) + 1} or more"
    if scenario.sensor:
        period_us = 0.99 * scenario.sensor.period_us * reach_hz / fastest_hz
        remedy = f"sensor.period_us = {period_us:.3g} or less"
    yield (
        f"{f'targets.{number}' if number >= 0 else 'target'} reaches {fastest_hz * scale:.4g} "
        f"{unit}, and this radar measures only ±{reach_hz * scale:.4g} {unit}, so its points' "
        f"velocities will fold. It takes {remedy} to measure it"
    )


def _fastest_hz(target: Target, wavelength_m: float, end_s: float) -> float:
    """Its largest Doppler shift. Along a straight leg, that is at one end or the other."""
    legs = [leg for leg in route(target, 0) if leg.start_s < end_s]
    fastest_hz = abs(target.doppler_hz or 0)
    for leg, stop_s in zip(legs, [*(leg.start_s for leg in legs[1:]), end_s], strict=True):
        velocity_m_s = leg.at(np.array([leg.start_s, stop_s])).velocity_m_s
        if velocity_m_s is not None:
            fastest_hz = max(fastest_hz, 2 * float(np.abs(velocity_m_s).max()) / wavelength_m)
    return fastest_hz
