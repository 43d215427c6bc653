"""The `[radar]` table that a capture implies."""

import logging

import numpy as np

from beamformer import InputError
from beamformer.model.radar import Radar
from dsp.frontend.compression import range_sidelobes
from dsp.frontend.stage import FrontEnd
from mimobeam.settings.capture import Capture
from mimobeam.settings.text import Table
from mimobeam.settings.validation import validated

log = logging.getLogger("mimobeam")


def wants_radar(table: Table) -> bool:
    """Whether a scenario's table asks for anything that needs every gate."""
    dsp = table.get("dsp")
    training = str(dsp.get("training")).strip().lower() if isinstance(dsp, dict) else None
    keys = ("detect", "track", "radar")
    return any(table.get(key) is not None for key in keys) or (
        bool(table.get("beams")) or training == "target-free"
    )


def written_radar(table: Table) -> Table:
    """The keys of `[radar]` that the user wrote, once they are found sound."""
    given = table.get("radar")
    if given is None:
        return {}
    delays = isinstance(given, dict) and "tx_delays" in given
    radar = validated(Radar, {"multiplex": "tdm"} | given if delays else given, "radar.")
    return radar.model_dump(mode="json", exclude_unset=True)


def radar_table(capture: Capture, front_end: FrontEnd, frames: list[int], written: Table) -> Table:
    """The implied keys, under those that the user wrote. Too many gates are refused.

    Args:
        capture: Resolved.
        front_end: Of that capture.
        frames: The pulses in a frame of each file.
        written: The user's keys.
    """
    pulse, chirp = front_end.pulse, capture.chirp
    implied = {
        "carrier_ghz": chirp.carrier_ghz,
        "gates": pulse.gates,
        "gate_m": capture.gate_m(pulse.samples) if pulse.samples else None,
        "range_window": capture.range_window,
        "positive_doppler": capture.doppler_sign if capture.doppler_sign != "receding" else None,
        **_framing(capture, frames, written),
    }
    if front_end.replica is not None:
        implied["range_sidelobes"] = range_sidelobes(front_end.replica)
    # With `velocity_m_s`, the front end has taken out the phase of the transmitters' turns.
    if (chirp.period_us or capture.format == "dca1000") and capture.velocity_m_s is None:
        implied["multiplex"] = "tdm"
    radar = {key: value for key, value in implied.items() if value is not None} | written
    delays = front_end.delays
    uneven = np.abs(delays - np.arange(len(delays)) / len(delays)).max() > 1e-9
    if radar.get("multiplex") == "tdm" and uneven:
        radar.setdefault("tx_delays", delays.tolist())
    if radar["gates"] > pulse.gates:
        raise InputError(
            f"radar.gates = {radar['gates']}, but the capture has {pulse.gates}; "
            "leave it out, or give fewer to keep only the nearest"
        )
    return radar


def _framing(capture: Capture, frames: list[int], written: Table) -> Table:
    own, period_ms = frames[0], capture.chirp.frame_period_ms
    pulses = written.get("frame_pulses", own)
    if "frame_pulses" not in written and (set(frames[:-1]) - {own} or frames[-1] > own):
        raise InputError(
            f"the files' frames differ in length, from {min(frames)} to {max(frames)} pulses; "
            f"if they follow one another without a pause, set radar.frame_pulses = {min(frames)}"
        )
    if period_ms and own % pulses:
        log.warning(
            "radar.frame_pulses = %d joins pulses across the pauses between the capture's frames "
            "of %d, which smears Doppler; radar.frame_pulses = %d would not",
            *(pulses, own, own),
        )
    return {"frame_pulses": own, "frame_period_s": period_ms and period_ms / 1e3 * pulses / own}
