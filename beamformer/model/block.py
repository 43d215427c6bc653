"""The one block of pulses that flows from a source, through the DSP, to a recording."""

from dataclasses import dataclass
from typing import NamedTuple

from beamformer.model.truth import Truth
from beamformer.types import Cube, Snapshots

MAX_PULSE_SAMPLES = 2**21  # gates × channels: 32 MiB at most, so that a pulse fits a message


class AdcReport(NamedTuple):
    """What was wrong with one frame's ADC samples. A sound frame has no report.

    Attributes:
        row: The frame's first pulse, as a row of the block that carries the report.
        hit_share: The share of the samples that other radars' bursts hit.
        repaired: Whether they were taken out. They are left in if that would not help.
        bearings_deg: The azimuths from which they came, as far as the receivers tell.
        clipped_share: The share of the samples at the ADC's limits.
        overloaded_share: The same, without those in bursts that were repaired.
    """

    row: int
    hit_share: float = 0.0
    repaired: bool = False
    bearings_deg: tuple[float, ...] = ()
    clipped_share: float = 0.0
    overloaded_share: float = 0.0


def reports_between(reports: tuple[AdcReport, ...], low: int, high: int) -> tuple[AdcReport, ...]:
    """Those of the rows in [low, high), for a block that begins at `low`."""
    return tuple(item._replace(row=item.row - low) for item in reports if low <= item.row < high)


@dataclass(frozen=True, eq=False)
class Pulses:
    """Consecutive pulses, after matched filtering.

    A stream numbers the pulses that it delivers without gaps, and counts the others in `lost`.
    So row i is pulse `first + i` of the stream, and pulse `first + lost + i` of the radar's own
    clock, which decides its frame and its time. No block spans a gap.

    Attributes:
        first: The stream's index of the first pulse.
        snapshots: (pulses, channels) for one gate, or else (pulses, gates, channels).
        truth: The scene as it really is, if that is known. It only ever scores.
        lost: How many of the radar's pulses have gone missing before this block, in all.
        reports: What the front end has to say of the frames that begin in this block.
    """

    first: int
    snapshots: Snapshots | Cube
    truth: Truth | None = None
    lost: int = 0
    reports: tuple[AdcReport, ...] = ()

    def __len__(self) -> int:
        return len(self.snapshots)

    @property
    def stop(self) -> int:
        """The index after the last pulse."""
        return self.first + len(self.snapshots)

    @property
    def cube(self) -> Cube:
        """The samples with an axis for the gates, even if there is only one."""
        return self.snapshots if self.snapshots.ndim == 3 else self.snapshots[:, None]

    def between(self, first: int, stop: int) -> "Pulses":
        """Those of the pulses whose index is in [first, stop), without a copy."""
        if first <= self.first and stop >= self.stop:
            return self
        low = min(max(first - self.first, 0), len(self))
        high = max(stop - self.first, low)
        truth = self.truth.rows(low, high) if self.truth else None
        reports = self.reports and reports_between(self.reports, low, high)
        return Pulses(self.first + low, self.snapshots[low:high], truth, self.lost, reports)
