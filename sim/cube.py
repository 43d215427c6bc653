"""Every gate, in single precision: what the sources and the noise leave after range compression.

An echo at a range goes over the gates as `Radar.gate_response`. Whatever fills the gates (noise,
jamming, clutter, a reflector without a range) starts as a field with a value at each whole gate,
and is spread by the same response, which at whole gates is a filter of a few taps.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamformer.model.radar import COSINE_TERMS, Radar
from beamformer.model.truth import EmitterTruth, Truth
from beamformer.types import Cube, Matrix, Reals, Tensor
from sim.clutter import Ground
from sim.emitter import Emitter
from sim.reflection import Reflection
from sim.scene import REACH_GATES, Scene
from sim.streams import Stream

_BLOCK_SAMPLES = 2**19  # a block has a truth of its own, which takes Python a while
_BATCH_SAMPLES = 2**16  # what is rendered at once stays in the cache


class _Reflector(NamedTuple):
    reflection: Reflection
    truth: EmitterTruth
    signature: Matrix


class Echoes(NamedTuple):
    """The reflectors that have a range, during some pulses."""

    gates: Reals  # (pulses, reflectors): where each is centred
    peaks: Tensor  # (pulses, reflectors, channels): its value there


class CubeRenderer:
    """Makes the samples of a scene with a `[radar]`."""

    def __init__(self, scene: Scene, radar: Radar, noise: Stream, ground: Ground | None) -> None:
        self._radar, self._noise, self._ground = radar, noise if scene.noise else None, ground
        self._m_t, self._m_r = scene.array.tx.size, scene.array.rx.size
        self._margin = len(COSINE_TERMS[radar.range_window]) - 1
        self._field_gates = radar.gates + 2 * self._margin
        self._taps = radar.gate_response(np.arange(-self._margin, self._margin + 1))
        self._unit_taps = (self._taps / np.linalg.norm(self._taps)).astype(np.float32)
        self._near_response = radar.gate_response([1, 2])

        channels, paths = scene.array.channels, sum(s.path_count for s in scene.sources)
        self.longest_block = max(_BLOCK_SAMPLES // (max(radar.gates, paths) * channels), 1)
        widest = max(self._field_gates, scene.clutter_patches) * max(channels, len(scene.sources))
        self._batch = max(_BATCH_SAMPLES // widest, 1)

    def render(self, emitters: Sequence[Emitter], truth: Truth, first: int, pulses: int) -> Cube:
        """Pulses of one frame, from `first`, during which `truth` holds."""
        ranged: list[_Reflector] = []
        spread: list[_Reflector] = []
        jammers = []
        for emitter, state in zip(emitters, truth.emitters, strict=True):
            if not state.power:
                continue
            if emitter.reflection is None:
                jammers.append((emitter.stream, _received(state, pulses)))
            else:
                parts = (_Reflector(own, state, vector) for own, vector in emitter.echoes(state))
                (spread if state.range_m is None else ranged).extend(parts)
        echoes = self._echoes(ranged, first, pulses)
        cube = np.empty((pulses, self._radar.gates, self._m_t * self._m_r), np.complex64)
        for low in range(0, pulses, self._batch):
            rows = slice(low, min(low + self._batch, pulses))
            out, start = cube[rows], first + low
            fields = [self._field(reflector, first, rows) for reflector in spread]
            if self._ground:
                fields.append(self._ground.echoes(start, len(out), self._field_gates))
            batch = Echoes(echoes.gates[rows], echoes.peaks[rows])
            self._receive(out, start, batch, fields, [(s, rx[rows]) for s, rx in jammers])
        return cube

    def _echoes(self, ranged: list[_Reflector], first: int, pulses: int) -> Echoes:
        # Silent ones make up two: with fewer, NumPy multiplies the matrices slowly, without BLAS.
        gates = np.zeros((pulses, max(len(ranged), 2)))
        peaks = np.zeros((*gates.shape, self._m_t * self._m_r), np.complex64)
        for number, (reflection, state, signature) in enumerate(ranged):
            gates[:, number] = self._radar.gate_at(state.range_m)
            peaks[:, number] = reflection.coefficients(state, first, pulses)[:, None] * signature
        within = gates.clip(-REACH_GATES, self._radar.gates - 1 + REACH_GATES)
        peaks[within != gates] = 0
        return Echoes(within, peaks)

    def _field(self, reflector: _Reflector, first: int, rows: slice) -> Tensor:
        """A reflector without a range, in some rows of the block that begins at `first`."""
        reflection, state, signature = reflector
        pulses, gates = rows.stop - rows.start, self._field_gates
        coefficients = reflection.coefficients(state, first + rows.start, pulses, gates)
        if not reflection.swerling:  # alike in all gates, which then add in amplitude, not in power
            coefficients = coefficients.repeat(gates, axis=1) / self._unit_taps.sum()
        signature = signature if len(signature) == 1 else signature[rows]
        return (coefficients[:, :, None] * signature[:, None]).astype(np.complex64)

    def _receive(
        self,
        out: Cube,
        first: int,
        echoes: Echoes,
        fields: list[Tensor],
        jammers: list[tuple[Stream, Tensor]],
    ) -> None:
        """Fill `out` with what range compression would give, written down directly."""
        from sim.cube_kernels import add_spread, fill_responses

        pulses, gates, channels = out.shape
        responses = np.empty((*echoes.gates.shape, gates), np.float32)
        fill_responses(responses.reshape(-1, gates), echoes.gates.ravel(), *self._near_response)
        np.matmul(responses.mT, echoes.peaks.view(np.float32), out=out.view(np.float32))

        field = self._background(first, pulses, self._field_gates * self._m_t, jammers)
        field = field.reshape(pulses, -1, channels)
        for other in fields:
            field += other
        add_spread(_flat(out), _flat(field), self._unit_taps, 2 * channels)

    def _background(
        self, first: int, pulses: int, rows: int, jammers: list[tuple[Stream, Tensor]]
    ) -> Tensor:
        """Noise and jamming, (pulses, rows, Mr), both white over the rows."""
        shape = pulses, rows, self._m_r
        noise = self._noise
        total = noise.gaussian_single(first, *shape) if noise else np.zeros(shape, np.complex64)
        for stream, received in jammers:
            signal = stream.gaussian_single(first, pulses, rows, 1)
            total += (signal.view(np.float32) @ received).view(np.complex64)
        return total


def _received(jammer: EmitterTruth, pulses: int) -> Reals:
    """What takes a jammer's real and imaginary parts to the receivers': (pulses, 2, 2·Mr)."""
    rx = math.sqrt(jammer.power) * jammer.rx.sum(axis=1, keepdims=True)
    parts = (rx * np.array([[1], [1j]])).astype(np.complex64).view(np.float32)
    return np.broadcast_to(parts, (pulses, *parts.shape[1:]))


def _flat(cube: Cube) -> Reals:
    return cube.reshape(len(cube), -1).view(np.float32)
