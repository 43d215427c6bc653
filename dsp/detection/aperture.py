"""The virtual array as the detector sees it: what it can measure, and the beams that scan it.

A direction is a vector of sines: cos(el)·sin(az) if the array has width, then sin(el) if it has
height. Channel n answers with exp(+j·2π·positions[n]·sines).
"""

from functools import cached_property, lru_cache
from typing import Annotated

import numpy as np

from beamformer.errors import InputError
from beamformer.types import Complex, Reals

Sines = Annotated[Reals, "*directions axes"]

# The angle between neighbouring steering vectors. Halfway between two, a target loses 0.3 dB along
# a line, or 0.5 dB for each axis of a plane. The threshold is lower for the fewer beams.
_BEAM_STEP_RAD = {1: 0.5, 2: 0.68}
_SAME_PLACE = 1e-6  # wavelengths
_MOST_BEAM_SAMPLES = 2**24  # beams × channels: the table then takes 256 MiB


class Aperture:
    """Shared between detectors, and never changed.

    Attributes:
        axes: Which of x (0) and z (1) the channels spread along.
        positions: (channels, axes), in wavelengths from their centre.
        merge: (channels, places), orthonormal columns that add channels at the same place.
        periods: (axes,), after how much each sine's steering vectors repeat, or infinity.
        widths: (axes,), the radians by which a steering vector turns for a sine of 1.
        sines: (beams, axes), a lattice over every direction that can be told from the others.
        steering: (beams, channels).
        neighbours: (axes, beams), the next beam along each axis, or −1.
        before: (axes, beams), the one before it, as a flat index into an array of this shape.
    """

    def __init__(self, points: Annotated[Reals, "channels 2"]) -> None:
        centred = points - points.mean(axis=0)
        self.axes = [axis for axis in (0, 1) if np.ptp(points[:, axis]) > _SAME_PLACE]
        if len(self.axes) == 2 and np.linalg.svd(centred, compute_uv=False)[-1] < 1e3 * _SAME_PLACE:
            self.axes = [0]  # a tilted line cannot tell elevation, which is taken as zero
        self.positions = centred[:, self.axes]
        _, place = np.unique(np.round(points / _SAME_PLACE), axis=0, return_inverse=True)
        members = place.reshape(-1, 1) == np.arange(place.max() + 1)
        self.merge = members / np.sqrt(members.sum(axis=0))
        self.periods = np.array([_period(along) for along in self.positions.T])
        self.widths = 2 * np.pi * np.sqrt(np.mean(self.positions**2, axis=0))
        self.sines, self.neighbours = self._lattice()
        self.steering = self.steer(self.sines)
        self.before = np.full_like(self.neighbours, -1)
        axis, beam = np.nonzero(self.neighbours >= 0)
        self.before[axis, self.neighbours[axis, beam]] = axis * len(self.sines) + beam

    @cached_property
    def columns(self) -> Annotated[Complex, "azimuths rows channels"]:
        """For each of the lattice's azimuths, vectors that span its beams at every elevation."""
        if len(self.axes) < 2:
            return self.steering[:, None]
        heights = np.round(self.positions[:, 1] / _SAME_PLACE)
        across = np.outer(np.unique(self.sines[:, 0]), self.positions[:, 0])
        return np.exp(2j * np.pi * across)[:, None] * (np.unique(heights)[:, None] == heights)

    def steer(self, sines: Sines) -> Annotated[Complex, "*directions channels"]:
        """The steering vectors of any directions."""
        return np.exp(2j * np.pi * (sines @ self.positions.T))

    def angles_deg(self, sines: Sines) -> tuple[Reals, Reals]:
        """Azimuths and elevations: NaN where unknown, and of grating lobes the most central."""
        central = sines - np.rint(sines / self.periods) * np.minimum(self.periods, 4)
        unknown = np.full(len(sines), np.nan)
        across, up = (central[:, self.axes.index(k)] if k in self.axes else unknown for k in (0, 1))
        if 1 in self.axes:
            across = across / np.sqrt(np.maximum(1 - up**2, 1e-12))
        angles = np.degrees(np.arcsin(np.maximum(np.minimum([across, up], 1), -1)))
        return angles[0], angles[1]

    def _lattice(self) -> tuple[Sines, np.ndarray]:
        if not self.axes:
            return np.zeros((1, 0)), np.zeros((0, 1), np.int64)
        # Where x and z go together, the lattice is sheared so that its steps are independent.
        shear = np.eye(len(self.axes))
        if len(self.axes) == 2:
            x, z = self.positions.T
            shear[0, 1] = -(x @ z) / (z @ z)
        reach = np.minimum(self.periods / 2, 1)
        spread = (self.positions @ shear.T).std(axis=0)
        halves = np.maximum(
            np.ceil(2 * np.pi * spread * reach / _BEAM_STEP_RAD[len(reach)] - 0.5), 1
        )
        if np.prod(2 * halves + 1) * len(self.positions) > _MOST_BEAM_SAMPLES:
            raise InputError(
                f"the array spans {np.ptp(self.positions, axis=0).max():g} wavelengths, and takes "
                f"{np.prod(2 * halves + 1):,.0f} beams of {len(self.positions)} channels to scan; "
                f"detection holds {_MOST_BEAM_SAMPLES:,} in all. Positions are in wavelengths."
            )
        steps = reach / (halves + 0.5)
        halves += np.ceil(reach @ np.abs(shear - np.eye(len(reach))) / steps - 1e-6)
        counts = np.meshgrid(*(np.arange(-half, half + 1) for half in halves), indexing="ij")
        sines = (np.stack(counts, axis=-1) * steps) @ shear
        inside = (np.abs(sines) < reach).all(axis=-1)
        inside &= (np.maximum(np.abs(sines) - steps / 2, 0) ** 2).sum(axis=-1) < 1
        number = np.full(np.add(inside.shape, 1), -1)
        number[np.nonzero(inside)] = np.arange(inside.sum())
        following = [np.roll(number, -1, axis)[number >= 0] for axis in range(len(reach))]
        return sines[inside], np.array(following, np.int64)


def aperture_of(points: Annotated[Reals, "channels 2"]) -> Aperture:
    """The aperture of channels at these x and z, from a cache."""
    return _cached(np.ascontiguousarray(points, float).tobytes())


@lru_cache(maxsize=8)
def _cached(points: bytes) -> Aperture:
    return Aperture(np.frombuffer(points).reshape(-1, 2))


def _period(positions: Reals) -> float:
    """One over the largest spacing, of 0.25 or more, that every position is a multiple of."""
    offsets = positions - positions.min()
    gaps = np.diff(np.sort(offsets))
    closest = gaps[gaps > _SAME_PLACE].min(initial=offsets.max())
    for parts in range(1, min(int(4 * closest + _SAME_PLACE), 64) + 1):
        steps = offsets * parts / closest
        if np.abs(steps - np.round(steps)).max() < 1e-3:
            return float(parts / closest)
    return np.inf
