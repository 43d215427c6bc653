"""`--json`: one object a line on standard output."""

import os
import sys
from collections.abc import Callable, Sequence

from dsp.results import Detections, Tracks, Update
from mimobeam.wire.results import frame_fields, scalars
from mimobeam.wire.schema import as_json
from mimobeam.wire.topics import Summary

_MOST_HELD = 256


class JsonLines:
    """Writes whole lines only. When the reader goes away, it calls `on_closed`."""

    def __init__(self, on_closed: Callable[[], object]) -> None:
        self._on_closed = on_closed
        self._lines: list[bytes] = []
        self._started = False

    def updates(self, updates: Sequence[Update]) -> None:
        """These go out by the next `flush`; the very first, at once."""
        self._add([as_json(scalars(update)) for update in updates])

    def frame(self, found: Detections | Tracks) -> None:
        """The same for a frame's detections or tracks."""
        self._add([as_json(frame_fields(found))])

    def _add(self, lines: list[bytes]) -> None:
        self._lines += lines
        if len(self._lines) >= _MOST_HELD or not self._started:
            self._started = True
            self.flush()

    def summary(self, summary: Summary, **more: int) -> None:
        """The last line of a run."""
        self._lines.append(as_json({"type": "summary"} | summary.model_dump() | more))
        self.flush()

    def flush(self) -> None:
        """Write what is held."""
        if not self._lines:
            return
        text, self._lines = memoryview(b"\n".join([*self._lines, b""])), []
        try:
            while text:
                text = text[os.write(sys.stdout.fileno(), text) :]
        except BrokenPipeError:
            self._on_closed()
