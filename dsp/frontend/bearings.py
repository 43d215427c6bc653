"""The directions from which bursts come."""

from typing import Annotated

import numpy as np

from beamformer.model.geometry import LinearArray
from beamformer.types import Complex, Reals

_STEPS = 32  # of the scan, in a beamwidth
_MOST_DIRECTIONS = 2**12
_PLANE_WAVE = 0.8  # the least share of a sample's power that one radar must explain
_SAME = 1 / 8  # of a beamwidth: samples this near each other are of one radar
_LEAST_SHARE = 0.05  # of the samples, for a radar to be named


def bearings_deg(
    samples: Annotated[Complex, "samples receivers"], receivers: LinearArray
) -> tuple[float, ...]:
    """The azimuths around which the samples' own directions gather, from left to right.

    Bursts seldom overlap, so each sample is one plane wave. That parts radars which are well inside
    one beamwidth of the receivers, and more radars than there are receivers.
    """
    spans = np.ptp(receivers.points, axis=0)
    if not (spans[0] and len(samples)):
        return ()
    beamwidth, most = 1 / (spans[0] + 0.5), _MOST_DIRECTIONS ** (1 / np.count_nonzero(spans))
    steps = np.minimum(_STEPS * (spans + 0.5), most / 2).astype(int) * (spans > 0)
    grid = np.stack(np.meshgrid(*(np.arange(-n, n + 1) / max(n, 1) for n in steps)), -1)
    # Where directions cannot be told apart, the one nearest to boresight wins.
    directions: Reals = grid[np.hypot(*np.moveaxis(grid, -1, 0)) < 1]
    weights = np.exp(-2j * np.pi * receivers.points @ directions.T)
    fits = np.abs(samples @ (weights * (1 - 1e-4 * (directions**2).sum(axis=1)))) ** 2
    single = fits.max(axis=1) > _PLANE_WAVE * receivers.size * np.vecdot(samples, samples).real
    across, up = directions[fits.argmax(axis=1)[single]].T
    sines, found = across / np.sqrt(1 - up**2), []
    while len(sines):
        near = np.abs(sines[:, None] - sines) < _SAME * beamwidth
        crowd = sines[near[near.sum(axis=1).argmax()]]
        if len(crowd) < _LEAST_SHARE * len(samples):
            break
        found.append(float(np.degrees(np.arcsin(crowd.mean()))))
        sines = sines[np.abs(sines - crowd.mean()) > 2 * _SAME * beamwidth]
    return tuple(round(angle_deg, 1) for angle_deg in sorted(found))
