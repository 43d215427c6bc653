"""The `[radar]` table: carrier, range gates, frames, and how the transmitters share a pulse."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from beamformer.model.block import MAX_PULSE_SAMPLES
from beamformer.model.geometry import MAX_ELEMENTS
from beamformer.settings import Settings, added
from beamformer.types import Reals

SPEED_OF_LIGHT_M_S = 299_792_458.0

Taper = Literal["hann", "hamming", "blackman", "none"]
DopplerSign = Literal["receding", "approaching"]
_Sidelobes = tuple[Annotated[int, Field(ge=1)], Annotated[float, Field(le=0)]]

# Each window as Σ cₖ·cos(2π·k·t) over |t| ≤ ½.
COSINE_TERMS: dict[Taper, tuple[float, ...]] = {
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
    "none": (1.0,),
}


def noise_bandwidth(window: Taper) -> float:
    """In bins. The window costs this factor in SNR (Harris, 1978)."""
    centre, *terms = COSINE_TERMS[window]
    return 1 + sum(term**2 for term in terms) / (2 * centre**2)


class Radar(Settings):
    """What turns gates and Doppler lines into metres and velocities."""

    carrier_ghz: float | None = Field(
        None, gt=0, lt=1e9, description="Carrier frequency. Velocities need it."
    )
    gates: int = Field(1, ge=1, le=MAX_PULSE_SAMPLES, description="Number of range gates.")
    gate_m: float | None = Field(None, gt=0, le=1e9, description="Their spacing. Ranges need it.")
    first_gate_m: float = Field(0, ge=0, le=1e9, description="The range of gate 0.")
    range_window: Taper = Field(
        "hann", description="The window of range compression, which spreads an echo over gates."
    )
    frame_pulses: int = Field(64, ge=1, le=2**26, description="Pulses in a coherent interval.")
    frame_period_s: float | None = Field(
        None, gt=0, le=1e9, description="From one frame's start to the next. Default: back to back."
    )
    multiplex: Literal["orthogonal", "tdm"] = Field(
        "orthogonal", description="Whether transmitters send at once, or take turns in each pulse."
    )
    tx_delays: tuple[Annotated[float, Field(ge=0, lt=1)], ...] | None = Field(
        None,
        max_length=MAX_ELEMENTS,
        description="`tdm`: each transmitter's turn, as a share of the pulse interval. "
        "Default: evenly, in order.",
    )
    range_sidelobes: tuple[_Sidelobes, ...] = added(
        (),
        max_length=256,
        description="Pairs `[gates, dB]`: within so many gates of an echo, its sidelobes may be "
        "this high, and so give no points. `capture.replica` fills it in.",
    )
    positive_doppler: DopplerSign = added(
        "receding", description="What a positive Doppler frequency means, in samples of your own."
    )

    @model_validator(mode="after")
    def _turns_need_tdm(self) -> Self:
        if self.tx_delays is not None and self.multiplex != "tdm":
            raise ValueError("tx_delays needs multiplex = 'tdm'")
        return self

    @property
    def wavelength_m(self) -> float:
        """NaN without a carrier, as are the velocities that follow from it."""
        return SPEED_OF_LIGHT_M_S / (1e9 * self.carrier_ghz) if self.carrier_ghz else math.nan

    @property
    def m_s_per_hz(self) -> float:
        """The velocity, positive when receding, of a Doppler of 1 Hz: ±λ/2."""
        return self.wavelength_m / (2 if self.positive_doppler == "receding" else -2)

    def range_at(self, gate: Any) -> Any:
        """The range in metres of a gate, which may be fractional. NaN without `gate_m`."""
        return self.first_gate_m + gate * (self.gate_m or math.nan)

    def gate_at(self, range_m: Any) -> Any:
        """The inverse of `range_at`."""
        return (range_m - self.first_gate_m) / (self.gate_m or math.nan)

    def delays(self, transmitters: int) -> Annotated[Reals, "transmitters"]:
        """When each transmitter sends, in pulse intervals after the pulse begins.

        An echo of f cycles a pulse gains the phase exp(+j·2π·f·delay) from it.
        """
        if self.tx_delays is not None:
            return np.array(self.tx_delays)
        return np.arange(transmitters) / transmitters * (self.multiplex == "tdm")

    def gate_response(self, offset: ArrayLike) -> Reals:
        """An echo's amplitude this many gates from its centre, where it is 1.

        It is the transform of `range_window`: a sum of shifted sincs (Harris, 1978).
        """
        offset, (centre, *terms) = np.asarray(offset, float), COSINE_TERMS[self.range_window]
        response = np.sinc(offset)
        for k, term in enumerate(terms, start=1):
            response = response + term / (2 * centre) * (np.sinc(offset - k) + np.sinc(offset + k))
        return response


@dataclass(frozen=True)
class Timing:
    """When each pulse of the radar's clock is sent. Frames may have pauses between them."""

    prf_hz: float
    frame_pulses: int = 1
    pause_s: float = 0.0  # between frames

    @classmethod
    def of(cls, prf_hz: float, radar: Radar | None) -> Self:
        """Without a `[radar]` table, pulses follow one another evenly."""
        if radar is None:
            return cls(prf_hz)
        length_s = radar.frame_pulses / prf_hz
        return cls(prf_hz, radar.frame_pulses, max((radar.frame_period_s or 0) - length_s, 0.0))

    @property
    def frame_period_s(self) -> float:
        """From one frame's start to the next."""
        return self.frame_pulses / self.prf_hz + self.pause_s

    def time_s(self, pulse: Any) -> Any:
        """When a pulse, or each of an array of them, is sent."""
        return pulse / self.prf_hz + pulse // self.frame_pulses * self.pause_s

    def end_s(self, stop: int) -> float:
        """When the pulses before `stop` are over."""
        return stop / self.prf_hz + max(stop - 1, 0) // self.frame_pulses * self.pause_s

    def frame_time_s(self, frame: int) -> float:
        """The middle of a frame, which is when its measurements hold."""
        return self.time_s(frame * self.frame_pulses) + (self.frame_pulses - 1) / (2 * self.prf_hz)

    def pulse_at(self, time_s: float) -> int:
        """The first pulse at or after a time."""
        if not self.pause_s:
            return math.ceil(round(time_s * self.prf_hz, 6))
        frame = math.floor(time_s / self.frame_period_s)
        within = math.ceil(round((time_s - frame * self.frame_period_s) * self.prf_hz, 6))
        return frame * self.frame_pulses + min(within, self.frame_pulses)
