"""The settings of a simulated scene."""

import math
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamformer.model.block import MAX_PULSE_SAMPLES
from beamformer.model.geometry import MimoArray
from beamformer.model.mount import Mount
from beamformer.model.radar import COSINE_TERMS, SPEED_OF_LIGHT_M_S, Radar
from beamformer.settings import Settings, added
from sim.emitter_settings import (
    MAX_CUBE_DB,
    PER_FRAME,
    Decibels,
    Interferer,
    Jammer,
    Mismatch,
    Reflector,
    Source,
    Target,
)
from sim.first_sight import first_sight
from sim.sensor_checks import check_sensor, check_without_sensor, check_world
from sim.sensor_settings import MAX_OTHER_RADARS, MAX_WALLS, OtherRadar, Sensor, Wall

__all__ = [
    "MAX_PULSES", "Clutter", "Errors", "Interferer", "Jammer", "Mismatch", "Reflector", "Scene",
    "Source", "Target", "Waveform",
]  # fmt: skip

MAX_SOURCES = 256
MAX_PULSES = 10**15
MAX_WORKING_SAMPLES = 2**23  # in a pulse's fast time, or the clutter's patches: 128 MiB an array
REACH_GATES = 64  # the receiver's filter stops an echo that is further outside the gates


class Errors(Settings):
    """How the real arrays differ from the presumed ones. Drawn once, and seen by every source."""

    gain_db: float = Field(0, ge=0, le=20, description="Standard deviation of element gains.")
    phase_deg: float = Field(0, ge=0, le=360, description="Standard deviation of element phases.")
    position: float = Field(
        0, ge=0, le=10, description="Standard deviation of element positions, in wavelengths."
    )
    coupling: float = Field(
        0,
        ge=0,
        lt=1,
        description="Amplitude that leaks to a neighbour; its k-th power at k apart. Between "
        "`[x, z]` positions, k is their distance over the least on that side.",
    )
    channel_gain_db: float = Field(
        0, ge=0, le=20, description="As `gain_db`, for each transmit–receive pair: not separable."
    )
    channel_phase_deg: float = Field(
        0, ge=0, le=360, description="As `phase_deg`, for each transmit–receive pair."
    )
    failed_tx: tuple[int, ...] = Field((), description="Transmitters that send nothing, from 0.")
    failed_rx: tuple[int, ...] = Field((), description="Receivers that give only noise, from 0.")


class Waveform(Settings):
    """Simulate fast time: transmit these waveforms, and matched-filter what comes back."""

    kind: Literal["tones", "phase-codes"] = Field(
        "tones", description="Exactly orthogonal tones, or random phase codes that leak."
    )
    samples: int = Field(64, ge=1, le=16_384, description="Samples in a pulse; at least Mt.")


class Clutter(Settings):
    """Echoes of the ground: in every gate, and from every azimuth alike."""

    cnr_db: Decibels = Field(description="Mean power in each gate and channel, over the noise.")
    platform_m_s: float = Field(
        0,
        gt=-SPEED_OF_LIGHT_M_S,
        lt=SPEED_OF_LIGHT_M_S,
        description="The radar's own velocity along the array, towards positive angles.",
    )


class Scene(Settings):
    """Everything that decides the pulses, with a field for each of a scenario's keys that does.

    A gate holds y = Σ β·(ã_t ⊗ ã_r) + jamming + clutter + noise, over the reflectors' coefficients
    β and actual steering vectors ã (Zhang and Vorobyov, 2016). Tables may be given as dicts.
    """

    seed: int = Field(0, ge=0, lt=2**63, description="The same seed gives the same pulses.")
    pulses: int = Field(20_000, ge=1, le=MAX_PULSES, description="Length of the run.")
    prf_hz: float = Field(2000, ge=1e-3, le=1e9, description="Pulse repetition frequency.")
    noise: bool = Field(True, description="False leaves the receiver noise out of the snapshots.")
    array: MimoArray = Field(description="The presumed arrays.")
    radar: Radar | None = added(None, description="Range gates and frames.")
    target: Target | None = Field(None, description="The wanted source.")
    targets: tuple[Target, ...] = added(
        (), max_length=MAX_SOURCES, description="Several wanted sources, after any `target`."
    )
    interferers: tuple[Interferer, ...] = Field(
        (), max_length=MAX_SOURCES, description="Unwanted reflectors."
    )
    jammers: tuple[Jammer, ...] = Field((), max_length=MAX_SOURCES, description="Noise jammers.")
    clutter: Clutter | None = added(None, description="Ground clutter. It needs `radar`.")
    errors: Errors | None = Field(None, description="Faults of the arrays.")
    waveform: Waveform | None = Field(None, description="Simulate fast time as well.")
    sensor: Sensor | None = added(None, description="An FMCW radar. It makes the scene physical.")
    mount: Mount | None = added(None, description="The radar's height, and where it looks.")
    walls: tuple[Wall, ...] = added((), max_length=MAX_WALLS, description="They need `sensor`.")
    other_radars: tuple[OtherRadar, ...] = added(
        (), max_length=MAX_OTHER_RADARS, description="Other FMCW radars. They need `sensor`."
    )

    @model_validator(mode="after")
    def _fits_the_array(self) -> Self:
        tx, rx = self.array.tx.size, self.array.rx.size
        if self.waveform and self.waveform.samples < tx:
            raise ValueError(
                f"waveform.samples = {self.waveform.samples} cannot keep {tx} transmitters "
                f"apart: use at least {tx}"
            )
        if self.errors:
            sides = ("tx", self.errors.failed_tx, tx), ("rx", self.errors.failed_rx, rx)
            for side, failed, size in sides:
                if any(not 0 <= element < size for element in failed):
                    raise ValueError(f"errors.failed_{side} must name elements 0 to {size - 1}")
        return self

    @model_validator(mode="after")
    def _fits_the_radar(self) -> Self:
        if self.radar:
            self._check_radar(self.radar)
        if self.sensor:
            self._check_physical(self.sensor)
            return self
        check_without_sensor(dict(self.named_sources()), self.walls, self.other_radars)
        for name, source in self.named_sources():
            if isinstance(source, Reflector):
                _check_reflector(name, source, self.radar)
        if self.clutter and not self.radar:
            raise ValueError("[clutter] needs a [radar] table, for its gates and frames")
        if self.clutter and self.clutter.platform_m_s:
            _require(self.radar, "carrier_ghz", "clutter.platform_m_s")
        if self.radar:
            self._check_limits(self.radar)
        return self

    def _check_physical(self, sensor: Sensor) -> None:
        if self.clutter or self.waveform:
            raise ValueError(
                "[clutter] cannot go with [sensor]: use [[walls]], or a body file of scatterers"
                if self.clutter
                else "[waveform] cannot go with [sensor], whose waveform is the chirp"
            )
        radar = _require(self.radar, "carrier_ghz", "[sensor]")
        check_sensor(sensor, radar, self.array, self.prf_hz)
        check_world(dict(self.named_sources()), self.walls, sensor, radar, self.mount or Mount())

    def _check_radar(self, radar: Radar) -> None:
        channels, transmitters = self.array.channels, self.array.tx.size
        if radar.gates * channels > MAX_PULSE_SAMPLES:
            raise ValueError(
                f"radar.gates = {radar.gates} is over the limit of "
                f"{MAX_PULSE_SAMPLES // channels} for {channels} channels"
            )
        if radar.tx_delays is not None and len(radar.tx_delays) != transmitters:
            raise ValueError(
                f"radar.tx_delays has {len(radar.tx_delays)} values: "
                f"give one for each of the {transmitters} transmitters"
            )
        length_s = radar.frame_pulses / self.prf_hz
        if (radar.frame_period_s or math.inf) < length_s * (1 - 1e-6):
            raise ValueError(
                f"radar.frame_period_s = {radar.frame_period_s:g} is shorter than a frame: "
                f"{radar.frame_pulses} pulses at prf_hz = {self.prf_hz:g} take {length_s:g} s"
            )
        if self.waveform and self.waveform.kind != "tones" and radar.multiplex == "tdm":
            raise ValueError(
                f'waveform.kind = "{self.waveform.kind}" cannot leak between transmitters that '
                'take turns: use waveform.kind = "tones", or radar.multiplex = "orthogonal"'
            )

    def _check_limits(self, radar: Radar) -> None:
        powers = [("snr_db", target.snr_db) for target in self.all_targets]
        powers += [("inr_db", other.inr_db) for other in self.interferers + self.jammers]
        for key, power_db in powers + ([("cnr_db", self.clutter.cnr_db)] if self.clutter else []):
            if power_db is not None and power_db > MAX_CUBE_DB:
                raise ValueError(
                    f"{key} = {power_db:g} is over the limit of {MAX_CUBE_DB} for a scene with "
                    "[radar], whose single precision would round the noise away"
                )
        if self.clutter_patches * max(radar.gates, self.array.channels) > MAX_WORKING_SAMPLES:
            raise ValueError(
                f"[clutter] would need {self.clutter_patches:.3g} patches in each gate, which is "
                "too many: use a shorter array, or lower clutter.platform_m_s, "
                "radar.frame_pulses or radar.gates"
            )
        most = MAX_WORKING_SAMPLES // (sweep_steps(radar) * self.array.rx.size)
        if self.waveform and self.waveform.samples > most:
            raise ValueError(
                f"waveform.samples = {self.waveform.samples} is over the limit of {most} for "
                f"{radar.gates} gates and {self.array.rx.size} receivers"
            )

    def named_sources(self) -> Iterator[tuple[str, Source]]:
        """The sources and the other radars, each with its dotted key."""
        if self.target:
            yield "target", self.target
        for key in "targets", "interferers", "jammers", "other_radars":
            yield from ((f"{key}.{n}", source) for n, source in enumerate(getattr(self, key)))

    @property
    def all_targets(self) -> tuple[Target, ...]:
        """`target`, if there is one, then `targets`."""
        return (self.target, *self.targets) if self.target else self.targets

    @property
    def sources(self) -> tuple[Source, ...]:
        """The targets, interferers and jammers, in the order of the truth."""
        return (*self.all_targets, *self.interferers, *self.jammers)

    @property
    def simulated(self) -> bool:
        """Whether it has echoes, jamming or a sensor of its own."""
        return bool(self.sources or self.clutter or self.sensor)

    def start_of(self, source: Source) -> tuple[float | None, float, float]:
        """Its range, azimuth and elevation from the radar at time 0, for a beam to point at."""
        if self.sensor:
            return first_sight(source, self.mount or Mount())
        return source.start_range_m, source.start_deg, source.start_elevation_deg

    @property
    def clutter_patches(self) -> int:
        """How many patches of ground in a gate cannot be told from a continuum.

        N of them, even in azimuth, correlate two phase centres d wavelengths apart as J₀(2π·d),
        with an error of 2·J₂ₙ(2π·d). That vanishes once N is a little over π·d, for the widest d
        that the array and its travel in a frame give.
        """
        if not (self.clutter and self.radar):
            return 0
        extent = float(np.ptp(self.array.points[:, 0]))
        if speed := abs(self.clutter.platform_m_s):
            extent += 2 * speed / self.radar.wavelength_m * self.radar.frame_pulses / self.prf_hz
        return math.ceil(math.pi * extent + 6 * extent ** (1 / 3)) + 4


def sweep_steps(radar: Radar) -> int:
    """The frequency steps of a pulse in fast time: enough that no echo in reach aliases."""
    return 2 * (radar.gates + REACH_GATES)


def _check_reflector(name: str, reflector: Reflector, radar: Radar | None) -> None:
    if reflector.swerling in PER_FRAME and not radar:
        raise ValueError(
            f"{name}.swerling = {reflector.swerling} changes from frame to frame, "
            "so needs a [radar] table with frame_pulses"
        )
    if reflector.path or reflector.velocity_m_s is not None:
        _require(radar, "carrier_ghz", f"{name}.{'path' if reflector.path else 'velocity_m_s'}")
    if radar and abs(reflector.doppler_hz or 0) >= 2e9 * (radar.carrier_ghz or math.inf):
        raise ValueError(
            f"{name}.doppler_hz = {reflector.doppler_hz:g} is faster than light at "
            f"radar.carrier_ghz = {radar.carrier_ghz:g}"
        )
    if (span := reflector.range_span_m) is None:
        return
    radar = _require(radar, "gate_m", f"{name}.{'path' if reflector.path else 'range_m'}")
    main_lobe = len(COSINE_TERMS[radar.range_window])
    if span[1] <= radar.range_at(-main_lobe) or span[0] >= radar.range_at(
        radar.gates - 1 + main_lobe
    ):
        raise ValueError(
            f"{name} starts at {reflector.start_range_m:g} m and never comes into the gates, which "
            f"cover {radar.first_gate_m:g} to {radar.range_at(radar.gates - 1):g} m: move it, or "
            "change radar.gates, radar.gate_m or radar.first_gate_m"
        )


def _require(radar: Radar | None, key: str, user: str) -> Radar:
    if radar is None or getattr(radar, key) is None:
        raise ValueError(f"{user} needs radar.{key}")
    return radar
