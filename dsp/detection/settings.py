"""The `[detect]` table."""

from pydantic import Field

from beamformer.settings import added
from dsp.stage_settings import MethodName, StageSettings

# With fewer cells to measure the noise in, one return and its guard would be a third of them.
FEWEST_CELLS = 16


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
        True, description="Whether reflectors within half a Doppler bin of zero are reported."
    )
    dense: bool = added(
        False, description="Also report every peak of walls, rails and other extended things."
    )
