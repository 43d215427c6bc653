"""The six standard scenes, built and scored with plain NumPy."""

import numpy as np

from beamformer import Geometry, MimoArray, Problem
from tests.support import gaussian

SCENES = "exact", "look", "elements", "coherent", "incoherent", "wavefront"
SNRS_DB = -10, 0, 10, 20, 30
_PLANE = [[x / 2, z / 2] for x in range(10) for z in range(3)]
ARRAYS = {  # with their snapshots
    "1×10": (MimoArray(tx={"elements": 1}, rx={"elements": 10}), 30),
    "3×4": (MimoArray(tx={"elements": 3}, rx={"elements": 4}), 30),
    "10×10": (MimoArray(tx={"elements": 10}, rx={"elements": 10}), 100),
    "plane": (MimoArray(tx={"elements": 1}, rx={"positions": _PLANE}), 60),
}


class Trial:
    """The look is 3° and the interferers are the standard two, unless they are `drawn`."""

    def __init__(self, array_name, scene, snr_db, seed, drawn=False):
        array, snapshots = ARRAYS[array_name]
        rng, sides = np.random.default_rng([2401, seed]), (array.tx.points, array.rx.points)
        look, others, inrs_db, elevation = 3.0, np.array([30.0, 50]), 30, 10.0 * array.planar
        if drawn:
            look, count = rng.uniform(-20, 20), rng.integers(2, 4)
            others = look + rng.choice([-1, 1], count) * rng.uniform(12, 45, count)
            inrs_db = rng.uniform(20, 40, (count, 1))

        def wave(side, azimuth):
            az, el = np.radians([azimuth, elevation])
            return np.exp(2j * np.pi * side @ [np.sin(az) * np.cos(el), np.sin(el)])

        def waves(azimuths):
            return np.array([np.kron(*(wave(side, a) for side in sides)) for a in azimuths])

        def bent(side):
            places = np.unique(side[:, 0], return_inverse=True)[1]
            return np.exp(1j * rng.normal(0, 0.2, len(side)).cumsum()[places])

        target, gains = waves([look + (scene == "look") * rng.uniform(-4, 4)]), 1
        if scene == "look":
            others = others + rng.uniform(-4, 4, len(others))
        elif scene == "elements":
            nepers = (rng.standard_normal((len(s), 2)) @ [0.115, 0.175j] for s in sides)
            gains = np.kron(*map(np.exp, nepers))
        elif scene == "coherent":
            target = target + np.exp(2j * np.pi * rng.random(4)) @ waves(rng.normal(look, 1, 4))
        elif scene == "incoherent":
            target = np.vstack([target, waves(rng.normal(look, 2, 4))]) / 5**0.5
        elif scene == "wavefront":
            target = target * np.kron(*map(bent, sides))
        self.target = target * gains * 10 ** (snr_db / 20)
        self.others = waves(others) * gains * 10 ** (inrs_db / 20)
        sources = np.vstack([self.target, self.others, np.eye(array.channels)])
        self.problem = Problem.from_samples(
            gaussian(rng, snapshots, len(sources)) @ sources,
            *(wave(side, look) for side in sides),
            geometry=Geometry(array, look, elevation),
        )

    def loss_db(self, method):
        w = method.solve(self.problem).weights
        unwanted = np.eye(len(w)) + self.others.T @ self.others.conj()
        best = np.linalg.eigvalsh(self.target.conj() @ np.linalg.solve(unwanted, self.target.T))
        achieved = np.sum(np.abs(self.target @ w.conj()) ** 2) / np.vdot(w, unwanted @ w).real
        return 10 * np.log10(best[-1] / achieved)


def mean_loss_db(method, array_name, scene, trials, drawn=False):
    """Each trial has a seed of its own, and the SNRs take turns."""
    runs = (Trial(array_name, scene, SNRS_DB[n % 5], n, drawn) for n in range(trials))
    return np.mean([run.loss_db(method) for run in runs])
