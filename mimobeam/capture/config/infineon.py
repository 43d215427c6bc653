"""The `config.json` of a recording from Infineon's BGT60 radars, whose ADCs are real."""

from typing import Any

from beamformer import InputError
from mimobeam.capture.config.numerals import bits_of, number, whole
from mimobeam.settings.text import Table

# What earlier versions called them.
_OLDER_NAMES = {
    "start_frequency_Hz": "lower_frequency_Hz",
    "end_frequency_Hz": "upper_frequency_Hz",
}


def is_infineon(document: Any) -> bool:
    """Whether a JSON document is one of theirs."""
    keys = {"device_config", "fmcw_single_shape", "sequence"}
    return isinstance(document, dict) and bool(keys & document.keys())


def infineon_keys(document: Table) -> Table:
    """The `[capture]` keys for `radar.npy`. Its antennas count from 1, and ours from 0."""
    shape = _single_shape(document.get("device_config", document))
    receivers, transmitters = (_antennas(shape, f"{side}_antennas") for side in ("rx", "tx"))
    if len(transmitters) > 1 or str(shape.get("mimo_mode", "off")).lower() != "off":
        raise InputError("several transmitters (tx_antennas, mimo_mode) cannot be read from it")
    chirps, samples = (
        _count(shape, key) for key in ("num_chirps_per_frame", "num_samples_per_chirp")
    )
    keys = *_OLDER_NAMES, "sample_rate_Hz", "chirp_repetition_time_s", "frame_repetition_time_s"
    start_hz, end_hz, rate_hz, chirp_s, frame_s = (
        number(key, shape.get(key, shape.get(_OLDER_NAMES.get(key, key), 0))) for key in keys
    )
    if end_hz < start_hz:
        raise InputError("a falling chirp (end_frequency_Hz is the lower) cannot be read")
    chirp = {  # the two frequencies bound the part of the ramp that is sampled
        "carrier_ghz": start_hz and (start_hz + end_hz) / 2e9,
        "slope_mhz_us": start_hz and (end_hz - start_hz) * rate_hz / samples / 1e12,
        "sample_rate_msps": rate_hz / 1e6,
        "period_us": chirp_s * 1e6,
        "frame_period_ms": frame_s * 1e3,
    }
    return {
        "axes": ["frame", "rx", "pulse", "sample"],
        "shape": [-1, len(receivers), chirps, samples],
        "tx_order": transmitters,
        "rx_order": receivers,
        "chirp": {key: value for key, value in chirp.items() if value},
    }


def _single_shape(config: Any) -> Table:
    """Newer tools write the same as a loop of frames round a loop of chirps."""
    if isinstance(config, dict) and isinstance(shape := config.get("fmcw_single_shape"), dict):
        return shape
    levels = [config]
    for _ in range(3):
        holder = levels[-1] if isinstance(levels[-1], dict) else {}
        inner = holder.get("sequence", holder.get("fmcw"))
        steps = [s for s in inner if isinstance(s, dict)] if isinstance(inner, list) else []
        steps = [step for step in steps if step.get("type") != "delay"]
        if len(steps) != 1:
            raise InputError("it needs fmcw_single_shape, or a sequence that repeats one chirp")
        levels.append(steps[0])
    frame, loop, chirp = levels[1:]
    masks = {side: number(f"{side}_mask", chirp.get(f"{side}_mask", 1)) for side in ("rx", "tx")}
    return chirp | {
        "frame_repetition_time_s": frame.get("repetition_time_s", 0),
        "chirp_repetition_time_s": loop.get("repetition_time_s", 0),
        "num_chirps_per_frame": loop.get("num_repetitions"),
        "num_samples_per_chirp": chirp.get("num_samples"),
        **{
            f"{side}_antennas": [bit + 1 for bit in bits_of(whole(f"{side}_mask", mask, 255))]
            for side, mask in masks.items()
        },
    }


def _count(shape: Table, key: str) -> int:
    if shape.get(key) is None or not (count := whole(key, number(key, shape[key]), 2**20)):
        raise InputError(f"{key} is missing or 0")
    return count


def _antennas(shape: Table, key: str) -> list[int]:
    given = shape.get(key, [1] if key == "tx_antennas" else None)
    given = given if isinstance(given, list) else [given]
    numbers = sorted({whole(key, number(key, antenna), 8) - 1 for antenna in given})
    if not numbers or numbers[0] < 0:
        raise InputError(f"{key} needs the antennas' numbers, from 1")
    return numbers
