"""A physical scene's frames as its radar would store them, with their truth as rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Annotated

import numpy as np

from beamformer import InputError
from beamformer.types import Tensor
from dsp.points import TruthRows
from mimobeam.recording.frames import truth_rows
from mimobeam.settings.scenario import Scenario
from mimobeam.sources.sensor_table import antenna_numbers, board_of
from sim.physical.simulator import PhysicalSimulator


@dataclass(frozen=True, eq=False)
class SimulatedFrame:
    """One frame of a physical scene.

    Attributes:
        frame: Its number, from 0.
        time_s: Its middle, when its truth holds.
        samples: (pulses, tx, rx, samples), as the radar would store them. They are complex64, or
            float32 from a real ADC. The noise has power 1; with `sensor.bits`, they are counts.
        truth: A structured array with a row for each target, as `Result.truth` has.
    """

    frame: int
    time_s: float
    samples: Annotated[Tensor, "pulses tx rx samples"]
    truth: TruthRows


def frame_count(scenario: Scenario) -> int:
    """The whole frames of a physical scene."""
    if scenario.sensor is None or scenario.radar is None:
        raise InputError(
            "only a scene with a [sensor] table has ADC samples: the bundled `physical` is one. "
            "For the range gates of any other, use `mimobeam run --record` and `mimobeam export`"
        )
    if scenario.pulses < (length := scenario.radar.frame_pulses):
        raise InputError(f"pulses = {scenario.pulses} is under one frame: use pulses = {length}")
    return scenario.pulses // length


def adc_frames(scenario: Scenario, start: int = 0) -> Iterator[SimulatedFrame]:
    """The whole frames from this one on."""
    sensor, inverted = scenario.sensor, []
    if sensor and (layout := board_of(sensor)):
        signs = layout.rx_signs(antenna_numbers(sensor, scenario.array)[1])
        inverted = list(np.flatnonzero(np.less(signs, 0)))
    frames = PhysicalSimulator(scenario, echoes=False).frames(start)
    for frame in islice(frames, frame_count(scenario) - start):
        frame.samples[:, :, inverted] *= -1
        time_s = scenario.timing.frame_time_s(frame.number)
        yield SimulatedFrame(
            frame.number, time_s, frame.samples, truth_rows(scenario, frame.truth, frame.number)
        )
