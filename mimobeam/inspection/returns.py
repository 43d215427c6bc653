"""The returns that `inspect` lists: the detector's points, or one gate's sources by MUSIC."""

import math
from typing import NamedTuple

import numpy as np

from beamformer import InputError, MimoArray
from beamformer.types import Matrix, Reals, Snapshots, Vector
from dsp.detection import DetectSettings
from dsp.detection.stage import FrameSearch
from dsp.frames import Frame
from dsp.frontend.calibration import plane_wave_fit
from dsp.spectra.directions import count_sources, music_spectrum, sample_covariance
from dsp.spectra.survey import RangeDoppler
from mimobeam.inspection.excerpt import Excerpt
from mimobeam.settings.stages import DETECTION

MOST_CHANNELS = 1024  # beyond this, a covariance's eigenvectors take longer than a look should

_OF_EACH_KIND = 5
_PAIR_FIT = 0.9  # that two reflectors in a cell must reach together, to be listed both
_STEPS_DEG = 0.5, 2.0  # of the first search: on a line, and in a plane
_REFINEMENT = np.linspace(-1, 1, 41)  # of a step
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
        except InputError:  # too few cells to train on, or too wide an array to scan
            pass
    gate = int(np.vecdot(cube, cube).real.sum(axis=0).argmax())
    return _sources(cube[:, gate], gate, array), np.empty(0)


def _detected(excerpt: Excerpt) -> tuple[list[Return], Reals]:
    cube, array, pulses = excerpt.cube, excerpt.array, len(excerpt.cube)
    radar = excerpt.radar.model_copy(update={"frame_pulses": pulses})
    # In a single pulse, what an adaptive detector would learn as interference is the scene itself.
    settings = excerpt.detect or DetectSettings(method="adaptive" if pulses > 1 else "conventional")
    search = FrameSearch(DETECTION.build(settings, array, radar, pulses), radar, pulses)
    found = search(Frame(0, pulses, 0.0, cube, None))  # with that PRF, hertz are Doppler bins
    if found.fault:
        raise InputError(found.fault)
    frame, delays = RangeDoppler(cube), excerpt.delays.repeat(array.rx.size)
    returns: list[Return] = []
    for point in found.points:
        cycles, azimuth, elevation = (
            np.nan_to_num(point[column]) for column in ("doppler_hz", "angle_deg", "elevation_deg")
        )
        gate, line = min(max(round(point["gate"]), 0), radar.gates - 1), round(cycles)
        if sum((other.line == 0) == (line == 0) for other in returns) == _OF_EACH_KIND:
            continue
        vector = frame.vector(line, gate, cycles / pulses * delays)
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
    peaks = _music_peaks(covariance, count, array)
    peaks = [peak for peak in peaks if peak[2] > _IN_THE_SUBSPACE] or peaks[:1]
    if not peaks:
        return []
    steering = np.array([array.steering(*peak[:2]) for peak in peaks])
    signals = np.linalg.lstsq(steering.T, rows.T)[0]
    noise = max(np.linalg.eigvalsh(covariance)[:-count].mean(), 1e-15 * covariance[0, 0].real)
    returns = []
    for peak, signal in zip(peaks, signals, strict=True):
        spectrum = RangeDoppler(signal[:, None, None])
        top = spectrum.power.argmax()
        steady = spectrum.power.max() > _IN_ONE_LINE * spectrum.power.sum()
        power = np.vdot(signal, signal).real * array.channels
        level_db = 10 * math.log10(power / noise) if len(rows) > count else math.nan
        returns.append(Return(gate, int(spectrum.lines[top]) if steady else None, level_db, *peak))
    return sorted(returns, key=lambda item: -item.level_db)[: 2 * _OF_EACH_KIND]


def _music_peaks(
    covariance: Matrix, count: int, array: MimoArray
) -> list[tuple[float, float, float]]:
    """Azimuth, elevation and fit. Of lobes with one steering vector, the most central is taken."""
    from scipy.ndimage import maximum_filter

    def spectrum(azimuths: Reals, elevations: Reals) -> Reals:
        steering = array.steering(azimuths[:, None], elevations)
        flat = music_spectrum(covariance, steering.reshape(-1, array.channels), count)
        return flat.reshape(steering.shape[:2])

    step = _STEPS_DEG[array.planar]
    grid = np.arange(-90, 90 + step, step)
    axes = grid, grid[1:-1] if array.planar else np.zeros(1)
    coarse = spectrum(*axes)
    places = np.argwhere(coarse == maximum_filter(coarse, 3, mode="nearest"))
    starts = np.column_stack([axes[0][places[:, 0]], axes[1][places[:, 1]]])
    order = np.lexsort((np.abs(starts).sum(axis=1), -coarse[tuple(places.T)]))
    found: list[tuple[float, float, float]] = []
    for azimuth, elevation in starts[order][: 4 * min(count, 2 * _OF_EACH_KIND)]:
        azimuths = np.clip(azimuth + step * _REFINEMENT, -90, 90)
        elevations = elevation + step * _REFINEMENT if array.planar else axes[1]
        fine = spectrum(azimuths, elevations)
        row, column = np.unravel_index(fine.argmax(), fine.shape)
        found.append((azimuths[row], elevations[column], 1 - 1 / fine.max()))
    distinct: list[tuple[float, float, float]] = []
    for peak in sorted(found, key=lambda peak: abs(peak[0]) + abs(peak[1])):
        wave = array.steering(*peak[:2])
        if all(plane_wave_fit(wave, array.steering(*other[:2])) < 0.999 for other in distinct):
            distinct.append(peak)
    return sorted(distinct, key=lambda peak: -peak[2])[:count]
