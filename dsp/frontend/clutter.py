"""Removing what does not move: each frame's mean over its pulses."""

from collections.abc import Iterable

import numpy as np

from beamformer.types import Tensor


def static_part(pieces: Iterable[Tensor]) -> Tensor:
    """The mean over the usable pulses of all the pieces, each (frames, pulses, …)."""
    total = count = np.zeros(())
    for frames in pieces:
        good = _usable(frames)
        total = total + np.where(good, frames, 0).sum(axis=1, keepdims=True, dtype=complex)
        count = count + good.sum(axis=1, keepdims=True)
    return total / np.maximum(count, 1)


def without_clutter(frames: Tensor, mean: Tensor) -> Tensor:
    """Subtract the static part. An unusable pulse stays as it is, so that it is still flagged."""
    with np.errstate(all="ignore"):
        return np.where(_usable(frames), frames - mean.astype(frames.dtype), frames)


def _usable(frames: Tensor) -> np.ndarray:
    """For each pulse: is its energy finite and not zero? Shaped to broadcast against the frames."""
    values = frames.reshape(*frames.shape[:2], -1)
    with np.errstate(all="ignore"):
        energy = np.vecdot(values, values).real.astype(float)
    return ((energy > 0) & (energy < 1e300)).reshape(energy.shape + (1,) * (frames.ndim - 2))
