"""Where a beam finds a source of a physical scene at time 0, without simulating it."""

import math

import numpy as np

from beamformer.model.mount import Mount, cartesian
from beamformer.types import Reals
from sim.body_settings import BODIES, CAR_LENGTH_M, CAR_WIDTH_M
from sim.emitter_settings import Reflector, Source


def first_sight(source: Source, mount: Mount) -> tuple[float | None, float, float]:
    """The range, azimuth and elevation of a point, a pedestrian's torso, or a car's near side."""
    body = BODIES.get(source.body) if isinstance(source, Reflector) else None
    middle_m = body.middle_m if body else 0.0
    if source.path:
        place = np.array(source.path[0].place, float)
    elif middle_m:  # its range is along the ground
        bearing_deg = np.array(source.start_deg + mount.yaw_deg)
        place = cartesian(source.start_range_m or 0, bearing_deg, np.array(0))
    else:
        return source.start_range_m, source.start_deg, source.start_elevation_deg
    if isinstance(source, Reflector) and source.body == "car":
        turn = Mount(yaw_deg=_heading_deg(source, place))
        half_m = np.array([CAR_WIDTH_M, CAR_LENGTH_M]) / 2
        nearest = np.clip(turn.yawed(-place[0], -place[1], back=True), -half_m, half_m)
        place[:2] += turn.yawed(nearest[0], nearest[1])
    range_m, angle_deg, elevation_deg = mount.measured(place[0], place[1], place[2] + middle_m)
    return float(range_m), float(np.clip(angle_deg, -90, 90)), float(elevation_deg)


def _heading_deg(car: Reflector, place: Reals) -> float:
    """Forwards or backwards, which a box cannot tell apart."""
    onward = [np.subtract(point.place[:2], place[:2]) for point in car.path]
    ways = [way for way in onward if way.any()] or [place[:2]] * bool(car.velocity_m_s)
    return math.degrees(math.atan2(*ways[0])) if ways else (car.heading_deg or 0) % 180
