"""Points in, tracks out."""

from dsp.tracking.protocol import PointTracker, TrackEstimate
from dsp.tracking.settings import TrackSettings
from dsp.tracking.tracker import Tracker

__all__ = ["PointTracker", "TrackEstimate", "TrackSettings", "Tracker"]
