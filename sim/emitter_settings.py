"""The settings of targets, interferers and jammers."""

import math
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from beamformer.model.radar import SPEED_OF_LIGHT_M_S
from beamformer.settings import Angle, Settings, Waypoints, added
from beamformer.types import Reals
from sim.body_settings import BODIES, unpack_scatterers

Decibels = Annotated[float, Field(ge=-200, le=200)]
Seconds = Annotated[float, Field(ge=0, le=1e9)]
Period = Annotated[float, Field(gt=0, le=1e9)]
Metres = Annotated[float, Field(ge=-1e9, le=1e9)]

MAX_CUBE_DB = 120  # single precision rounds at 144 dB under a sample: this keeps the noise clear
MAX_SCATTERED_PATHS = 64  # the truth carries each one
PER_FRAME, PER_PULSE = (1, 3), (2, 4)  # Swerling's cases, by how often the echo is drawn anew


def least_range_m(corners: Annotated[Reals, "corners 3"]) -> float:
    """From the origin to the straight legs that join these places."""
    legs = np.diff(corners, axis=0, append=corners[-1:])
    along = -(corners * legs).sum(axis=1) / np.maximum((legs**2).sum(axis=1), 1e-300)
    return float(np.linalg.norm(corners + along.clip(0, 1)[:, None] * legs, axis=1).min())


class Mismatch(Settings):
    """A random error in a source's transmit and receive steering vectors."""

    model: Literal[
        "ricean", "gaussian", "student", "none", "coherent", "incoherent", "wavefront"
    ] = Field(
        description="On each side apart: local scattering, white Gaussian, white and heavy-tailed, "
        "or no error. Or more paths, which keep their phases or fade apart; or a bent wavefront."
    )
    power: float = Field(0.3, ge=0, le=100, description="Mean power of the error at each element.")
    paths: int = Field(10, ge=1, le=10_000, description="Number of scattered paths.")
    spread_deg: float = Field(
        2.5,
        ge=0,
        le=90,
        description="`ricean`: paths lie within this angle of the source. `coherent` and "
        "`incoherent`: the standard deviation of their angles.",
    )
    degrees_of_freedom: float = Field(3, gt=2, description="`student`: fewer give heavier tails.")
    redraw_s: Period | None = Field(None, description="Jump to a new error this often.")
    drift_s: Period | None = Field(None, description="Glide to a new error over this time.")
    step_deg: float = added(
        11.46,
        ge=0,
        le=360,
        description="`wavefront`: standard deviation of the phase step between neighbours. "
        "The default is a variance of 0.04 rad².",
    )

    @property
    def adds_paths(self) -> bool:
        """Whether it is whole paths, in place of an error on each side."""
        return self.model in ("coherent", "incoherent")

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        unused = ["step_deg"] * (self.model != "wavefront")
        if self.adds_paths or self.model == "wavefront":
            unused += ["power", "degrees_of_freedom", "drift_s"]
            unused += [] if self.adds_paths else ["paths", "spread_deg"]
        for key in unused:
            if (value := getattr(self, key)) != type(self).model_fields[key].default:
                raise ValueError(f'{key} = {value:g} has no effect on model = "{self.model}"')
        if self.adds_paths and self.paths > MAX_SCATTERED_PATHS:
            raise ValueError(
                f"paths = {self.paths} is over the limit of {MAX_SCATTERED_PATHS} "
                f'for model = "{self.model}"'
            )
        return self

    @model_validator(mode="after")
    def _one_way_to_change(self) -> Self:
        if self.redraw_s and self.drift_s:
            raise ValueError("give redraw_s or drift_s, not both")
        return self


class Bounce(Settings):
    """A coherent copy of a source, from a fixed direction."""

    angle_deg: Angle = Field(description="Direction of the copy.")
    gain_db: Decibels = Field(0, description="Its power, relative to the direct path.")
    phase_deg: float | None = Field(None, description="Its phase. Default: drawn at random.")
    elevation_deg: Angle = added(0.0, description="Its elevation.")


class PathPoint(Settings):
    """A place at a time. Between two, a source moves straight and evenly."""

    time_s: Seconds = Field(description="Scenario time.")
    x_m: Metres = Field(description="Along the array, towards positive angles.")
    y_m: Metres = Field(description="Ahead of the array. Only with `[sensor]` may it be negative.")
    z_m: Metres = Field(0, description="Above the array, or with `[mount]` the ground.")

    @property
    def place(self) -> tuple[float, float, float]:
        """x, y and z."""
        return self.x_m, self.y_m, self.z_m


class Source(Settings):
    """What targets, interferers and jammers have in common."""

    angle_deg: Angle | None = Field(None, description="Direction from broadside at time 0.")
    rate_deg_s: float = Field(0, ge=-1e6, le=1e6, description="Constant angular rate.")
    waypoints: Waypoints = Field(
        (), description="Instead of a rate: `{ time_s, angle_deg }` points, joined linearly."
    )
    pointing_error_deg: float = Field(
        0, ge=0, le=90, description="The true direction is off by a uniform draw within ± this."
    )
    on_s: Seconds = Field(0, description="When it switches on.")
    off_s: Seconds | None = Field(None, description="When it switches off.")
    repeat_s: Period | None = Field(None, description="Repeat the switching with this period.")
    mismatch: Mismatch | None = Field(None, description="A random steering error of its own.")
    multipath: tuple[Bounce, ...] = Field((), max_length=32, description="Its coherent copies.")
    elevation_deg: Angle | None = added(None, description="Its elevation. Default: 0.")
    path: tuple[PathPoint, ...] = added(
        (),
        max_length=10_000,
        description="Instead of angles, range and velocity: `{ time_s, x_m, y_m }` points. "
        "It stands still before the first and after the last.",
    )

    _SET_BY_PATH: ClassVar[tuple[str, ...]] = ("angle_deg", "elevation_deg")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.path:
            self._check_path()
        elif self.angle_deg is None and not self.waypoints:
            raise ValueError("give angle_deg or waypoints, or else a path")
        if self.waypoints and self.rate_deg_s:
            raise ValueError("give rate_deg_s or waypoints, not both")
        if self.off_s is not None and self.off_s <= self.on_s:
            raise ValueError(f"off_s = {self.off_s:g} must be after on_s = {self.on_s:g}")
        if self.repeat_s and (self.off_s is None or self.off_s - self.on_s >= self.repeat_s):
            raise ValueError("repeat_s needs off_s, and must be longer than off_s − on_s")
        return self

    @model_validator(mode="after")
    def _can_fade(self) -> Self:
        fades = isinstance(self, Reflector) and self.swerling_case
        if self.mismatch and self.mismatch.model == "incoherent" and not fades:
            raise ValueError(
                'mismatch.model = "incoherent" needs an echo that fades, as with swerling = 2; '
                'for a steady echo or a jammer, use mismatch.model = "coherent"'
            )
        return self

    def _check_path(self) -> None:
        given = [key for key in self._SET_BY_PATH if getattr(self, key) is not None]
        given += [key for key in ("rate_deg_s", "waypoints") if getattr(self, key)]
        if given:
            raise ValueError(f"give {given[0]} or path, not both: the path decides it")
        for before, after in pairwise(self.path):
            if after.time_s <= before.time_s:
                raise ValueError(
                    f"the path's times must rise, but time_s = {after.time_s:g} "
                    f"follows {before.time_s:g}"
                )
            if math.dist(before.place, after.place) >= SPEED_OF_LIGHT_M_S * (
                after.time_s - before.time_s
            ):
                raise ValueError(f"the path is faster than light up to time_s = {after.time_s:g}")

    @property
    def path_count(self) -> int:
        """The direct path, its coherent copies, and the scattered paths of its `mismatch`."""
        scattered = self.mismatch.paths if self.mismatch and self.mismatch.adds_paths else 0
        return 1 + len(self.multipath) + scattered

    @property
    def start_deg(self) -> float:
        """The nominal azimuth at time 0."""
        if self.path:
            return math.degrees(math.atan2(self.path[0].x_m, self.path[0].y_m))
        return self.waypoints[0].angle_deg if self.angle_deg is None else self.angle_deg

    @property
    def start_elevation_deg(self) -> float:
        """The elevation at time 0."""
        if self.path:
            x_m, y_m, z_m = self.path[0].place
            return math.degrees(math.atan2(z_m, math.hypot(x_m, y_m)))
        return self.elevation_deg or 0.0

    @property
    def start_range_m(self) -> float | None:
        """The range at time 0, or None for a source that fills every gate."""
        return None

    @property
    def radial_m_s(self) -> float | None:
        """The constant rate of its range, if it is given one."""
        return None


class Reflector(Source):
    """A source that returns our own waveforms."""

    doppler_hz: float | None = Field(
        None,
        ge=-1e12,
        le=1e12,
        description="The echo's frequency, which makes it steady. It does not change the range.",
    )
    range_m: float | None = added(
        None, ge=0, le=1e9, description="Its range at time 0. Default: it fills every gate."
    )
    velocity_m_s: float | None = added(
        None,
        gt=-SPEED_OF_LIGHT_M_S,
        lt=SPEED_OF_LIGHT_M_S,
        description="Radial velocity, positive when receding. It moves the echo and sets its "
        "Doppler shift.",
    )
    swerling: int | None = added(
        None,
        ge=0,
        le=4,
        description="Fluctuation: 0 is steady, 1 and 3 change from frame to frame, 2 and 4 from "
        "pulse to pulse. Default: 0 with a range, a velocity or `doppler_hz`, and otherwise 2.",
    )

    rcs_dbsm: float | None = added(
        None,
        ge=-100,
        le=100,
        description="With `[sensor]`: its radar cross-section, in all. A body has a default.",
    )
    body: str = added(
        "point",
        max_length=4096,
        description="With `[sensor]`: `point`, `pedestrian`, `car`, or a CSV file of scatterers "
        "with the columns `x_m`, `y_m`, `z_m` and `rcs_dbsm`.",
    )
    heading_deg: float | None = added(
        None,
        ge=-360,
        le=360,
        description="Which way a pedestrian or a car faces if it never moves: 0 is along +y, and "
        "90 along +x. Default: 0.",
    )
    scatterers: str | None = added(
        None, description="The rows of the `body` file, packed. Loading a scenario fills it in."
    )

    _SET_BY_PATH = (*Source._SET_BY_PATH, "range_m", "velocity_m_s", "doppler_hz")

    @field_validator("body")
    @classmethod
    def _known_in_any_case(cls, body: str) -> str:
        return name if (name := body.strip().lower()) in BODIES else body

    @field_validator("scatterers")
    @classmethod
    def _unpacks(cls, packed: str | None) -> str | None:
        if packed is not None:
            unpack_scatterers(packed)
        return packed

    @model_validator(mode="after")
    def _one_doppler(self) -> Self:
        if self.doppler_hz is not None and self.velocity_m_s is not None:
            raise ValueError("give doppler_hz or velocity_m_s, not both")
        if self.doppler_hz is not None and self.swerling in PER_PULSE:
            raise ValueError(
                f"swerling = {self.swerling} draws a new phase every pulse, which leaves no "
                f"doppler_hz: use swerling = {self.swerling - 1}"
            )
        return self

    @property
    def start_range_m(self) -> float | None:
        """The range at time 0, or None for a reflector that fills every gate."""
        return math.hypot(*self.path[0].place) if self.path else self.range_m

    @property
    def radial_m_s(self) -> float | None:
        """`velocity_m_s`."""
        return self.velocity_m_s

    @property
    def swerling_case(self) -> int:
        """`swerling`, or its default."""
        if self.swerling is not None:
            return self.swerling
        return 2 if (self.start_range_m, self.velocity_m_s, self.doppler_hz) == (None,) * 3 else 0

    @property
    def range_span_m(self) -> tuple[float, float] | None:
        """The least and the greatest range that it ever has, however long the run."""
        if self.path:
            places = np.array([point.place for point in self.path])
            return least_range_m(places), np.linalg.norm(places, axis=1).max()
        if self.range_m is None:
            return None
        velocity = self.velocity_m_s or 0
        return 0 if velocity < 0 else self.range_m, math.inf if velocity > 0 else self.range_m


class Target(Reflector):
    """A wanted reflector."""

    snr_db: float | None = Field(
        None,
        ge=-200,
        le=200,
        description="Mean power in each virtual channel and pulse, at the echo's peak, over noise. "
        "It is required, unless there is a `[sensor]`.",
    )


class Interferer(Reflector):
    """An unwanted reflector."""

    inr_db: float | None = Field(
        None,
        ge=-200,
        le=200,
        description="Power in each virtual channel, over the noise. It is required, unless there "
        "is a `[sensor]`.",
    )


class Jammer(Source):
    """A noise transmitter. It is not matched to our waveforms, so fills every transmit channel."""

    inr_db: Decibels = Field(description="Power in each virtual channel, over the noise.")
