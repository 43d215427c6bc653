"""The columns of detected points, of tracks and of the truth, as NumPy structured arrays.

What cannot be known is NaN: metres without the gates' spacing, velocities without the carrier,
elevation on a line array.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from beamformer import InputError, Radar
from beamformer.model.mount import Mount
from beamformer.types import Reals

POINT_DTYPE = np.dtype(
    [
        ("frame", "<i8"),
        ("time_s", "<f8"),
        ("gate", "<f8"),
        ("doppler_hz", "<f8"),
        ("range_m", "<f8"),
        ("velocity_m_s", "<f8"),
        ("angle_deg", "<f8"),
        ("elevation_deg", "<f8"),
        ("snr_db", "<f8"),
        ("x_m", "<f8"),
        ("y_m", "<f8"),
        ("z_m", "<f8"),
        ("ground_velocity_m_s", "<f8"),
    ]
)
TRACK_DTYPE = np.dtype(
    [
        ("frame", "<i8"),
        ("time_s", "<f8"),
        ("track", "<i8"),
        ("x_m", "<f8"),
        ("y_m", "<f8"),
        ("vx_m_s", "<f8"),
        ("vy_m_s", "<f8"),
        ("coasting", "<i8"),  # 1 in a frame without a point
    ]
)
TRUTH_DTYPE = np.dtype(
    [
        ("frame", "<i8"),
        ("time_s", "<f8"),
        ("target", "<i8"),
        ("x_m", "<f8"),
        ("y_m", "<f8"),
        ("z_m", "<f8"),
        ("range_m", "<f8"),
        ("velocity_m_s", "<f8"),
        ("angle_deg", "<f8"),
        ("elevation_deg", "<f8"),
        ("snr_db", "<f8"),
    ]
)

Points = Annotated[NDArray[Any], "points of POINT_DTYPE"]
TrackRows = Annotated[NDArray[Any], "rows of TRACK_DTYPE"]
TruthRows = Annotated[NDArray[Any], "rows of TRUTH_DTYPE"]


def make_points(
    radar: Radar,
    gate: Reals,
    doppler_hz: Reals,
    angle_deg: Reals,
    elevation_deg: Reals | float = math.nan,
    snr_db: Reals | float = math.nan,
) -> Points:
    """Points from what a detector measures, each (points,). Their frame and time are 0.

    x = r·cos(el)·sin(az), y = r·cos(el)·cos(az) and z = r·sin(el). Without an elevation, x and y
    take it as 0. The radar is taken to stand still.
    """
    points = np.zeros(len(gate), POINT_DTYPE)
    range_m = np.maximum(radar.range_at(gate), 0)
    azimuth, elevation = np.radians(angle_deg), np.radians(elevation_deg)
    ground_m = range_m * np.cos(np.where(np.isnan(elevation), 0, elevation))
    points["gate"], points["range_m"], points["snr_db"] = gate, range_m, snr_db
    points["doppler_hz"], points["velocity_m_s"] = doppler_hz, doppler_hz * radar.m_s_per_hz
    points["angle_deg"], points["elevation_deg"] = angle_deg, elevation_deg
    points["x_m"], points["y_m"] = ground_m * np.sin(azimuth), ground_m * np.cos(azimuth)
    points["z_m"] = range_m * np.sin(elevation)
    points["ground_velocity_m_s"] = points["velocity_m_s"]
    return points


def mounted(points: Points, mount: Mount) -> Points:
    """A copy whose x, y and z are level, from the ground under the radar. The rest is as measured.

    A point without an elevation is taken to be level with the radar.
    """
    points = points.copy()
    measured = points["range_m"], points["angle_deg"], points["elevation_deg"]
    points["x_m"], points["y_m"], points["z_m"] = mount.place(*measured)
    return points


def columns_of(
    given: Any, needed: Sequence[str], optional: Sequence[str], maker: str
) -> dict[str, Reals]:
    """The columns of a user's mapping, data frame or structured array, checked."""
    names = given.dtype.names if isinstance(given, np.ndarray) else getattr(given, "keys", tuple)()
    names = [] if names is None else list(names)  # a data frame's have no truth value
    if not set(needed) <= set(names) <= {*needed, *optional}:
        raise InputError(
            f"the {maker} should give the columns {', '.join(needed)}, and may add "
            f"{', '.join(optional)}; it gave {', '.join(map(str, names or [type(given).__name__]))}"
        )
    if wrong := [name for name in names if np.iscomplexobj(given[name])]:
        raise InputError(f"the {maker}'s {wrong[0]} should be real, not complex")
    columns = {name: np.asarray(given[name], float) for name in names}
    if len(shapes := {column.shape for column in columns.values()}) > 1 or len(min(shapes)) != 1:
        raise InputError(f"the {maker}'s columns should be lists of one length, not {shapes}")
    return columns
