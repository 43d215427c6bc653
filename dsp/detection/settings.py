"""The `[detect]` table."""

from typing import Literal

from pydantic import Field

from beamformer.settings import Settings

# With fewer cells to measure the noise in, one return and its guard would be a third of them.
FEWEST_CELLS = 16


class DetectSettings(Settings):
    """How reflectors are found in each frame."""

    pfa: float = Field(
        1e-6, ge=1e-15, le=0.01, description="Expected false detections in each range–Doppler cell."
    )
    method: Literal["adaptive", "stap", "conventional"] = Field(
        "adaptive",
        description="`adaptive` learns the interference from the frame, `stap` from each Doppler "
        "line (for a moving platform), and `conventional` uses fixed beams.",
    )
    still: bool = Field(
        True, description="Whether reflectors within half a Doppler line of zero are reported."
    )
