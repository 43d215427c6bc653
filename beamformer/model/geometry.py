"""Antenna arrays along a line or in a plane, and their steering vectors."""

from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from beamformer.settings import Settings, one_message
from beamformer.types import Complex, Reals, Tensor

MAX_ELEMENTS = 512
MAX_CHANNELS = 4096

_Position = Annotated[float, Field(ge=-1e6, le=1e6)]
_Positions = Annotated[
    tuple[_Position, ...] | tuple[tuple[_Position, _Position], ...] | None,
    Field(min_length=1, max_length=MAX_ELEMENTS),
    one_message(
        f"should be a list of 1 to {MAX_ELEMENTS} finite numbers within ±1e6, "
        "or of [x, z] pairs of them"
    ),
]


def steering(
    positions: Reals, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
) -> Annotated[Complex, "*directions elements"]:
    """The response to a plane wave, a[m] = exp(+j·2π·(x_m·cos(el)·sin(az) + z_m·sin(el))).

    Args:
        positions: In wavelengths: x as (elements,), or x and z as (elements, 2).
        angle_deg: The azimuth from broadside, positive towards +x.
        elevation_deg: Positive towards +z. It is broadcast against the azimuth.
    """
    elevation = np.deg2rad(np.asarray(elevation_deg, dtype=float))
    across = np.sin(np.deg2rad(np.asarray(angle_deg, dtype=float))) * np.cos(elevation)
    if positions.ndim == 1:
        return np.exp(2j * np.pi * np.multiply.outer(across, positions))
    turns = np.multiply.outer(across, positions[:, 0])
    return np.exp(2j * np.pi * (turns + np.multiply.outer(np.sin(elevation), positions[:, 1])))


def virtual(tx: Tensor, rx: Tensor) -> Tensor:
    """tx ⊗ rx over the last axis, so that channel `t·Mr + r` pairs transmitter t, receiver r."""
    pairs = tx[..., :, None] * rx[..., None, :]
    return pairs.reshape(*pairs.shape[:-2], tx.shape[-1] * rx.shape[-1])


class LinearArray(Settings):
    """One side's elements: evenly spaced on a line, or anywhere on a line or in a plane."""

    elements: int | None = Field(
        None, ge=1, le=MAX_ELEMENTS, description="Number of evenly spaced elements."
    )
    spacing: float = Field(0.5, gt=0, le=1e3, description="Their spacing, in wavelengths.")
    positions: _Positions = Field(
        None,
        description="Instead of `elements`: each element's `x`, or `[x, z]`, in wavelengths.",
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.elements is None) == (self.positions is None):
            raise ValueError("give either elements (and spacing) or positions")
        if self.positions is not None and self.spacing != 0.5:
            raise ValueError("spacing goes with elements, not with positions")
        return self

    @property
    def size(self) -> int:
        """The number of elements, M."""
        return self.elements or len(self.positions or ())

    @property
    def coordinates(self) -> Reals:
        """Each element's x in wavelengths, whichever way the array was given."""
        return np.ascontiguousarray(self.points[:, 0])

    @property
    def points(self) -> Annotated[Reals, "elements 2"]:
        """Each element's x and z, in wavelengths."""
        points = np.zeros((self.size, 2))
        if self.positions is None:
            points[:, 0] = np.arange(self.size) * self.spacing
        else:
            points[:, slice(2) if isinstance(self.positions[0], tuple) else 0] = self.positions
        return points

    @property
    def planar(self) -> bool:
        """Whether the elements are at more than one height."""
        return bool(np.ptp(self.points[:, 1]))

    def steering(
        self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> Annotated[Complex, "*directions elements"]:
        """The response to a plane wave from this azimuth and elevation, with ‖a‖² = M.

        a[m] = exp(+j·2π·(x_m·cos(el)·sin(az) + z_m·sin(el))). The two angles are broadcast.
        """
        return steering(self.points, angle_deg, elevation_deg)


class MimoArray(Settings):
    """A transmit and a receive array, close enough to see a source at the same angle."""

    tx: LinearArray = Field(description="The transmit array.")
    rx: LinearArray = Field(description="The receive array.")

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.channels > MAX_CHANNELS:
            raise ValueError(
                f"{self.tx.size} × {self.rx.size} = {self.channels} virtual channels "
                f"is over the limit of {MAX_CHANNELS}"
            )
        return self

    @property
    def channels(self) -> int:
        """The number of virtual channels, Mt·Mr."""
        return self.tx.size * self.rx.size

    @property
    def points(self) -> Annotated[Reals, "channels 2"]:
        """Each virtual channel's x and z, in wavelengths: its transmitter's plus its receiver's."""
        return (self.tx.points[:, None] + self.rx.points).reshape(-1, 2)

    @property
    def planar(self) -> bool:
        """Whether the virtual array has height, and so can measure elevation."""
        return self.tx.planar or self.rx.planar

    def steering(
        self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> Annotated[Complex, "*directions channels"]:
        """The virtual steering vector d = a_t ⊗ a_r, whose channel `t·Mr + r` pairs t with r."""
        direction = angle_deg, elevation_deg
        return virtual(self.tx.steering(*direction), self.rx.steering(*direction))


class Geometry(NamedTuple):
    """The presumed arrays, and the direction of a problem's steering vectors.

    Attributes:
        array: Where the elements are.
        angle_deg: The look direction's azimuth.
        elevation_deg: Its elevation.
    """

    array: MimoArray
    angle_deg: float
    elevation_deg: float = 0.0
