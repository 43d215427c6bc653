"""The `[detect]` table."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from beamformer.settings import Angle, added
from beamformer.types import Reals
from dsp.stage_settings import MethodName, StageSettings

# With fewer cells to measure the noise in, one return and its guard would be a third of them.
FEWEST_CELLS = 16


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] >= limits[1]:
        raise ValueError("should be [least, most], with the least under the most")
    return limits


_Metres = Annotated[float, Field(ge=0)]
Ranges = Annotated[tuple[_Metres, _Metres], AfterValidator(_rising)]
Angles = Annotated[tuple[Angle, Angle], AfterValidator(_rising)]


class DetectSettings(StageSettings):
    """How reflectors are found in each frame."""

    BUILT_IN = "adaptive", "stap", "conventional"

    pfa: float = Field(
        1e-6, ge=1e-15, le=0.01, description="Expected false detections in each range–Doppler cell."
    )
    method: MethodName = Field(
        "adaptive",
        description="`adaptive` learns the interference from the frame, `stap` from each Doppler "
        "bin (for a moving platform), and `conventional` uses fixed beams. "
        "Or a plug-in's name.",
    )
    still: bool = Field(
        True,
        description="Whether reflectors within half a Doppler bin of zero are reported; "
        "with `moving`, those that stand still on the ground.",
    )
    dense: bool = added(
        False, description="Also report every peak of walls, rails and other extended things."
    )
    moving: bool = added(
        False, description="The radar moves: estimate its velocity each frame, and unfold with it."
    )
    range_m: Ranges | None = added(None, description="`[least, most]`: only points within these.")
    angle_deg: Angles | None = added(None, description="The same, for the array's own azimuth.")

    @property
    def keys_for_any_method(self) -> set[str]:
        """The keys that act on the points alone, and so on a plug-in's too."""
        return {"moving", "range_m", "angle_deg", *["still"] * self.moving}

    @property
    def finishes(self) -> bool:
        """Whether any of those is in use."""
        return bool(self.moving or self.range_m or self.angle_deg)

    def within_limits(self, range_m: Reals, angle_deg: Reals) -> Any:
        """Which of these places are within `range_m` and `angle_deg`. What is unknown is."""
        within = np.ones(np.shape(range_m), bool)
        for values, limits in (range_m, self.range_m), (angle_deg, self.angle_deg):
            if limits:
                within &= ~((values < limits[0]) | (values > limits[1]))
        return within
