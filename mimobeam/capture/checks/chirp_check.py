"""Checking a capture's chirp against its samples, its board and the rest of its scenario."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from beamformer import InputError
from beamformer.model.plausibility import ROUNDING, UNITS, check_chirp
from beamformer.types import Tensor
from dsp.frontend.stage import FrontEnd
from mimobeam.capture.reader import CaptureReader
from mimobeam.settings.boards import wrong_band
from mimobeam.settings.capture import Capture, Chirp
from mimobeam.settings.text import Table

_AGREEMENT = 0.05  # the start of a sweep may stand for its middle


def chirp_warnings(
    capture: Capture,
    front_end: FrontEnd,
    frame_pulses: int | None,
    written: Table,
    reader: Callable[[], CaptureReader],
) -> list[str]:
    """Warnings of a chirp that is unlikely. One that is impossible is refused.

    Args:
        capture: Resolved.
        front_end: Of that capture.
        frame_pulses: Of the capture, if frames matter to the run.
        written: The user's keys of `[radar]`, and `prf_hz`, which win over the chirp's.
        reader: Opens the capture, to tell whether its chirps are padded.
    """
    pulse, chirp = front_end.pulse, capture.chirp
    values = chirp.model_dump(include=set(UNITS), exclude_none=True)
    samples = chirp.fft_length or pulse.samples
    framed = frame_pulses and not written.keys() & {"prf_hz", "frame_period_s"}
    chirps = (frame_pulses or 0) * front_end.slots if framed else None
    # Transmitters that send at once share their periods.
    exact = not (pulse.compressed or written.get("multiplex") == "orthogonal")
    try:
        found = check_chirp(values, samples, chirps, "capture.chirp.", exact)
    except InputError:
        if capture.format == "dca1000" or not _is_padded(reader().head(1)):
            raise
        found, exact = check_chirp(values, samples, chirps, "capture.chirp.", False), False
    if found:
        return found
    if exact and samples and chirp.sample_rate_msps:
        found += _overlaps(capture, front_end, written, samples / chirp.sample_rate_msps)
    return found + _other_band(capture, written.get("carrier_ghz"))


def _other_band(capture: Capture, radar_carrier_ghz: float | None) -> list[str]:
    """Whether the board can send the chirp's carrier, or else that of `[radar]`."""
    source, carrier_ghz = capture.config or "capture.chirp", capture.chirp.carrier_ghz
    if carrier_ghz is None:
        source, carrier_ghz = "radar.carrier_ghz", radar_carrier_ghz
    found = capture.board and carrier_ghz and wrong_band(capture.board, carrier_ghz, source)
    return [found] if found else []


def _is_padded(chirps: Tensor) -> bool:
    """A real ADC's chirps have lost their mean, so padding is any constant end."""
    return bool((chirps[..., -2:] == chirps[..., -1:]).all() and (chirps != chirps[..., -1:]).any())


def _overlaps(
    capture: Capture, front_end: FrontEnd, written: Table, sampling_us: float
) -> Iterator[str]:
    """Warnings of keys that leave a chirp less time than its samples take."""
    intervals_us = {}
    if prf_hz := written.get("prf_hz"):
        turns = front_end.slots if written.get("multiplex") == "tdm" else 1
        intervals_us[f"prf_hz = {prf_hz:g}"] = 1e6 / prf_hz / turns
    if starts_us := capture.chirp.starts_us:
        times_us = np.unique(starts_us)
        pulse_us = front_end.slots * (capture.chirp.period_us or 0)
        shortest_us = np.diff(times_us, append=times_us[0] + pulse_us).min()
        intervals_us[f"capture.chirp.starts_us = {list(starts_us)}"] = shortest_us
    for setting, interval_us in intervals_us.items():
        if interval_us * ROUNDING < sampling_us:
            yield (
                f"{setting} leaves {interval_us:.4g} µs for a chirp, but its samples take "
                f"{sampling_us:.4g} µs, so velocities will be wrong"
            )


def overruled(own: Chirp, front_end: FrontEnd, frame_pulses: int, written: Table) -> Iterator[str]:
    """The chirp's keys that the user wrote, and then contradicted with others that win."""
    samples, frames = front_end.pulse.samples, written.get("frame_pulses", frame_pulses)
    period_s = own.frame_period_ms and own.frame_period_ms / 1e3 * frames / frame_pulses
    implied = {
        "prf_hz": own.period_us and 1e6 / (own.period_us * front_end.slots),
        "radar.carrier_ghz": own.carrier_ghz,
        "radar.gate_m": samples and own.bin_m(samples),
        "radar.frame_period_s": period_s,
    }
    for key, value in implied.items():
        given = written.get(key.removeprefix("radar."))
        if given and value and not math.isclose(given, value, rel_tol=_AGREEMENT):
            yield (
                f"{key} = {given:g} is used, but capture.chirp gives {value:.4g}; "
                f"leave {key} out to use that"
            )
