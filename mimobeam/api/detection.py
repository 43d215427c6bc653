"""From a scenario, a recording or an array to points, inside this process."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamformer import InputError
from dsp import Detections, FrameDetector
from dsp.points import POINT_DTYPE, Points
from mimobeam.nodes.pipeline.job import open_search
from mimobeam.nodes.pipeline.running import run_search
from mimobeam.nodes.pipeline.tally import Tally
from mimobeam.sources.loading import ScenarioLike


def detect(
    scenario: ScenarioLike,
    overrides: Mapping[str, Any] | None = None,
    samples: ArrayLike | None = None,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    detector: FrameDetector | type | None = None,
) -> Points:
    """Search every frame for targets. The points are those that `mimobeam run` publishes.

    Args:
        scenario: A TOML file, a bundled name, a dict with the file's keys, a `Scenario`, or a
            recording. `[detect]` is implied.
        overrides: Changes by dotted key, as in `--set`: `{"detect.pfa": 1e-4}`.
        samples: An array that stands in for `capture.file`. `capture.axes` describes it.
        workers: How many processes share the frames. It does not change a bit of the result.
        scheduler: Instead, the address of a Dask scheduler whose workers do.
        detector: Your own `dsp.FrameDetector`, or its class, in place of `detect.method`.

    Returns:
        A structured array, in the order of the frames, with the columns `frame`, `time_s`, `gate`,
        `doppler_hz`, `range_m`, `velocity_m_s`, `angle_deg`, `elevation_deg`, `snr_db`, `x_m`,
        `y_m`, `z_m` and `ground_velocity_m_s`. What cannot be known is NaN.

    Raises:
        InputError: For settings or samples that cannot be used.
        RuntimeError: If no frame could be searched, or the cluster failed.
    """
    job = open_search(scenario, overrides, samples, detector=detector).untracked()
    if job.live and job.frame_count is None:
        raise InputError("a live capture has no end; set pulses")
    found = bytearray()  # NumPy would compare the fields of every frame's array to join them
    tally, local = Tally(job.scenario, scored=False), scheduler is None or workers != 1
    for frame in run_search(job, workers if local else None, scheduler, tally):
        found += frame.points.tobytes() if isinstance(frame, Detections) else b""
    return np.frombuffer(found, POINT_DTYPE)
