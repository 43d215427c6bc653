"""The first pulses of a capture, a scene or a recording, with what is needed to read them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from beamformer import MimoArray, Pulses, Radar
from beamformer.model.block import AdcReport
from beamformer.types import Cube, Reals
from dsp import DetectSettings
from dsp.detection.doppler import Spectrum, doppler_spectrum
from dsp.frontend.stage import Chirps
from mimobeam.capture.checks.array_check import with_heights
from mimobeam.capture.checks.diagnosis import finite
from mimobeam.capture.front_end import adc_check_of
from mimobeam.capture.reader import CaptureReader
from mimobeam.capture.scenario.radar_table import radar_table
from mimobeam.settings.scenario import Scenario

_MOST_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Unusable values are zero. `prf_hz` is None where nobody has given it."""

    cube: Cube
    array: MimoArray
    radar: Radar
    prf_hz: float | None
    detect: DetectSettings | None
    reports: Sequence[AdcReport] = ()

    @property
    def delays(self) -> Reals:
        """Each transmitter's turn, as a share of the pulse interval."""
        return self.radar.delays(self.array.tx.size)

    def spectrum(self) -> Spectrum:
        """The range–Doppler cells that the detector sees."""
        return doppler_spectrum(self.cube, self.delays.repeat(self.array.rx.size))

    @property
    def line_m_s(self) -> float | None:
        """The velocity of Doppler line +1."""
        if not (self.prf_hz and self.radar.carrier_ghz) or len(self.cube) == 1:
            return None
        return self.radar.m_s_per_hz * self.prf_hz / len(self.cube)


def of_capture(scenario: Scenario, reader: CaptureReader, most: int, one_frame: bool) -> Excerpt:
    """Every gate, whether or not a run would carry them, and with the clutter left in."""
    capture, front_end = reader.capture, reader.front_end
    radar = scenario.radar or Radar(**radar_table(capture, front_end, [1], {}))
    frame_pulses = radar.frame_pulses if scenario.radar else reader.frame_pulses
    radar = radar.model_copy(update={"frame_pulses": frame_pulses})
    most = _fitting(most, front_end.pulse.values)
    check, reports = adc_check_of(scenario, front_end, reader.frame_pulses), list[AdcReport]()

    def cube(stored: Chirps) -> Cube:
        repaired, found = check(stored)
        reports.extend(found)
        chirps = front_end.channels(repaired)
        return front_end.cube(chirps.reshape(-1, *chirps.shape[2:]))[:, : radar.gates]

    head = min(most, frame_pulses)
    pieces = [reader.stored_head(head)] if one_frame else reader.stored(check.pulses)
    array = with_heights(capture, scenario.array, front_end.pulse)
    first = _first(map(cube, pieces), min(most, scenario.pulses))
    return _excerpt(scenario, first, array, radar, reports)


def of_blocks(scenario: Scenario, blocks: Iterable[Pulses], most: int, one_frame: bool) -> Excerpt:
    """There may be no pulses at all."""
    radar = scenario.radar or Radar(frame_pulses=most)
    most = min(most, radar.frame_pulses) if one_frame else most
    most = _fitting(most, radar.gates * scenario.array.channels)
    reports: list[AdcReport] = []
    cubes = _from_a_frame(blocks, radar.frame_pulses if scenario.radar else 1, reports)
    nothing = np.empty((0, radar.gates, scenario.array.channels), np.complex64)
    return _excerpt(scenario, _first(cubes, most, nothing), scenario.array, radar, reports)


def _excerpt(
    scenario: Scenario, cube: Cube, array: MimoArray, radar: Radar, reports: list[AdcReport]
) -> Excerpt:
    prf_hz = scenario.prf_hz if scenario.prf_known else None
    return Excerpt(finite(cube), array, radar, prf_hz, scenario.detect, reports)


def _fitting(pulses: int, values: int) -> int:
    return min(pulses, max(_MOST_VALUES // values, 1))


def _from_a_frame(
    blocks: Iterable[Pulses], frame_pulses: int, reports: list[AdcReport]
) -> Iterator[Cube]:
    """A recording may begin in mid-frame. The blocks' reports are added to the list."""
    start = None
    for block in blocks:
        if start is None:
            start = block.first + -(block.first + block.lost) % frame_pulses
        kept = block.between(start, block.stop)
        reports.extend(kept.reports)
        yield kept.cube


def _first(cubes: Iterable[Cube], most: int, *nothing: Cube) -> Cube:
    kept = list(nothing)
    for cube in cubes:
        kept.append(cube[:most])
        if not (most := most - len(kept[-1])):
            break
    return np.concatenate(kept)
