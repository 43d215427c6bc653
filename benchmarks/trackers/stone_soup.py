"""Stone Soup's Kalman filter with global nearest neighbour, fed as our tracker is."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.base import Property
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter, UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator import Initiator
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToBearingRangeRate2D
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.angle import Bearing
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater

_EPOCH = datetime(2020, 1, 1)
_GATE_SIGMAS = 4


class _PolarInitiator(Initiator):
    """Starts a track at the measured radial velocity. The library's own cannot invert that."""

    speed_m_s: float = Property(doc="The deviation of the velocity across the line of sight.")

    def initiate(self, detections: set[Detection], timestamp: datetime, **_: object) -> set[Track]:
        tracks = set()
        for detection in detections:
            bearing, range_m, velocity = np.array(detection.state_vector, float).ravel()
            turn, along, radial = np.diag(detection.measurement_model.noise_covar)
            cos, sin = np.cos(bearing), np.sin(bearing)
            axes = np.kron([[cos, -sin], [sin, cos]], np.eye(2))
            variances = np.diag([along, radial, turn * range_m**2, self.speed_m_s**2])
            state = GaussianStateUpdate(
                axes @ [range_m, velocity, 0, 0],
                axes @ variances @ axes.T,
                SingleHypothesis(None, detection),
                timestamp=timestamp,
            )
            tracks.add(Track([state]))
        return tracks


class StoneSoupTracker:
    """It is told the points' true errors, and confirms on three as ours does.

    With a `velocity_error_m_s` it is an extended Kalman filter on bearing, range and radial
    velocity. Without one it takes x and y alone.
    """

    def __init__(
        self,
        range_error_m: float,
        angle_error_deg: float,
        density_m2_s3: float = 0.1,
        speed_m_s: float = 2.0,
        velocity_error_m_s: float | None = None,
    ) -> None:
        self._errors = range_error_m, np.radians(angle_error_deg), velocity_error_m_s
        motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(density_m2_s3)] * 2)
        self._updater = (ExtendedKalmanUpdater if velocity_error_m_s else KalmanUpdater)(None)
        hypothesiser = DistanceHypothesiser(
            KalmanPredictor(motion), self._updater, Mahalanobis(), _GATE_SIGMAS
        )
        self._associator = GNNWith2DAssignment(hypothesiser)
        self._deleter = UpdateTimeDeleter(timedelta(seconds=1))
        prior = GaussianState(np.zeros(4), np.diag([0, 1, 0, 1]) * speed_m_s**2)
        self._initiator = MultiMeasurementInitiator(
            prior_state=prior,
            initiator=_PolarInitiator(speed_m_s=speed_m_s) if velocity_error_m_s else None,
            deleter=UpdateTimeStepsDeleter(3),
            data_associator=self._associator,
            updater=self._updater,
            min_points=3,
        )
        self.tracks = set()

    def detections(
        self, points: np.ndarray, time_s: float, scales: np.ndarray | float = 1.0
    ) -> set[Detection]:
        """The points in its own terms. `scales` multiplies each one's errors."""
        found, stamp = set(), _EPOCH + timedelta(seconds=time_s)
        along, turn, radial = self._errors
        for point, scale in zip(points, np.broadcast_to(scales, len(points)), strict=True):
            x, y = vector = [point["x_m"], point["y_m"]]
            if radial:
                vector = [Bearing(np.arctan2(y, x)), np.hypot(x, y), point["velocity_m_s"]]
                noise = np.diag([turn, along, radial]) ** 2 * scale**2
                model = CartesianToBearingRangeRate2D(4, (0, 2), noise)
            else:
                sin, cos = np.sin(np.arctan2(x, y)), np.cos(np.arctan2(x, y))
                across = turn * max(np.hypot(x, y), 1)
                axes = np.array([[sin, cos], [cos, -sin]]) * [[along], [across]] * scale
                model = LinearGaussian(4, (0, 2), axes.T @ axes)
            found.add(Detection(vector, timestamp=stamp, measurement_model=model))
        return found

    def update(self, detections: set[Detection], time_s: float) -> np.ndarray:
        """The x and y of each confirmed track."""
        stamp, unused = _EPOCH + timedelta(seconds=time_s), set(detections)
        for track, hypothesis in self._associator.associate(self.tracks, detections, stamp).items():
            track.append(self._updater.update(hypothesis) if hypothesis else hypothesis.prediction)
            unused.discard(hypothesis.measurement)
        self.tracks -= self._deleter.delete_tracks(self.tracks)
        self.tracks |= self._initiator.initiate(unused, stamp)
        return np.array([track.state_vector[::2, 0] for track in self.tracks], float).reshape(-1, 2)
