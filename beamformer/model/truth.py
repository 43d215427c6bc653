"""The scene as it really is, which travels beside the pulses."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

from beamformer.model.geometry import virtual
from beamformer.types import Matrix, Reals, Tensor

Kind = Literal["target", "interferer", "jammer"]

BY_ROW = ("angle_deg", "tx", "rx", "elevation_deg", "range_m", "velocity_m_s")


@dataclass(frozen=True, eq=False)
class EmitterTruth:
    """A target, interferer or jammer during a block: a row for each pulse, or one for all."""

    kind: Kind
    power: float  # per virtual channel over the noise; 0 while switched off
    angle_deg: Reals  # (rows,), of the direct path
    tx: Tensor  # (rows, paths, Mt), with the phase of transmitters that take turns
    rx: Tensor  # (rows, paths, Mr)
    # Each (rows,), or None where the scene does not give it.
    elevation_deg: Reals | None = None
    range_m: Reals | None = None  # without one, it is in every gate
    velocity_m_s: Reals | None = None  # positive when receding
    # Of a body or a wall: (boxes, 2, 4). Each box holds some of its scatterers, between the least
    # and the greatest of their range, velocity, azimuth and elevation.
    extent: Reals | None = None
    fading_paths: int = field(default=0, kw_only=True)  # the last ones, which each fade apart

    @property
    def steady(self) -> bool:
        """Whether nothing changes during the block."""
        return len(self.angle_deg) == 1

    @property
    def place(self) -> tuple[float, float, float, float]:
        """Its first row's range, velocity, azimuth and elevation: NaN, or level, if not given."""
        return (
            math.nan if self.range_m is None else self.range_m[0],
            math.nan if self.velocity_m_s is None else self.velocity_m_s[0],
            self.angle_deg[0],
            0.0 if self.elevation_deg is None else self.elevation_deg[0],
        )

    def signature(self, channel_gain: Matrix | None = None) -> Matrix:
        """A reflector's actual steering vector, Σ tx ⊗ rx over its coherent paths: (rows, Mt·Mr).

        A jammer has none: it fills every transmit channel, and only Σ rx applies.
        """
        coherent = slice(self.tx.shape[1] - self.fading_paths)
        total = virtual(self.tx[:, coherent], self.rx[:, coherent]).sum(axis=1)
        return total if channel_gain is None else total * channel_gain.ravel()

    def signatures(self, channel_gain: Matrix | None = None) -> list[Matrix]:
        """`signature`, then each fading path's vector. Their coefficients are independent."""
        gain = 1 if channel_gain is None else channel_gain.ravel()
        fading = (virtual(self.tx[:, n], self.rx[:, n]) for n in range(-self.fading_paths, 0))
        return [self.signature(channel_gain), *(vector * gain for vector in fading)]

    def rows(self, start: int, stop: int) -> Self:
        """The emitter during part of its block."""
        if self.steady:
            return self
        arrays = {name: getattr(self, name) for name in BY_ROW}
        return replace(self, **{k: v[start:stop] for k, v in arrays.items() if v is not None})


@dataclass(frozen=True, eq=False)
class Echoes:
    """Every echo of a physical scene, as range compression leaves it, over noise of power 1.

    Those of one owner add in amplitude, and different owners in power.
    """

    owner: Reals  # (echoes,): its index among the emitters, or any other whole number
    doppler: Reals  # (echoes, Mt·Mr), in cycles a pulse
    gate: Reals  # (echoes, Mt·Mr): where it peaks
    peak: Matrix  # (echoes, Mt·Mr): its value there, at mean power


@dataclass(frozen=True, eq=False)
class Truth:
    """The scene as it really is. It scores the weights and never shapes them."""

    emitters: tuple[EmitterTruth, ...]
    channel_gain: Matrix | None = None  # (Mt, Mr): multiplies every reflector, pair by pair
    leakage: Matrix | None = None  # (Mt, Mt): the waveforms' correlation, if not the identity
    clutter: Matrix | None = None  # (rank, Mt·Mr): rows c, with Σ c·cᴴ its covariance in a gate
    echoes: Echoes | None = None  # for the SINR, they stand in for the reflectors' plane waves
    no_sinr: str | None = None  # why this truth cannot give an SINR

    @property
    def tracks(self) -> tuple[EmitterTruth, ...]:
        """Another name for `emitters`."""
        return self.emitters

    @cached_property
    def steady(self) -> bool:
        """Whether nothing changes during the block."""
        return all(emitter.steady for emitter in self.emitters)

    def rows(self, start: int, stop: int) -> Self:
        """The truth during part of its block: this very object if steady, so users can cache."""
        if self.steady:
            return self
        return replace(self, emitters=tuple(e.rows(start, stop) for e in self.emitters))
