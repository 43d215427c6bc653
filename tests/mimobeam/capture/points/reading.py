"""A file of points, read whole."""

import numpy as np

from dsp.points import POINT_DTYPE
from mimobeam.capture.points.reader import PointFile
from mimobeam.settings.points import point_settings


def read(path, overrides=None, period_s=None, config=None):
    """Its frames, and all their points."""
    file = PointFile(path, point_settings(overrides or {}), period_s, config)
    frames = list(file)
    file.conclude()
    return frames, np.frombuffer(b"".join(f.points.tobytes() for f in frames), POINT_DTYPE)


def columns(points, *names):
    return np.column_stack([points[name] for name in names])
