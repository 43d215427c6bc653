"""Arrays, steering vectors and beamformers: a covariance in, weights out."""

from beamformer.bound import probability_bound
from beamformer.bound_sdp import probability_bound_sdp
from beamformer.errors import InfeasibleError, InputError, SolverError
from beamformer.methods import METHODS
from beamformer.methods.base import Method
from beamformer.model.block import Pulses
from beamformer.model.geometry import Geometry, LinearArray, MimoArray
from beamformer.model.radar import Radar
from beamformer.problem import Problem, Solution

__all__ = [
    "METHODS",
    "Geometry",
    "InfeasibleError",
    "InputError",
    "LinearArray",
    "Method",
    "MimoArray",
    "Problem",
    "Pulses",
    "Radar",
    "Solution",
    "SolverError",
    "probability_bound",
    "probability_bound_sdp",
]
