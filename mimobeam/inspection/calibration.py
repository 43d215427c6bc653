"""`mimobeam calibrate`: from a scenario to its channels' factors, and how much they help."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beamformer import InputError
from beamformer.types import Vector
from dsp.beams.beam import gate_of
from dsp.beams.settings import Beam
from dsp.frontend import calibration
from dsp.frontend.calibration import Echo, channel_factors, plane_wave_fit
from dsp.spectra.plane_waves import best_fit
from mimobeam.capture import front_end
from mimobeam.capture.checks.array_check import CALIBRATE, LEAKAGE_GATES
from mimobeam.capture.checks.diagnosis import diagnose
from mimobeam.capture.reader import CaptureReader
from mimobeam.capture.scenario.scenario_table import scenario_or_capture
from mimobeam.inspection import excerpt
from mimobeam.inspection.excerpt import Excerpt
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.unused import warn_of_unused
from mimobeam.sources.feed import open_feed
from mimobeam.sources.loading import load_scenario
from mimobeam.support.formatting import counted

log = logging.getLogger("mimobeam")

_PULSES = 1024
_POINTING_SHARE = 0.75  # of the misfit: channel errors alone seldom look so like another direction
_LEAST_MISFIT = 0.02  # under this the direction is right to a tenth of a beamwidth
_SAME_DEG = 0.5
_TELLING_CHANNELS = 4  # fewer fit some direction whatever their errors


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The factors, which include any that the scenario had, and an account of them."""

    factors: Vector
    lines: list[str]


def load_source(source: str, overrides: Mapping[str, Any]) -> Scenario:
    """A scenario, or a file of samples that the overrides describe."""
    loaded = load_scenario(scenario_or_capture(Path(source), overrides), overrides)
    warn_of_unused(overrides, "calibrate")
    return loaded


def calibrate(scenario: Scenario, angle_deg: float | None = None) -> Calibrated:
    """From the reflector at this azimuth, or else where the scenario looks."""
    if angle_deg is not None and not -90 <= angle_deg <= 90:
        raise InputError(f"--angle {angle_deg:g} is not an azimuth from -90 to 90 degrees")
    if scenario.array.channels < 2:
        raise InputError("there is nothing to calibrate in an array of one channel")
    first, gate = _pulses_and_gate(scenario)
    beam = (*scenario.active_beams, Beam())[0]
    looks = angle_deg, beam.angle_deg, scenario.dsp.look_deg
    azimuth = next(look for look in looks if look is not None)
    steering = first.array.steering(azimuth, beam.elevation_deg)
    echo = _pick(first, steering, scenario) if gate is None else _measure(first, gate)
    if echo.objection:
        raise InputError(
            f"{_place(first, echo.gate)} does not hold one reflector: {echo.objection}. "
            "`mimobeam inspect` shows the returns"
        )
    before, factors = plane_wave_fit(echo.vector, steering), channel_factors(echo.vector, steering)
    for doubt in _doubts(echo, first, before, azimuth, scenario):
        log.warning("%s", doubt)
    height = f" and {beam.elevation_deg:+g}° elevation" * first.array.planar
    snr = "" if np.isnan(echo.snr_db) else f", SNR {echo.snr_db:.0f} dB a channel"
    gains_db, phases_deg = 20 * np.log10(np.abs(factors)), np.angle(factors, deg=True)
    lines = [
        f"reflector: {_place(first, echo.gate)}{', the likeliest' * (gate is None)}, "
        f"over {counted(len(first.cube), 'pulse')}{snr}",
        f"taken to be at {azimuth:+g}°{height}" + " (--angle sets another)" * (angle_deg is None),
        f"fit to a plane wave from there: {before:.3f} before, {_after(first, echo, steering)}",
        f"factors: gains {gains_db.min():+z.1f} to {gains_db.max():+z.1f} "
        f"dB, phases {phases_deg.min():+z.0f}° to {phases_deg.max():+z.0f}°",
    ]
    if scenario.capture and scenario.capture.calibration:
        factors = factors * front_end.calibration(scenario.capture, len(factors))
        lines.append("capture.calibration was applied first, and its factors are part of the new")
    return Calibrated(factors, lines)


def _pulses_and_gate(scenario: Scenario) -> tuple[Excerpt, int | None]:
    capture, beams = scenario.capture, scenario.active_beams
    gate = gate_of(beams[0], scenario.radar, "beams.0.") if beams else None
    if capture is None or capture.endless:
        first = excerpt.of_blocks(scenario, open_feed(scenario), _PULSES, one_frame=False)
        if not len(first.cube):
            raise InputError("no pulse came")
        return first, gate
    reader = CaptureReader(capture, scenario.array)
    for warning in diagnose(reader):
        if not warning.endswith(CALIBRATE):
            log.warning("%s", warning)
    if capture.remove_clutter:
        log.info("capture.remove_clutter is left out here: it would remove a still reflector")
    if scenario.radar is None:
        given = (capture.range_bin, capture.range_m) != (None, None)
        only = 0 if reader.gates == 1 else None
        gate = front_end.gate_bin(capture, reader.front_end.pulse) if given else only
    return excerpt.of_capture(scenario, reader, _PULSES, one_frame=False), gate


def _measure(first: Excerpt, gate: int, pulses: slice = slice(None)) -> Echo:
    return calibration.measure_echo(
        first.cube[pulses], gate, first.array, first.delays, first.radar.frame_pulses
    )


def _pick(first: Excerpt, steering: Vector, scenario: Scenario) -> Echo:
    skip = LEAKAGE_GATES if scenario.capture else 0
    rivals = calibration.find_reflector(
        first.cube, first.array, steering, first.delays, first.radar.frame_pulses, skip
    )
    if len(rivals) > 1:
        key = "capture.range_bin" if scenario.capture else "beams.0.gate"
        places = ", ".join(_place(first, echo.gate) for echo in rivals)
        raise InputError(
            f"the reflector could be in any of {places}; say which, as in {key} = {rivals[0].gate}"
        )
    return rivals[0]


def _place(first: Excerpt, gate: int) -> str:
    if first.radar.gates == 1:
        return "the only gate"
    return f"gate {gate}" + f" ({first.radar.range_at(gate):.2f} m)" * bool(first.radar.gate_m)


def _after(first: Excerpt, echo: Echo, steering: Vector) -> str:
    """On the data that gave the factors the fit is 1, so it is measured on other data."""
    half, measure = len(first.cube) // 2, partial(_measure, first)
    if half:
        frame = min(first.radar.frame_pulses, half)
        half -= half % frame
        early, late = measure(echo.gate, slice(half)), measure(echo.gate, slice(half, None))
        if not early.objection and not late.objection:
            fit = plane_wave_fit(late.vector * channel_factors(early.vector, steering), steering)
            return f"{fit:.3f} after (the earlier pulses' factors, on the later pulses)"
    factors = channel_factors(echo.vector, steering)
    gates = [gate for gate in (echo.gate - 1, echo.gate + 1) if 0 <= gate < first.radar.gates]
    beside = [other for other in map(measure, gates) if not other.objection]
    if not beside:
        return "1 after (by construction: there is no other data to try the factors on)"
    fit = min(plane_wave_fit(other.vector * factors, steering) for other in beside)
    where = " and ".join(f"gate {other.gate}" for other in beside)
    return f"{fit:.3f} after (on {where})"


def _doubts(
    echo: Echo, first: Excerpt, before: float, azimuth: float, scenario: Scenario
) -> Iterator[str]:
    seen, misfit = best_fit(echo.vector, first.array), 1 - before
    telling = first.array.channels >= _TELLING_CHANNELS and misfit > _LEAST_MISFIT
    placed = [scenario.start_of(source)[1] for source in scenario.sources]
    if placed and min(abs(angle_deg - azimuth) for angle_deg in placed) > _SAME_DEG:
        places = ", ".join(f"{angle_deg:+z.4g}°" for angle_deg in placed[:8])
        yield (
            f"the scene has nothing at {azimuth:+g}°, only at {places}, so these factors will "
            "turn every angle: see --angle"
        )
    elif telling and seen.fit - before > _POINTING_SHARE * misfit:
        height = f" and {seen.elevation_deg:+z.1f}° elevation" * first.array.planar
        yield (
            f"uncalibrated, the reflector fits {seen.angle_deg:+z.1f}°{height} to {seen.fit:.2f}. "
            "If it is not really where it is taken to be, these factors will turn every angle: "
            "see --angle" + " and beams.0.elevation_deg" * first.array.planar
        )
    if echo.separable < calibration.SURELY_SEPARABLE:
        yield (
            f"only {echo.separable:.0%} of the echo is one transmit pattern times one receive "
            "pattern: a weaker reflector may share its gate"
        )
