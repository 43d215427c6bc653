"""The `[dsp]` and `[[beams]]` tables: where to look, and from which pulses to learn."""

import math
from bisect import bisect_right
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from beamformer.settings import Angle, Settings, Waypoints, added, one_message

MAX_WINDOW = 1_000_000
MAX_WINDOW_SAMPLES = 2**26  # pulses × gates × channels, of a window or a frame: 1 GiB at most
MAX_BEAMS = 256


def _track_number(follow: str | int | None) -> str | int | None:
    if isinstance(follow, int) and not 0 <= follow < 2**62:
        raise ValueError
    return follow


_Follow = Annotated[
    Literal["strongest", "nearest"] | int | None,
    AfterValidator(_track_number),
    one_message("should be 'strongest', 'nearest' or a track's number"),
]


class Beam(Settings):
    """Where one beam points: at a gate and a direction, or at a track.

    A beam that follows starts from its gate and direction, until there is a track.
    """

    gate: int | None = Field(
        None, ge=0, description="Its range gate. Default: the first target's, or the capture's."
    )
    range_m: float | None = Field(None, ge=0, le=1e9, description="Instead of `gate`.")
    angle_deg: Angle | None = Field(None, description="Its azimuth. Default: `dsp.look_deg`.")
    elevation_deg: Angle = Field(0, description="Its elevation.")
    doppler_hz: float | None = Field(
        None,
        ge=-1e12,
        le=1e12,
        description="Its target's Doppler, for the phase of transmitters that take turns and for "
        "target-free training, which otherwise takes the strongest from that direction.",
    )
    follow: _Follow = Field(
        None,
        description="Take gate, direction and Doppler from a track: this number, the strongest, or "
        "the nearest to the beam (to the radar, if the beam has no gate).",
    )

    @model_validator(mode="after")
    def _one_way_to_range(self) -> Self:
        if self.gate is not None and self.range_m is not None:
            raise ValueError("give gate or range_m, not both")
        return self


class DspSettings(Settings):
    """The look direction, the window and the schedule of updates."""

    look_deg: Angle = Field(
        0, description="Look direction at time 0. Default: the target's nominal one, or else 0."
    )
    look_waypoints: Waypoints = Field(
        (), description="`{ time_s, angle_deg }` points for it to follow, joined linearly."
    )
    window: int = Field(
        100,
        ge=1,
        le=MAX_WINDOW,
        description="Pulses in the sample covariance. With `[radar]`, one frame by default.",
    )
    update_every: int = Field(
        100, ge=1, le=10**12, description="Pulses between updates. The same default."
    )
    forgetting: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Weight every past pulse by this to the power of its age, instead. "
        "`window` then only sets the first update.",
    )
    training: Literal["window", "target-free"] = added(
        "window",
        description="Learn from the window as it is, as the paper does, or with the target's "
        "Doppler band taken out.",
    )

    @model_validator(mode="after")
    def _memory_is_bounded(self) -> Self:
        if self.forgetting and 1 / (1 - self.forgetting) > MAX_WINDOW:
            raise ValueError(f"forgetting must be at most {1 - 1 / MAX_WINDOW}")
        if self.forgetting and self.training == "target-free":
            raise ValueError("target-free training needs a plain window; leave forgetting unset")
        return self

    def look_at(self, time_s: float) -> float:
        """The look direction at a time. Two waypoints at the same time make a jump."""
        points = self.look_waypoints
        if not points:
            return self.look_deg
        passed = bisect_right(points, time_s, key=lambda point: point.time_s)
        if passed == len(points):
            return points[-1].angle_deg
        start_s, start_deg = 0.0, self.look_deg
        if passed:
            start_s, start_deg = points[passed - 1].time_s, points[passed - 1].angle_deg
        end = points[passed]
        return start_deg + (end.angle_deg - start_deg) * (time_s - start_s) / (end.time_s - start_s)

    def updates_by(self, pulses: int) -> int:
        """How many updates are due once this many pulses have come."""
        return max((pulses - self.window) // self.update_every + 1, 0)

    def update_pulse(self, number: int) -> int:
        """The end of the window of update `number`, counted from 0."""
        return self.window + number * self.update_every

    def forms_covariance(self, channels: int) -> bool:
        """With a short window, solving straight from the snapshots is quicker than forming R."""
        return self.forgetting is not None or self.window > 2 * channels

    def reach(self, channels: int) -> int:
        """How many pulses, of this many channels over all gates, an update depends on.

        With `forgetting`, that is as far as they weigh 1e-16.
        """
        if self.forgetting is None:
            return self.window
        horizon = math.ceil(math.log(1e-16) / math.log(self.forgetting))
        return max(self.window, min(horizon, MAX_WINDOW_SAMPLES // channels))
