"""The limits of a physical scene, and the keys that act only with `[sensor]`, or only without."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from beamformer.model.geometry import MimoArray
from beamformer.model.mount import Mount
from beamformer.model.radar import Radar
from sim.body_settings import BODIES, Body, unpack_scatterers
from sim.emitter_settings import MAX_CUBE_DB, Jammer, Reflector, Source, Target
from sim.first_sight import first_sight
from sim.sensor_settings import OtherRadar, Sensor, Wall

MAX_ECHOES = 200_000  # scatterers and their mirror paths, in the whole scene
MAX_FRAME_SAMPLES = 2**26
MAX_SPEED_M_S = 1e5
MAX_TURN_DEG_S = 360.0  # up to this, a cubic follows an arc about the radar to some micrometres

_PHYSICAL_KEYS = ("rcs_dbsm", "heading_deg", "scatterers")
_BODY_KEYS = ("rate_deg_s", "waypoints", "elevation_deg")


def check_without_sensor(
    sources: Mapping[str, Source], walls: Sequence[Wall], other_radars: Sequence[OtherRadar]
) -> None:
    """Refuse what only a physical scene can do."""
    if walls or other_radars:
        raise ValueError(f"[[{'walls' if walls else 'other_radars'}]] needs a [sensor] table")
    for name, source in sources.items():
        for number, point in enumerate(source.path):
            if point.y_m < 0:
                raise ValueError(
                    f"{name}.path.{number}.y_m = {point.y_m:g}: should be greater than or equal "
                    "to 0, since it is measured from the radar"
                )
        if isinstance(source, Reflector):
            given = [key for key in _PHYSICAL_KEYS if getattr(source, key) is not None]
            power = _power_key(source)
            if given := ["body"] * (source.body != "point") + given:
                raise ValueError(
                    f"{name}.{given[0]} needs a [sensor] table; without one, give {name}.{power}"
                )
            if getattr(source, power) is None:
                raise ValueError(f"{name}.{power} is missing")


def check_sensor(sensor: Sensor, radar: Radar, array: MimoArray, prf_hz: float) -> None:
    """Refuse a sensor that its array or its `[radar]` table contradicts."""
    check_turns(sensor, radar.multiplex, array)
    implied = {
        "prf_hz": (prf_hz, sensor.prf_hz(radar.multiplex, array.tx.size)),
        "radar.gate_m": (radar.gate_m or 0, sensor.gate_m),
        "radar.first_gate_m": (radar.first_gate_m, 0),
    }
    for key, (given, own) in implied.items():
        if not math.isclose(given, own, rel_tol=1e-9):
            raise ValueError(f"{key} = {given:g}, but [sensor] gives {own:.10g}: leave it out")
    if radar.gates > sensor.gates:
        raise ValueError(
            f"radar.gates = {radar.gates}, but [sensor] gives {sensor.gates}: leave it out, or "
            "give fewer to keep only the nearest"
        )
    pulse = len(sensor.codes(array.tx.size)) * array.rx.size * sensor.samples
    if radar.frame_pulses * pulse > MAX_FRAME_SAMPLES:
        raise ValueError(
            f"radar.frame_pulses = {radar.frame_pulses} is over the limit of "
            f"{MAX_FRAME_SAMPLES // pulse} for pulses of {pulse} samples"
        )


def check_turns(sensor: Sensor, multiplex: str, array: MimoArray) -> None:
    """Refuse antennas, codes and times that do not fit the array."""
    transmitters = array.tx.size
    for side, size in ("tx", transmitters), ("rx", array.rx.size):
        if (order := getattr(sensor, f"{side}_order")) and len(order) != size:
            raise ValueError(
                f"{sensor.config or f'sensor.{side}_order'} uses {len(order)} {side} antennas, but "
                f"[array] has {size}: give those, or leave [array] out and name sensor.board"
            )
    if sensor.sets_turns and multiplex != "tdm":
        raise ValueError(
            'sensor.config, tx_order, tx_codes and starts_us need radar.multiplex = "tdm"'
        )
    if (codes := sensor.tx_codes) and (
        {len(code) for code in codes} != {transmitters}
        or np.linalg.matrix_rank(codes) < transmitters
    ):
        raise ValueError(
            f"sensor.tx_codes cannot part {transmitters} transmitters: it needs at least "
            f"{transmitters} independent rows, with a sign for each"
        )
    chirps, chirp_us = len(codes or range(transmitters)), sensor.samples / sensor.sample_rate_msps
    if (starts := sensor.starts_us) is not None and (
        len(starts) != chirps
        or np.diff(starts, append=starts[0] + chirps * sensor.period_us).min() < 0.98 * chirp_us
        or starts[-1] >= chirps * sensor.period_us
    ):
        raise ValueError(
            f"sensor.starts_us = {list(starts)} needs a time for each of {chirps} chirps, at least "
            f"{chirp_us:g} µs apart, within the pulse's {chirps * sensor.period_us:g} µs"
        )


def check_world(
    sources: Mapping[str, Source], walls: Sequence[Wall], sensor: Sensor, radar: Radar, mount: Mount
) -> None:
    """Refuse keys that cannot act, and more echoes than a frame can hold."""
    scatterers = 0
    for name, source in sources.items():
        if (mismatch := getattr(source, "mismatch", None)) and mismatch.adds_paths:
            raise ValueError(
                f'{name}.mismatch.model = "{mismatch.model}" cannot go with [sensor], where a '
                'body gives the scatter: use body = "pedestrian", or mismatch.model = "ricean"'
            )
        if isinstance(source, Reflector):
            _check_keys(name, source, radar)
            body = outline(source)
            _check_body(name, source, body)
            _check_reach(name, source, body, sensor, radar, mount)
            scatterers += body.scatterers
        elif isinstance(source, Jammer) and source.inr_db > MAX_CUBE_DB:
            raise ValueError(
                f"{name}.inr_db = {source.inr_db:g} is over the limit of {MAX_CUBE_DB}"
            )
    mirrors = sum(wall.reflection_db is not None for wall in walls)
    on_walls = sum(wall.scatterers(sensor.gate_m) for wall in walls)
    if (echoes := scatterers * (1 + 3 * mirrors) + on_walls) > MAX_ECHOES:
        raise ValueError(
            f"the scene has {echoes:,} echoes, which is over the limit of {MAX_ECHOES:,}: "
            f"{scatterers:,} scatterers, each with 3 more paths for each of {mirrors} walls that "
            f"have reflection_db, and {on_walls:,} along the walls that have rcs_dbsm_m (one for "
            f"each {sensor.gate_m:.3g} m). Use fewer scatterers, or fewer or shorter walls"
        )


def _power_key(source: Reflector) -> str:
    return "snr_db" if isinstance(source, Target) else "inr_db"


def stands(source: Source) -> bool:
    """Whether it is a body that keeps to the ground."""
    return isinstance(source, Reflector) and source.body in ("pedestrian", "car")


def outline(source: Reflector) -> Body:
    """Its number of scatterers, its size and its whole cross-section."""
    if source.scatterers is None:
        body = BODIES[source.body]
    else:
        rows = unpack_scatterers(source.scatterers)
        radius_m = math.sqrt((rows[:, :3] ** 2).sum(axis=1).max())
        body = Body(len(rows), radius_m, 10 * math.log10((10 ** (rows[:, 3] / 10)).sum()))
    return body if source.rcs_dbsm is None else body._replace(rcs_dbsm=source.rcs_dbsm)


def _check_keys(name: str, source: Reflector, radar: Radar) -> None:
    if (source.body in BODIES) == (source.scatterers is not None):
        raise ValueError(
            f"{name}.body = {source.body!r:.80} must be {', '.join(BODIES)}, or a CSV file whose "
            f"rows load_scenario has put in {name}.scatterers"
        )
    if getattr(source, power := _power_key(source)) is not None:
        raise ValueError(
            f"{name}.{power} cannot go with [sensor], where the radar equation gives the power: "
            f"give {name}.rcs_dbsm in its place"
        )
    if source.doppler_hz is not None:
        raise ValueError(
            f"{name}.doppler_hz cannot go with [sensor], where only motion shifts an echo: give "
            f"{name}.velocity_m_s = {source.doppler_hz * radar.wavelength_m / 2:.4g}"
        )
    if source.multipath:
        raise ValueError(
            f"{name}.multipath cannot go with [sensor], where [[walls]] give the mirror paths"
        )
    if source.start_range_m is None:
        raise ValueError(f"{name} needs range_m or a path: with [sensor], an echo has a place")


def _check_body(name: str, source: Reflector, body: Body) -> None:
    if body.rcs_dbsm is None:
        raise ValueError(f"{name}.rcs_dbsm is missing; only a body has a default")
    legs = pairwise(source.path)
    speeds = [math.dist(a.place, b.place) / (b.time_s - a.time_s) for a, b in legs]
    speed = max([*speeds, abs(source.velocity_m_s or 0)])
    if speed > (most := min(body.fastest_m_s, MAX_SPEED_M_S)):
        raise ValueError(
            f"{name} moves at {speed:.4g} m/s, which is over the limit of {most:g} for "
            f"body = {source.body!r:.80}"
        )
    turns = [
        (0, source.start_deg),
        *((point.time_s, point.angle_deg) for point in source.waypoints),
    ]
    rates = [abs(b - a) / (end - start) for (start, a), (end, b) in pairwise(turns) if end > start]
    if (rate := max([*rates, abs(source.rate_deg_s)])) > MAX_TURN_DEG_S:
        raise ValueError(
            f"{name} goes round the radar at {rate:.4g}°/s, which is over the limit of "
            f"{MAX_TURN_DEG_S:g} with [sensor]: slow it, or give {name}.path"
        )
    if stands(source) and (given := [key for key in _BODY_KEYS if getattr(source, key)]):
        raise ValueError(
            f"{name}.{given[0]} cannot move a {source.body}, which goes straight over the ground: "
            f"give {name}.path"
        )
    if source.heading_deg is not None and (speed or not stands(source)):
        raise ValueError(
            f"{name}.heading_deg turns only a pedestrian or a car that never moves; one that "
            "does faces the way that it goes"
        )


def _check_reach(
    name: str, source: Reflector, body: Body, sensor: Sensor, radar: Radar, mount: Mount
) -> None:
    nearest_m, _ = source.range_span_m or (0, 0)
    last_m = radar.range_at(radar.gates - 1)
    if nearest_m - body.radius_m - mount.height_m > last_m + 2 * sensor.gate_m and not any(
        sensor.velocity_m_s
    ):
        raise ValueError(
            f"{name} starts at {source.start_range_m:g} m and never comes into the gates, which "
            f"end at {last_m:.4g} m: move it, or "
            + (
                "raise radar.gates"
                if radar.gates < sensor.gates
                else "lower sensor.slope_mhz_us or raise sensor.sample_rate_msps"
            )
        )
    start_m = first_sight(source, mount)[0] or 0
    range_m = max(start_m + body.radius_m, radar.wavelength_m)
    snr_db = 10 * math.log10(sensor.echo_snr(radar.wavelength_m) / range_m**4)
    snr_db += body.rcs_dbsm or 0
    if snr_db > MAX_CUBE_DB:
        raise ValueError(
            f"{name} would be {snr_db:.0f} dB over the noise in a sample at {start_m:.3g} m, and "
            f"the limit is {MAX_CUBE_DB}: move it away, or lower its rcs_dbsm, or "
            "sensor.power_dbm or gain_dbi"
        )
