"""A source with scattered paths around it, which keep their phases or fade apart."""

import math
from dataclasses import replace

import numpy as np
import simpy

from beamformer.model.geometry import steering
from beamformer.model.radar import Timing
from beamformer.model.truth import EmitterTruth
from beamformer.types import Matrix, Reals
from sim.emitter import Emitter
from sim.hardware import Hardware
from sim.reflection import Reflection, in_intervals
from sim.scene import Interferer, Jammer, Scene, Target
from sim.streams import Stream


class ScatteredEmitter(Emitter):
    """For the mismatch models `coherent` and `incoherent`.

    A scattered path leaves and returns at one azimuth, whose offset from the source's is Gaussian.
    Coherent paths are each as strong as the direct one, and have random phases. Incoherent ones
    share the source's power with it equally, and each has a coefficient β of its own.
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
        assert source.mismatch is not None
        self._model, self._seed = source.mismatch, int(stream.generator().integers(2**63))
        self._fading: list[Reflection] = []
        if self._model.model == "incoherent" and not isinstance(source, Jammer):
            streams = (Stream(self._seed, path) for path in range(self._model.paths))
            self._fading = [Reflection(source, scene, own, 0) for own in streams]

    def echoes(self, truth: EmitterTruth) -> list[tuple[Reflection, Matrix]]:
        signatures = (self._held or truth).signatures(self._hardware.channel_gain)
        assert self.reflection is not None
        return list(zip([self.reflection, *self._fading], signatures, strict=True))

    def _state(self, index: Reals) -> EmitterTruth:
        direct, model, cycle = super()._state(index), self._model, 0
        if model.redraw_s:
            length = max(Timing(self._timing.prf_hz).pulse_at(model.redraw_s), 1)
            cycle = int(in_intervals(self._timing, index[:1])[0] // length)
        rng = np.random.default_rng([self._seed, cycle])
        angle_deg = direct.angle_deg[:, None] + rng.normal(0, model.spread_deg, model.paths)
        elevation_deg = 0.0 if direct.elevation_deg is None else direct.elevation_deg[:, None]
        tx, rx = (
            side.respond(steering(side.positions, angle_deg, elevation_deg))
            for side in (self._hardware.tx, self._hardware.rx)
        )
        if self.reflection:
            tx = self.reflection.delayed(tx, direct.velocity_m_s)
        rx = rx * np.exp(2j * np.pi * rng.random((model.paths, 1)))
        return replace(
            direct,
            tx=np.concatenate([direct.tx, tx], axis=1),
            rx=np.concatenate([direct.rx, rx], axis=1) / math.sqrt(1 + len(self._fading)),
            fading_paths=len(self._fading),
        )


def emitter_of(
    env: simpy.Environment,
    source: Target | Interferer | Jammer,
    scene: Scene,
    hardware: Hardware,
    stream: Stream,
) -> Emitter:
    """Of the class that the source's mismatch calls for."""
    kind = ScatteredEmitter if source.mismatch and source.mismatch.adds_paths else Emitter
    return kind(env, source, scene, hardware, stream)
