"""What a detector must do, whether it is ours or a user's."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from numpy.typing import ArrayLike

from beamformer.types import Cube, Reals
from dsp.points import Points


class _Found(NamedTuple):
    points: Points
    jammers_deg: Reals
    note: str | None


class FrameResult(_Found):
    """What a frame holds. It unpacks as its first three attributes.

    Attributes:
        points: A row for each reflector, the strongest first.
        jammers_deg: (jammers,), their azimuths in ascending order.
        note: For the user. It begins with "loaded" if the frame is too small to train on without
            diagonal loading, and names any dead transmitters, receivers and channels, from 0.
        ghosts: How many points were left out as `leakage`, `iq_images` and `multipath`, where any.
        ego_velocity_m_s: With `detect.moving`, the radar's vx and vy; NaN if they are not settled.
    """

    ghosts: Mapping[str, int] = MappingProxyType({})
    ego_velocity_m_s: tuple[float, float] | None = None

    def changed(self, **changes: Any) -> "FrameResult":
        """The same, but for these attributes."""
        values = self._asdict() | vars(self) | changes
        result = FrameResult(*(values.pop(name) for name in self._fields))
        vars(result).update(values)
        return result

    def with_ghosts(self, ghosts: Mapping[str, int]) -> "FrameResult":
        """The same, with these counts."""
        return self.changed(ghosts={kind: int(count) for kind, count in ghosts.items() if count})


class FrameDetector(Protocol):
    """Finds the reflectors in one frame. It keeps nothing between frames, and threads share it.

    A class under the entry-point group `mimobeam.detectors` is built with the keywords `array`,
    `radar`, `prf_hz` (NaN if it is unknown) and `settings`. The fields of its nested class
    `Settings`, a pydantic model, are its keys in `[detect]`.
    """

    def detect(self, cube: Cube) -> Mapping[str, ArrayLike] | Points | FrameResult:
        """The frame's points. If it raises, the frame is flagged and the run goes on.

        Args:
            cube: (pulses, gates, channels), after range compression. It is read-only.

        Returns:
            The columns `gate`, `doppler_hz` and `angle_deg`, and perhaps `elevation_deg` and
            `snr_db`, from which the others follow; or points with every column.
        """
