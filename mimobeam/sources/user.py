"""A user's own stream as a source: any iterable of arrays, or of `Pulses`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from beamformer import InputError, Pulses
from mimobeam.settings.scenario import Scenario


class UserSource:
    """See `Source`. Each block is copied, so the user may refill one buffer."""

    first, checked_at_end = 0, False

    def __init__(
        self, blocks: Iterable[Pulses | ArrayLike], scenario: Scenario, live: bool
    ) -> None:
        self.live, self._blocks = live, blocks
        channels = scenario.array.channels
        self._shape = (scenario.gates, channels) if scenario.radar else (channels,)

    def blocks(self, start: int) -> Iterator[Pulses]:
        first = lost = 0
        for given in self._blocks:
            block = (
                given if isinstance(given, Pulses) else Pulses(first, np.asarray(given), None, lost)
            )
            samples = np.asarray(block.snapshots)
            if samples.shape[1:] != self._shape or samples.dtype.kind not in "iufc":
                raise InputError(
                    f"the source gave {samples.dtype} of shape {samples.shape}, but the scenario "
                    f"needs numbers of shape (pulses, {', '.join(map(str, self._shape))})"
                )
            if block.first != first or block.lost < lost:
                raise InputError(
                    f"the source gave Pulses(first={block.first}, lost={block.lost}) where first "
                    f"must be {first}, and lost at least {lost}: count missing pulses in lost"
                )
            single = samples.dtype == np.complex64 and len(self._shape) > 1
            copy = np.array(samples, np.complex64 if single else np.complex128, order="C")
            if len(copy):
                yield replace(block, snapshots=copy)
            first, lost = first + len(copy), block.lost
