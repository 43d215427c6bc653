"""What is safely done: the recording, and the checkpoints that follow it."""

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

from beamformer import Pulses
from mimobeam.settings.scenario import Scenario
from mimobeam.wire.control import Command
from mimobeam.wire.results import Outcome
from mimobeam.wire.topics import Summary

if TYPE_CHECKING:
    from mimobeam.recording.destination import Destination
    from mimobeam.recording.writer import Recorder


class CommitLog:
    """Holds each checkpoint back until the pulses before it are in the recording, if any."""

    def __init__(
        self,
        destination: "Destination | None",
        run: str,
        scenario: Scenario,
        first: int,
        steerable: bool,
    ) -> None:
        self.scenario = scenario  # as steered: a new file begins with it
        self._destination, self._run, self._steerable = destination, run, steerable
        self._recorder: Recorder | None = None
        if destination:
            self._recorder = destination.open(run, scenario, first, steerable)
        self._checkpoints: deque[tuple[int, bytes]] = deque()

    @property
    def full(self) -> bool:
        """Whether the recording has enough for a chunk."""
        return self._recorder is not None and self._recorder.full

    def add(self, block: Pulses, found: Sequence[Outcome | Command]) -> None:
        """Record these, in a new file if the last was closed."""
        if self._destination:
            if self._recorder is None:
                where = self._run, self.scenario, block.first, self._steerable
                self._recorder = self._destination.open(*where)
            self._recorder.add(block, found)

    def save(self, *commands: Command) -> None:
        """Wait until everything so far, and then these, would survive a crash."""
        if self._recorder:
            self._recorder.add(None, commands)
            self._recorder.flush()
            self._recorder.settle(0)
        self._checkpoints.clear()  # they are older than the one that comes with a command

    def commit(self, done: int, checkpoint: bytes) -> None:
        """Start saving everything so far."""
        self._checkpoints.append((done, checkpoint))
        if self._recorder:
            self._recorder.flush()

    def safe(self) -> tuple[int, bytes] | None:
        """The newest checkpoint that has become safe since the last call."""
        newest = None
        if self._recorder:
            self._recorder.settle()
        while self._checkpoints and not (
            self._recorder and self._checkpoints[0][0] > self._recorder.saved
        ):
            newest = self._checkpoints.popleft()
        return newest

    def close(self, summary: Summary) -> None:
        """Close the file, if one is open."""
        if self._recorder:
            self._recorder.close(summary)
            self._recorder = None
