"""The built-in beamformers, by the names that scenarios use."""

from beamformer.methods.base import Method
from beamformer.methods.chance import Chebyshev, Gaussian, Tight
from beamformer.methods.classical import Conventional, LoadedSmi, Smi
from beamformer.methods.reconstruction import Reconstruction
from beamformer.methods.robust_capon import RobustCapon
from beamformer.methods.selfcal import SelfCalibrating
from beamformer.methods.worst_case import WorstCase

METHODS: dict[str, type[Method]] = {
    "conventional": Conventional,
    "smi": Smi,
    "lsmi": LoadedSmi,
    "worst-case": WorstCase,
    "gaussian": Gaussian,
    "chebyshev": Chebyshev,
    "tight": Tight,
    "selfcal": SelfCalibrating,
    "robust-capon": RobustCapon,
    "reconstruction": Reconstruction,
}
