"""The most recent pulses, addressed by their index."""

from collections import deque

import numpy as np

from beamformer.types import Complex, Cube, Snapshots

_SMALL_BYTES = 2**17  # blocks under this are cheaper to merge than to keep apart


class History:
    """Holds on to the blocks that it is given, and copies only to join a range that spans some."""

    def __init__(self, first: int) -> None:
        self.stop = first
        self._blocks: deque[tuple[int, Cube]] = deque()

    @property
    def first(self) -> int:
        """The oldest pulse that is held."""
        return self._blocks[0][0] if self._blocks else self.stop

    def append(self, cube: Cube) -> None:
        """Add the next pulses."""
        first = self.stop
        self.stop += len(cube)
        # Merge like sizes, as a binary counter does, so that tiny messages leave few blocks.
        while (
            self._blocks
            and len(self._blocks[-1][1]) <= len(cube) < 64
            and cube.nbytes < _SMALL_BYTES
        ):
            first, earlier = self._blocks.pop()
            cube = np.concatenate([earlier, cube])
        self._blocks.append((first, cube))

    def parts(self, first: int, stop: int) -> list[Cube]:
        """Pulses [first, stop), which must not have been forgotten, as they are held."""
        parts = []
        from_the_front = first - self.first < self.stop - stop
        for start, block in self._blocks if from_the_front else reversed(self._blocks):
            if start < stop and start + len(block) > first:
                parts.append(block[max(first - start, 0) : stop - start])
            elif parts:
                break
        return parts if from_the_front else parts[::-1]

    def cube(self, first: int, stop: int) -> Cube:
        """Every gate of pulses [first, stop)."""
        return _joined(self.parts(first, stop))

    def rows(self, first: int, stop: int, gate: int = 0) -> Snapshots:
        """One gate of pulses [first, stop), in double precision."""
        start, last = self._blocks[-1]
        if start <= first:  # the usual case
            rows = last[first - start : stop - start, gate]
        else:
            rows = _joined([part[:, gate] for part in self.parts(first, stop)])
        return np.ascontiguousarray(rows, dtype=np.complex128)

    def forget(self, before: int) -> None:
        """Pulses before this index will not be asked for again."""
        while self._blocks and self._blocks[0][0] + len(self._blocks[0][1]) <= before:
            self._blocks.popleft()


def _joined(parts: list[Complex]) -> Complex:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
