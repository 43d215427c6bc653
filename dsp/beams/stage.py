"""The beamforming stage: on schedule, aim each beam, estimate its covariance, solve and score."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from beamformer import Method, MimoArray, Pulses, Radar
from beamformer.model.radar import Timing
from beamformer.model.truth import Truth
from beamformer.types import Vector
from dsp.beams.beam import BeamState
from dsp.beams.following import Pointing
from dsp.beams.settings import Beam, DspSettings
from dsp.beams.solving import solve_beams
from dsp.beams.window import Window
from dsp.results import Update
from dsp.tracking.stage import TrackingStage


class BeamStage:
    """The paper's chain, for any number of beams and methods. See `Processor` for the arguments.

    Attributes:
        window: The latest pulses, and each gate's sliding covariance.
        due: The pulse at which the next window ends.
        seq: The number of the next update.
        truth: The truth at the latest update.
    """

    def __init__(
        self,
        array: MimoArray,
        radar: Radar | None,
        timing: Timing,
        settings: DspSettings,
        methods: Mapping[str, Method],
        beams: Sequence[Beam],
        first: int,
        done: int,
        executor: Executor | None,
        prf_known: bool,
    ) -> None:
        self._array, self._radar, self._timing, self._prf_known = array, radar, timing, prf_known
        self._settings, self._methods = settings, dict(methods)
        self._threads = executor if isinstance(executor, ThreadPoolExecutor) else None
        self._full = first + settings.window  # where the first whole window can end
        self.beams = [self._beam(beam, settings) for beam in beams]
        self.window = Window(settings, array.channels, first, tuple(self._gates()))
        self.due = settings.update_pulse(settings.updates_by(max(done, first)))
        self.seq = settings.updates_by(max(done, self._full - 1)) * len(beams) * len(methods)
        self.truth: Truth | None = None

    def add(self, block: Pulses) -> None:
        """Take the next pulses."""
        self.window.append(block.cube, block.lost)

    def release(self) -> None:
        """Free the pulses that no later window needs."""
        self.window.release(self.due, self._gates())

    def aim(self, pulse: int, lost: int, tracking: TrackingStage | None) -> None:
        """Point each beam for the window that ends at `pulse`, before which `lost` went missing."""
        time_s = self._timing.time_s(pulse - 1 + lost)
        look_deg = self._settings.look_at(time_s)
        period_s = self._timing.frame_period_s
        following = tracking and any(beam.settings.follow is not None for beam in self.beams)
        tracks = tracking.live_at(time_s, period_s) if tracking and following else ()
        ahead_s, mount = (time_s - tracking.time_s, tracking.mount) if tracking else (0.0, None)
        for beam in self.beams:
            beam.aim(look_deg, tracks, time_s, ahead_s, mount)

    def update(self, block: Pulses, tracking: TrackingStage | None) -> list[Update]:
        """The weights from the window that ends at `due`, which lies in this block."""
        pulse, settings = self.due, self._settings
        self.due += settings.update_every
        self.aim(pulse, block.lost, tracking)
        if pulse < self._full:
            return []
        self.truth = block.truth and block.truth.rows(pulse - 1 - block.first, pulse - block.first)
        faults = [beam.train(self.window, pulse, settings) for beam in self.beams]
        outcomes = {
            name: solve_beams(name, method, self.beams, faults, self._threads)
            for name, method in self._methods.items()
        }

        updates, end_s = [], self._timing.end_s(pulse + block.lost)
        for index, beam in enumerate(self.beams):
            scorer, pointing = beam.scorer(self.truth, settings.window), beam.pointing
            for name, by_beam in outcomes.items():
                solution, (power, fault, solve_s) = beam.solutions[name], by_beam[index]
                updates.append(
                    Update(
                        seq=self.seq,
                        pulse=pulse,
                        time_s=end_s,
                        method=name,
                        weights=solution.weights,
                        sinr_db=scorer.sinr_db(solution.weights) if scorer else None,
                        optimum_sinr_db=scorer.optimum_db if scorer else None,
                        iterations=int(solution.iterations),
                        converged=bool(solution.converged),
                        solve_s=solve_s,
                        look_deg=pointing.angle_deg,
                        output_power=power,
                        certified_probability=solution.certified_probability,
                        fallback=solution.fallback,
                        fault=fault,
                        beam=index,
                        gate=pointing.gate,
                        elevation_deg=pointing.elevation_deg,
                        doppler_hz=beam.doppler_hz if self._prf_known else None,
                        track=pointing.track,
                        following=pointing.following,
                        look_gain=abs(complex(np.vdot(solution.weights, beam.steering))) ** 2,
                        no_sinr=self.truth.no_sinr if self.truth else None,
                    )
                )
                self.seq += 1
        return updates

    def configure(
        self, settings: DspSettings, methods: Mapping[str, Method], beams: Sequence[Beam]
    ) -> None:
        """Take other settings, or else raise and change nothing."""
        states = [
            old if beam == old.settings else self._beam(beam, settings)
            for old, beam in zip(self.beams, beams, strict=True)
        ]
        for old, new in zip(self.beams, states, strict=True):  # until it has results of its own
            new.good_weights, new.problem = old.good_weights, old.problem
        self.beams = states
        self._settings, self._methods = settings, dict(methods)

    def restore(
        self, seq: int, good_weights: Sequence[dict[str, Vector]], pointings: Sequence[Pointing]
    ) -> None:
        """Go on from a checkpoint."""
        self.seq = seq
        for beam, weights, pointing in zip(self.beams, good_weights, pointings, strict=True):
            beam.good_weights.update(weights)
            if beam.settings.follow is not None:
                beam.pointing = pointing

    def _beam(self, beam: Beam, settings: DspSettings) -> BeamState:
        return BeamState(beam, self._array, self._radar, self._timing.prf_hz, settings.look_deg)

    def _gates(self) -> set[int]:
        return {beam.pointing.gate for beam in self.beams}
