"""Points made straight from targets' paths, with no radar between; and a score for tracks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from dsp.points import POINT_DTYPE

Path = Sequence[tuple[float, float, float]]  # time_s, x_m, y_m


@dataclass(frozen=True)
class PointModel:
    """How a frame's points come from the targets."""

    range_error_m: float = 0.05
    angle_error_deg: float = 1.0
    velocity_error_m_s: float = 0.05  # NaN: there is no velocity
    found_share: float = 0.9
    false_points: float = 1.0  # in a frame, on average
    depth_m: float = 32.0
    fold_m_s: float = np.inf

    def points(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """From rows of x, y, vx and vy."""
        x, y, vx, vy = states[rng.random(len(states)) < self.found_share].T
        true = np.array([np.hypot(x, y), np.degrees(np.arctan2(x, y)), x * vx + y * vy])
        true[2] /= true[0]
        errors = self.range_error_m, self.angle_error_deg, self.velocity_error_m_s
        true += np.array(errors)[:, None] * rng.standard_normal(true.shape)
        fastest = min(self.fold_m_s / 2, 10)
        bounds = (self.depth_m / 30, -60, -fastest), (self.depth_m, 60, fastest)
        false = rng.uniform(*bounds, (rng.poisson(self.false_points), 3))
        range_m, angle_deg, velocity = rng.permutation(np.concatenate([true.T, false])).T
        if np.isfinite(self.fold_m_s):
            velocity -= self.fold_m_s * np.rint(velocity / self.fold_m_s)
        points = np.zeros(len(range_m), POINT_DTYPE)
        for name in "gate", "doppler_hz", "elevation_deg", "snr_db":
            points[name] = np.nan
        points["range_m"], points["angle_deg"] = range_m, angle_deg
        points["velocity_m_s"] = velocity + 0 * self.velocity_error_m_s
        points["ground_velocity_m_s"] = points["velocity_m_s"]
        points["x_m"] = range_m * np.sin(np.radians(angle_deg))
        points["y_m"] = range_m * np.cos(np.radians(angle_deg))
        return points


def states_along(paths: Sequence[Path], times_s: np.ndarray) -> np.ndarray:
    """(times, targets, 4): x, y, vx and vy, on straight lines between the waypoints."""

    def places(at_s: np.ndarray) -> np.ndarray:
        columns = [np.array(path, float).T for path in paths]
        return np.array([[np.interp(at_s, t, v) for v in xy] for t, *xy in columns]).T.swapaxes(
            1, 2
        )

    return np.concatenate([places(times_s), (places(times_s + 1e-6) - places(times_s)) / 1e-6], 2)


def gospa(truth: np.ndarray, estimates: np.ndarray, cutoff_m: float = 2.0) -> float:
    """The GOSPA distance of order 1, with α = 2, between two sets of x and y (Rahmathullah et al.,
    2017): the errors of the best pairs, and half the cutoff for each that has no partner."""
    gaps = np.minimum(np.linalg.norm(truth[:, None] - estimates, axis=2), cutoff_m)
    paired = gaps[linear_sum_assignment(gaps)].sum()
    return float(paired + cutoff_m / 2 * abs(len(truth) - len(estimates)))


def identities(truth: np.ndarray, frames: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
    """Each track's errors in x, y, vx and vy, frame by frame, against the target it began on.

    A track that swaps targets therefore has large errors from then on.
    """
    targets: dict[int, int] = {}
    errors: dict[int, list[np.ndarray]] = {}
    for states, rows in zip(truth, frames, strict=True):
        for number, *estimate in rows[["track", "x_m", "y_m", "vx_m_s", "vy_m_s"]].tolist():
            gaps = np.array(estimate) - states
            target = targets.setdefault(number, int(np.hypot(*gaps[:, :2].T).argmin()))
            errors.setdefault(number, []).append(gaps[target])
    return {number: np.array(gaps) for number, gaps in errors.items()}
