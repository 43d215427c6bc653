"""Pr(|wᴴd̃| ≥ 1) for fixed weights, over new draws of the mismatch about the actual wave."""

import math
from typing import Any

import numpy as np

from beamformer import InputError, Solution
from beamformer.model.geometry import virtual
from beamformer.model.truth import Truth
from beamformer.types import Matrix, Reals, Vector
from dsp.beams.beam import BeamState
from mimobeam.settings.scenario import Scenario
from sim import Simulator
from sim.mismatch import draw_errors, worst_gains
from sim.scene import Target

_DRAWS = 400  # of a mismatch, which come all at once
_COPIES = 40  # draws that each need an emitter; their error is under the spread between trials
_UNIT_GAIN = 1 - 1e-9  # distortionless weights have a gain of 1 only to rounding

# Every other key of a target may move its steering vector, including any that is added later.
_HARMLESS = {"angle_deg", "snr_db", "doppler_hz", "on_s", "off_s", "repeat_s", "mismatch"}


def check_guaranteed(scenario: Scenario) -> None:
    """Refuse a mismatch that the guarantee does not speak of."""
    for mismatch in (target.mismatch for target in scenario.all_targets):
        if mismatch and (mismatch.adds_paths or mismatch.model == "wavefront"):
            raise InputError(
                f'measure = "guarantee" needs a zero-mean error on each side, which '
                f'mismatch.model = "{mismatch.model}" is not: use "ricean", or measure = "loss"'
            )


def only_mismatch(scenario: Scenario) -> bool:
    """Whether the target's steering vector is the nominal one plus `mismatch`, and nothing else."""
    if scenario.errors or scenario.waveform or scenario.radar or scenario.array.planar:
        return False
    target, *others = scenario.all_targets
    return not others and target.model_dump(exclude_defaults=True).keys() <= _HARMLESS


class Guarantee:
    """One trial's new draws of the mismatch, which all its methods share.

    All else that moves d̃ stays as it really is at the trial's last pulse: the pointing error and
    motion, the arrays' errors, the multipath and the leakage. The weights have to live with those.

    In the worst case, the mismatch is not drawn from its model. It is a two-valued error of the
    same variance, built against the weights.
    """

    def __init__(self, scenario: Scenario, truth: Truth | None, worst_case: bool) -> None:
        self._scenario, self._truth, self._worst_case = scenario, truth, worst_case
        self._actuals: dict[int, Matrix] = {}  # by target

    def check(self, beam: BeamState, solution: Solution) -> tuple[bool, float | None]:
        """Whether the gain held towards the beam's own target, and how often it would hold."""
        scenario, truth = self._scenario, self._truth
        assert truth is not None
        own = beam.own_target(truth, scenario.dsp.window) or 0
        actual = _received(truth, truth.emitters[own].signature())[0]
        kept = bool(abs(np.vdot(solution.weights, actual)) >= _UNIT_GAIN)
        if own not in self._actuals:
            self._actuals[own] = self._draw(truth, own)
        if not self._worst_case:
            gains = np.abs(self._actuals[own] @ solution.weights.conj())
        elif solution.tx is None or solution.rx is None:
            return kept, None
        else:
            gains = self._worst(own, solution.tx, solution.rx)
        return kept, float(np.mean(gains >= _UNIT_GAIN))

    def _worst(self, own: int, tx: Vector, rx: Vector) -> Reals:
        scenario, rng = self._scenario, np.random.default_rng(self._scenario.seed)
        target = scenario.all_targets[own]
        gains = np.abs(self._actuals[own] @ virtual(tx, rx).conj())
        if target.mismatch is None or target.mismatch.model == "none":
            return gains
        variances = target.mismatch.power * np.array([np.vdot(x, x).real for x in (tx, rx)])
        # The two sides share the gain without mismatch as they share the nominal one.
        direction = scenario.start_of(target)[1:]
        sides = (tx, scenario.array.tx), (rx, scenario.array.rx)
        nominal = np.array([abs(np.vdot(x, side.steering(*direction))) for x, side in sides])
        means = np.maximum(np.sqrt(gains[0] / nominal.prod()) * nominal, math.ulp(1))
        return worst_gains(means, variances, rng, _DRAWS)

    def _draw(self, truth: Truth, own: int) -> Matrix:
        """d̃ as (draws, channels). The worst case gets one, with no mismatch."""
        scenario, echo = self._scenario, truth.emitters[own]
        target, array = scenario.all_targets[own], scenario.array
        model = None if self._worst_case else target.mismatch
        if only_mismatch(scenario):
            angle_deg, rng = target.start_deg, np.random.default_rng(scenario.seed)
            if model is None:
                return array.steering([angle_deg])
            tx, rx = (
                side.steering(angle_deg)
                + draw_errors(model, side.coordinates, angle_deg, rng, _DRAWS)
                for side in (array.tx, array.rx)
            )
            return virtual(tx, rx)

        # Copies of the direct path, before the same arrays. Coming last, they draw anew.
        doppler_hz = target.doppler_hz
        if scenario.radar and scenario.radar.carrier_ghz and echo.velocity_m_s is not None:
            doppler_hz = 2 * float(echo.velocity_m_s[0]) / scenario.radar.wavelength_m
        copy = Target.model_construct(
            angle_deg=float(echo.angle_deg[0]),
            elevation_deg=None if echo.elevation_deg is None else float(echo.elevation_deg[0]),
            doppler_hz=doppler_hz,
            snr_db=0,
            mismatch=model,
        )
        copies = (copy,) * (_COPIES if model else 1)
        alone: dict[str, Any] = {
            "targets": scenario.targets + copies,
            "interferers": (),
            "jammers": (),
        }
        if scenario.sensor:  # plane waves stand in for its targets too
            stand_ins = (copy,) * len(scenario.all_targets) + copies
            alone |= dict.fromkeys(["sensor", "target"]) | {"targets": stand_ins}
        drawn = Simulator(scenario.model_copy(update=alone | {"clutter": None})).truth_at(0)
        direct = np.concatenate([emitter.signature() for emitter in drawn.emitters[-len(copies) :]])
        return _received(truth, direct + virtual(echo.tx[0, 1:], echo.rx[0, 1:]).sum(axis=0))


def _received(truth: Truth, waves: Matrix) -> Matrix:
    """After each channel's gain, and the matched filters, which mix waveforms that leak."""
    if truth.channel_gain is not None:
        waves = waves * truth.channel_gain.ravel()
    if truth.leakage is None:
        return waves
    return (truth.leakage @ waves.reshape(len(waves), len(truth.leakage), -1)).reshape(waves.shape)
