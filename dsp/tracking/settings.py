"""The `[track]` table. Every key may be left out: the defaults follow the radar and the scene."""

from pydantic import Field

from beamformer.settings import added
from dsp.stage_settings import MethodName, StageSettings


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
        "Default: 1 s or five frames, whichever is longer.",
    )
    cluster_m: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="Points this close, and alike in velocity, are one body. 0 joins none. "
        "Default: 0.75 m at walking pace, up to 2 m for vehicles, and at least a gate.",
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
