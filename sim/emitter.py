"""A source in a scene without `[sensor]`: a plane wave of a given power, and its truth."""

from typing import Any

import numpy as np
import simpy

from beamformer.model.truth import BY_ROW, EmitterTruth, Kind
from beamformer.types import Matrix, Reals, Tensor
from sim.actor import Actor
from sim.hardware import Hardware
from sim.reflection import Reflection
from sim.scene import Interferer, Jammer, Scene, Target
from sim.streams import Stream

_KINDS: dict[type, Kind] = {Target: "target", Interferer: "interferer", Jammer: "jammer"}


class Emitter(Actor):
    """One target, interferer or jammer.

    Attributes:
        reflection: Its echo over slow time. A jammer has none.
    """

    def __init__(
        self,
        env: simpy.Environment,
        source: Target | Interferer | Jammer,
        scene: Scene,
        hardware: Hardware,
        stream: Stream,
    ) -> None:
        super().__init__(env, source, scene, hardware, stream)
        self._has_elevation = bool(scene.radar or scene.array.planar or source.start_elevation_deg)
        power_db = source.snr_db if isinstance(source, Target) else source.inr_db
        assert power_db is not None
        self._power = 10 ** (power_db / 10)
        self._held: EmitterTruth | None = None  # one row, while nothing changes but the range
        self.reflection: Reflection | None = None
        if not isinstance(source, Jammer):
            self.reflection = Reflection(source, scene, stream, self._start_turns)

    def truth(self, first: int, pulses: int) -> EmitterTruth:
        """The truth during these pulses, which must not span an event."""
        if self.leg.turning or self._drift:
            return self._state(np.arange(first, first + pulses))
        held = self._held = self._held or self._state(np.array([first]))
        if not self.leg.moving:
            return held
        range_m = self.leg.at(self._timing.time_s(np.arange(first, first + pulses))).range_m
        columns = {name: _repeated(getattr(held, name), pulses) for name in BY_ROW}
        columns["range_m"] = range_m
        return EmitterTruth(held.kind, held.power, **columns, fading_paths=held.fading_paths)

    def signature(self, truth: EmitterTruth) -> Matrix:
        """The actual steering vector in its latest `truth`: a row each pulse, or one for all."""
        return (self._held or truth).signature(self._hardware.channel_gain)

    def echoes(self, truth: EmitterTruth) -> list[tuple[Reflection, Matrix]]:
        """A reflector's coefficient and steering vector, for each part of it that fades apart."""
        assert self.reflection is not None
        return [(self.reflection, self.signature(truth))]

    def _state(self, index: Reals) -> EmitterTruth:
        angle_deg, elevation_deg, range_m, velocity_m_s = self.leg.at(self._timing.time_s(index))
        tx, rx = (self.waves(side, angle_deg, elevation_deg, index) for side in (0, 1))
        if np.abs(angle_deg).max() > 90:  # the array cannot tell behind from in front
            angle_deg = np.rad2deg(np.arcsin(np.sin(np.deg2rad(angle_deg))))
        if self.reflection is None:
            range_m = velocity_m_s = None
        else:
            tx = self.reflection.delayed(tx, velocity_m_s)
            if velocity_m_s is None:
                velocity_m_s = self.reflection.implied_velocity_m_s
        elevations = elevation_deg if self._has_elevation else None
        columns = angle_deg, tx, rx, elevations, range_m, velocity_m_s
        power = self._power if self.on else 0.0
        rows = (_repeated(column, len(index)) for column in columns)
        return EmitterTruth(_KINDS[type(self._source)], power, *rows)

    def _changed(self) -> None:
        self._held = None


def _repeated(column: Tensor | None, rows: int) -> Any:
    return column if column is None or len(column) == rows else column.repeat(rows, axis=0)
