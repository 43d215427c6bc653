"""Finding the Doppler of the echo that comes from the look direction."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from beamformer.types import Complex, Matrix, Reals, Snapshots, Tensor, Vector
from dsp.beams.doppler_band import coherent_intervals

_PADDING = 2  # with a Hann window, a parabola then finds a peak to 0.003 of a bin
_BINS_PER_CHANNEL = 4  # with fewer, only the receive side is whitened
_WHITENING_PASSES = 3
_LOADING = 1e-9  # of the mean power: bounds the whitening of a dead channel
_FALSE_PEAKS = 1e-3  # how often noise alone gives a peak that counts as an echo

# An echo is from the look direction if its squared cosine to the steering vector is within this
# share of the best echo's. Array errors of 1 dB and 10° alone bring that down to `_TYPICAL_FIT`.
_FIT_SHARE = 0.8
_TYPICAL_FIT = 0.9
_POOR_FIT = 0.5  # the 3 dB beamwidth
_SIDELOBE_FIT = 0.25  # an echo with less comes in through a sidelobe
_FIT_MARGIN = 4  # median deviations of a bin's energy: 2.7 standard ones

_MAIN_LOBE = 2  # bins to each side of a Hann window's peak
_MOST_TONES = 6  # more echoes than this are clutter
_TONE = 0.3  # the least correlation from pulse to pulse: a tone 4 dB under the noise has it


class _Echo(NamedTuple):
    doppler: float
    fit: float  # its squared cosine to the steering vector


def strongest_doppler(
    snapshots: Snapshots,
    clock: Annotated[Reals, "pulses"],
    steering: Annotated[Complex, "channels"],
    delays: Annotated[Reals, "channels"],
    frame_pulses: int | None,
    receivers: int | None = None,
) -> float:
    """The Doppler of the strongest echo from the look direction, under jamming and clutter.

    The spectrum is whitened against what fills most of its bins. Of the peaks of the matched
    filter |dᴴx|² / ‖d‖², only those count whose vectors are about the closest to d. That
    rejects a strong echo that comes in through a sidelobe.

    Args:
        snapshots: One gate, (pulses, channels).
        clock: Each pulse's number on the radar's clock: rising integers, which may have gaps.
        steering: d, without the phase of transmitters that take turns.
        delays: When each channel's transmitter sends, as a share of the pulse interval.
        frame_pulses: The length of the intervals over which an echo is coherent, if it has one.
        receivers: Mr. With it, jammers are also removed from a window that is short for the array.

    Returns:
        Cycles a pulse, within ±0.5 unless only the transmitters' phases of a faster echo fit.
    """
    spectra = _spectra(snapshots, clock, frame_pulses)
    intervals, bins, channels = spectra.shape
    if not 0 < np.vdot(spectra, spectra).real < math.inf:
        return 0.0
    whitening = _whitening(spectra, len(snapshots), receivers or channels)
    white = _whitened(spectra, whitening)
    energy = _energy(white).mean(axis=0)

    def search(wraps: int) -> tuple[_Echo, Matrix]:
        dopplers = np.fft.fftfreq(bins) + wraps
        beams = _whitened(steering * np.exp(2j * np.pi * np.outer(dopplers, delays)), whitening)
        power = (np.abs(np.vecdot(beams, white)) ** 2).mean(axis=0) / _energy(beams)
        peak, fit = _strongest_peak(power, energy, intervals, channels)
        return _Echo(float(dopplers[peak] + _peak_offset(power, peak) / bins), fit), beams

    echo, beams = search(0)
    if tone := _resolved(_whitened(snapshots, whitening), clock, frame_pulses, beams):
        bins_apart = abs(math.remainder(tone.doppler - echo.doppler, 1)) * bins / _PADDING
        if bins_apart < _MAIN_LOBE:
            echo = tone if tone.fit > max(echo.fit, _POOR_FIT) else echo
        elif echo.fit < _POOR_FIT < _FIT_SHARE * tone.fit:
            echo = tone
    if echo.fit < _POOR_FIT and np.ptp(delays):
        faster = max(search(1)[0], search(-1)[0], key=lambda echo: echo.fit)
        echo = faster if faster.fit > _POOR_FIT else echo
    return echo.doppler


def _resolved(
    white: Snapshots, clock: Reals, frame_pulses: int | None, beams: Matrix
) -> _Echo | None:
    """The tone nearest the look direction, also if it lies inside another's peak.

    ESPRIT (Roy and Kailath, 1989) separates echoes from different directions however close their
    Dopplers are, because a delay of one pulse shifts each echo's phase by its own Doppler.
    """
    from beamformer.selfcal.subspace import split

    signals, strengths, directions = np.linalg.svd(white, full_matrices=False)
    count = split(strengths**2, *white.shape)[0]
    frames = clock // (frame_pulses or np.inf)
    before = np.flatnonzero((np.diff(clock) == 1) & (np.diff(frames) == 0))
    if not 1 < count <= min(_MOST_TONES, len(before) // 2):
        return None
    signals = signals[:, :count]
    turns, mixing = np.linalg.eig(np.linalg.lstsq(signals[before], signals[before + 1])[0])
    vectors = np.linalg.pinv(mixing) @ (strengths[:count, None] * directions[:count])
    looks = beams[np.rint(np.angle(turns) / (2 * np.pi) * len(beams)).astype(int) % len(beams)]
    fits = np.abs(np.vecdot(looks, vectors)) ** 2 / (_energy(looks) * _energy(vectors))
    fits *= np.abs(turns) > _TONE
    best = fits.argmax()
    power = _energy(_spectra(signals @ mixing[:, [best]], clock, frame_pulses)).mean(axis=0)
    peak = int(power.argmax())
    doppler = np.fft.fftfreq(len(power))[peak] + _peak_offset(power, peak) / len(power)
    return _Echo(float(doppler), float(fits[best]))


def _spectra(
    snapshots: Snapshots, clock: Reals, frame_pulses: int | None
) -> Annotated[Complex, "intervals bins channels"]:
    """Each coherent interval's Hann-windowed spectrum. Lost pulses count as zero."""
    intervals = coherent_intervals(clock, frame_pulses)
    spans = [int(clock[interval.stop - 1] - clock[interval.start]) + 1 for interval in intervals]
    padded = np.zeros((len(spans), _PADDING * max(spans), snapshots.shape[1]), complex)
    for rows, interval, span in zip(padded, intervals, spans, strict=True):
        ticks = clock[interval] - clock[interval.start]
        rows[ticks] = snapshots[interval] * np.sin(np.pi * (ticks[:, None] + 0.5) / span) ** 2
    return np.fft.fft(padded, axis=1)


def _whitening(spectra: Tensor, pulses: int, receivers: int) -> Matrix:
    """W that whitens what fills most bins, for all channels or for each transmitter's alike.

    A bin that stands out is scaled down to the median (after Tyler, 1987), so echoes stay.
    """
    channels = spectra.shape[2]
    size = channels if pulses >= _BINS_PER_CHANNEL * channels else receivers
    if pulses * channels < _BINS_PER_CHANNEL * size**2:
        return np.eye(1)
    bins = spectra[:, ::_PADDING].reshape(-1, channels)
    whitening = np.eye(size)
    for _ in range(_WHITENING_PASSES):
        energy = _energy(_whitened(bins, whitening))
        typical = max(np.median(energy), _LOADING * energy.mean())
        rows = (bins * (typical / np.maximum(energy, typical))[:, None]).reshape(-1, size)
        covariance = rows.T @ rows.conj()
        covariance += _LOADING * covariance.trace().real / size * np.eye(size)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
    return whitening


def _whitened(vectors: Tensor, whitening: Matrix) -> Tensor:
    return (vectors.reshape(-1, len(whitening)) @ whitening).reshape(vectors.shape)


def _energy(vectors: Tensor | Vector) -> Reals:
    parts = np.ascontiguousarray(vectors).view(float)
    return np.einsum("...c,...c->...", parts, parts)


def _strongest_peak(
    power: Reals, energy: Reals, intervals: int, channels: int
) -> tuple[int, float]:
    """The bin of the strongest echo from the look direction, and its squared cosine to it."""
    floor = float(np.median(energy))
    noise = max(floor / channels, float(np.median(power)), _LOADING * float(power.max()))
    margin = math.log(len(power) / _FALSE_PEAKS) / intervals
    peaks = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    echoes = peaks & (power > noise * max(margin + math.sqrt(margin), 1 + math.sqrt(2 * margin)))
    over = np.maximum(power - noise, _LOADING * noise)
    fits = over / np.maximum(energy - floor, over)
    # A weak peak's fit is uncertain, and must not beat a strong one's by luck.
    scatter = float(np.median(np.abs(energy - floor)))
    least_fits = over / np.maximum(energy - floor + _FIT_MARGIN * scatter, over)
    best = least_fits[echoes].max(initial=0)
    if best < _SIDELOBE_FIT:  # the target, if there is one, is too weak to be sure of
        return int((power * (peaks & (fits > _POOR_FIT))).argmax()), 0.0
    peak = (power * (echoes & (least_fits >= _FIT_SHARE * min(best, _TYPICAL_FIT)))).argmax()
    return int(peak), float(least_fits[peak])


def _peak_offset(power: Reals, peak: int) -> float:
    """The top of the parabola through a peak's logarithm, in bins from the peak."""
    three = power.take([peak - 1, peak, peak + 1], mode="wrap")
    if not three.min() > 0:
        return 0.0
    before, top, after = np.log(three)
    curvature = 2 * top - before - after
    return float((after - before) / (2 * curvature)) if curvature > 0 else 0.0
