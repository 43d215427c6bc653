"""A capture's settings as those of the front end, whether it is in files or comes live."""

import numpy as np

from beamformer import InputError, MimoArray
from beamformer.model.radar import SPEED_OF_LIGHT_M_S
from beamformer.types import Reals, Vector
from dsp.frontend.adc import AdcCheck
from dsp.frontend.stage import FrontEnd, Gates, PulseLayout
from mimobeam.capture.antennas import antennas
from mimobeam.capture.calibration.replica import read_replica
from mimobeam.settings.boards import board
from mimobeam.settings.capture import Capture
from mimobeam.settings.scenario import Scenario


def front_end_of(capture: Capture, array: MimoArray, pulse: PulseLayout) -> FrontEnd:
    """The stage that takes a resolved capture's pulses to the channels of `[array]`."""
    tx, rx = antennas(capture, pulse, array)
    if (len(tx.kept), len(rx.kept)) != (array.tx.size, array.rx.size):
        raise InputError(
            f"the capture gives {len(tx.kept)} tx × {len(rx.kept)} rx, but [array] has "
            f"{array.tx.size} × {array.rx.size}; see capture.axes, select_tx and select_rx"
        )
    slots = pulse.channels // len(rx.stored)
    signs = np.tile(board(capture.board).rx_signs(rx.kept), len(tx.kept)) if capture.board else 1
    return FrontEnd(
        pulse._replace(tx=slots),
        window=capture.range_window,
        chirp_starts=_chirp_starts(capture, slots),
        tx_codes=capture.tx_codes,
        tx=tx.places,
        rx=rx.places,
        correction=calibration(capture, array.channels) * signs,
        doppler_cycles=_doppler_cycles(capture, slots),
        range_bias_bins=_range_bias_bins(capture, pulse),
        replica=None if capture.replica is None else read_replica(capture, pulse),
        remove_clutter=capture.remove_clutter,
    )


def adc_check_of(scenario: Scenario, front_end: FrontEnd, stored_pulses: int) -> AdcCheck:
    """The check of a capture whose own frames have so many pulses."""
    pulses = min(scenario.radar.frame_pulses, stored_pulses) if scenario.radar else stored_pulses
    return AdcCheck(front_end, scenario.array.rx, scenario.frontend, pulses)


def carried_gates(scenario: Scenario, pulse: PulseLayout, frame_pulses: int) -> Gates:
    """With `[radar]`, its gates; or else the one that `[capture]` names."""
    capture, radar = scenario.capture, scenario.radar
    assert capture is not None
    if capture.remove_clutter and frame_pulses < 2:
        raise InputError("capture.remove_clutter would leave nothing of frames of one pulse")
    if radar and radar.gates > pulse.gates:
        raise InputError(f"radar.gates = {radar.gates}, but the capture has {pulse.gates}")
    return slice(radar.gates) if radar else gate_bin(capture, pulse)


def gate_bin(capture: Capture, pulse: PulseLayout) -> int:
    """The range bin that the settings choose."""
    key, range_bin = "range_bin", capture.range_bin
    if pulse.samples is None:
        if range_bin is not None or capture.range_m is not None:
            raise InputError("the capture has no sample axis to gate: it is range-gated already")
        return 0
    if capture.range_m is not None:
        if (bin_m := capture.gate_m(pulse.samples)) is None:
            needed = "capture.config, or capture.chirp with slope_mhz_us and sample_rate_msps"
            if capture.replica is not None:
                needed = "capture.chirp.sample_rate_msps"
            raise InputError(f"capture.range_m needs {needed}; or else give range_bin")
        key, range_bin = f"range_m = {capture.range_m:g}, or bin", round(capture.range_m / bin_m)
    if range_bin is None:
        raise InputError(
            "give capture.range_bin or capture.range_m; `mimobeam inspect` shows the returns"
        )
    if range_bin >= pulse.gates:
        raise InputError(f"capture.{key} {range_bin} is beyond the last bin, {pulse.gates - 1}")
    return range_bin


def calibration(capture: Capture, channels: int) -> Vector:
    """What each channel is multiplied by."""
    given = capture.calibration
    if given is None:
        return np.ones(channels, dtype=complex)
    if not len(given.re) == len(given.im) == channels:
        raise InputError(
            f"capture.calibration has {len(given.re)} real and {len(given.im)} imaginary parts, "
            f"for {channels} channels"
        )
    return np.array(given.re) + 1j * np.array(given.im)


def _chirp_starts(capture: Capture, slots: int) -> Reals | None:
    starts_us, pulse_us = capture.chirp.starts_us, slots * (capture.chirp.period_us or 0)
    if starts_us is not None and (len(starts_us) != slots or max(starts_us) >= pulse_us):
        raise InputError(
            f"capture.chirp.starts_us = {list(starts_us)} needs a time for each of the {slots} "
            f"chirps, within the pulse's {slots} × period_us = {pulse_us:g}"
        )
    return np.array(starts_us) / pulse_us if starts_us else None


def _doppler_cycles(capture: Capture, slots: int) -> float:
    """2·v·T/λ: the Doppler frequency of `velocity_m_s`, in cycles a pulse."""
    chirp, velocity_m_s = capture.chirp, capture.velocity_m_s
    if velocity_m_s is None:
        return 0.0
    if not (chirp.period_us and chirp.carrier_ghz):
        raise InputError(
            "capture.velocity_m_s needs capture.config, or capture.chirp with period_us "
            "and carrier_ghz"
        )
    cycles = 2e3 * velocity_m_s * slots * chirp.period_us * chirp.carrier_ghz / SPEED_OF_LIGHT_M_S
    return cycles if capture.doppler_sign == "receding" else -cycles


def _range_bias_bins(capture: Capture, pulse: PulseLayout) -> float:
    if not (capture.calibration and (bias_m := capture.calibration.range_bias_m)):
        return 0.0
    bin_m = capture.chirp.bin_m(pulse.samples) if pulse.samples else None
    if bin_m is None or pulse.compressed:
        raise InputError(
            f"the calibration's range bias of {bias_m:g} m needs a sample axis, and "
            "capture.config or capture.chirp with slope_mhz_us and sample_rate_msps"
        )
    return bias_m / bin_m
