"""The returns that `inspect` lists: the detector's points, or one gate's sources by MUSIC."""

import logging
import math
from typing import NamedTuple

import numpy as np

from beamformer import InputError, MimoArray
from beamformer.types import Reals, Snapshots, Vector
from dsp.detection import DetectSettings
from dsp.detection.doppler import doppler_spectrum
from dsp.detection.stage import FrameSearch
from dsp.frames import Frame
from dsp.frontend.calibration import plane_wave_fit
from dsp.spectra.directions import count_sources, sample_covariance
from dsp.spectra.plane_waves import nearest_waves
from mimobeam.inspection.excerpt import Excerpt
from mimobeam.settings.stages import DETECTION

log = logging.getLogger("mimobeam")

MOST_CHANNELS = 1024  # beyond this, a covariance's eigenvectors take longer than a look should

_OF_EACH_KIND = 5
_PAIR_FIT = 0.9  # that two reflectors in a cell must reach together, to be listed both
_IN_THE_SUBSPACE = 0.5  # a peak with less is a sidelobe: uneven noise is counted as sources too
_IN_ONE_LINE = 0.2  # of a source's power, if it is to have a Doppler line


class Return(NamedTuple):
    """A row of the table."""

    gate: int
    line: int | None  # cycles in the frame; None for a source that fills the spectrum
    level_db: float  # the SNR after integration
    angle_deg: float
    elevation_deg: float
    fit: float  # 1 for a plane wave on the presumed array


def strongest_returns(excerpt: Excerpt) -> tuple[list[Return], Reals]:
    """The strongest still and moving returns, and the jammers' bearings."""
    cube, array = excerpt.cube, excerpt.array
    if cube.shape[1] > 1:
        try:
            return _detected(excerpt)
        except InputError as error:  # for ours: too few cells, or too wide an array to scan
            if _by_plugin(excerpt):
                log.warning("%s; the returns are instead the strongest gate's, by MUSIC", error)
    gate = int(np.vecdot(cube, cube).real.sum(axis=0).argmax())
    return _sources(cube[:, gate], gate, array), np.empty(0)


def _by_plugin(excerpt: Excerpt) -> bool:
    return bool(excerpt.detect and excerpt.detect.method not in DetectSettings.BUILT_IN)


def _detected(excerpt: Excerpt) -> tuple[list[Return], Reals]:
    cube, array, pulses = excerpt.cube, excerpt.array, len(excerpt.cube)
    radar = excerpt.radar.model_copy(update={"frame_pulses": pulses})
    # In a single pulse, what an adaptive detector would learn as interference is the scene itself.
    settings = excerpt.detect or DetectSettings(method="adaptive" if pulses > 1 else "conventional")
    if settings.moving:  # this shows what the radar measures, and needs no velocities
        settings = settings.model_copy(update={"moving": False, "still": True})
    # With a PRF of `pulses`, hertz are Doppler bins. A plug-in may have settings in true hertz.
    prf_hz = (excerpt.prf_hz if _by_plugin(excerpt) else None) or pulses
    search = FrameSearch(DETECTION.build(settings, array, radar, prf_hz), radar, prf_hz)
    found = search(Frame(0, pulses, 0.0, cube, None))
    if found.fault:
        raise InputError(found.fault)
    spectrum = excerpt.spectrum()
    returns: list[Return] = []
    for point in found.points:
        cycles, azimuth, elevation = (
            np.nan_to_num(point[column]) for column in ("doppler_hz", "angle_deg", "elevation_deg")
        )
        cycles *= pulses / prf_hz
        gate, line = min(max(round(point["gate"]), 0), radar.gates - 1), round(cycles)
        if sum((other.line == 0) == (line == 0) for other in returns) == _OF_EACH_KIND:
            continue
        vector = spectrum.cells[line % pulses, gate] * spectrum.alignment(cycles)
        wave = array.steering(azimuth, elevation)
        sharing = [other for other in returns if (other.gate, other.line) == (gate, line)]
        if not sharing or _are_a_pair(vector, wave, sharing, array):
            fit = plane_wave_fit(vector, wave)
            returns.append(Return(gate, line, point["snr_db"], azimuth, elevation, fit))
    return returns, found.jammers_deg


def _are_a_pair(vector: Vector, wave: Vector, sharing: list[Return], array: MimoArray) -> bool:
    """Leakage is no plane wave, and the many that it takes to build it would fill the table."""
    waves = np.column_stack([wave, array.steering(sharing[0].angle_deg, sharing[0].elevation_deg)])
    together = waves @ np.linalg.lstsq(waves, vector)[0]
    return len(sharing) == 1 and plane_wave_fit(vector, together) > _PAIR_FIT


def _sources(rows: Snapshots, gate: int, array: MimoArray) -> list[Return]:
    """A source's fit is the share of its steering vector that lies in the signal subspace."""
    if not 1 < array.channels <= MOST_CHANNELS or not rows.any():
        return []
    covariance = sample_covariance(rows.astype(complex))
    count = count_sources(covariance, len(rows)) if len(rows) > 1 else 1
    values, vectors = np.linalg.eigh(covariance)
    peaks = nearest_waves(vectors.T[-count:], array) if count else []
    peaks = [peak for peak in peaks if peak.fit > _IN_THE_SUBSPACE] or peaks[:1]
    if not peaks:
        return []
    steering = np.array([array.steering(*peak[:2]) for peak in peaks])
    signals = np.linalg.lstsq(steering.T, rows.T)[0]
    noise = max(values[:-count].mean(), 1e-15 * covariance[0, 0].real)
    returns = []
    for peak, signal in zip(peaks, signals, strict=True):
        spectrum = doppler_spectrum(signal[:, None, None], np.zeros(1))
        powers = np.abs(spectrum.cells.ravel()) ** 2
        steady = powers.max() > _IN_ONE_LINE * powers.sum()
        line = int(spectrum.bins.numbers[powers.argmax()]) if steady else None
        power = np.vdot(signal, signal).real * array.channels
        level_db = 10 * math.log10(power / noise) if len(rows) > count else math.nan
        returns.append(Return(gate, line, level_db, *peak))
    return sorted(returns, key=lambda item: -item.level_db)[: 2 * _OF_EACH_KIND]
