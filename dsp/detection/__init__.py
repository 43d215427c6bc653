"""From a frame of the radar cube to points: one for each reflector.

`detector` takes a frame through these steps, and `analysis` holds the results of the first three.

1. `doppler`: the window and the FFT over the pulses.
2. `training`: the covariance of noise and jamming, from the cells without returns.
3. `cfar`: each cell's strongest beam over its noise `floor`, and the threshold.
4. `peaks`: the cells over the threshold that are neither sidelobes nor clutter.
5. `measurement`: the plane waves in each peak, and their places between the cells.
6. `ghosts`: leakage and I/Q images, which are left out, as is `measurement.multipath`.
7. `dead_elements` and `jammers`: what else the frame tells.
8. `motion`: a moving radar's own velocity, which also chooses the folds in step 5; and the limits.

The steps share the array's `aperture`, the chirp's `sweep`, a `wave_fit`, `kernels` and `scratch`
memory. `stage` runs any detector that follows `protocol`, `score` and `doppler_sign` judge its
points, and `theory` says what to expect of it.
"""

from dsp.detection.detector import Detector
from dsp.detection.protocol import FrameDetector, FrameResult
from dsp.detection.settings import DetectSettings

__all__ = ["DetectSettings", "Detector", "FrameDetector", "FrameResult"]
