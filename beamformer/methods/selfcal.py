"""The self-calibrating beamformer."""

from contextlib import suppress

import numpy as np
from pydantic import Field

from beamformer.methods.chance import Chebyshev
from beamformer.problem import Problem, Solution
from beamformer.selfcal import MisfitError
from beamformer.settings import added


class SelfCalibrating(Chebyshev):
    """Fit the sources and the array's errors to the data, and form MVDR weights from the fit.

    The data is modelled as paths through an array whose errors are unknown. The paths near the
    look direction are the target, and everything else is interference. Then w ∝ R_in⁻¹·d̂, with
    wᴴd̂ = 1 for ‖d̂‖ = ‖d‖, where d̂ is the target's vector, or the best combination of its paths.
    With `Problem.geometry` the paths are plane waves; without it, any rank-one Mt × Mr matrices.

    Where that model does not fit, it is `chebyshev` with the same arguments, and
    `Solution.fallback` says why. A problem that has a track's `mismatch` or a `target_band` falls
    back on a beam at d instead. `docs/selfcal.md` gives the steps, their sources and their limits.
    """

    similarity: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="The least squared cosine between the presumed steering vector and a source "
        "that is taken for the target. Default: 2/√(Mt·Mr), at most 0.6.",
    )
    combine_multipath: bool = added(
        False,
        description="Take echoes that are coherent with the target for its own multipath, and "
        "collect them. By default they are interference, as a second still reflector is.",
    )
    sector_deg: float = added(
        7.0,
        gt=0,
        le=90,
        description="How far from the look direction the target and its scatter may lie.",
    )

    def solve(self, problem: Problem) -> Solution:
        if problem.mismatch is None:  # a fallback that cannot work is refused before it is needed
            self.check(problem.steering_tx, problem.steering_rx)
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                return self._calibrate(problem)
        except MisfitError as misfit:
            reason = str(misfit)
        except (np.linalg.LinAlgError, ArithmeticError):
            reason = "the sources do not separate"
        solution = self._fallback(problem)
        solution.fallback = f"{solution.fallback}, because {reason}"
        return solution

    def _calibrate(self, problem: Problem) -> Solution:
        from beamformer.selfcal.scene import estimate_scene

        scene = estimate_scene(problem, self.similarity, self.sector_deg, self.combine_multipath)
        weights = scene.weights()
        matters = scene.leak > scene.space.noise and scene.leak > scene.unwanted(weights)
        if matters and scene.leak > scene.unwanted(self._fallback(problem).weights):
            raise MisfitError("the fit leaves too much doubt to null the other sources well")
        return Solution(weights / np.linalg.norm(problem.steering), iterations=1)

    def _fallback(self, problem: Problem) -> Solution:
        from beamformer.selfcal.scene import presumed_scene

        if problem.mismatch is not None or problem.target_band is not None:
            name = "the look direction" if problem.mismatch is None else "the track's direction"
            with suppress(MisfitError, np.linalg.LinAlgError):
                weights = presumed_scene(problem).weights() / np.linalg.norm(problem.steering)
                return Solution(weights, fallback=name)
        robust = super().solve(problem)
        robust.fallback = "chebyshev"
        return robust
