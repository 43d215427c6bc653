"""Finding other radars' bursts in ADC samples, and parting them from the rest."""

import math
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from beamformer.types import Reals, Tensor

Frame = Annotated[Tensor, "pulses chirps receivers samples"]

SEGMENT = 32  # samples in a short-time transform
_HOPS = 4  # of those in a segment's length
_LONG = 2 * SEGMENT  # a longer burst fills less of the time–frequency plane than of time
_WIDTH = 5  # samples whose mean power is tested

# The chances that noise alone passes each test. They hold even if all receivers share the noise.
_SUSPECT = 1e-4  # for a frame, which is then examined
_SURE = 1e-9  # for a sample, without which nothing is changed
_HIT, _STILL_HIT = 1e-4, 5e-2  # for a sample, to begin a burst and to go on with it
CELL_CHANCE = 2.5e-3  # for a cell of a transform

_JAMMED = 8  # a burst's own sidelobes do not raise most cells of its chirp by this much
_RAMP = 32  # the quick test passes over one such part at each end of a chirp
_QUIET = 0.1  # the share of samples that must be free of bursts, to show the floor
_FLOOR_CHIRPS = 24  # on which it is measured
_DYNAMIC_RANGE = 1e-7  # the least floor, over the scene's power
_TINY = 1e-30


class Bursts(NamedTuple):
    """What was found in a frame, less its scene.

    Attributes:
        hit: The samples in bursts, (pulses, chirps, samples).
        long: The chirps with a long burst, (pulses, chirps).
        noise: The power of a sample elsewhere.
        sure: Whether noise cannot explain the strongest.
    """

    hit: np.ndarray
    long: np.ndarray
    noise: float
    sure: bool

    def blank(
        self, frame: Frame, scene: Frame, weights: Annotated[Reals, "samples"], out: Frame
    ) -> Annotated[Reals, "pulses chirps"]:
        """Write the frame to `out`, with the scene in place of the bursts.

        Returns:
            The weighted share of each chirp that was replaced.
        """
        from dsp.frontend.burst_kernels import fill

        lost = np.empty(self.long.shape, np.float32)
        fill(frame, scene, self.hit, weights / weights.sum(), out, lost)
        if self.long.any():
            chirps, floors = frame[self.long], _bin_floors(np.subtract(*_some(frame, scene)))
            narrow, lost[self.long] = _narrow_part(chirps - scene[self.long], floors)
            out[self.long] = chirps - narrow
        return lost


@cache
def gamma_limit(terms: float, chance: float) -> float:
    """The mean power of so many samples of unit noise passes this with the given chance."""
    from scipy.special import gammainccinv

    return float(gammainccinv(terms, chance)) / terms


def suspect(frame: Frame, receiver: int, real: bool) -> bool:
    """The quick test: is the power of one receiver uneven, once the echoes are whitened?"""
    from dsp.frontend.screen_kernel import BLOCK, unpredicted

    pulses, slots, _, samples = frame.shape
    energies = np.empty((pulses * slots, samples // BLOCK - 1), np.float32)
    unpredicted(frame, receiver, energies)
    # A real chirp's ramp may begin or end within its samples, in every frame.
    margin = samples // _RAMP // BLOCK
    energies = energies[:, max(margin - 1, 0) : energies.shape[1] - margin]
    some, terms = energies[_spread(len(energies))].ravel(), BLOCK / (1 + real)
    some.partition(rank := int(_QUIET * len(some)))
    floor = some[rank] / gamma_limit(terms, 1 - _QUIET)
    return bool(np.inf > energies.max() > floor * gamma_limit(terms, _SUSPECT / energies.size))


def find_bursts(frame: Frame, scene: Frame, doubt: Reals, error: Reals, real: bool) -> Bursts:
    """Where frame − scene stands over its own floor.

    Args:
        frame: The samples.
        scene: What is known of their echoes.
        doubt: The power of that one's error over the noise's, (pulses, samples).
        error: What a coarse fit adds to that power, (pulses, samples).
        real: Whether the samples are real, and so have half the degrees of freedom.
    """
    from dsp.frontend.burst_kernels import mark_runs, residual_power

    pulses, slots, _, samples = frame.shape
    taken, echoes = (chirps[:, :: max(frame.shape[2] - 1, 1)] for chirps in _some(frame, scene))
    residual = taken - echoes
    # Short bursts leave most samples free, and long ones most cells of time and frequency.
    in_time = _floor(_power(residual).ravel(), 1 / (1 + real))
    noise = float(min(in_time, _bin_floors(residual).mean()))
    # Neither the ADC's rounding nor ours is a burst, where there is too little noise to hide it.
    steps = np.abs(np.diff(taken.real))
    step, echo_power = (
        float(steps.min(initial=np.inf, where=steps > 0)),
        float(_power(echoes).mean()),
    )
    noise = max(noise, step**2 / 6, echo_power * _DYNAMIC_RANGE, _TINY)
    power = np.empty((pulses, slots, samples), np.float32)
    excess = np.minimum(doubt + error / np.float32(noise), np.float32(echo_power / noise))
    residual_power(frame, scene, 1 / (1 + excess), power)
    high, low, sure = (
        noise * gamma_limit(_WIDTH / (1 + real), chance) for chance in (_HIT, _STILL_HIT, _SURE)
    )
    hit, longest = np.empty(power.shape, bool), np.empty((pulses, slots), np.int64)
    rows = power.reshape(-1, samples), _WIDTH, high, low, hit.reshape(-1, samples)
    largest = mark_runs(*rows, longest.reshape(-1))
    return Bursts(hit, longest > _LONG, noise, largest > sure)


def _narrow_part(
    residual: Annotated[Tensor, "chirps receivers samples"], floors: Reals
) -> tuple[Tensor, Annotated[Reals, "chirps"]]:
    """The cells of a short-time transform that stand over their bin's floor, as samples again.

    A long burst sweeps slowly, so at any one time it is in only a few bins.

    Returns:
        That part of the residual, and the share of each chirp's cells that it took.
    """
    from scipy import fft

    cells = _short_time(residual)
    power = _power(cells).mean(axis=1)
    # A chirp whose cells are all raised has a noise jammer in it, which the array will null.
    inner = power[:, _HOPS - 1 : 1 - _HOPS].reshape(len(power), -1)
    levels = np.partition(inner, rank := inner.shape[1] // 4)[:, rank] / gamma_limit(1, 0.75)
    jammed = levels > _JAMMED * np.median(floors)
    hit = power > np.where(jammed[:, None, None], np.inf, floors * gamma_limit(1, CELL_CHANCE))
    cells *= hit[:, None]
    parts = fft.ifft(cells, overwrite_x=True)
    parts *= _segment_window() * (SEGMENT // _HOPS)
    hop, count = SEGMENT // _HOPS, parts.shape[2]
    summed = np.zeros((*parts.shape[:2], count + _HOPS - 1, hop), parts.dtype)
    for n in range(_HOPS):
        summed[:, :, n : n + count] += parts[..., n * hop : (n + 1) * hop]
    samples = summed.reshape(*parts.shape[:2], -1)[..., SEGMENT - hop :]
    return samples[..., : residual.shape[2]], hit[:, _HOPS - 1 : 1 - _HOPS].mean(axis=(1, 2))


def _some(*frames: Frame) -> list[Annotated[Tensor, "chirps receivers samples"]]:
    pulses, slots = frames[0].shape[:2]
    return [frame[np.divmod(_spread(pulses * slots), slots)] for frame in frames]


def _bin_floors(residual: Tensor) -> Reals:
    """The floor in each bin of the short-time transform."""
    from scipy import fft

    whole = residual[..., : residual.shape[2] // SEGMENT * SEGMENT].reshape(-1, SEGMENT)
    return _floor(np.ascontiguousarray(_power(fft.fft(whole * _segment_window())).T), 1)


def _short_time(chirps: Tensor) -> Annotated[Tensor, "chirps receivers segments bins"]:
    from scipy import fft

    hop = SEGMENT // _HOPS
    ends = SEGMENT - hop, SEGMENT - hop + -chirps.shape[2] % hop
    padded = np.pad(chirps, [(0, 0), (0, 0), ends])
    segments = np.lib.stride_tricks.sliding_window_view(padded, SEGMENT, axis=2)[:, :, ::hop]
    return fft.fft(segments * _segment_window(), overwrite_x=True)


@cache
def _segment_window() -> Reals:
    """Hann's, with an energy of 1, so that a cell of noise has a sample's power."""
    window = np.sin(np.pi * (np.arange(SEGMENT) + 0.5) / SEGMENT) ** 2
    return (window / math.sqrt(window @ window)).astype(np.float32)


def _floor(powers: Reals, terms: float) -> Reals:
    """The mean of the noise along the last axis: from a low quantile, then of what is near it."""
    rank = int(_QUIET * powers.shape[-1])
    level = np.partition(powers, rank)[..., rank] / gamma_limit(terms, 1 - _QUIET)
    for _ in range(2):
        kept = powers <= level[..., None] * gamma_limit(terms, CELL_CHANCE)
        level = (powers * kept).sum(axis=-1) / np.maximum(np.count_nonzero(kept, axis=-1), 1)
    return level


def _power(values: Tensor) -> Reals:
    return np.square(values.real) + np.square(values.imag)


@cache
def _spread(chirps: int) -> np.ndarray:
    """A few of so many chirps, in steps of the golden ratio, which no period keeps time with."""
    if chirps <= _FLOOR_CHIRPS:
        return np.arange(chirps)
    return (np.arange(1, _FLOOR_CHIRPS + 1) * (math.sqrt(5) - 1) / 2 % 1 * chirps).astype(int)
