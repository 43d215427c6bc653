"""The `[mount]` table: how the radar stands over the ground."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from beamformer.settings import Angle, Settings
from beamformer.types import Reals

Places = Annotated[Reals, "*times 3 places"]  # x, y and z


class Mount(Settings):
    """Level axes have their origin on the ground under the radar: x right, y ahead and z up."""

    height_m: float = Field(0, ge=0, le=1e6, description="Of the radar above the ground.")
    tilt_deg: Angle = Field(0, description="How far it looks downwards.")
    yaw_deg: float = Field(0, ge=-180, le=180, description="How far it is turned towards +x.")

    @property
    def axes(self) -> Annotated[Reals, "3 3"]:
        """Its columns are the radar's own x, y and z, in level axes."""
        tilt, yaw = math.radians(self.tilt_deg), math.radians(self.yaw_deg)
        down, level, right, ahead = math.sin(tilt), math.cos(tilt), math.sin(yaw), math.cos(yaw)
        return np.array(
            [
                [ahead, right * level, right * down],
                [-right, ahead * level, ahead * down],
                [0, -down, level],
            ]
        )

    def levelled(self, places: Places) -> Places:
        """From the radar's own axes to level ones."""
        return self.axes @ places + np.array([[0], [0], [self.height_m]])

    def upright(self, angle_deg: Reals, elevation_deg: Reals) -> tuple[Reals, Reals]:
        """A direction with the tilt taken out, but not the yaw.

        An elevation of NaN is taken to be level with the radar, and stays NaN.
        """
        if not self.tilt_deg:
            return angle_deg, elevation_deg
        tilted = Mount(tilt_deg=self.tilt_deg).axes @ cartesian(1, angle_deg, elevation_deg)
        _, level_deg, above_deg = polar(tilted)
        return np.where(np.isnan(elevation_deg), angle_deg, level_deg), above_deg

    def as_seen(self, angle_deg: Reals, elevation_deg: Reals) -> tuple[Reals, Reals]:
        """The inverse of `upright`."""
        return self.model_copy(update={"tilt_deg": -self.tilt_deg}).upright(
            angle_deg, elevation_deg
        )

    def yawed(self, x: Reals, y: Reals, back: bool = False) -> tuple[Reals, Reals]:
        """A level vector from the radar's heading to the ground's axes, or `back`."""
        yaw = math.radians(-self.yaw_deg if back else self.yaw_deg)
        return x * math.cos(yaw) + y * math.sin(yaw), y * math.cos(yaw) - x * math.sin(yaw)

    def place(
        self, range_m: Reals, angle_deg: Reals, elevation_deg: Reals
    ) -> tuple[Reals, Reals, Reals]:
        """The level x, y and z of what the radar measures. Without an elevation, z is NaN."""
        azimuth, elevation = np.radians(self.upright(angle_deg, elevation_deg))
        ground_m = range_m * np.cos(np.nan_to_num(elevation))
        x_m, y_m = self.yawed(ground_m * np.sin(azimuth), ground_m * np.cos(azimuth))
        return x_m, y_m, self.height_m + range_m * np.sin(elevation)

    def measured(self, x_m: Reals, y_m: Reals, z_m: Reals) -> tuple[Reals, Reals, Reals]:
        """The inverse of `place`: the range, azimuth and elevation."""
        (x_m, y_m), above_m = self.yawed(x_m, y_m, back=True), z_m - self.height_m
        ground_m = np.hypot(x_m, y_m)
        direction = np.degrees([np.arctan2(x_m, y_m), np.arctan2(above_m, ground_m)])
        return np.hypot(ground_m, np.nan_to_num(above_m)), *self.as_seen(*direction)


def cartesian(range_m: Reals | float, angle_deg: Reals, elevation_deg: Reals) -> Places:
    """x = r·cos(el)·sin(az), y = r·cos(el)·cos(az) and z = r·sin(el), as three rows."""
    azimuth, elevation = np.deg2rad(angle_deg), np.deg2rad(elevation_deg)
    flat = range_m * np.cos(elevation)
    parts = flat * np.sin(azimuth), flat * np.cos(azimuth), range_m * np.sin(elevation)
    return np.array(np.broadcast_arrays(*parts))


def polar(places: Annotated[Reals, "3 places"]) -> tuple[Reals, Reals, Reals]:
    """The range, azimuth and elevation: the inverse of `cartesian`."""
    x, y, z = places
    flat = np.sqrt(x * x + y * y)
    return (
        np.sqrt(flat * flat + z * z),
        np.rad2deg(np.arctan2(x, y)),
        np.rad2deg(np.arctan2(z, flat)),
    )
