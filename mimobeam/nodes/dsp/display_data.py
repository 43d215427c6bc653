"""What displays are shown of a window or a frame, the same live and in a report."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from beamformer import MimoArray, Problem, Pulses, Radar
from beamformer.model.truth import Truth
from beamformer.types import Reals, Snapshots, Vector
from dsp.detection import Detector, DetectSettings
from dsp.frames import Frame
from dsp.results import Update
from dsp.spectra.displays import doppler_spectra, spatial_spectrum
from mimobeam.settings.scenario import Scenario
from mimobeam.wire.displays import (
    MAX_DOPPLER_LINES,
    MAX_MAP_SIDE,
    DopplerSpectra,
    Maps,
    Spectrum,
    TruePositions,
    TrueSource,
)

_LEAST_PULSES = 64  # a shorter window would give a Doppler spectrum without detail
_MAP_LOW_DB, _MAP_STEP_DB = -10.0, 0.5  # a byte then reaches 117 dB over the floor
_ECHO_GATES = 2  # the half width of an echo's main lobe under a Hann window


class RecentPulses:
    """The last blocks, by reference, from which to take a frame or a stretch for a spectrum.

    It keeps twice that `length`, plus `spare` pulses, before the start of the newest block.
    """

    def __init__(self, scenario: Scenario, spare: int = 0) -> None:
        self._radar = radar = scenario.radar
        stretch = min(max(scenario.dsp.window, _LEAST_PULSES), MAX_DOPPLER_LINES)
        self.length = radar.frame_pulses if radar else stretch
        self._reach = 2 * self.length + spare
        self._blocks: deque[Pulses] = deque()

    def add(self, block: Pulses) -> None:
        """Keep the next block, and drop those that are too old."""
        while self._blocks and self._blocks[0].stop <= block.first - self._reach:
            self._blocks.popleft()
        self._blocks.append(block)

    def clear(self) -> None:
        """Drop every block."""
        self._blocks.clear()

    def before(self, stop: int | None = None) -> list[Pulses]:
        """The last whole frame by `stop`, if there is one; without frames, the last stretch."""
        blocks = [block for block in self._blocks if stop is None or block.first < stop]
        if not blocks:
            return []
        lost, stop = blocks[-1].lost, min(stop or blocks[-1].stop, blocks[-1].stop)
        if self._radar:
            stop -= (stop + lost) % self.length
        parts = [block.between(stop - self.length, stop) for block in blocks if block.lost == lost]
        parts = [part for part in parts if len(part)]
        return [] if self._radar and sum(map(len, parts)) < self.length else parts


@dataclass(frozen=True, eq=False)
class BeamSample:
    """One beam's updates from one window, with the pulses of its gate that came just before."""

    updates: list[Update]
    rows: Snapshots
    truth: Truth | None
    problem: Problem | None  # of the whole window; without one, the rows stand in


def beam_samples(
    updates: Sequence[Update], recent: RecentPulses, problem: Problem | None
) -> list[BeamSample]:
    """Each sound beam's share of a window's updates. Nothing in them refers to a whole cube."""
    pulse, samples = updates[0].pulse, []
    if not (parts := recent.before(pulse)):
        return []
    truth = parts[-1].between(parts[-1].stop - 1, parts[-1].stop).truth
    for _, group in groupby(updates, lambda update: update.beam):
        own = list(group)
        if not all(update.fault for update in own) and own[0].gate < parts[0].cube.shape[1]:
            rows = np.concatenate([part.cube[:, own[0].gate] for part in parts], dtype=complex)
            samples.append(BeamSample(own, rows[-MAX_DOPPLER_LINES:], truth, problem))
    return samples


def turn_phase(scenario: Scenario, update: Update) -> Vector:
    """Each channel's phase for an echo with the beam's Doppler, if transmitters take turns."""
    delays = (scenario.radar or Radar()).delays(scenario.array.tx.size)
    cycles = (update.doppler_hz or 0.0) / scenario.prf_hz
    return np.repeat(np.exp(2j * np.pi * cycles * delays), scenario.array.rx.size)


def spectrum_of(scenario: Scenario, sample: BeamSample) -> Spectrum:
    """The spatial spectrum in a beam's gate, at its elevation."""
    array, update, radar = scenario.array, sample.updates[0], scenario.radar
    look = update.look_deg, update.elevation_deg
    problem = sample.problem or Problem.from_samples(
        sample.rows * turn_phase(scenario, update).conj(),
        array.tx.steering(*look),
        array.rx.steering(*look),
    )
    power_db, eigenvalues_db = spatial_spectrum(problem, array, update.elevation_deg)
    return Spectrum(
        **_stamp(update),
        power_db=power_db.round(2).tolist(),
        eigenvalues_db=eigenvalues_db.round(2).tolist(),
        sources=[source for source in _sources(sample.truth) if _reaches(source, radar, update)],
    )


def doppler_of(scenario: Scenario, sample: BeamSample) -> DopplerSpectra:
    """The Doppler spectra of each method's output, and of the conventional beam's."""
    update, length = sample.updates[0], RecentPulses(scenario).length
    steering = scenario.array.steering(update.look_deg, update.elevation_deg)
    steering = steering * turn_phase(scenario, update)
    weights = np.array([*(u.weights for u in sample.updates), steering])
    bins = min(max(2 * length, 2 * _LEAST_PULSES), MAX_DOPPLER_LINES)
    *own, conventional = doppler_spectra(sample.rows, weights, steering, bins).round(2).tolist()
    return DopplerSpectra(
        **_stamp(update),
        methods={u.method: power_db for u, power_db in zip(sample.updates, own, strict=True)},
        conventional=conventional,
    )


def has_maps(scenario: Scenario) -> bool:
    """Whether there are both ranges and Dopplers to map."""
    return scenario.radar is not None and min(scenario.radar.gates, scenario.radar.frame_pulses) > 1


def maps_of(scenario: Scenario, run: str, frame: Frame, method: str | None) -> Maps:
    """A whole frame's range–Doppler maps. `method` is the detector's, if the run has one."""
    detector = _detector(scenario.array, scenario.radar, "stap" if method == "stap" else "adaptive")
    assert frame.cube is not None
    maps = detector.maps(frame.cube)
    pools = [math.ceil(size / MAX_MAP_SIDE) for size in maps[0].shape]
    before, after = (_as_bytes(power_db, pools) for power_db in maps)
    return Maps(
        run=run,
        pulse=frame.stop,
        time_s=frame.time_s,
        lines=before.shape[0],
        gates=before.shape[1],
        lines_pooled=pools[0],
        gates_pooled=pools[1],
        low_db=_MAP_LOW_DB,
        step_db=_MAP_STEP_DB,
        before=before.tobytes(),
        after=after.tobytes(),
    )


def truth_of(run: str, frame: Frame) -> TruePositions:
    """Where everything is in the middle of a frame that has its truth."""
    sources = _sources(frame.truth)
    return TruePositions(run=run, pulse=frame.stop, time_s=frame.time_s, sources=sources)


def _stamp(update: Update) -> dict[str, Any]:
    return {"run": update.run, "pulse": update.pulse, "time_s": update.time_s, "beam": update.beam}


def _reaches(source: TrueSource, radar: Radar | None, beam: Update) -> bool:
    """Whether it is in the beam's gate. One without a range is in every gate."""
    return not (radar and abs(radar.gate_at(source.range_m or math.nan) - beam.gate) > _ECHO_GATES)


def _sources(truth: Truth | None) -> list[TrueSource]:
    return [
        TrueSource(
            kind=emitter.kind,
            angle_deg=emitter.angle_deg[0],
            elevation_deg=0.0 if emitter.elevation_deg is None else emitter.elevation_deg[0],
            range_m=None if emitter.range_m is None else emitter.range_m[0],
        )
        for emitter in (truth.emitters if truth else ())
        if emitter.power and (emitter.kind == "target" or emitter.extent is None)  # not a wall
    ]


@lru_cache(2)
def _detector(array: MimoArray, radar: Radar, method: str) -> Detector:
    return Detector(array, radar, math.nan, DetectSettings.model_validate({"method": method}))


def _as_bytes(power_db: Reals, pools: list[int]) -> np.ndarray:
    """Pooling keeps the strongest cell, so that no target is lost."""
    for axis, pool in enumerate(pools):
        power_db = np.maximum.reduceat(power_db, np.arange(0, power_db.shape[axis], pool), axis)
    steps = np.rint((np.nan_to_num(power_db, nan=_MAP_LOW_DB) - _MAP_LOW_DB) / _MAP_STEP_DB)
    return np.clip(steps, 0, 255).astype(np.uint8)
