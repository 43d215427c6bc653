"""A reflector's echo over slow time: its Doppler shift and its fluctuation."""

import math

import numpy as np

from beamformer.model.radar import Timing
from beamformer.model.truth import EmitterTruth
from beamformer.types import Matrix, Reals, Tensor
from sim.emitter_settings import PER_FRAME, PER_PULSE, Reflector
from sim.scene import Scene
from sim.streams import Stream


class Reflection:
    """The coefficient β of one target or interferer. Its phase turns by 4π·range/λ."""

    def __init__(self, source: Reflector, scene: Scene, stream: Stream, start_turns: float) -> None:
        self.swerling = source.swerling_case
        self._stream, self._start_turns, self._on_path = stream, start_turns, bool(source.path)
        self._timing = Timing.of(scene.prf_hz, scene.radar)
        self._half_wave_m = scene.radar.wavelength_m / 2 if scene.radar else math.nan
        self._doppler_hz = source.doppler_hz or 0.0
        if source.velocity_m_s:
            self._doppler_hz = source.velocity_m_s / self._half_wave_m
        self._delays_s: Reals | None = None
        if scene.radar and scene.radar.multiplex == "tdm":
            self._delays_s = scene.radar.delays(scene.array.tx.size) / scene.prf_hz

        self.implied_velocity_m_s: Reals | None = None  # for a reflector that is given none
        if source.doppler_hz is None and source.range_m is not None:
            self.implied_velocity_m_s = np.zeros(1)
        elif source.doppler_hz is not None and not math.isnan(self._half_wave_m):
            self.implied_velocity_m_s = np.array([source.doppler_hz * self._half_wave_m])

    def coefficients(self, truth: EmitterTruth, first: int, pulses: int, *gates: int) -> Tensor:
        """β for pulses of one frame, (pulses,). With `gates`, each gate fluctuates apart."""
        amplitude = math.sqrt(truth.power)
        if self.swerling in PER_PULSE:
            return amplitude * fluctuation(self._stream, self.swerling, first, pulses, *gates)
        if self._on_path and truth.range_m is not None:
            turns = np.broadcast_to(truth.range_m / self._half_wave_m % 1, pulses)
        else:
            intervals = in_intervals(self._timing, np.arange(first, first + pulses))
            turns = intervals * (self._doppler_hz / self._timing.prf_hz) % 1
        tone = amplitude * np.exp(2j * np.pi * (turns + self._start_turns))
        tone = tone[:, None] if gates else tone
        if self.swerling in PER_FRAME:
            return tone * fluctuation(
                self._stream, self.swerling, first // self._timing.frame_pulses, 1, *gates
            )
        return tone

    def delayed(self, tx: Tensor, velocity_m_s: Reals | None) -> Tensor:
        """(rows, paths, Mt) with the phase that the echo gains until each transmitter's turn."""
        if self._delays_s is None:
            return tx
        doppler_hz = np.array([self._doppler_hz])
        if velocity_m_s is not None:
            doppler_hz = velocity_m_s / self._half_wave_m
        phases: Matrix = np.exp(2j * np.pi * np.outer(doppler_hz, self._delays_s))
        return tx * phases[:, None]


def fluctuation(stream: Stream, swerling: int, first: int, draws: int, *shape: int) -> Tensor:
    """Of mean power 1: chi-squared with two degrees of freedom, or four."""
    if swerling <= 2:
        return stream.gaussian(first, draws, *shape)
    pair = stream.gaussian(first, draws, *shape, 2)
    return np.sqrt((np.abs(pair) ** 2).mean(axis=-1)) * np.exp(1j * np.angle(pair[..., 0]))


def in_intervals(timing: Timing, pulse: Reals) -> Reals:
    """The time of these pulses in pulse intervals: their index, but for the pauses."""
    if not timing.pause_s:
        return pulse
    return pulse + pulse // timing.frame_pulses * (timing.pause_s * timing.prf_hz)
