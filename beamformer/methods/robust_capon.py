"""The robust Capon beamformer."""

import numpy as np
from pydantic import Field

from beamformer.methods.base import Method
from beamformer.methods.worst_case import WorstCase
from beamformer.problem import Problem, Solution


class RobustCapon(Method):
    """Capon's beamformer for the vector near d that has most power (Li, Stoica and Wang, 2003).

        â = argmin aᴴR⁻¹a, subject to ‖a − d‖² ≤ ε = uncertainty·‖d‖²

    Then w = R⁻¹â / (âᴴR⁻¹â), with â scaled to the norm of d. That problem is the dual of
    `worst-case` with a radius of √ε, whose weights are along R⁻¹â, with â = d − √ε·w/‖w‖. So the
    two differ only in their gain, and this also serves where R is singular.
    """

    uncertainty: float = Field(
        0.3,
        ge=0,
        lt=1,
        description="Bound on the mismatch's squared norm, as a share of ‖d‖²: ε / (Mt·Mr).",
    )

    def solve(self, problem: Problem) -> Solution:
        steering = problem.steering
        norm = float(np.linalg.norm(steering))
        radius = self.uncertainty**0.5 * norm
        weights = WorstCase(epsilon=radius).solve(problem).weights
        actual = steering - radius * weights / np.linalg.norm(weights)
        gain = np.vdot(actual, weights) * norm / np.linalg.norm(actual)
        return Solution(weights / gain, iterations=1)
