"""The spatial spectra, under the name by which the manual of release 0.2 imports them."""

from dsp.spectra.directions import (
    bartlett_spectrum,
    capon_spectrum,
    count_sources,
    music_spectrum,
    sample_covariance,
)

__all__ = [
    "bartlett_spectrum",
    "capon_spectrum",
    "count_sources",
    "music_spectrum",
    "sample_covariance",
]
