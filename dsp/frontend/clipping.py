"""Telling from the samples alone that an ADC has clipped."""

from typing import Annotated

import numpy as np

from beamformer.types import Reals, Tensor

_FEWEST = 8  # values at a limit: fewer may be equal by chance
# A tone without noise dwells at its peaks, but gives its largest count at most 1 / (√2 − 1) times
# as often as the next. Noise gives it less often.
_OVER_THE_NEXT = 3
_NEAR = 0.02  # of the span of the values: those this near the limit count as next to it


def clipped(samples: Annotated[Tensor, "pulses channels samples"]) -> np.ndarray | None:
    """The samples whose I or Q is at a limit of the ADC, or None if it has not clipped.

    A limit is the largest or the smallest value, if far more values equal it than any next to it.
    So it need not be known, and the samples may have been scaled.
    """
    parts = np.ascontiguousarray(samples).view(samples.real.dtype).reshape(len(samples), -1)
    extremes = (parts.max(axis=1), 1), (parts.min(axis=1), -1)
    limits = [limit for peaks, sign in extremes if (limit := _limit(parts, peaks, sign))]
    if not limits:
        return None
    at_limit = (parts == limits[0]) | (parts == limits[-1])
    if np.iscomplexobj(samples):
        at_limit = at_limit.view(np.uint16) != 0
    return at_limit.reshape(samples.shape)


def _limit(parts: Reals, peaks: Reals, sign: int) -> float | None:
    """The extreme on one side, if values pile up at it. Only pulses that reach it are searched."""
    extreme = sign * (sign * peaks).max()
    count = np.count_nonzero(parts[peaks == extreme] == extreme)
    if count < _FEWEST or not np.isfinite(extreme):
        return None
    inside = (sign * parts[parts != extreme]).astype(np.float32)
    if not len(inside):
        return None
    near = min(inside.max(), sign * extreme - _NEAR * (sign * extreme - inside.min()))
    repeats = np.unique(inside[inside >= near], return_counts=True)[1]
    return float(extreme) if count > _OVER_THE_NEXT * repeats.max() else None
