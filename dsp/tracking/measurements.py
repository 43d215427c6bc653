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
X, Y, VELOCITY, ALONG_VAR, ACROSS_VAR, VELOCITY_VAR, LEVEL, SNR_DB, ELEVATION_DEG = range(9)
ERRORS = slice(ALONG_VAR, VELOCITY_VAR + 1)
Measurements = Annotated[Reals, "measurements 9"]

MAX_POINTS = 1024  # a frame's strongest are kept, which bounds the cost of a flood
FARTHEST_M = 1e9  # beyond it a coordinate is not a measurement, and its square would overflow
USUAL_SNR_DB = 15.0  # of a point that gives none: just over a usual threshold
WINDOW_LOSS = 1.5  # estimates from windowed cells are this far over the Cramér–Rao bound
ERROR_FLOOR = 0.03  # of a resolution cell: the bias that no SNR removes
STEEPEST_DEG = 80.0  # nearer end-fire or the zenith, errors stop growing


@dataclass(frozen=True)
class Sensor:
    """What the tracker knows of the radar. The defaults suit a short-range board.

    Attributes:
        gate_m: The resolution in range.
        beam_rad: The resolution in azimuth, at broadside.
        line_m_s: The resolution in radial velocity.
        fold_m_s: Velocities this far apart look alike. 0 if that is not known.
        depth_m: The span of the gates. 0 if it is not known.
        described: Whether these come from a radar, so that errors follow from a point's SNR.
    """

    gate_m: float = 0.5
    beam_rad: float = 0.2
    line_m_s: float = 0.5
    fold_m_s: float = 0.0
    depth_m: float = 0.0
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
            if (fold_m_s := radar.wavelength_m * prf_hz / 2) > 0:
                known |= {"fold_m_s": fold_m_s, "line_m_s": fold_m_s / radar.frame_pulses}
        return cls(**known)

    def wrapped(self, difference_m_s: Reals) -> Reals:
        """The least of the differences in velocity that look like this one."""
        if not self.fold_m_s:
            return difference_m_s
        return difference_m_s - self.fold_m_s * np.rint(difference_m_s / self.fold_m_s)


def measure(points: Any, sensor: Sensor, settings: TrackSettings) -> tuple[Measurements, int]:
    """Copies of the points that have a position, and how many were over the limit."""
    column = _Columns(points)
    if not column.length:
        return np.empty((0, 9)), 0
    rows = np.empty((column.length, 9))
    with np.errstate(invalid="ignore"):
        rows[:, ELEVATION_DEG], rows[:, SNR_DB] = column("elevation_deg"), column("snr_db")
        rows[:, SNR_DB:][np.isinf(rows[:, SNR_DB:])] = np.nan
        elevation = rows[:, ELEVATION_DEG]
        level = np.cos(np.deg2rad(np.where(np.isnan(elevation), 0.0, elevation)))
        rows[:, X], rows[:, Y] = column("x_m"), column("y_m")
        if (polar := np.isnan(rows[:, X]) | np.isnan(rows[:, Y])).any():
            ground, azimuth = column("range_m") * level, np.deg2rad(column("angle_deg"))
            rows[polar, X] = (ground * np.sin(azimuth))[polar]
            rows[polar, Y] = (ground * np.cos(azimuth))[polar]
    rows[:, LEVEL] = np.maximum(level, math.cos(math.radians(STEEPEST_DEG)))
    velocity = column("velocity_m_s")
    rows[:, VELOCITY] = np.where(np.abs(velocity) < FARTHEST_M, velocity, np.nan)
    rows = rows[np.hypot(rows[:, X], rows[:, Y]) < FARTHEST_M]
    if surplus := max(len(rows) - MAX_POINTS, 0):
        rows = rows[np.sort(np.argsort(-rows[:, SNR_DB], kind="stable")[:MAX_POINTS])]
    _add_errors(rows, sensor, settings)
    return rows, surplus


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
        cosine = np.maximum(np.abs(rows[:, Y]) / ground, math.cos(math.radians(STEEPEST_DEG)))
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
