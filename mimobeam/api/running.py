"""Running a scenario inside this process, with no sockets."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from beamformer import InputError
from dsp import FrameDetector, PointTracker
from mimobeam.nodes.pipeline.job import open_job
from mimobeam.nodes.pipeline.running import run_job
from mimobeam.nodes.pipeline.tally import Tally
from mimobeam.nodes.workers.executors import open_executor
from mimobeam.recording.reader import Recording
from mimobeam.recording.result import Result, collect
from mimobeam.settings.scenario import Scenario
from mimobeam.sources.loading import ScenarioLike
from mimobeam.support.runtime import memory_bytes

log = logging.getLogger("mimobeam")

_UPDATE_BYTES = 500  # of an `Update`, without its weights


def run_scenario(
    scenario: ScenarioLike | Recording = "paper",
    overrides: Mapping[str, Any] | None = None,
    samples: ArrayLike | None = None,
    *,
    detector: FrameDetector | type | None = None,
    tracker: PointTracker | type | None = None,
) -> Result:
    """Run at full speed, and return the arrays. The results are those that `mimobeam run` gives.

    Args:
        scenario: A TOML file, a bundled name, a dict with the file's keys or a `Scenario`; or a
            recording, which is processed again.
        overrides: Changes by dotted key, as in `--set`: `{"beamformer.method": "selfcal"}`.
        samples: Your own array, in place of `capture.file`. `capture.axes` describes it; by
            default it is (pulses, channels).
        detector: Your own `dsp.FrameDetector`, or its class, in place of `detect.method`.
        tracker: Your own `dsp.PointTracker`, or its class, in place of `track.method`.

    Returns:
        The whole run, which must fit in memory. `detect` needs only a few frames at a time.
    """
    job = open_job(scenario, overrides, samples, detector=detector, tracker=tracker)
    if job.recording is None:
        if job.scenario.length is None:
            raise InputError("a live capture has no end; set pulses")
        _check_fits(job.scenario)
    tally = Tally(job.scenario, scored=False)
    with open_executor() as executor:
        result = collect(job.scenario, run_job(job, executor, tally))
    if failure := tally.failure(result.method):
        log.warning("%s", failure)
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
