"""What a tracker must do, whether it is ours or a user's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Protocol

from numpy.typing import ArrayLike

from beamformer.types import Reals
from dsp.points import Points, TrackRows


@dataclass(frozen=True, eq=False)
class TrackEstimate:
    """A confirmed track at the time of the last update.

    Attributes:
        number: From 1, in the order of confirmation. None is used twice.
        covariance: Of x, y, vx and vy, in that order; NaN if the tracker gives none.
        snr_db: Smoothed over its points, like `elevation_deg`; NaN if they give none.
        misses: Frames in a row without a point. The track coasts while this is over 0.
    """

    number: int
    x_m: float
    y_m: float
    vx_m_s: float
    vy_m_s: float
    covariance: Annotated[Reals, "4 4"]
    snr_db: float
    elevation_deg: float
    misses: int


class PointTracker(Protocol):
    """Turns each frame's points into tracks.

    A class under the entry-point group `mimobeam.trackers` is built with the keywords `array`,
    `radar`, `prf_hz` and `settings`. The fields of its nested class `Settings`, a
    pydantic model, are its keys in `[track]`. Beams follow its rows, or else its
    `confirmed` if it has that property, as `Tracker` does.
    """

    def update(self, points: Points, time_s: float) -> Mapping[str, ArrayLike] | TrackRows:
        """Take a frame's points. If it raises, the frame is flagged and the run goes on.

        Returns:
            A row for each track, with the columns `track` (its number), `x_m`, `y_m`, `vx_m_s`
            and `vy_m_s`. It may add `coasting`: 1 for a track that had no point.
        """

    def state(self) -> bytes:
        """Everything that it remembers. This crosses the network, so it should not be a pickle."""

    def restore(self, state: bytes) -> None:
        """Go on, bit for bit, from the `state()` of a tracker with the same settings."""
