"""From a frame of the radar cube to points: one for each reflector."""

from dsp.detection.detector import Detector
from dsp.detection.protocol import FrameDetector, FrameResult
from dsp.detection.settings import DetectSettings

__all__ = ["DetectSettings", "Detector", "FrameDetector", "FrameResult"]
