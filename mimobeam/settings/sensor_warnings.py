"""What a physical scene holds, but its samples cannot show."""

import math
from collections.abc import Iterator

import numpy as np

from beamformer.model.mount import Mount, cartesian
from beamformer.types import Reals
from mimobeam.settings.scenario import Scenario
from sim.emitter_settings import least_range_m
from sim.scene import Reflector, Source
from sim.sensor_checks import outline, stands

_LEAST_COUNTS = 0.8  # for the noise's amplitude: under this, rounding costs over 1 dB


def sensor_warnings(scenario: Scenario) -> Iterator[str]:
    """Of things that are out of sight for the whole run, and of an ADC that is too coarse."""
    sensor, radar = scenario.sensor, scenario.radar
    if not (sensor and radar and radar.carrier_ghz):
        return
    end_s, last_m = scenario.timing.end_s(scenario.pulses), radar.range_at(radar.gates - 1)
    for name, source in scenario.named_sources():
        if source.rate_deg_s or source.waypoints or not (source.path or source.start_range_m):
            continue
        corners = _corners(source, scenario.mount or Mount(), sensor.velocity_m_s, end_s)
        radius_m = outline(source).radius_m if isinstance(source, Reflector) else 0
        nearest_m = least_range_m(corners) - radius_m
        if source.pointing_error_deg == 0 and corners[:, 1].max() + radius_m < -1e-9:
            yield f"{name} is behind the radar, where it is blind, for the whole run"
        elif isinstance(source, Reflector) and nearest_m > last_m + 2 * sensor.gate_m:
            yield f"{name} is beyond the last gate, at {last_m:.4g} m, for the whole run"

    for number, wall in enumerate(() if any(sensor.velocity_m_s) else scenario.walls):
        ends = np.array([[*wall.from_m, 0], [*wall.to_m, 0]], float)
        if least_range_m(ends) > last_m + 2 * sensor.gate_m:
            yield f"walls.{number} is beyond the last gate, at {last_m:.4g} m"

    ours_mhz = sensor.slope_mhz_us * sensor.samples / sensor.sample_rate_msps
    for number, other in enumerate(scenario.other_radars):
        apart_mhz = 1e3 * abs((other.carrier_ghz or radar.carrier_ghz) - radar.carrier_ghz)
        reach_mhz = (ours_mhz + abs(other.slope_mhz_us) * other.period_us) / 2
        if apart_mhz > reach_mhz + 2 * sensor.sample_rate_msps:
            yield (
                f"other_radars.{number}.carrier_ghz = {other.carrier_ghz:g} is {apart_mhz:,.0f} "
                f"MHz from ours, and the sweeps cross only within {reach_mhz:,.0f} MHz"
            )

    if scenario.noise and sensor.counts < _LEAST_COUNTS:
        most_db = (sensor.full_scale_db or 0) + 20 * math.log10(sensor.counts / _LEAST_COUNTS)
        yield (
            f"with sensor.bits = {sensor.bits}, the noise is {sensor.counts:.2g} of a count, so "
            "rounding hides weak echoes: raise sensor.bits, or set sensor.full_scale_db = "
            f"{math.floor(most_db)} or less"
        )


def _corners(source: Source, mount: Mount, radar_m_s: tuple[float, float], end_s: float) -> Reals:
    """Places in the radar's own axes, between which the source goes straight: (corners, 3)."""
    turns_s = [point.time_s for point in source.path]
    times_s = np.array([0, *(time_s for time_s in turns_s if time_s < end_s), end_s])
    if source.path:
        axes = zip(*(point.place for point in source.path), strict=True)
        places = np.array([np.interp(times_s, turns_s, axis) for axis in axes])
    else:
        origin = Mount(yaw_deg=mount.yaw_deg) if stands(source) else mount
        range_m = (source.start_range_m or 0) + (source.radial_m_s or 0) * times_s
        direction = np.array([source.start_deg, source.start_elevation_deg])
        places = origin.levelled(cartesian(range_m, *direction))
    return (places.T - np.outer(times_s, [*radar_m_s, 0]) - [0, 0, mount.height_m]) @ mount.axes
