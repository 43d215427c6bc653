"""From a device's chirp table and frames to the `[capture]` keys of one kind of pulse."""

import logging
import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from beamformer import InputError
from mimobeam.capture.config.numerals import bits_of, whole
from mimobeam.capture.config.ti.device import Device, Profile, Subframe, by_chirp
from mimobeam.capture.config.ti.transmitters import transmitter_keys
from mimobeam.capture.raw.headers import usual_header_bytes
from mimobeam.capture.raw.layout import chirp_bytes
from mimobeam.settings.capture import MAX_PULSE_CHIRPS
from mimobeam.settings.text import Table

log = logging.getLogger("mimobeam")

_MOST_SLOTS = 16  # a longer cycle is a code or a dither, and would leave no Doppler to measure
_BAND_EDGE_GHZ = 70  # every device under it has two lanes
_SWEEP = {
    "start_ghz": "start frequency (startFreqVar)",
    "slope_mhz_us": "slope (freqSlopeVar)",
    "adc_start_us": "ADC start time (adcStartTimeVar)",
    "samples": "number of samples",
    "rate_ksps": "sample rate",
}


class _Chirp(NamedTuple):
    profile_id: float
    profile: Profile  # with the chirp's variations added
    phases_deg: tuple[tuple[int, float], ...]  # of each transmitter that is on
    size: int  # in the raw stream, with its header


class _Slot(NamedTuple):
    """A chirp that is kept, and what lies between it and the next one that is."""

    phases_deg: tuple[tuple[int, float], ...]
    gains: tuple[float, ...]
    interval_us: float
    skipped: int


def capture_keys(device: Device, profile: int | None, subframe: int | None) -> Table:
    """The layout and timing of the chosen chirps; by default, the first subframe's first kind."""
    receivers = bits_of(whole("the receiver mask", device.rx_mask, 2**16 - 1))
    if not (receivers and device.subframes):
        raise InputError("it needs a receiver and a frame")
    lanes = _lanes(device, len(receivers))
    loops = [_loop(device, n, lanes, len(receivers)) for n in range(len(device.subframes))]
    chosen = _chosen_subframe(loops, profile, subframe)
    timing, loop = device.subframes[chosen], loops[chosen]
    kept = _chosen_chirps(loop, profile)
    slots = _cycle(loop, kept)
    sweep, repeats = loop[kept[0]].profile, len(kept) // len(slots)
    pulses, pulse_us, splits = _pulses(timing, repeats, sum(slot.interval_us for slot in slots))

    sizes = [
        int(each.loops * each.bursts) * sum(chirp.size for chirp in chirps)
        for each, chirps in zip(device.subframes, loops, strict=True)
    ]
    skip = _skip(slots, sum(c.size for c in loop[: kept[0]]), sizes[:chosen], sizes[chosen + 1 :])
    if splits > 1 and len(sizes) > 1:
        device.unreadable.append("the subframe's bursts have pauses between them (numOfBurst)")
    frames = whole("the number of frames", device.frames, 65_535) * splits
    keys: Table = {
        "shape": [frames or -1, pulses, len(slots), len(receivers), int(sweep.samples)],
        "lanes": lanes if device.lvds else None,
        "iq_swap": device.iq_swap and not device.real,
        **transmitter_keys([slot.phases_deg for slot in slots]),
        "rx_order": receivers,
        "real": device.real or None,
        "bits": (12, 14, None)[whole("the ADC's width", device.bits, 2)],
        "skip": skip,
        "chirp": _chirp_keys(sweep, slots, pulse_us, device, splits),
    }
    if chosen in device.headers:
        size = chirp_bytes(lanes, len(receivers), int(sweep.samples), device.real)
        keys["chirp_header_bytes"] = usual_header_bytes(size)
    return {key: value for key, value in keys.items() if value is not None}


def _lanes(device: Device, receivers: int) -> int:
    """Two-lane devices store receiver after receiver; four-lane ones interleave them."""
    low_band = any(profile.start_ghz < _BAND_EDGE_GHZ for profile in device.profiles.values())
    lanes = device.lanes
    if lanes is None:
        lanes = 4 if device.interleaved and not low_band else 2
    if lanes not in (2, 4):
        device.unreadable.append(f"the number of LVDS lanes is {lanes}, not 2 or 4")
    elif lanes == 2 and device.interleaved and receivers > 1:
        device.unreadable.append("its 2 lanes carry interleaved receivers (chanInterleave is 0)")
    return 4 if lanes == 4 else 2


def _loop(device: Device, number: int, lanes: int, receivers: int) -> list[_Chirp]:
    subframe = device.subframes[number]
    first = whole("a frame's first chirp", subframe.first, MAX_PULSE_CHIRPS - 1)
    count = whole("the number of chirps in a loop", subframe.chirps, MAX_PULSE_CHIRPS - first)
    loops = whole("loops", subframe.loops, 65_535)
    if not (count and loops * whole("bursts", subframe.bursts, 2**20)):
        raise InputError("a frame with no chirps, loops or bursts is not possible")
    if subframe.bursts > 1 and subframe.burst_offset:
        raise InputError("bursts that move on in the table (chirpStartIdxOffset) cannot be read")
    indices = range(first, first + count)
    table = by_chirp(device.chirps, indices)
    shifts = by_chirp(device.signs, indices), by_chirp(device.shifts, indices)
    loop = []
    for index in indices:
        if (chirp := table.get(index)) is None:
            raise InputError(f"the frame uses chirp {index}, which is not defined")
        profile_id = chirp.profile if subframe.profile is None else subframe.profile
        if (base := device.profiles.get(profile_id)) is None:
            raise InputError(f"chirp {index} uses profile {profile_id:g}, which is not defined")
        profile = base._replace(
            start_ghz=base.start_ghz + chirp.start_mhz / 1e3,
            slope_mhz_us=base.slope_mhz_us + chirp.slope_khz_us / 1e3,
            idle_us=base.idle_us + chirp.idle_us,
            adc_start_us=base.adc_start_us + chirp.adc_start_us,
        )
        turns = base.phases_deg, *(rows[index].degrees for rows in shifts if index in rows)
        phases = tuple(
            (tx, sum(each[tx] for each in turns if tx < len(each)) % 360)
            for tx in bits_of(whole("a transmitter mask", chirp.tx_mask, 2**16 - 1))
        )
        samples = whole("the number of samples", profile.samples, 65_535)
        size = chirp_bytes(lanes, receivers, samples, device.real)
        header = usual_header_bytes(size) * (number in device.headers)
        loop.append(_Chirp(profile_id, profile, phases, size + header))
    return loop


def _chosen_subframe(loops: list[list[_Chirp]], profile: int | None, subframe: int | None) -> int:
    if subframe is not None:
        if subframe >= len(loops):
            raise InputError(f"capture.subframe = {subframe}, but the last is {len(loops) - 1}")
        return subframe
    fitting = [
        number
        for number, loop in enumerate(loops)
        if profile is None or any(chirp.profile_id == profile for chirp in loop)
    ]
    if len(fitting) > 1:
        log.warning(
            "the configuration has %d subframes, and only subframe %d is read; choose with "
            "capture.subframe = %d or capture.subframe = %d",
            *(len(loops), fitting[0], *fitting[:2]),
        )
    return fitting[0] if fitting else 0


def _chosen_chirps(loop: list[_Chirp], profile: int | None) -> list[int]:
    """Chirps can share a pulse if they sweep alike, whatever their profiles' other settings."""

    def differences(chirps: list[int]) -> list[str]:
        values = {key: {getattr(loop[n].profile, key) for n in chirps} for key in _SWEEP}
        return [_SWEEP[key] for key in _SWEEP if len(values[key]) > 1]

    used = list(dict.fromkeys(f"{chirp.profile_id:g}" for chirp in loop))
    kept = [n for n, chirp in enumerate(loop) if profile in (None, chirp.profile_id)]
    if not kept:
        raise InputError(f"capture.profile = {profile}, but the frame uses {' and '.join(used)}")
    if profile is None and len(used) > 1 and differences(kept):
        kept = [n for n in kept if loop[n].profile_id == loop[0].profile_id]
        log.warning(
            "the frame's profiles sweep differently, and only profile %s is read; choose with "
            "capture.profile = %s or capture.profile = %s",
            *(used[0], *used[:2]),
        )
    if varied := differences(kept):
        raise InputError(f"chirps that differ in {' and '.join(varied)} cannot be read together")
    return kept


def _cycle(loop: list[_Chirp], kept: list[int]) -> list[_Slot]:
    """The shortest run of chirps that repeats. A chirp's idle time comes before its ramp."""
    slots = []
    for here, following in zip(kept, [*kept[1:], kept[0] + len(loop)], strict=True):
        run = [loop[index % len(loop)] for index in range(here, following + 1)]
        interval_us = sum(chirp.profile.ramp_us for chirp in run[:-1])
        interval_us += sum(chirp.profile.idle_us for chirp in run[1:])
        skipped = sum(chirp.size for chirp in run[1:-1])
        slots.append(_Slot(run[0].phases_deg, run[0].profile.gains, interval_us, skipped))
    length = next(n for n in range(1, len(slots) + 1) if slots == slots[:n] * (len(slots) // n))
    if length > _MOST_SLOTS:
        raise InputError(
            f"the chirps' idle times (idleTimeVar), phases or transmitters repeat only after "
            f"{length} chirps, and at most {_MOST_SLOTS} can be read as a pulse"
        )
    return slots[:length]


def _pulses(timing: Subframe, repeats: int, pulse_us: float) -> tuple[int, float, int]:
    """The pulses in a frame, their interval, and how many such frames the device's one makes."""
    pulses, bursts = int(timing.loops) * repeats, int(timing.bursts)
    burst_us = 1e3 * timing.burst_ms
    if bursts == 1 or math.isclose(burst_us, pulses * pulse_us, rel_tol=1e-6):
        return pulses * bursts, pulse_us, 1
    if pulses == 1:
        return bursts, max(burst_us, pulse_us), 1
    log.warning(
        "each of the frame's %d bursts is read as a frame, since there are pauses between them; "
        "their times are spread evenly",
        bursts,
    )
    return pulses, pulse_us, bursts


def _skip(slots: list[_Slot], lead: int, earlier: list[int], later: list[int]) -> Table | None:
    before = [lead, *(slot.skipped for slot in slots[:-1])]
    keys = {
        "before_frame": sum(earlier),
        "after_frame": sum(later),
        "before_chirps": before if any(before) else None,
        "after_pulse": slots[-1].skipped - lead,
    }
    return {key: value for key, value in keys.items() if value} or None


def _chirp_keys(
    sweep: Profile, slots: list[_Slot], pulse_us: float, device: Device, splits: int
) -> Table:
    intervals = [slot.interval_us for slot in slots]
    if sweep.slope_mhz_us < 0:
        raise InputError("a falling chirp (a negative freqSlopeConst) cannot be read")
    if min(sweep.samples, sweep.rate_ksps, sweep.slope_mhz_us, *intervals) <= 0:
        raise InputError("it needs samples, and a positive sample rate, slope and ramp time")
    middle_us = sweep.adc_start_us + 500 * (sweep.samples - 1) / sweep.rate_ksps
    starts_us, period_us = [0.0, *accumulate(intervals[:-1])], pulse_us / len(slots)
    even = np.allclose(starts_us, period_us * np.arange(len(slots)), rtol=1e-9)
    if even and math.isclose(period_us, intervals[0]):
        period_us = intervals[0]  # to the last bit
    keys = {
        "carrier_ghz": sweep.start_ghz + sweep.slope_mhz_us * middle_us / 1e3,
        "slope_mhz_us": sweep.slope_mhz_us,
        "sample_rate_msps": sweep.rate_ksps / 1e3,
        "period_us": period_us,
        "starts_us": None if even else starts_us,
        "frame_period_ms": max(sum(each.period_ms for each in device.subframes), 0) / splits
        or None,
    }
    return {key: value for key, value in keys.items() if value is not None}
