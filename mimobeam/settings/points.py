"""The settings of `track`, which has points and no scenario."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, StringConstraints, field_validator, model_validator

from beamformer import InputError
from beamformer.model.mount import Mount
from beamformer.settings import Settings, one_message
from dsp import TrackSettings
from dsp.detection.settings import Angles, Ranges
from dsp.points import POINT_DTYPE
from mimobeam.settings.overrides import overridden
from mimobeam.settings.stages import TRACKING
from mimobeam.settings.validation import suggestion, validated

_Heading = Annotated[
    Annotated[StrictInt, Field(ge=1)] | Annotated[str, StringConstraints(min_length=1)],
    one_message("should be a column's heading, or its number from 1"),
]


class PointDetection(Settings):
    """The keys of `[detect]` that need only the points."""

    moving: bool = Field(False, description="The radar moves: estimate its velocity each frame.")
    still: bool = Field(True, description="With `moving`: whether still things' points are kept.")
    range_m: Ranges | None = Field(None, description="`[least, most]`: only points within these.")
    angle_deg: Angles | None = Field(None, description="The same, for the azimuth.")

    @model_validator(mode="after")
    def _still_needs_moving(self) -> Self:
        if not (self.still or self.moving):
            raise ValueError("still = false needs detect.moving; or set track.still = false")
        return self


class PointSettings(Settings):
    """How a file of points is read, and how they are tracked."""

    columns: dict[str, _Heading] = Field(
        {}, description="For each of our columns: the table's heading, or its number from 1."
    )
    scale: dict[str, float] = Field(
        {}, description="For each of our columns: the factor that gives our unit and sign."
    )
    detect: PointDetection = Field(default_factory=PointDetection, description="Of the points.")
    mount: Mount | None = Field(None, description="The radar's height, and where it looks.")
    track: TrackSettings = Field(default_factory=TrackSettings, description="The tracker.")

    @field_validator("columns", "scale")
    @classmethod
    def _of_points(cls, table: dict[str, Any]) -> dict[str, Any]:
        names = POINT_DTYPE.names or ()
        for name, value in table.items():
            if name not in names:
                raise ValueError(f"points have no {name}; {suggestion(name, names)}")
            if value == 0:
                raise ValueError(f"a factor of 0 would erase {name}")
        return table


def point_settings(overrides: Mapping[str, Any]) -> PointSettings:
    """From dotted keys, as in `--set`."""
    settings = validated(PointSettings, overridden({}, overrides))
    if settings.track.method not in TrackSettings.BUILT_IN:
        for key, reason in TRACKING.idle_keys(settings.track).items():
            raise InputError(f"{key} would have no effect: {reason}")
    return settings
