"""What each method of detection makes of a frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamformer.types import Reals
from dsp.detection.doppler import Map
from dsp.detection.kernels import Whitener


@dataclass(frozen=True)
class Scan:
    """Each cell's strongest beam.

    Attributes:
        snr: That beam's power over its noise. It may be 0 where it cannot reach the threshold.
        beams: (bins, gates), which beam it is.
        threshold: For `snr`: one, or one for each gate.
        known_threshold: The same rate of false alarms, if the noise were known.
        whiteners: W of each group of cells. A beam's output is (Wd)ᴴ·Wx, for aligned cells x.
        doppler_floor: (bins,), the shape of the floor over Doppler.
        gate_floor: (gates,), its shape over range.
        ridges: (bins,), true where `snr` is over too low a floor, as in clutter.
        groups: (bins, gates), which whitener a cell has, or None if there is only one.
        per_bin: Whether a whitener holds for its own Doppler bin alone.
        white: Whether it whitens. If not, a cell's residue says nothing of further waves.
    """

    snr: Map
    beams: np.ndarray
    threshold: float | Reals
    known_threshold: float
    whiteners: Sequence[Whitener]
    doppler_floor: Reals
    gate_floor: Reals
    ridges: np.ndarray
    groups: np.ndarray | None = None
    per_bin: bool = False
    white: bool = True
