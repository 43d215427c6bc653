"""Things along a road, as a radar that drives sees them. It shares no code with the simulator.

Places and velocities are complex, y + j·x, so that a place's argument is its azimuth.
"""

from typing import NamedTuple

import numpy as np

from beamformer import MimoArray, Radar
from dsp import Detector, DetectSettings
from tests.dsp.detection.frames import Board, Target

PRF_HZ, GATE_M = 1 / 120e-6, 0.4
FOLD_M_S = 299_792_458 / 77e9 * PRF_HZ / 2  # 16.2
BOARD = Board()


class Things(NamedTuple):
    places: np.ndarray
    velocities: np.ndarray  # over the ground

    def __add__(self, other):
        return Things(*map(np.concatenate, zip(self, other, strict=True)))

    def radial(self, own=0):
        return ((self.velocities - own) * np.exp(-1j * np.angle(self.places))).real

    def points(self, rng, own, fold_m_s=None):
        """With errors of 0.5° and 0.03 m/s."""
        errors = rng.normal(size=(2, len(self.places)))
        velocity = self.radial(own) + 0.03 * errors[0]
        if fold_m_s:
            velocity -= fold_m_s * np.rint(velocity / fold_m_s)
        angle_deg = np.angle(self.places, deg=True) + 0.5 * errors[1]
        return {"range_m": abs(self.places), "angle_deg": angle_deg, "velocity_m_s": velocity}

    def frame(self, rng, own, board=BOARD, snr_db=(20, 40), errors=False):
        gates, bins = abs(self.places) / GATE_M, self.radial(own) / FOLD_M_S * board.pulses
        columns = gates, bins, np.angle(self.places, deg=True), rng.uniform(*snr_db, len(bins))
        return board.frame(rng, list(map(Target, *columns)), errors=errors)

    def nearest(self, points):
        """For each point, which thing it is nearest to, and whether it is within 3° and a gate."""
        along = abs(points["range_m"][:, None] - abs(self.places)) / GATE_M
        across = abs(points["angle_deg"][:, None] - np.angle(self.places, deg=True)) / 3
        apart = np.maximum(along, across)
        return apart.argmin(axis=1), apart.min(axis=1) < 1


def scattered(rng, count, fastest_m_s=0):
    places = rng.uniform(4, 48, count) * np.exp(1j * np.radians(rng.uniform(-60, 60, count)))
    return Things(places, fastest_m_s * rng.random(count) * np.exp(2j * np.pi * rng.random(count)))


def lorry(rng, count=80):
    """16 m by 2.5 m, and near: alongside, crossing, or only its back."""
    y_m, x_m, heading = [
        ((2, 18), (2, 4.5), 1),
        ((4, 6.5), (-8, 8), 1j),
        ((2, 4), (-1.25, 1.25), 1),
    ][rng.integers(3)]
    places = rng.uniform(*y_m, count) + 1j * rng.uniform(*x_m, count)
    return Things(places, np.full(count, heading * rng.uniform(4, 25), complex))


def detector(board=BOARD, radar=None, mount=None, **settings):
    array = MimoArray(tx={"positions": board.tx}, rx={"positions": board.rx})
    keys = {"carrier_ghz": 77, "gates": board.gates, "gate_m": GATE_M, "frame_pulses": board.pulses}
    keys |= {"multiplex": "tdm" if board.tdm else "orthogonal"} | (radar or {})
    return Detector(array, Radar(**keys), PRF_HZ, DetectSettings(**settings), mount=mount)
