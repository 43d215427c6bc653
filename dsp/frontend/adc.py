"""The first step of the front end: each frame's ADC samples are checked, and repaired."""

from importlib import import_module

import numpy as np

from beamformer.model.block import AdcReport
from beamformer.model.geometry import LinearArray
from beamformer.types import Tensor
from dsp.frontend.bearings import bearings_deg
from dsp.frontend.clipping import clipped
from dsp.frontend.repair import FEWEST_SAMPLES, Repair, repair
from dsp.frontend.settings import FrontEndSettings
from dsp.frontend.stage import Chirps, FrontEnd, PulseLayout

_MOST_PULSES = 512  # a longer frame is taken in parts
_MOST_VALUES = 2**24
_BEARING_SAMPLES = 256
_BEARING_SNR = 10  # a weaker sample's direction is too uncertain


def why_no_repair(pulse: PulseLayout, pulsed: bool = False) -> str | None:
    """Why bursts cannot be repaired in such pulses, if they cannot. `pulsed` is with a replica."""
    if pulse.compressed or not pulse.samples:
        return "the capture holds range gates, and no ADC samples"
    if pulsed:
        return "with capture.replica, the echoes are short bursts themselves"
    if pulse.samples < FEWEST_SAMPLES:
        return (
            f"it needs chirps of {FEWEST_SAMPLES} samples or more, and these have {pulse.samples}"
        )
    return None


class AdcCheck:
    """Looks for clipping and for other radars' bursts, and repairs the bursts.

    It works before the transmit codes are undone, while a burst is still in one chirp.

    Args:
        front_end: What the samples go to next.
        receivers: The receivers that it keeps.
        settings: The `[frontend]` table.
        frame_pulses: The pulses in a coherent interval.

    Attributes:
        repairs: Whether it looks for bursts.
        pulses: How many are examined together: a frame, or a fixed part of a very long one.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        receivers: LinearArray,
        settings: FrontEndSettings,
        frame_pulses: int,
    ) -> None:
        self._front_end, self._receivers, pulse = front_end, receivers, front_end.pulse
        self._has_samples = bool(pulse.samples) and not pulse.compressed
        self.repairs = settings.repair and not why_no_repair(pulse, front_end.replica is not None)
        parts = -(-frame_pulses // max(min(_MOST_PULSES, _MOST_VALUES // pulse.values), 1))
        self.pulses = -(-frame_pulses // parts) if self._has_samples else 1
        every = list(range(pulse.channels // front_end.slots))
        self._kept = slice(None) if front_end.receivers == every else front_end.receivers

    def __call__(self, frames: Chirps, first: int = 0) -> tuple[Chirps, tuple[AdcReport, ...]]:
        """The frames themselves, or a repaired copy; and the reports, by row of all their pulses.

        Args:
            frames: (frames, pulses, channels, samples). They are left as they are.
            first: The place of their first pulse in its frame.
        """
        result, reports, length = frames, [], frames.shape[1]
        starts = range(-(first % self.pulses), length, self.pulses)
        for number in range(len(frames) if self._has_samples and length else 0):
            for pulses in (slice(max(start, 0), start + self.pulses) for start in starts):
                with np.errstate(all="ignore"):
                    report, removed = self._examine(self._by_chirp(frames[number, pulses]))
                if report:
                    reports.append(report._replace(row=number * length + pulses.start))
                if removed is not None:
                    result = frames.copy() if result is frames else result
                    self._by_chirp(result[number, pulses])[:, :, self._kept] -= removed
        return result, tuple(reports)

    def warm_up(self) -> None:
        """Load the compiled code now, for a source that cannot wait at its first burst."""
        for name in ("screen_kernel", "burst_kernels") if self.repairs else ():
            import_module(f"dsp.frontend.{name}")

    def _by_chirp(self, pulses: Tensor) -> Tensor:
        return pulses.reshape(len(pulses), self._front_end.slots, -1, pulses.shape[-1])

    def _examine(self, given: Tensor) -> tuple[AdcReport | None, Tensor | None]:
        """One frame's report, and what is to be taken from its samples."""
        given, real = given[:, :, self._kept], not np.iscomplexobj(given)
        report, removed, at_limit = AdcReport(0), None, clipped(given)
        frame = np.require(given, np.complex64, ["C", "A"]) if self.repairs else given
        if mended := repair(frame, real) if self.repairs else None:
            hit, bursts = mended.bursts.hit, np.subtract(frame, mended.frame, out=mended.frame)
            bearings = () if real else self._bearings(bursts, mended)
            report = AdcReport(0, int(np.count_nonzero(hit)) / hit.size, mended.helps, bearings)
            removed = (bursts.real if real else bursts) if mended.helps else None
        if at_limit is not None:
            left = at_limit & ~hit[:, :, None] if report.repaired else at_limit
            shares = (int(np.count_nonzero(marks)) / marks.size for marks in (at_limit, left))
            report = report._replace(clipped_share=next(shares), overloaded_share=next(shares))
        return (report if report.hit_share or report.clipped_share else None), removed

    def _bearings(self, bursts: Tensor, mended: Repair) -> tuple[float, ...]:
        hits = np.flatnonzero(mended.bursts.hit)
        some = hits[np.linspace(0, len(hits) - 1, min(len(hits), 4 * _BEARING_SAMPLES), dtype=int)]
        pulse, chirp, sample = np.unravel_index(some, mended.bursts.hit.shape)
        values = bursts[pulse, chirp, :, sample]
        values = values[np.mean(np.abs(values) ** 2, axis=1) > _BEARING_SNR * mended.bursts.noise]
        values = values[:: len(values) // _BEARING_SAMPLES + 1]
        factors = self._front_end.correction[: self._receivers.size]
        return bearings_deg(values * factors, self._receivers)
