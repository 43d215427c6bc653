"""Whether reflectors move the way that their velocities say, or exactly the other way."""

import numpy as np

from beamformer import Radar
from dsp.points import Points

_LEAST_SNR_DB = 13.0  # noise reaches this once in 10⁸ cells
_MOST_POINTS = 64  # of a frame: the strongest that move
_MOST_FOLLOWED = 16
_APART_GATES = 3.0  # by which the two readings must have parted, before one is believed
_APART_BINS = 3.0  # nearer to rest than half of this, a velocity has no sure sign
_SAME_SINE = 0.15  # of the azimuth, for one reflector in two frames

_FOLLOWED = np.dtype(
    [(name, float) for name in ("time_s", "range_m", "velocity_m_s", "sine", "apart_m_s", "frames")]
    + [("seen", float, 2)]  # in how many of those frames: as its velocity says, and the other way
)


class DopplerSignVote:
    """Follows strong reflectors over frames, each under two readings of its velocity v.

    If the sign is right, the range changes at v + n·V, where V is the span over which velocities
    fold. If it is wrong, the range changes at −v. The readings differ by the distance from 2·v to
    the nearest multiple of V, so a reflector that is still, or at the fold, never votes. One that
    has points along only one reading votes for it, once the two are three gates apart.

    Attributes:
        agreeing: The votes for the sign as it is.
        opposing: Those for the other.
    """

    def __init__(self, radar: Radar, prf_hz: float) -> None:
        self.agreeing = self.opposing = 0
        self._fold_m_s = radar.wavelength_m * prf_hz / 2
        self._least_m_s = _APART_BINS * self._fold_m_s / radar.frame_pulses
        self._apart_m = _APART_GATES * (radar.gate_m or np.nan)
        self._followed = np.empty(0, _FOLLOWED)

    def add(self, points: Points, time_s: float) -> None:
        """Take in the points of the next frame that was searched."""
        apart_m_s = np.abs(_folded(2 * points["velocity_m_s"], self._fold_m_s))
        usable = np.flatnonzero((apart_m_s > self._least_m_s) & (points["snr_db"] > _LEAST_SNR_DB))
        usable = usable[np.argsort(-points["snr_db"][usable])[:_MOST_POINTS]]
        now = np.zeros(len(usable), _FOLLOWED)
        now["time_s"], now["apart_m_s"] = time_s, apart_m_s[usable]
        for column in "range_m", "velocity_m_s":
            now[column] = points[column][usable]
        now["sine"] = np.sin(np.radians(points["angle_deg"][usable]))
        kept = self._follow(self._followed[self._followed["time_s"] < time_s], now, time_s)
        self._followed = np.concatenate([kept, now])[:_MOST_FOLLOWED]

    def _follow(self, followed: np.ndarray, now: np.ndarray, time_s: float) -> np.ndarray:
        """Count the votes that are due, and return the reflectors that are still undecided."""
        then = followed[:, None]
        elapsed_s = time_s - then["time_s"]
        apart_m = then["apart_m_s"] * elapsed_s
        faster_m_s = _folded(now["velocity_m_s"] - then["velocity_m_s"], self._fold_m_s)
        alike = np.abs(faster_m_s) < then["apart_m_s"] / 4
        alike &= ~(np.abs(now["sine"] - then["sine"]) > _SAME_SINE)  # an angle may be unknown
        moved_m, said_m = now["range_m"] - then["range_m"], then["velocity_m_s"] * elapsed_s
        misses_m = _folded(moved_m - said_m, self._fold_m_s * elapsed_s), moved_m + said_m
        near = np.abs(misses_m) < np.maximum(apart_m, self._apart_m) / 4
        followed["seen"] += (seen := (near & alike).any(axis=2).T)
        followed["frames"] += 1
        steady = 3 * followed["seen"] > 2 * followed["frames"][:, None]
        due = (apart_m[:, 0] >= self._apart_m) & (followed["frames"] >= 2)
        votes = (seen & steady)[due & (seen.sum(axis=1) == 1)].sum(axis=0)
        self.agreeing, self.opposing = self.agreeing + votes[0], self.opposing + votes[1]
        return followed[~due & (2 * followed["seen"].max(axis=1) >= followed["frames"])]


def _folded(values: np.ndarray, span: float | np.ndarray) -> np.ndarray:
    return values - span * np.rint(values / span)
