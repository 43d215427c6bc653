"""Running a scenario inside this process, with no sockets."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from beamformer import InputError
from mimobeam.nodes.pipeline.lead_in import lead_in
from mimobeam.nodes.pipeline.pipeline import Pipeline, spare_threads
from mimobeam.nodes.pipeline.sign_watch import SignWatch
from mimobeam.recording.header import is_recording
from mimobeam.recording.reader import Recording
from mimobeam.recording.result import Result, collect
from mimobeam.settings.adjusting import REPLAY_KEYS, adjusted
from mimobeam.settings.scenario import Scenario
from mimobeam.sources.feed import open_feed
from mimobeam.sources.loading import ScenarioLike, scenario_of
from mimobeam.sources.recording import commands_to_repeat
from mimobeam.support.runtime import memory_bytes, one_blas_thread
from mimobeam.wire.control import Command

log = logging.getLogger("mimobeam")

_UPDATE_BYTES = 500  # of an `Update`, without its weights


def run_scenario(
    scenario: ScenarioLike | Recording = "paper",
    overrides: Mapping[str, Any] | None = None,
    samples: ArrayLike | None = None,
) -> Result:
    """Run at full speed, and return the arrays. The results are those that `mimobeam run` gives.

    Args:
        scenario: A TOML file, a bundled name, a dict with the file's keys or a `Scenario`; or a
            recording, which is processed again.
        overrides: Changes by dotted key, as in `--set`: `{"beamformer.method": "selfcal"}`.
        samples: Your own array, in place of `capture.file`. `capture.axes` describes it; by
            default it is (pulses, channels).

    Returns:
        The whole run, which must fit in memory. `detect` needs only a few frames at a time.
    """
    commands: Sequence[Command] = ()
    path, before, overrides = None, None, overrides or {}
    if isinstance(scenario, Recording) or is_recording(scenario):
        if samples is not None:
            raise InputError("a recording has its own samples; give samples= with a scenario")
        recording = scenario if isinstance(scenario, Recording) else Recording(str(scenario))
        loaded = adjusted(recording.scenario, overrides, REPLAY_KEYS)
        path, commands = recording.path, commands_to_repeat(recording, overrides)
        before = lead_in(recording, loaded, commands)
    else:
        loaded = scenario_of(scenario, overrides, samples)
        if loaded.length is None:
            raise InputError("a live capture has no end; set pulses")
        _check_fits(loaded)
    loaded.methods()
    with one_blas_thread(), spare_threads() as executor:
        feed = open_feed(loaded, path, samples)
        pipeline = Pipeline(loaded, feed.first, 0, commands, executor, before)
        result = collect(loaded, pipeline.run(feed))
    sign = SignWatch(loaded)
    for found in result.frames:
        sign.add(found)
    sign.conclude()
    for kind, items in ("update", result.updates), ("frame", result.frames):
        if items and all(item.fault for item in items):
            log.warning("every %s was faulty: %s", kind, items[0].fault)
    return result


def _check_fits(scenario: Scenario) -> None:
    """A `Result` holds every update, and gathering its samples takes twice their size."""
    channels = scenario.array.channels
    solves = len(scenario.active_beams) * len(scenario.method_names) / scenario.dsp.update_every
    pulse_bytes = 2 * (8 if scenario.radar else 16) * scenario.gates * channels
    pulse_bytes += math.ceil(solves * (16 * channels + _UPDATE_BYTES))
    if scenario.pulses * pulse_bytes > (memory := memory_bytes()):
        raise InputError(
            f"pulses = {scenario.pulses} would take {scenario.pulses * pulse_bytes / 1e9:,.0f} GB, "
            f"and this machine has {memory / 1e9:.0f}: run_scenario keeps the whole run. Set "
            f"pulses under {memory // pulse_bytes}, or use `detect` or `mimobeam run --record`"
        )
