"""A run frame by frame, with its truth as a table."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from beamformer import Pulses
from beamformer.model.mount import Mount
from beamformer.model.radar import noise_bandwidth
from beamformer.model.truth import Truth
from beamformer.types import Cube
from dsp import Detections, Tracks
from dsp.frames import FrameAssembler
from dsp.points import POINT_DTYPE, TRACK_DTYPE, TRUTH_DTYPE, Points, TrackRows, TruthRows
from mimobeam.settings.scenario import Scenario


@dataclass(eq=False)
class RecordedFrame:
    """One frame of a recording.

    Attributes:
        frame: Its number, by the radar's clock.
        time_s: Its middle; NaN for a capture that does not tell its PRF.
        cube: (pulses, gates, channels); None if some of its pulses were lost.
        truth: Its rows of `Result.truth`.
        points: Its recorded points.
        tracks: Its recorded tracks.
    """

    frame: int
    time_s: float
    cube: Cube | None
    truth: TruthRows
    points: Points
    tracks: TrackRows


def recorded_frames(
    scenario: Scenario, events: Iterable[Pulses | Detections | Tracks]
) -> Iterator[RecordedFrame]:
    """Cut the pulses into frames, and give each once its results, which follow it, have come."""
    assembler = FrameAssembler(scenario.timing)
    last = Tracks if scenario.track else Detections
    waiting: deque[RecordedFrame] = deque()
    for event in events:
        if isinstance(event, Pulses):
            for frame in assembler.add(event):
                time_s = frame.time_s if scenario.prf_known else math.nan
                truth = truth_rows(scenario, frame.truth, frame.number)
                results = np.empty(0, POINT_DTYPE), np.empty(0, TRACK_DTYPE)
                waiting.append(RecordedFrame(frame.number, time_s, frame.cube, truth, *results))
            complete = -1 if scenario.detect else math.inf
        else:
            for own in (each for each in waiting if each.frame == event.frame):
                if isinstance(event, Detections):
                    own.points = event.points
                else:
                    own.tracks = event.rows
            complete = event.frame if isinstance(event, last) else event.frame - 1
        while waiting and waiting[0].frame <= complete:
            yield waiting.popleft()
    yield from waiting


def truth_rows(scenario: Scenario, truth: Truth | None, frame: int) -> TruthRows:
    """A row for each target that is switched on, from the one-row truth at a frame's middle."""
    time_s, rows = scenario.timing.frame_time_s(frame), []
    assert scenario.radar is not None
    window_loss = noise_bandwidth(scenario.radar.range_window)  # `power` is after that window
    gain = window_loss * scenario.radar.frame_pulses * scenario.array.channels
    for number, target in enumerate(truth.emitters if truth else ()):
        if target.kind == "target" and target.power > 0:
            range_m, _, angle_deg, elevation_deg = place = np.array(target.place)
            level = (scenario.mount or Mount()).place(range_m, angle_deg, elevation_deg)
            snr_db = 10 * math.log10(target.power * gain)
            rows.append((frame, time_s, number, *level, *place, snr_db))
    return np.array(rows, TRUTH_DTYPE)
