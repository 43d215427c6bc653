"""A result's patterns, spectra and maps, as arrays with their axes."""

import math
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import dsp
from beamformer import InputError, Radar
from beamformer.types import Reals
from dsp import Detector, DetectSettings, Update
from mimobeam.recording.result import Result
from mimobeam.settings.validation import suggestion

_ANGLES_DEG = np.linspace(-90, 90, 721)
_LOADING = 0.01  # of the mean power, for Capon's spectrum of a window under twice the channels
_LEAST_PULSES = 8  # in a spectrogram's segment


class AngleCut(NamedTuple):
    """A level against azimuth."""

    angle_deg: Annotated[Reals, "angles"]
    level_db: Annotated[Reals, "angles"]


class RangeDoppler(NamedTuple):
    """A frame's map. An axis that the capture does not tell is NaN."""

    range_m: Annotated[Reals, "gates"]
    velocity_m_s: Annotated[Reals, "bins"]
    level_db: Annotated[Reals, "bins gates"]


class Spectrogram(NamedTuple):
    """A beam's output against time and Doppler. Without a known PRF, those are in pulses."""

    time_s: Annotated[Reals, "segments"]
    doppler_hz: Annotated[Reals, "bins"]
    level_db: Annotated[Reals, "bins segments"]


def beampattern(result: Result, update: int = -1, angles_deg: ArrayLike | None = None) -> AngleCut:
    """The gain |wᴴd|² of one update's weights, in dB over that towards the look direction.

    Args:
        result: It chooses the method and the beam; see `Result.of`.
        update: Its index among their updates.
        angles_deg: By default −90° to 90°. The cut is at the beam's elevation.
    """
    chosen, angles = chosen_update(result, update), _angles(angles_deg)
    scenario, weights = result.scenario, chosen.weights * _turns(result, update).conj()
    looks = np.append(angles, chosen.look_deg)
    gain_db = dsp.beampattern(weights, scenario.array, looks, chosen.elevation_deg)
    return AngleCut(angles, gain_db[:-1] - gain_db[-1])


def spectrum(
    result: Result,
    kind: Literal["bartlett", "capon", "music"] = "capon",
    update: int = -1,
    angles_deg: ArrayLike | None = None,
) -> AngleCut:
    """The spatial spectrum of one update's window, in dB under its peak.

    Args:
        result: It chooses the beam, and so the gate.
        kind: See `dsp.bartlett_spectrum`, `dsp.capon_spectrum` and `dsp.music_spectrum`.
        update: Its index among the beam's updates.
        angles_deg: By default −90° to 90°. The cut is at the beam's elevation.
    """
    if kind not in (kinds := ("bartlett", "capon", "music")):
        raise InputError(f"unknown spectrum {kind!r}; {suggestion(kind, kinds)}")
    chosen, angles = chosen_update(result, update), _angles(angles_deg)
    stop = chosen.pulse - result.first_pulse
    rows = result.cube[stop - result.scenario.dsp.window : stop, chosen.gate].astype(complex)
    covariance = dsp.sample_covariance(rows)
    steering = result.scenario.array.steering(angles, chosen.elevation_deg) * _turns(result, update)
    if kind == "music":
        sources = max(dsp.count_sources(covariance, len(rows)), 1)
        power = dsp.music_spectrum(covariance, steering, sources)
    elif kind == "capon":
        power = dsp.capon_spectrum(covariance, steering, _LOADING * (len(rows) < 2 * rows.shape[1]))
    else:
        power = dsp.bartlett_spectrum(covariance, steering)
    return AngleCut(angles, _decibels(power / power.max()))


def range_doppler(result: Result, frame: int = -1, adapted: bool = True) -> RangeDoppler:
    """One frame's map, in dB over its floor.

    Args:
        result: Of a run with `[radar]`.
        frame: Its number, or from the end if negative.
        adapted: After the interference is suppressed, as the detector sees it; or before.
    """
    scenario, radar = result.scenario, result.scenario.radar
    if radar is None:
        raise InputError("a range–Doppler map needs every gate: add [detect] or [[beams]]")
    prf_hz = scenario.prf_hz if scenario.prf_known else math.nan
    ours = scenario.detect and scenario.detect.method in DetectSettings.BUILT_IN
    detector = Detector(scenario.array, radar, prf_hz, scenario.detect if ours else None)
    level_db = detector.maps(result.cube[frame_pulses(result, frame)[1]])[adapted]
    doppler_hz = np.fft.fftshift(np.fft.fftfreq(len(level_db))) * prf_hz
    rising = slice(None, None, -1 if radar.m_s_per_hz < 0 else 1)
    velocity_m_s = doppler_hz[rising] * radar.m_s_per_hz
    return RangeDoppler(radar.range_at(np.arange(radar.gates)), velocity_m_s, level_db[rising])


def spectrogram(result: Result, pulses: int | None = None) -> Spectrogram:
    """The short-time spectrum of a beam's output under a Hann window, in dB under its peak.

    Segments overlap by three quarters, and none spans a pause between frames or a lost pulse.

    Args:
        result: It chooses the method and the beam.
        pulses: In a segment. By default a frame; for a run of under eight frames, a shorter one.
    """
    chosen_update(result, -1)
    scenario, clock, output = result.scenario, result.clock, result.output
    frame = scenario.radar.frame_pulses if scenario.radar else 128
    length = min(frame, max(len(output) // 4 if len(output) < 8 * frame else frame, _LEAST_PULSES))
    length = length if pulses is None else pulses
    joined = np.diff(clock) == 1
    if scenario.timing.pause_s or (scenario.capture and scenario.radar):
        joined &= clock[1:] % frame != 0
    edges = [0, *(np.flatnonzero(~joined) + 1), len(clock)]
    starts = [
        start
        for low, high in pairwise(edges)
        for start in range(low, high - length + 1, max(length // 4, 1))
    ]
    if length < 2 or not starts:
        raise InputError(f"pulses = {length} does not fit: a frame has {max(np.diff(edges))}")
    segments = output[np.add.outer(starts, np.arange(length))] * np.hanning(length + 2)[1:-1]
    power = np.abs(np.fft.fftshift(np.fft.fft(segments), axes=1)).T ** 2
    middles, bins = clock[np.add(starts, length // 2)], np.fft.fftshift(np.fft.fftfreq(length))
    if scenario.prf_known:
        middles, bins = scenario.timing.time_s(middles), bins * scenario.prf_hz
    return Spectrogram(middles, bins, _decibels(power / np.nanmax(power)))


def chosen_update(result: Result, index: int) -> Update:
    """An update of the result's method and beam."""
    own = result.own_updates
    if not -len(own) <= index < len(own):
        raise InputError(f"there is no update {index}: this beam and method have {len(own)}")
    return own[index]


def frame_pulses(result: Result, frame: int) -> tuple[int, slice]:
    """A whole frame's number, and where it is in the cube."""
    length = result.scenario.timing.frame_pulses
    numbers, starts, counts = np.unique(result.clock // length, True, False, True)
    whole = dict(zip(numbers[counts == length].tolist(), starts[counts == length], strict=True))
    number = list(whole)[frame] if -len(whole) <= frame < 0 else frame
    if number not in whole:
        raise InputError(f"there is no whole frame {frame}: the run has {len(whole)}")
    return number, slice(whole[number], whole[number] + length)


def _turns(result: Result, update: int) -> np.ndarray:
    """Each channel's phase for the beam's Doppler, where transmitters take turns."""
    scenario, doppler_hz = result.scenario, chosen_update(result, update).doppler_hz or 0
    delays = (scenario.radar or Radar()).delays(scenario.array.tx.size)
    return np.exp(2j * np.pi * doppler_hz / scenario.prf_hz * delays).repeat(scenario.array.rx.size)


def _angles(angles_deg: ArrayLike | None) -> Reals:
    return _ANGLES_DEG.copy() if angles_deg is None else np.ravel(angles_deg).astype(float)


def _decibels(power: Reals) -> Reals:
    return 10 * np.log10(np.maximum(power, 1e-30))
