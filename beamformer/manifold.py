"""The plane waves that an array can see, for the methods that search over direction."""

import math
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np

from beamformer.model.geometry import Geometry, MimoArray
from beamformer.types import Matrix, Reals

_MOST_GRID_ENTRIES = 2**22  # directions × elements: 64 MiB


class Manifold(NamedTuple):
    """Plane waves a = exp(j·slopes·s), where s is a direction's sines along the array's axes.

    A line has one axis, whichever way it runs, and a plane has two.
    """

    axes: Annotated[Reals, "2 axes"]  # their parts along x and z
    slopes: Annotated[Reals, "axes channels"]  # 2π times the positions, from the centre
    places: int  # the distinct positions of the channels: the plane waves span so many dimensions
    widths: Annotated[Reals, "axes"]  # the change of sine that turns the channels by 1 radian RMS
    steps: Annotated[Reals, "axes"]  # between the grid's points
    grid: Annotated[Reals, "directions axes"]  # even in the sines, over all that is visible
    tx: Annotated[Matrix, "directions transmitters"]
    rx: Annotated[Matrix, "directions receivers"]

    def sines(self, geometry: Geometry) -> Annotated[Reals, "axes"]:
        """Those of the look direction."""
        azimuth, elevation = math.radians(geometry.angle_deg), math.radians(geometry.elevation_deg)
        return np.array([math.sin(azimuth) * math.cos(elevation), math.sin(elevation)]) @ self.axes

    def steering(self, sines: Reals) -> Annotated[Matrix, "*directions channels"]:
        """The plane waves from these directions, whose phase is 0 at the array's centre."""
        return np.exp(1j * (sines @ self.slopes))

    def outputs(self, rows: Matrix) -> Annotated[Matrix, "directions rows"]:
        """aᴴx for every direction's a = a_t ⊗ a_r and each row x, without forming any a."""
        long, short = self.tx, self.rx
        matrices = rows.conj().reshape(len(rows), long.shape[1], short.shape[1]).transpose(1, 0, 2)
        if long.shape[1] < short.shape[1]:
            long, short, matrices = short, long, matrices.T
        partial = long @ matrices.reshape(len(matrices), -1)
        return (partial.reshape(len(long), *matrices.shape[1:]) @ short[:, :, None])[:, :, 0].conj()


@lru_cache(maxsize=8)
def manifold(array: MimoArray, step: float) -> Manifold | None:
    """With a grid of `step` widths. None if the array has no extent, or too much for a grid."""
    tx, rx = (2 * np.pi * (side.points - side.points.mean(0)) for side in (array.tx, array.rx))
    spreads, axes = np.linalg.eigh(tx.T @ tx / len(tx) + rx.T @ rx / len(rx))
    extended = spreads > 1e-12 * spreads[-1]
    axes, widths = axes[:, extended], spreads[extended] ** -0.5
    counts = np.ceil(1 / (step * widths))
    if not len(widths) or (2 * counts + 1).prod() * (len(tx) + len(rx)) > _MOST_GRID_ENTRIES:
        return None
    lines = (np.linspace(-1, 1, 2 * int(count) + 1) for count in counts)
    grid = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(widths))
    grid, tx, rx = grid[(grid**2).sum(axis=1) <= 1], tx @ axes, rx @ axes
    slopes = (tx[:, None] + rx).reshape(-1, len(widths))
    places = len(np.unique(slopes.round(6), axis=0))
    sides = (np.exp(1j * (grid @ side.T)) for side in (tx, rx))
    return Manifold(axes, slopes.T.copy(), places, widths, 1 / counts, grid, *sides)


def off_look(sines: Annotated[Reals, "directions axes"], look: Reals) -> Reals:
    """The angle in degrees between each direction and the look. A line sees cones as directions."""
    ahead = np.sqrt(np.maximum(1 - (sines**2).sum(axis=1), 0) * max(1 - look @ look, 0))
    cosine = (sines @ look + ahead) / np.sqrt(np.maximum((sines**2).sum(axis=1), 1))
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))
