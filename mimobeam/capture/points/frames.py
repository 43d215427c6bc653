"""What every reader of points gives: frames with our columns, and a count of what was wrong."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamformer.types import Reals
from dsp.points import POINT_DTYPE, Points

MAX_FRAME_POINTS = 2**16

Columns = Mapping[str, Reals]


class StoredFrame(NamedTuple):
    """A frame as its file has it. The file may lack the number or the time, but not both."""

    number: int | None
    time_s: float | None
    points: Points


@dataclass
class Losses:
    """What a reader had to leave out."""

    cut_frames: int = 0
    damaged_frames: int = 0
    cut_rows: int = 0
    rows_without_position: int = 0


def as_points(columns: Columns) -> Points:
    """Rows with every column of a point. `frame` and `time_s` are left for the clock to fill.

    Whichever of the two positions is absent follows from the other, with x = r·cos(el)·sin(az),
    y = r·cos(el)·cos(az) and z = r·sin(el). A point without a height is taken to be level.
    """
    unknown = np.full(len(next(iter(columns.values()))), np.nan)
    names = [name for name in POINT_DTYPE.names or () if name not in ("frame", "time_s")]
    given = {name: columns.get(name, unknown) for name in names}
    x, y, z = given["x_m"], given["y_m"], given["z_m"]
    azimuth, elevation = np.radians(given["angle_deg"]), np.radians(given["elevation_deg"])
    with np.errstate(all="ignore"):
        level = np.cos(np.where(np.isnan(elevation), 0, elevation))
        ground_m = _or_else(np.hypot(x, y), given["range_m"] * level)
        z = _or_else(z, ground_m * np.tan(elevation))
        derived = {
            "x_m": ground_m * np.sin(azimuth),
            "y_m": ground_m * np.cos(azimuth),
            "z_m": z,
            "range_m": _or_else(np.hypot(ground_m, z), ground_m),
            "angle_deg": np.degrees(np.arctan2(x, y)),
            "elevation_deg": np.degrees(np.arctan2(z, ground_m)),
            "ground_velocity_m_s": given["velocity_m_s"],  # of a radar that stands still
        }
    points = np.zeros(len(unknown), POINT_DTYPE)
    for name, values in given.items():
        points[name] = _or_else(values, derived[name]) if name in derived else values
    return points


def joined(parts: list[Points]) -> Points:
    """As bytes, since NumPy would compare the fields of every part."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), POINT_DTYPE)


def _or_else(values: Reals, fallback: Reals) -> Reals:
    return np.where(np.isnan(values), fallback, values)
