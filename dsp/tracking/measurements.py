"""Points from anywhere, as measurements in the ground plane with their errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np

from beamformer.errors import InputError
from beamformer.model.geometry import MimoArray
from beamformer.model.radar import Radar
from beamformer.types import Reals
from dsp.tracking.settings import TrackSettings

# The columns of a measurement. Errors are variances: along the line of sight, across it, and of
# the radial velocity. The radar is at the origin. The velocity stays as it was measured, along the
# slant, where it folds. LEVEL is cos(elevation): the share of a ground velocity that is in it.
# GROUND is the radial velocity over the ground, and CLUTTER the density of false points there.
# The mean of a body's points has their COUNT, and their SPREAD: the sums for a track's extent.
X, Y, VELOCITY, ALONG_VAR, ACROSS_VAR, VELOCITY_VAR, LEVEL, SNR_DB, ELEVATION_DEG = range(9)
GROUND, CLUTTER, COUNT, SPREAD = range(9, 13)
COLUMNS = SPREAD + 4
ERRORS = slice(ALONG_VAR, VELOCITY_VAR + 1)
Measurements = Annotated[Reals, "measurements COLUMNS"]

FARTHEST_M = 1e9  # beyond it a coordinate is not a measurement, and its square would overflow
USUAL_SNR_DB = 15.0  # of a point that gives none: just over a usual threshold
WINDOW_LOSS = 1.5  # estimates from windowed cells are this far over the Cramér–Rao bound
ERROR_FLOOR = 0.03  # of a resolution cell: the bias that no SNR removes
LEAST_COSINE = math.cos(math.radians(80))  # nearer end-fire or the zenith, errors stop growing

_COPIED = {X: "x_m", Y: "y_m", VELOCITY: "velocity_m_s", GROUND: "ground_velocity_m_s"}
_COPIED |= {SNR_DB: "snr_db", ELEVATION_DEG: "elevation_deg"}


@dataclass(frozen=True)
class Sensor:
    """What the tracker knows of the radar. The defaults suit a short-range board.

    Attributes:
        gate_m: The resolution in range.
        beam_rad: The resolution in azimuth, at broadside.
        line_m_s: The resolution in radial velocity.
        fold_m_s: Velocities this far apart look alike. 0 if that is not known.
        depth_m: The span of the gates. 0 if it is not known.
        farthest_m: Where they end.
        described: Whether these come from a radar, so that errors follow from a point's SNR.
    """

    gate_m: float = 0.5
    beam_rad: float = 0.2
    line_m_s: float = 0.5
    fold_m_s: float = 0.0
    depth_m: float = 0.0
    farthest_m: float = math.inf
    described: bool = False

    @classmethod
    def of(cls, radar: Radar | None, array: MimoArray | None, prf_hz: float) -> Self:
        """Refuses a radar whose points could not be placed, or timed."""
        known: dict[str, Any] = {"described": radar is not None and array is not None}
        if array is not None:
            spread = float(np.std(array.points[:, 0]))
            if not spread:
                raise InputError("tracks need azimuth, and so channels at more than one x")
            known["beam_rad"] = min(1 / (math.sqrt(12) * spread), 1.0)  # wavelength over aperture
        if radar is not None:
            if radar.gate_m is None:
                raise InputError("tracks need ranges: set radar.gate_m = METRES between gates")
            if math.isnan(prf_hz) and radar.frame_period_s is None:
                raise InputError(
                    "tracks need the time between frames: set prf_hz = HERTZ, "
                    "or radar.frame_period_s = SECONDS"
                )
            known |= {"gate_m": radar.gate_m, "depth_m": radar.gates * radar.gate_m}
            known["farthest_m"] = radar.range_at(radar.gates)
            if (fold_m_s := radar.wavelength_m * prf_hz / 2) > 0:
                known |= {"fold_m_s": fold_m_s, "line_m_s": fold_m_s / radar.frame_pulses}
        return cls(**known)


def measure(points: Any, sensor: Sensor, settings: TrackSettings) -> Measurements:
    """Copies of the points that have a position, with their errors."""
    column = _Columns(points)
    rows = np.zeros((column.length, COLUMNS))
    if not column.length:
        return rows
    for index, name in _COPIED.items():
        rows[:, index] = column(name)
    rows[~(np.abs(rows) < FARTHEST_M)] = np.nan
    level = np.fmin(np.cos(np.deg2rad(rows[:, ELEVATION_DEG])), 1)
    if (polar := np.isnan(rows[:, X] + rows[:, Y])).any():
        with np.errstate(invalid="ignore"):
            ground, azimuth = column("range_m") * level, np.deg2rad(column("angle_deg"))
            rows[polar, X] = (ground * np.sin(azimuth))[polar]
            rows[polar, Y] = (ground * np.cos(azimuth))[polar]
    rows[:, LEVEL] = np.maximum(level, LEAST_COSINE)
    rows = rows[np.hypot(rows[:, X], rows[:, Y]) < FARTHEST_M]
    _add_errors(rows, sensor, settings)
    return rows


def lines_of_sight(places: Reals) -> tuple[Annotated[Reals, "rows 2"], Annotated[Reals, "rows"]]:
    """Unit vectors towards rows that begin with x and y, and their ranges over the ground."""
    range_m = np.hypot(places[:, X], places[:, Y])
    return places[:, :2] / np.maximum(range_m, np.finfo(float).tiny)[:, None], range_m


def spread_of_mean(bodies: Measurements) -> Annotated[Reals, "bodies 3"]:
    """What the spread of each body's points adds to the variances of their mean."""
    xx, _, yy, vv = bodies[:, SPREAD:].T / bodies[:, COUNT] ** 2
    return np.column_stack([xx + yy, xx + yy, vv])


def _add_errors(rows: Measurements, sensor: Sensor, settings: TrackSettings) -> None:
    """The Cramér–Rao bound on a tone is √(6/SNR)/2π of a resolution cell, in each dimension."""
    snr_db = np.full(len(rows), USUAL_SNR_DB)
    if sensor.described:
        snr_db = np.where(np.isnan(rows[:, SNR_DB]), snr_db, np.maximum(rows[:, SNR_DB], 0))
    cells = WINDOW_LOSS**2 * 6 / (2 * np.pi) ** 2 * 10 ** (-snr_db / 10) + ERROR_FLOOR**2
    ground = np.maximum(np.hypot(rows[:, X], rows[:, Y]), sensor.gate_m)
    rows[:, ALONG_VAR] = cells * sensor.gate_m**2
    rows[:, ACROSS_VAR] = cells * (sensor.beam_rad * ground) ** 2
    rows[:, VELOCITY_VAR] = cells * sensor.line_m_s**2
    if sensor.described:  # a line array's beam widens away from broadside
        cosine = np.maximum(np.abs(rows[:, Y]) / ground, LEAST_COSINE)
        rows[:, ACROSS_VAR] /= cosine**2
    else:  # the points may never have been polar
        np.maximum(rows[:, ACROSS_VAR], rows[:, ALONG_VAR], out=rows[:, ACROSS_VAR])
    if settings.range_error_m:
        rows[:, ALONG_VAR] = settings.range_error_m**2
    if settings.angle_error_deg:
        rows[:, ACROSS_VAR] = (math.radians(settings.angle_error_deg) * ground) ** 2
    if settings.velocity_error_m_s:
        rows[:, VELOCITY_VAR] = settings.velocity_error_m_s**2


class _Columns:
    """A structured array's, a mapping's or a data frame's columns by name; NaN where absent."""

    def __init__(self, points: Any) -> None:
        self._points, self.length = points, 0
        if isinstance(points, np.ndarray):
            self._names = set(points.dtype.names or ())
        else:
            self._names = set(
                points if isinstance(points, Mapping) else getattr(points, "columns", ())
            )
        for pair in ("x_m", "y_m"), ("range_m", "angle_deg"):
            if self._names.issuperset(pair):
                self.length = np.size(points[pair[0]])
                return
        if points is not None and (not hasattr(points, "__len__") or len(points)):
            found = ", ".join(sorted(map(str, self._names))) or f"none in a {type(points).__name__}"
            raise InputError(
                "points need the columns x_m and y_m, or range_m and angle_deg, "
                f"in a structured array or a dict; found {found}"
            )

    def __call__(self, name: str) -> Reals:
        if name not in self._names:
            return np.full(self.length, np.nan)
        try:
            values = np.atleast_1d(np.asarray(self._points[name], dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"the points' column {name} should hold real numbers") from None
        if values.shape != (self.length,):
            raise InputError(
                f"the points' column {name} has the shape {values.shape}, not ({self.length},)"
            )
        return values
