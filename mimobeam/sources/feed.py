"""A run's pulses: those of its source, between its start and its end."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from beamformer import Pulses
from mimobeam.settings.scenario import Scenario
from mimobeam.sources.protocol import Source


class Feed:
    """Iterate for blocks of consecutive pulses, from `start` to `stop` or the scenario's length."""

    def __init__(
        self, scenario: Scenario, source: Source, start: int | None = None, stop: int | None = None
    ) -> None:
        self.scenario, self.live = scenario, source.live
        self.first = max(source.first, start or 0)
        self._source = source
        self._stop = source.first + scenario.pulses if stop is None else stop
        self._opened: Iterator[Pulses] | None = source.blocks(self.first)  # it may refuse, now

    def __iter__(self) -> Iterator[Pulses]:
        blocks, self._opened = self._opened or self._source.blocks(self.first), None
        for block in blocks:
            if block.first >= self._stop:
                return
            if block.stop > self.first:
                kept = block if self.scenario.link.truth else replace(block, truth=None)
                yield kept.between(self.first, self._stop)
            if block.stop >= self._stop and not self._source.checked_at_end:
                return


def open_feed(
    scenario: Scenario,
    recording: str | Path | None = None,
    samples: ArrayLike | None = None,
    start: int | None = None,
    stop: int | None = None,
) -> Feed:
    """The scenario's own pulses, or those of a recording or of an array."""
    if recording:
        from mimobeam.sources.recording import RecordingSource

        return Feed(scenario, RecordingSource(recording), start, stop)
    if scenario.capture:
        from mimobeam.sources.capture import CaptureSource

        return Feed(scenario, CaptureSource(scenario, samples), start, stop)
    if scenario.sensor:
        from mimobeam.sources.physical import PhysicalSource

        return Feed(scenario, PhysicalSource(scenario), start, stop)
    from mimobeam.sources.scene import SceneSource

    return Feed(scenario, SceneSource(scenario), start, stop)
