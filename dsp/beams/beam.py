"""One beam: its aim, its training data, its weights and their score."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from beamformer import Geometry, InputError, MimoArray, Problem, Radar, Solution, SolverError
from beamformer.model.geometry import virtual
from beamformer.model.mount import Mount
from beamformer.model.truth import Truth
from beamformer.types import Snapshots, Vector
from dsp.beams.doppler_search import strongest_doppler
from dsp.beams.echo_score import EchoScorer
from dsp.beams.following import Pointing, follow
from dsp.beams.score import Scorer, own_target
from dsp.beams.settings import Beam, DspSettings
from dsp.beams.training import pointing_mismatch, target_free_problem
from dsp.beams.window import Window

if TYPE_CHECKING:
    from dsp.tracking import TrackEstimate


def gate_of(beam: Beam, radar: Radar | None, name: str) -> int | None:
    """The gate that a beam's settings choose, if they choose one. `name` begins an error."""
    gates = radar.gates if radar else 1
    if beam.range_m is None:
        if beam.gate is not None and beam.gate >= gates:
            only = "; only one travels without [radar]" if radar is None else ""
            raise InputError(f"{name}gate = {beam.gate} is beyond the last gate, {gates - 1}{only}")
        return beam.gate
    if radar is None or radar.gate_m is None:
        raise InputError(f"{name}range_m needs radar.gate_m; or else give the gate's number")
    gate = round(min(max(radar.gate_at(beam.range_m), -1), gates))
    if not 0 <= gate < gates:
        raise InputError(
            f"{name}range_m = {beam.range_m:g} is outside the gates, which reach from "
            f"{radar.range_at(0):g} to {radar.range_at(gates - 1):g} m"
        )
    return int(gate)


class BeamState:
    """What the processor holds for each beam, from one update to the next."""

    def __init__(
        self, settings: Beam, array: MimoArray, radar: Radar | None, prf_hz: float, look_deg: float
    ) -> None:
        self.settings = settings
        self.good_weights: dict[str, Vector] = {}  # what a faulty update repeats, by method
        self.problem: Problem | None = None  # of the latest sound window
        self.solutions: dict[str, Solution] = {}  # of the latest update
        self.doppler_hz: float | None = None  # the pointing's, or else what training found
        self._array, self._radar, self._prf_hz = array, radar, prf_hz
        self._delays = (radar or Radar()).delays(array.tx.size)
        gate = gate_of(settings, radar, "a beam's ")
        self._placed = gate is not None
        angle_deg = look_deg if settings.angle_deg is None else settings.angle_deg
        self.pointing = Pointing(gate or 0, angle_deg, settings.elevation_deg, settings.doppler_hz)
        self._gate_pulses: Snapshots | None = None  # the window, if training left part of it out
        self._direction: tuple[float, float, float | None] | None = None
        self._scored: tuple[Truth, int, Vector, Scorer | EchoScorer | None] | None = None
        self._steer(self.pointing.doppler_hz)

    def aim(
        self,
        look_deg: float,
        tracks: Sequence["TrackEstimate"],
        time_s: float,
        ahead_s: float,
        mount: Mount | None = None,
    ) -> None:
        """Point at the scheduled direction, or at a track whose estimate is `ahead_s` old."""
        settings = self.settings
        scheduled = settings.angle_deg is None and self.pointing.track is None
        if scheduled and look_deg != self.pointing.angle_deg:
            self.pointing = self.pointing._replace(angle_deg=look_deg)
        if settings.follow is not None and self._radar:
            last = _turned(self.pointing, mount.upright if mount else None)  # tracks are level
            aim = follow(settings.follow, last, tracks, self._radar, time_s, ahead_s, self._placed)
            if aim.following == "tracking":
                self.pointing = _turned(aim, mount.as_seen if mount else None)
            else:
                self.pointing = self.pointing._replace(following=aim.following)

    def train(self, window: Window, pulse: int, settings: DspSettings) -> str | None:
        """Set `problem` from the window that ends at `pulse`, or return why it is unusable."""
        pointing, self._gate_pulses = self.pointing, None
        self._steer(pointing.doppler_hz)
        if fault := window.fault(pulse, pointing.gate):
            return fault
        try:
            if settings.training == "target-free":
                problem = self._target_free(window, pulse)
            else:
                problem = window.problem(pulse, self._tx, self._rx, pointing.gate)
        except (InputError, np.linalg.LinAlgError) as error:
            return f"the window cannot be trained on: {error}"
        problem.geometry = Geometry(self._array, pointing.angle_deg, pointing.elevation_deg)
        if pointing.deviation_deg is not None:
            where = pointing.angle_deg, pointing.elevation_deg, pointing.deviation_deg
            problem.mismatch = (
                pointing_mismatch(self._array.tx, self._tx, *where),
                pointing_mismatch(self._array.rx, self._rx, *where),
            )
        self.problem = problem
        return None

    def accept(self, name: str, solution: Solution) -> float:
        """Keep a method's solution, and return its output power. One that is unusable raises."""
        assert self.problem is not None
        weights = solution.weights = np.ascontiguousarray(solution.weights, dtype=np.complex128)
        if weights.shape != self.steering.shape:
            raise SolverError(f"its weights have shape {weights.shape}")
        if self._gate_pulses is not None:  # the training lacks the target, and the output does not
            power = float(np.mean(np.abs(self._gate_pulses @ weights.conj()) ** 2))
        elif solution.costs is None:
            power = self.problem.output_power(weights)
        else:
            power = float(solution.costs[-1])
        if not math.isfinite(power + np.vdot(weights, weights).real):
            raise SolverError("its weights are not finite")
        self.solutions[name], self.good_weights[name] = solution, weights
        return power

    def hold(self, name: str) -> None:
        """After a fault, repeat the last good weights, or else the conventional ones, d/N."""
        weights = self.good_weights.get(name)
        if weights is None:
            weights = self.steering / len(self.steering)
        self.solutions[name] = Solution(weights, converged=False)

    def scorer(self, truth: Truth | None, window: int) -> Scorer | EchoScorer | None:
        """A scorer for this beam's own target, if it has one. It is reused while nothing moves."""
        if truth is None or truth.no_sinr:
            return None
        gate, last = self.pointing.gate, self._scored
        if last and last[0] is truth and last[1] == gate and last[2] is self.steering:
            return last[3]
        own = self.own_target(truth, window)
        scorer: Scorer | EchoScorer | None = None
        if own is not None and truth.echoes and self._radar:
            pulses = min(window, self._radar.frame_pulses)
            scorer = EchoScorer(truth, self._radar, gate, own, pulses)
        elif own is not None:
            scorer = Scorer(truth, self._radar, gate, own)
        self._scored = truth, gate, self.steering, scorer
        return scorer

    def own_target(self, truth: Truth, window: int) -> int | None:
        """The index of the target that it points at. The window's length gives a Doppler bin."""
        doppler = None if self.doppler_hz is None else (self.doppler_hz, self._prf_hz / window)
        return own_target(truth, self._radar, self.pointing.gate, self.steering, doppler)

    def _steer(self, doppler_hz: float | None) -> None:
        """The presumed vectors, with the phase that an echo gains while transmitters take turns."""
        self.doppler_hz = doppler_hz
        direction = self.pointing.angle_deg, self.pointing.elevation_deg, doppler_hz
        if direction != self._direction:
            self._direction = direction
            self._tx = self._array.tx.steering(*direction[:2])
            self._rx = self._array.rx.steering(*direction[:2])
            if doppler_hz:
                self._tx *= np.exp(2j * np.pi * doppler_hz / self._prf_hz * self._delays)
            self.steering = virtual(self._tx, self._rx)

    def _target_free(self, window: Window, pulse: int) -> Problem:
        gate, clock, cube = self.pointing.gate, window.clock(pulse), window.cube(pulse)
        frame_pulses = self._radar.frame_pulses if self._radar else None
        rows = self._gate_pulses = np.ascontiguousarray(cube[:, gate], dtype=np.complex128)
        if self.doppler_hz is None:
            delays = np.repeat(self._delays, len(self._rx))
            found = strongest_doppler(
                rows, clock, self.steering, delays, frame_pulses, len(self._rx)
            )
            self._steer(float(found) * self._prf_hz)
        assert self.doppler_hz is not None
        doppler = self.doppler_hz / self._prf_hz
        return target_free_problem(cube, gate, clock, doppler, self._tx, self._rx, frame_pulses)


def _turned(pointing: Pointing, turn: Callable[[Any, Any], tuple[Any, Any]] | None) -> Pointing:
    if turn is None:
        return pointing
    angle_deg, elevation_deg = map(float, turn(pointing.angle_deg, pointing.elevation_deg))
    return pointing._replace(angle_deg=angle_deg, elevation_deg=elevation_deg)
