"""The settings of `track`, which has points and no scenario."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, StrictInt, StringConstraints, field_validator

from beamformer import InputError
from beamformer.model.mount import Mount
from beamformer.settings import Settings, one_message
from dsp import TrackSettings
from dsp.points import POINT_DTYPE
from mimobeam.settings.overrides import overridden
from mimobeam.settings.stages import TRACKING
from mimobeam.settings.validation import suggestion, validated

_Heading = Annotated[
    Annotated[StrictInt, Field(ge=1)] | Annotated[str, StringConstraints(min_length=1)],
    one_message("should be a column's heading, or its number from 1"),
]


class PointSettings(Settings):
    """How a file of points is read, and how they are tracked."""

    columns: dict[str, _Heading] = Field(
        {}, description="For each of our columns: the table's heading, or its number from 1."
    )
    scale: dict[str, float] = Field(
        {}, description="For each of our columns: the factor that gives our unit and sign."
    )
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
