"""What weights do: the beamformed signal, and the pattern."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from beamformer import InputError, MimoArray
from beamformer.types import Complex, Reals, Snapshots

_FLOOR = 1e-20  # a perfect null is shown as −200 dB


def beamform(
    snapshots: Snapshots,
    weights: Annotated[Complex, "updates channels"],
    update_pulse: ArrayLike,
    first: int = 0,
) -> Annotated[Complex, "pulses"]:
    """wᴴy for each pulse under the latest weights before it, and the first window under the first.

    Args:
        snapshots: y.
        weights: w, for each update.
        update_pulse: Where each update's window ends, (updates,).
        first: The index of the first snapshot.

    Returns:
        The output, which is NaN without any update.
    """
    output = np.full(len(snapshots), np.nan, dtype=complex)
    if len(weights):
        changes = np.clip(np.asarray(update_pulse)[1:] - first, 0, len(snapshots))
        starts, stops = [0, *changes], [*changes, len(snapshots)]
        with np.errstate(all="ignore"):
            for w, start, stop in zip(weights, starts, stops, strict=True):
                output[start:stop] = snapshots[start:stop] @ w.conj()
    return output


def beampattern(
    weights: ArrayLike, array: MimoArray, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
) -> Annotated[Reals, "*directions"]:
    """The joint transmit and receive gain, 10·log₁₀|wᴴd(az, el)|², in dB.

    Args:
        weights: w, (channels,).
        array: It gives d.
        angle_deg: Azimuths.
        elevation_deg: Elevations, which are broadcast against the azimuths.
    """
    w = np.asarray(weights)
    if w.shape != (array.channels,):
        raise InputError(f"weights have shape {w.shape}, not ({array.channels},)")
    gain = array.steering(angle_deg, elevation_deg) @ w.conj()
    return 10 * np.log10(np.maximum(np.abs(gain) ** 2, _FLOOR))
