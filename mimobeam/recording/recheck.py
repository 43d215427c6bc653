"""What can still be checked of a recorded result, once a stage behind it has been corrected."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from beamformer import InputError, Method, Radar, Solution, SolverError
from beamformer.model.mount import Mount
from beamformer.types import Reals, Weights
from dsp import Beam, Processor, Tracks, Update
from dsp.beams.beam import BeamState
from dsp.beams.following import Pointing
from dsp.points import Points
from mimobeam.recording.header import read_header
from mimobeam.recording.reader import Recording
from mimobeam.settings.scenario import Scenario

_DEVIATIONS_DEG = np.geomspace(1e-3, 90, 33)  # all that a track's azimuth can have
_STARTS, _STEPS = 4, 12
_PROBE = 0.01  # of the logarithm: a slope over less would be lost in the solver's tolerance


def distance(weights: Weights, recorded: Weights) -> float:
    """‖w − recorded‖ / ‖recorded‖."""
    return float(np.linalg.norm(weights - recorded) / np.linalg.norm(recorded))


class RecordedAim:
    """A replay's present window, seen by a beam that points where a recorded update says."""

    def __init__(self, scenario: Scenario, processor: Processor, recorded: Update) -> None:
        self._window, self._settings, self._recorded = processor.window, scenario.dsp, recorded
        self._beam = BeamState(Beam(), scenario.array, scenario.radar, scenario.prf_hz, 0.0)

    def output_power(self) -> float:
        """wᴴRw of the recorded weights, whichever method made them. NaN for a faulty window."""
        if self._train(None):
            with suppress(SolverError):
                return self._beam.accept("", Solution(self._recorded.weights))
        return math.nan

    def conventional(self) -> Weights:
        """d / N."""
        self._train(None)
        return self._beam.steering / len(self._beam.steering)

    def nearest(self, method: Method, guess_deg: float, tolerance: float) -> tuple[float, float]:
        """The least `distance` of the method's weights from the recorded, and at what deviation.

        A track also tells its beam the standard deviation of its azimuth, which an update does not
        hold. That one number is fitted to the weights, beginning from `guess_deg`.
        """
        if self._recorded.track is None:
            return float(np.linalg.norm(self._errors(method, None))), guess_deg
        best = self._fit(method, guess_deg, tolerance)
        if best[0] > tolerance:
            distances = [np.linalg.norm(self._errors(method, each)) for each in _DEVIATIONS_DEG]
            starts = _DEVIATIONS_DEG[np.argsort(distances)[:_STARTS]]
            best = min(best, *(self._fit(method, start, tolerance) for start in starts))
        return best

    def _fit(self, method: Method, deviation_deg: float, tolerance: float) -> tuple[float, float]:
        """Gauss–Newton steps in the deviation's logarithm, each by a factor of e at most."""
        best = math.inf, deviation_deg
        for _ in range(_STEPS):
            errors = self._errors(method, deviation_deg)
            best = min(best, (float(np.linalg.norm(errors)), deviation_deg))
            if best[0] <= tolerance / 10:
                break
            slope = (self._errors(method, deviation_deg * math.exp(_PROBE)) - errors) / _PROBE
            if not slope.any():
                break
            step = np.clip(-(slope @ errors) / (slope @ slope), -1, 1)
            deviation_deg = float(np.clip(deviation_deg * np.exp(step), *_DEVIATIONS_DEG[[0, -1]]))
        return best

    def _errors(self, method: Method, deviation_deg: float | None) -> Reals:
        """Real and imaginary parts, over the recorded norm. No solution counts as zero weights."""
        recorded = self._recorded.weights
        weights = np.zeros_like(recorded)
        if self._train(deviation_deg) and self._beam.problem:
            with suppress(InputError, SolverError):
                weights = method.solve(self._beam.problem).weights
        return ((weights - recorded) / np.linalg.norm(recorded)).view(float)

    def _train(self, deviation_deg: float | None) -> bool:
        old = self._recorded
        aim = old.gate, old.look_deg, old.elevation_deg, old.doppler_hz
        self._beam.pointing = Pointing(*aim, deviation_deg=deviation_deg)
        return self._beam.train(self._window, old.pulse, self._settings) is None


def tracks_of_recorded_points(recording: Recording) -> Iterator[Tracks]:
    """What today's tracker makes of each frame's points as they were recorded."""
    processor = recording.scenario.processor()
    if lead_in := read_header(recording.path).lead_in:
        lead_in.restore(processor)
    for found in recording.detections():
        if processor.tracking:
            yield processor.tracking.step(found)


def contradicted_column(points: Points, scenario: Scenario, tolerance: float) -> str | None:
    """A column that does not follow from the others, as it must whatever found the points."""
    measured = points["range_m"], points["angle_deg"], points["elevation_deg"]
    speed_m_s = np.abs(points["doppler_hz"]) * (scenario.radar or Radar()).wavelength_m / 2
    implied = {
        **dict(
            zip(("x_m", "y_m", "z_m"), (scenario.mount or Mount()).place(*measured), strict=True)
        ),
        "velocity_m_s": np.copysign(speed_m_s, points["velocity_m_s"]),
    }
    for name, values in implied.items():
        if not np.allclose(points[name], values, tolerance**2, tolerance, equal_nan=True):
            return name
    return None
