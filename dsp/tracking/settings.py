"""The `[track]` table. Every key may be left out: the defaults follow the radar and the scene."""

from pydantic import Field, FiniteFloat, field_validator

from beamformer.settings import added
from dsp.stage_settings import MethodName, StageSettings

_Corner = tuple[FiniteFloat, FiniteFloat]


class TrackSettings(StageSettings):
    """When a track starts and ends, how targets move, and how good the points are."""

    BUILT_IN = ("kalman",)

    method: MethodName = added("kalman", description="Ours, or a plug-in's name.")
    confirm_hits: int = Field(
        3, ge=1, le=1000, description="The fewest frames with a point before a track is reported."
    )
    coast_s: float | None = Field(
        None,
        ge=0,
        le=1e4,
        description="How long a track lasts without a point. "
        "Default: 1 s or five frames, whichever is longer; with `still = false`, a minute.",
    )
    cluster_m: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="How far a body reaches from its central point. 0 joins no points. "
        "Default: 0.75 m at walking pace, 2 m by 4.5 m for vehicles, and at least a gate.",
    )
    acceleration_m_s2: float | None = Field(
        None,
        ge=1e-3,
        le=1e4,
        description="RMS acceleration in a manoeuvre. Default: 3, and more beyond 150 m.",
    )
    range_error_m: float | None = Field(
        None,
        ge=1e-6,
        le=1e6,
        description="A point's RMS error in range. Default: from the radar, its SNR and its track.",
    )
    angle_error_deg: float | None = Field(None, ge=1e-6, le=90, description="The same in azimuth.")
    velocity_error_m_s: float | None = Field(
        None, ge=1e-6, le=1e6, description="The same in radial velocity."
    )
    max_tracks: int = Field(
        512, ge=1, le=2048, description="The most tracks held at once, with unconfirmed ones."
    )
    still: bool = added(
        True,
        description="Whether still things get tracks. If false, only what moves over the ground "
        "starts a track, which is held when it stops.",
    )
    area_m: tuple[_Corner, _Corner] | None = added(
        None, description="`[[x, y], [x, y]]`: tracks only in the rectangle with these corners."
    )

    @field_validator("area_m")
    @classmethod
    def _has_an_inside(cls, area_m: tuple[_Corner, _Corner] | None) -> object:
        if area_m and any(first == second for first, second in zip(*area_m, strict=True)):
            raise ValueError("should be two opposite corners, such as [[-5, 0], [5, 20]]")
        return area_m
