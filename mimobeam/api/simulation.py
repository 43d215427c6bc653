"""A physical scene's ADC samples, with their truth."""

from collections.abc import Iterator, Mapping
from typing import Any

from beamformer import InputError
from mimobeam.sources.adc_frames import SimulatedFrame, adc_frames, frame_count
from mimobeam.sources.loading import ScenarioLike, load_scenario


def simulate(
    scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None, *, start: int = 0
) -> Iterator[SimulatedFrame]:
    """The ADC samples of a scene with `[sensor]`, a frame at a time. None is kept in memory.

    With t from a chirp's middle sample, an echo of delay τ has the phase f_c·τ + S·τ·t − S·τ²/2
    cycles, and the power that the radar equation gives.

    Args:
        scenario: A TOML file, a bundled name, a dict with the file's keys, or a `Scenario`.
        overrides: Changes by dotted key, as in `--set`: `{"sensor.config": "radar.cfg"}`.
        start: The first frame. Each is the same, bit for bit, whatever the start.

    Returns:
        Frames with the attributes `frame` (its number), `time_s` (its middle), `samples` as
        (pulses, tx, rx, samples), and `truth`, which has the columns of `Result.truth`.

    Raises:
        InputError: At once, for settings that cannot be used.
    """
    loaded = load_scenario(scenario, overrides)
    if not 0 <= start < (count := frame_count(loaded)):
        raise InputError(f"start = {start} must be one of the scene's frames, 0 to {count - 1}")
    return adc_frames(loaded, start)
