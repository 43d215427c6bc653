"""The `[frontend]` table."""

from pydantic import Field

from beamformer.settings import Settings


class FrontEndSettings(Settings):
    """What is done to an FMCW radar's ADC samples, before they become range gates."""

    repair: bool = Field(True, description="Take other radars' bursts out, and fill the gaps.")
