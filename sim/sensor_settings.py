"""The settings of a physical scene: the radar, walls and other radars."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamformer.model.geometry import MAX_ELEMENTS
from beamformer.model.radar import SPEED_OF_LIGHT_M_S, Radar
from beamformer.settings import Settings
from beamformer.types import Reals
from sim.emitter_settings import MAX_CUBE_DB, Metres, Source

MAX_WALLS = 32
MAX_OTHER_RADARS = 16
BOLTZMANN_J_K = 1.380649e-23
REFERENCE_K = 290.0

_Positive = Annotated[float, Field(gt=0, lt=1e9)]
_Speed = Annotated[float, Field(ge=-1e5, le=1e5)]
_Width = Annotated[float, Field(ge=1, lt=180)]
_Antennas = Annotated[
    tuple[Annotated[int, Field(ge=0, lt=MAX_ELEMENTS)], ...],
    Field(min_length=1, max_length=MAX_ELEMENTS),
]
_Code = Annotated[tuple[Literal[-1, 0, 1], ...], Field(min_length=1, max_length=MAX_ELEMENTS)]


class Sensor(Settings):
    """An FMCW radar, from its transmitters to its ADC."""

    slope_mhz_us: _Positive = Field(description="Frequency slope. `config` fills it in.")
    sample_rate_msps: _Positive = Field(description="Samples a microsecond. So does `config`.")
    samples: int = Field(ge=4, le=65_536, description="Samples in a chirp. So does `config`.")
    period_us: _Positive = Field(description="From one chirp to the next. So does `config`.")
    config: str | None = Field(None, description="A radar's own configuration, as for a capture.")
    profile: int | None = Field(None, ge=0, description="Which of its profiles.")
    subframe: int | None = Field(None, ge=0, description="Which of its subframes, from 0.")
    board: str | None = Field(None, description="Gives `[array]`, as `capture.board` does.")
    tx_order: _Antennas | None = Field(
        None, description="The transmitters' numbers, in the order that they send."
    )
    rx_order: _Antennas | None = Field(None, description="The receivers in use, rising.")
    tx_codes: tuple[_Code, ...] | None = Field(
        None,
        min_length=1,
        max_length=MAX_ELEMENTS,
        description="Binary phase modulation, as in `capture.tx_codes`.",
    )
    starts_us: tuple[Annotated[float, Field(ge=0, lt=1e9)], ...] | None = Field(
        None,
        max_length=MAX_ELEMENTS,
        description="When each chirp of a pulse begins, if not evenly. `period_us` is the mean.",
    )
    real: bool = Field(False, description="The ADC takes real samples, which give half the gates.")
    power_dbm: float = Field(12, ge=-100, le=100, description="Of each transmitter.")
    gain_dbi: float = Field(10, ge=-50, le=80, description="Of each element, on boresight.")
    noise_figure_db: float = Field(14, ge=0, le=100, description="Of each receiver.")
    loss_db: float = Field(0, ge=0, le=200, description="Any other loss of the echoes.")
    beamwidth_deg: tuple[_Width, _Width] | None = Field(
        None,
        description="Each element's half-power width, as `[azimuth, elevation]`. Default: alike "
        "in all forward directions.",
    )
    bits: int | None = Field(
        None, ge=2, le=24, description="Of the ADC, whose counts the samples then are."
    )
    full_scale_db: float | None = Field(
        None, ge=0, le=150, description="The largest tone that does not clip, over the noise."
    )
    leakage_db: float | None = Field(
        None,
        ge=-100,
        le=MAX_CUBE_DB,
        description="What each receiver gets straight from a transmitter, in a sample, over the "
        "noise.",
    )
    iq_gain_db: float = Field(0, ge=-6, le=6, description="The gain of Q over that of I.")
    iq_phase_deg: float = Field(0, ge=-45, le=45, description="How far Q is out of quadrature.")
    phase_noise_dbc_hz: float | None = Field(
        None, ge=-200, le=-60, description="The oscillator's, at an offset of 1 MHz."
    )
    velocity_m_s: tuple[_Speed, _Speed] = Field(
        (0, 0), description="The radar's own `[vx, vy]` over the ground."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bits and self.full_scale_db is None:
            raise ValueError(
                f"bits = {self.bits} needs the ADC's largest tone over the noise, as with "
                f"sensor.full_scale_db = {max(6 * self.bits - 24, 6)}"
            )
        if self.real and (self.iq_gain_db or self.iq_phase_deg):
            raise ValueError("real samples have no Q, so leave out iq_gain_db and iq_phase_deg")
        if self.config is None and (self.profile, self.subframe) != (None, None):
            raise ValueError("profile and subframe choose from sensor.config, which is not given")
        if self.tx_order and len(set(self.tx_order)) < len(self.tx_order):
            raise ValueError("tx_order may name each transmitter only once")
        if self.rx_order and list(self.rx_order) != sorted(set(self.rx_order)):
            raise ValueError(f"rx_order must rise: use {sorted(set(self.rx_order))}")
        return self

    @property
    def gates(self) -> int:
        """The range bins that hold echoes."""
        return self.samples // 2 if self.real else self.samples

    @property
    def gate_m(self) -> float:
        """c·fs / (2·slope·samples)."""
        return SPEED_OF_LIGHT_M_S * self.sample_rate_msps / (2e6 * self.slope_mhz_us * self.samples)

    @property
    def noise_w(self) -> float:
        """In a sample: k·290 K·F·fs."""
        figure = 10 ** (self.noise_figure_db / 10)
        return BOLTZMANN_J_K * REFERENCE_K * figure * self.sample_rate_msps * 1e6

    @property
    def full_scale(self) -> float:
        """Where I and Q clip, over the noise's amplitude. A real tone peaks √2 higher."""
        if self.full_scale_db is None:
            return math.inf
        return 10 ** (self.full_scale_db / 20) * math.sqrt(1 + self.real)

    @property
    def counts(self) -> float:
        """The noise's amplitude in the samples: 1 without `bits`."""
        return (2 ** (self.bits - 1) - 1) / self.full_scale if self.bits else 1.0

    def echo_snr(self, wavelength_m: float) -> float:
        """The radar equation, P·G²·λ²·σ / ((4π)³·r⁴·L·N), for 1 m² at 1 m on boresight."""
        watts = 10 ** ((self.power_dbm - 30 + 2 * self.gain_dbi - self.loss_db) / 10)
        return watts * wavelength_m**2 / (4 * math.pi) ** 3 / self.noise_w

    def direct_snr(self, wavelength_m: float, eirp_dbm: float) -> float:
        """Friis's equation, EIRP·G·λ² / ((4π·r)²·N), for a transmitter at 1 m on boresight."""
        watts = 10 ** ((eirp_dbm - 30 + self.gain_dbi) / 10)
        return watts * (wavelength_m / (4 * math.pi)) ** 2 / self.noise_w

    def pattern(self, places: Annotated[Reals, "*times 3 places"]) -> Reals:
        """An element's power gain over that on boresight: cosᵐ(az)·cosⁿ(el), and 0 behind it."""
        x, y, z = np.moveaxis(places, -2, 0)
        if self.beamwidth_deg is None:
            return (y >= 0).astype(float)
        m, n = math.log(0.5) / np.log(np.cos(np.deg2rad(self.beamwidth_deg) / 2))
        flat = x * x + y * y + 1e-300
        return (y > 0) * (y * y / flat) ** (m / 2) * (flat / (flat + z * z)) ** (n / 2)

    def codes(self, transmitters: int) -> Annotated[Reals, "rows transmitters"]:
        """For each row of a pulse's samples, the sign of each transmitter of `[array]`."""
        codes = np.array(self.tx_codes, float) if self.tx_codes else np.eye(transmitters)
        return codes[:, np.argsort(self.tx_order)] if self.tx_order else codes

    def prf_hz(self, multiplex: str, transmitters: int) -> float:
        """A pulse is one chirp if the transmitters send at once, and otherwise their turns."""
        chirps = len(self.tx_codes or range(transmitters)) if multiplex == "tdm" else 1
        return 1e6 / (self.period_us * chirps)

    @property
    def sets_turns(self) -> bool:
        """Whether its own keys say when each transmitter sends, and not `radar.tx_delays`."""
        return bool(self.tx_order or self.tx_codes or self.starts_us)

    def starts(self, radar: Radar, transmitters: int) -> Annotated[Reals, "rows"]:
        """When each row of a pulse's samples is taken, as a share of the pulse interval."""
        if radar.multiplex != "tdm" or not self.sets_turns:
            return radar.delays(transmitters)
        rows = len(self.codes(transmitters))
        return np.divide(self.starts_us or self.period_us * np.arange(rows), rows * self.period_us)


class Wall(Settings):
    """A straight, upright wall or rail."""

    from_m: tuple[Metres, Metres] = Field(description="One end, as `[x, y]`.")
    to_m: tuple[Metres, Metres] = Field(description="The other end.")
    reflection_db: float | None = Field(
        None, ge=-100, le=0, description="The power that it mirrors. Default: no mirror paths."
    )
    rcs_dbsm_m: float | None = Field(
        None, ge=-100, le=60, description="Its own cross-section for each metre. Default: no echo."
    )

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if self.length_m < 1e-6:
            raise ValueError("from_m and to_m are the same place")
        if self.reflection_db is None and self.rcs_dbsm_m is None:
            raise ValueError("give reflection_db, rcs_dbsm_m or both: a wall casts no shadow")
        return self

    @property
    def length_m(self) -> float:
        """From end to end."""
        return math.dist(self.from_m, self.to_m)

    def scatterers(self, gate_m: float) -> int:
        """How many make its own echo: at least one for each gate's length."""
        return 0 if self.rcs_dbsm_m is None else math.ceil(min(self.length_m / gate_m, 1e18))


class OtherRadar(Source):
    """Another FMCW radar. It sweeps without a pause, and always points at ours."""

    range_m: float | None = Field(
        None, gt=0, le=1e9, description="Its range at time 0. `eirp_dbm` needs it, or a path."
    )
    velocity_m_s: _Speed | None = Field(None, description="Radial, and positive when receding.")
    slope_mhz_us: float = Field(ge=-1e6, le=1e6, description="Its slope, of either sign, or 0.")
    period_us: float = Field(ge=1, lt=1e9, description="From one of its chirps to the next.")
    carrier_ghz: _Positive | None = Field(
        None, description="The middle of its sweep. Default: our carrier."
    )
    delay_us: float | None = Field(
        None,
        gt=-1e9,
        lt=1e9,
        description="When the middle of one of its chirps arrives, after that of our first. "
        "Default: drawn at random.",
    )
    eirp_dbm: float | None = Field(None, ge=-100, le=120, description="Its power towards us.")
    inr_db: float | None = Field(
        None,
        ge=-200,
        le=MAX_CUBE_DB,
        description="Instead: its power in one sample of a burst, over the noise.",
    )

    _SET_BY_PATH = (*Source._SET_BY_PATH, "range_m", "velocity_m_s")

    @model_validator(mode="after")
    def _one_power(self) -> Self:
        if (self.eirp_dbm is None) == (self.inr_db is None):
            raise ValueError("give either eirp_dbm or inr_db")
        for key in "eirp_dbm", "velocity_m_s":
            if getattr(self, key) is not None and self.start_range_m is None:
                raise ValueError(f"{key} needs range_m")
        return self

    @property
    def start_range_m(self) -> float | None:
        """The range at time 0, or None for one that has only a direction."""
        return math.hypot(*self.path[0].place) if self.path else self.range_m

    @property
    def radial_m_s(self) -> float | None:
        """`velocity_m_s`."""
        return self.velocity_m_s
