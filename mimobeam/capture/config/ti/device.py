"""What every dialect says, in the terms of TI's mmWaveLink interface, and their shared checks."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from beamformer import InputError
from mimobeam.capture.config.numerals import mask_of, whole

log = logging.getLogger("mimobeam")

PHASE_STEP_DEG = 5.625  # of a transmitter's phase shifter

# A setting that we do not know is refused if its name refers to the chirps or to the raw stream.
_OF_THE_DATA = re.compile(
    "chirp|adc|lvds|lane|phase|bpm|ddm|mimo|dither|frame|profile|burst|sampl|loopback|cont[ms]",
    re.I,
)


class Profile(NamedTuple):
    """A kind of chirp."""

    start_ghz: float
    idle_us: float
    adc_start_us: float
    ramp_us: float
    slope_mhz_us: float
    samples: float
    rate_ksps: float
    phases_deg: tuple[float, ...] = ()  # of each transmitter
    gains: tuple[float, ...] = ()  # whatever sets the levels; it is only compared


class Chirps(NamedTuple):
    """A range of the chirp table. The variations add to the profile."""

    first: float
    last: float
    profile: float
    tx_mask: float
    start_mhz: float = 0
    slope_khz_us: float = 0
    idle_us: float = 0
    adc_start_us: float = 0


class Phases(NamedTuple):
    """Each transmitter's phase shift, in a range of the chirp table."""

    first: float
    last: float
    degrees: tuple[float, ...]


class Subframe(NamedTuple):
    """Bursts of loops over a range of the chirp table. A plain frame is one burst."""

    first: float
    chirps: float
    loops: float
    period_ms: float
    bursts: float = 1
    burst_ms: float = 0
    burst_offset: float = 0  # by which each burst moves on in the table
    profile: float | None = None  # forced on all its chirps


_Row = TypeVar("_Row", Chirps, Phases)


@dataclass
class Device:
    """A radar, as it has been set up."""

    rx_mask: float
    profiles: dict[float, Profile]
    chirps: list[Chirps]
    subframes: list[Subframe]
    frames: float  # 0 if it runs until it is stopped
    signs: list[Phases] = field(default_factory=list)  # binary phase modulation
    shifts: list[Phases] = field(default_factory=list)  # the phase shifter, chirp by chirp
    bits: float = 2  # 0, 1 and 2 stand for 12, 14 and 16
    real: bool = False
    iq_swap: bool = False
    interleaved: bool | None = None
    lanes: int | None = None
    lvds: bool = True  # whether its raw stream is of plain words at all
    headers: set[int] = field(default_factory=set)  # the subframes whose chirps have one
    unreadable: list[str] = field(default_factory=list)  # why its raw stream cannot be read

    def check_packets(self, setting: str, first: float, second: float) -> None:
        """The first packet of a chirp must hold its samples alone, and the second nothing."""
        if first not in (0, 1) or second:
            self.unreadable.append(
                f"{setting} ({int(first):#x}, {int(second):#x}) mixes chirp parameters or quality "
                "data (CP_ADC, ADC_CP, CP_ADC_CQ, CP_CQ) with the samples; record with ADC_ONLY"
            )

    def check_lanes(self, setting: str, lane_format: float, plain: bool) -> None:
        """A DCA1000 takes lanes in their own order, with the highest bit first and no checksum."""
        if lane_format or not plain:
            self.unreadable.append(f"{setting} must be lane format 0, MSB first, with no CRC")


def by_chirp(rows: Sequence[_Row], chirps: range) -> dict[int, _Row]:
    """The row that holds for each of these chirps. A later row replaces an earlier one."""
    return {n: row for row in rows for n in chirps if row.first <= n <= row.last}


def plain_frame(first: float, last: float, loops: float, period_ms: float) -> list[Subframe]:
    """A frame that has no subframes."""
    return [Subframe(first, last - first + 1, loops, period_ms)]


def advanced_subframe(values: Sequence[float], forced: bool) -> Subframe:
    """From the nine settings of `rlSubFrameCfg_t`, in their order."""
    profile, first, chirps, loops, burst_ms, offset, bursts, burst_loops, period_ms = values
    every_burst, offset = bursts * burst_loops, offset * (bursts > 1)
    subframe = Subframe(first, chirps, loops, period_ms, every_burst, burst_ms, offset)
    return subframe._replace(profile=profile) if forced else subframe


def studio_chirps(values: Sequence[float], switches: Sequence[float]) -> Chirps:
    """From the fields of Studio's window: the range, profile and variations, and the switches."""
    first, last, profile, start_mhz, slope, idle_us, adc_start_us = values
    if slope:  # Studio's window and its reference give it in different units
        raise InputError("chirps that vary their slope (freqSlopeVar) cannot be read")
    return Chirps(first, last, profile, mask_of(switches), start_mhz, 0, idle_us, adc_start_us)


def shifted_phases(first: float, last: float, *steps: float) -> Phases:
    """From each transmitter's setting of the phase shifter."""
    return Phases(first, last, tuple(PHASE_STEP_DEG * step for step in steps))


def binary_phases(first: float, last: float, value: float) -> Phases:
    """`constBpmVal` has two bits for each transmitter. The upper one inverts it while it is on."""
    bits = whole("constBpmVal", value, 2**16 - 1)
    return Phases(first, last, tuple(180.0 * (bits >> 2 * tx + 1 & 1) for tx in range(4)))


def packed_phases(value: float) -> tuple[float, ...]:
    """`txPhaseShifter` has a byte for each transmitter, of which the upper six bits count."""
    bits = whole("txPhaseShifter", value, 2**32 - 1)
    return tuple(PHASE_STEP_DEG * (bits >> 8 * tx + 2 & 63) for tx in range(4))


def is_real(setting: str, adc_format: float) -> bool:
    """1 and 2 are complex, without the image band and with it; 3 is complex words with Q zero."""
    if adc_format not in (0, 1, 2):
        raise InputError(f"{setting} asks for ADC format {adc_format:g}, which cannot be read")
    return adc_format == 0


def report_unknown(names: dict[str, str], remedy: str) -> None:
    """Settings that are neither used nor known to be harmless, each with where it stands."""
    for name, where in names.items():
        if _OF_THE_DATA.search(name):
            raise InputError(
                f"{where}{name:.60} may change the samples, in a way that cannot be read; "
                f"if it does not, {remedy}"
            )
    if names:
        listed = ", ".join(name[:60] for name in list(names)[:20])
        log.warning("unknown settings, which are taken to leave the samples alone: %s", listed)
