"""A physical scene as a source: its ADC samples, through the front end that captures use."""

import math
from collections.abc import Iterator

import numpy as np

from beamformer import Pulses
from beamformer.model.block import reports_between
from dsp.frontend.adc import AdcCheck
from dsp.frontend.compression import taper
from dsp.frontend.stage import FrontEnd, PulseLayout
from mimobeam.settings.scenario import Scenario
from sim.physical.simulator import PhysicalSimulator
from sim.physical.truth import code_gain


class PhysicalSource:
    """See `Source`. The gates are scaled so that their noise has power 1, as in other scenes."""

    first, live, checked_at_end = 0, False, False

    def __init__(self, scene: Scenario) -> None:
        sensor, radar, array = scene.sensor, scene.radar, scene.array
        assert sensor is not None and radar is not None
        self._simulator, self._radar = PhysicalSimulator(scene), radar
        codes = sensor.codes(array.tx.size)
        noise = sensor.counts * np.linalg.norm(taper(radar.range_window, sensor.samples))
        self._front_end = FrontEnd(
            PulseLayout(len(codes) * array.rx.size, len(codes), sensor.samples, sensor.real),
            window=radar.range_window,
            chirp_starts=sensor.starts(radar, array.tx.size),
            tx_codes=codes if sensor.tx_codes else None,
            tx=None if sensor.tx_codes else codes.argmax(axis=0).tolist(),
            correction=math.sqrt(code_gain(scene)) / float(noise),
        )
        self._check = AdcCheck(self._front_end, array.rx, scene.frontend, radar.frame_pulses)

    def blocks(self, start: int) -> Iterator[Pulses]:
        length, gates = self._radar.frame_pulses, slice(self._radar.gates)
        for frame in self._simulator.frames(start // length):
            samples = frame.samples.reshape(1, length, -1, frame.samples.shape[-1])
            samples, reports = self._check(samples)
            cube = self._front_end(samples, gates)
            for pulses, truth in frame.truths:
                own = reports_between(reports, pulses.start, pulses.stop)
                yield Pulses(frame.number * length + pulses.start, cube[pulses], truth, 0, own)
