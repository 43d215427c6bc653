"""Reading a feed on a thread of its own, so that the source keeps answering while it waits."""

import queue
import threading
from dataclasses import replace

from beamformer import Pulses
from mimobeam.sources.feed import Feed

_LIVE_BUFFER_BYTES = 64 * 2**20


class Prefetcher:
    """A feed's blocks, a few ahead. A live feed's overflow is dropped and counted."""

    def __init__(self, feed: Feed) -> None:
        self.lost = 0  # by the feed itself, and here
        self.ended = False
        self.error: Exception | None = None
        self._feed = feed
        self._queue: queue.Queue[Pulses | None] = queue.Queue(0 if feed.live else 1)
        self._given = self._taken = 0  # in bytes
        threading.Thread(target=self._fill, name="feed", daemon=True).start()

    def take(self, timeout_s: float) -> Pulses | None:
        """The next block, if it comes in time."""
        try:
            block = self._queue.get(timeout=timeout_s)
        except queue.Empty:
            return None
        self.ended = block is None
        self._taken += block.snapshots.nbytes if block else 0
        return block

    def _fill(self) -> None:
        dropped = 0
        try:
            for block in self._feed:
                if self._feed.live and self._given - self._taken > _LIVE_BUFFER_BYTES:
                    dropped += len(block)
                else:
                    self._given += block.snapshots.nbytes
                    first, lost = block.first - dropped, block.lost + dropped
                    self._queue.put(replace(block, first=first, lost=lost))
                self.lost = block.lost + dropped
        except Exception as error:
            self.error = error
        self._queue.put(None)
