"""Pulses in; detections, tracks and beams out."""

from dsp.beams.output import beamform, beampattern
from dsp.beams.settings import Beam, DspSettings
from dsp.detection import Detector, DetectSettings, FrameDetector
from dsp.detection.motion.ego import ego_velocity
from dsp.processor import Processor
from dsp.results import Detections, Tracks, Update
from dsp.spectra.directions import (
    bartlett_spectrum,
    capon_spectrum,
    count_sources,
    music_spectrum,
    sample_covariance,
)
from dsp.tracking import PointTracker, Tracker, TrackSettings

__all__ = [
    "Beam",
    "DetectSettings",
    "Detections",
    "Detector",
    "DspSettings",
    "FrameDetector",
    "PointTracker",
    "Processor",
    "TrackSettings",
    "Tracker",
    "Tracks",
    "Update",
    "bartlett_spectrum",
    "beamform",
    "beampattern",
    "capon_spectrum",
    "count_sources",
    "ego_velocity",
    "music_spectrum",
    "sample_covariance",
]
