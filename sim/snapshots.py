"""One gate, in double precision: y = Σ β·(ã_t ⊗ ã_r) + jamming + noise."""

import math
from collections.abc import Sequence

import numpy as np

from beamformer.model.truth import Truth
from beamformer.types import Snapshots, Tensor
from sim.emitter import Emitter
from sim.scene import Scene
from sim.streams import Stream
from sim.waveforms import WaveformSet

_BLOCK_SAMPLES = 100_000  # enough to hide Python's overhead, few enough to stay in the cache


class SnapshotRenderer:
    """Makes the samples of a scene without a `[radar]`."""

    def __init__(self, scene: Scene, noise: Stream, waveforms: WaveformSet | None) -> None:
        self._noise, self._waveforms = noise if scene.noise else None, waveforms
        self._m_t, self._m_r = m_t, m_r = scene.array.tx.size, scene.array.rx.size
        snapshot = (waveforms.samples if waveforms else m_t) * m_r
        truth = sum(source.path_count for source in scene.sources) * (m_t + m_r)
        self.longest_block = min(max(_BLOCK_SAMPLES // max(snapshot, truth // 8), 1), 4096)

    def render(
        self, emitters: Sequence[Emitter], truth: Truth, first: int, pulses: int
    ) -> Snapshots:
        """The pulses from `first`, during which `truth` holds."""
        m_t, m_r = self._m_t, self._m_r
        if self._waveforms is None:
            snapshots = self._background(emitters, truth, first, pulses, m_t).reshape(pulses, -1)
            _add_echoes(snapshots, emitters, truth, first)
            return snapshots
        paths = np.zeros((pulses, m_t * m_r), dtype=complex)
        _add_echoes(paths, emitters, truth, first)
        received = self._background(emitters, truth, first, pulses, self._waveforms.samples)
        received += self._waveforms.transmit(paths.reshape(pulses, m_t, m_r))
        return self._waveforms.matched_filter(received)

    def _background(
        self, emitters: Sequence[Emitter], truth: Truth, first: int, pulses: int, rows: int
    ) -> Tensor:
        """Noise and jamming, (pulses, rows, Mr). Both are white over fast time or transmitters."""
        shape = (pulses, rows, self._m_r)
        total = self._noise.gaussian(first, *shape) if self._noise else np.zeros(shape, complex)
        for emitter, state in zip(emitters, truth.emitters, strict=True):
            if state.kind == "jammer" and state.power:
                signal = math.sqrt(state.power) * emitter.stream.gaussian(first, pulses, rows, 1)
                total += signal * state.rx.sum(axis=1, keepdims=True)
        return total


def _add_echoes(
    snapshots: Snapshots, emitters: Sequence[Emitter], truth: Truth, first: int
) -> None:
    from sim.kernels import add_echo

    for emitter, state in zip(emitters, truth.emitters, strict=True):
        if emitter.reflection and state.power:
            for reflection, signature in emitter.echoes(state):
                add_echo(
                    snapshots, reflection.coefficients(state, first, len(snapshots)), signature
                )
