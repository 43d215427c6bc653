"""Taking other radars' bursts out of a frame, and filling the gaps with the scene's own echoes."""

import math
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beamformer.types import Reals, Tensor
from dsp.fourier import windowed_fft
from dsp.frontend.bursts import (
    CELL_CHANCE,
    SEGMENT,
    Bursts,
    Frame,
    find_bursts,
    gamma_limit,
    suspect,
)

FEWEST_SAMPLES = SEGMENT  # in a chirp

_MOST_ROUNDS = 16
_FALL = 0.01, 0.5  # the least and the most that a round leaves of the threshold
_SETTLED = 0.1  # a cell's expected error, over the least power of an echo
_LEAST_GAIN_DB = 0.2  # less is not worth changing a frame for
_PLAIN_DB = 3.0  # bursts that raise the floor by this are reported, even if they are left in
_WIDE = 33  # gates: a floor that is raised over half of so many is no echo's
_BEYOND_CHANCE = 10  # standard deviations, of a sum whose terms are far from independent
_CUT_CELLS = 16  # around an echo, which the fit gets wrong by up to its threshold
_GAP = 16  # samples
_EDGE = 1 / 25  # of each axis: there, the window's sidelobes leave errors as large as the noise


class Repair(NamedTuple):
    """A frame that has bursts.

    Attributes:
        frame: Without them.
        bursts: Where they were.
        helps: Whether a weak target stands higher over the floor in it than in the original.
    """

    frame: Frame
    bursts: Bursts
    helps: bool


def repair(frame: Frame, real: bool = False) -> Repair | None:
    """The frame without other radars' bursts, or None if it shows none.

    It iterates y = s + P(x − s). P blanks the bursts: a short one's samples, and a long one's cells
    in a short-time transform. The scene s fills in what P takes with them. It is the strong cells
    of y's range–Doppler map, under a threshold that falls to the floor as the gaps are filled.

    Args:
        frame: x, in complex64 and C order. It is left as it is.
        real: Whether its imaginary parts are only zeros.
    """
    pulses, _, _, samples = frame.shape
    some = frame[pulses // 2, 0]
    receiver = int(np.vecdot(some, some).real.argmax())  # a live one
    if not suspect(frame, receiver, real):
        return None
    fit, repaired = _SceneFit(frame.shape), np.empty_like(frame)
    for number in range(1, _MOST_ROUNDS + 1):
        bursts = find_bursts(frame, fit.scene, _doubt(pulses, samples), fit.error, real)
        lost = bursts.blank(frame, fit.scene, _window(samples), repaired)
        share = float(_window(pulses) @ lost.mean(axis=1) / _window(pulses).sum())
        if number == _MOST_ROUNDS or fit.settled(share):
            break
        fit.refine(repaired, share)
    gaps = _has_gaps(frame)  # they must still show, and are no evidence
    repaired[gaps], bursts.hit[gaps] = frame[gaps], False
    before, after = frame[:, :, receiver], repaired[:, :, receiver]
    if not bursts.sure or _is_clipping(frame, repaired):
        return None
    if _is_echo(before - after):  # such as a target that comes on, or one that the fit missed
        return None
    falls_db = _floors_db(before) - _floors_db(after)
    # Bursts raise the floor of many gates. An echo that comes and goes raises only its own.
    fall_db = float(min(falls_db.mean(), np.sort(falls_db)[-samples // 4]))
    # A target that is too weak to be filled in loses the blanked share of its amplitude.
    helps = 1 - share > 10 ** ((_LEAST_GAIN_DB - fall_db) / 20)
    return Repair(repaired, bursts, helps) if helps or fall_db > _PLAIN_DB else None


class _SceneFit:
    """The strong echoes of a frame, as samples. All channels share the cells that hold them.

    Attributes:
        scene: Those samples.
        error: The power by which the threshold may make them wrong, (pulses, samples).
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.scene: Frame = np.zeros(shape, np.complex64)
        self._cells = np.empty((shape[0], shape[1] * shape[2], shape[3]), np.complex64)
        self._over_median = gamma_limit(shape[1], CELL_CHANCE) / gamma_limit(shape[1], 0.5)
        self._threshold, self._least, self._change = math.inf, 0.0, math.inf
        self.error = np.zeros((shape[0], shape[3]), np.float32)
        self._amplitudes: Reals = np.zeros(())

    def settled(self, share: float) -> bool:
        """Whether another round would change nothing that matters, with this share blanked."""
        error = self._change * min(4 * share, 1) ** 2
        return self._threshold == self._least and error <= _SETTLED * self._least

    def refine(self, frame: Frame, share: float) -> None:
        """Fit it again, under a lower threshold.

        Gaps give an echo false copies, of up to about their share of its amplitude. So the
        threshold falls by no more than twice that share in a round, and the copies stay under it.
        """
        from scipy import fft

        cells, scene = self._cells, self.scene.reshape(self._cells.shape)
        pulses, _, samples = cells.shape
        power = _range_doppler(frame.reshape(cells.shape), scene, cells)
        amplitudes = np.sqrt(power)
        self._change = float(np.abs(amplitudes - self._amplitudes).max()) ** 2
        self._amplitudes = amplitudes
        floors = _median(power.T)
        self._least = self._over_median * float(_median(floors))
        fallen = min(self._threshold, float(power.max())) * float(np.clip(4 * share**2, *_FALL))
        self._threshold = max(fallen, self._least)
        around = sliding_window_view(np.pad(floors, _WIDE // 2, "wrap"), _WIDE)
        thresholds = np.maximum(self._over_median * _median(around), self._threshold)
        cell = self._threshold / cells.size / power.size  # as a power in each windowed sample
        self.error = _CUT_CELLS * cell * np.outer(_window(pulses) ** -2, _window(samples) ** -2)
        # Wiener's gain: a cell near the threshold cannot build itself up from its own refill.
        gains = np.maximum(power - thresholds, 0) / (power + np.finfo(np.float32).tiny)
        gates = np.flatnonzero(gains.any(axis=0))
        strong = fft.ifft(cells[..., gates] * gains[:, None, gates], axis=0, overwrite_x=True)
        cells[...] = 0
        cells[..., -gates] = strong / _window(pulses)[:, None, None]  # so that an FFT inverts
        windowed_fft(cells, np.full(samples, 1 / samples), scene)
        scene.view(np.float32)[...] *= (1 / _window(samples)).repeat(2)


def _range_doppler(
    frame: Annotated[Tensor, "pulses channels samples"], work: Tensor, cells: Tensor, times: int = 1
) -> Annotated[Reals, "lines gates"]:
    """Fill `cells` with each channel's map, and return their summed power.

    The window is applied so many `times`.
    """
    from dsp.frontend.burst_kernels import channel_power

    pulses, _, samples = frame.shape
    windowed_fft(frame, _window(samples) ** times, work)
    windowed_fft(work.transpose(1, 2, 0), _window(pulses) ** times, cells.transpose(1, 2, 0))
    channel_power(cells, power := np.empty((pulses, samples), np.float32))
    return power


def _floors_db(chirps: Annotated[Tensor, "pulses channels samples"]) -> Annotated[Reals, "gates"]:
    """Each gate's median over Doppler, under a window so steep that no sidelobe adds to it."""
    work, cells = np.empty((2, *chirps.shape), np.complex64)
    power = _range_doppler(chirps, work, cells, times=3)
    return 10 * np.log10(_median(power.T) + np.finfo(np.float32).tiny)


def _median(values: Reals) -> Reals:
    middle = values.shape[-1] // 2
    return np.partition(values, middle)[..., middle]


def _has_gaps(frame: Frame) -> Annotated[np.ndarray, "pulses chirps"]:
    """The chirps with a run of zeros, which is what a recorder writes for lost samples."""
    heard = (frame.view(np.int64) != 0)[..., : frame.shape[3] // _GAP * _GAP]
    words = np.ascontiguousarray(heard).view(np.int64)  # eight samples each
    return ((words[..., ::2] | words[..., 1::2]) == 0).any(axis=(2, 3))


def _is_clipping(frame: Frame, repaired: Frame) -> bool:
    """A burst is independent of the scene. What clipping adds to the scene opposes it."""
    from dsp.frontend.burst_kernels import overlap

    energy, total, squares = overlap(frame.reshape(-1), repaired.reshape(-1))
    return -total > max(energy / 4, _BEYOND_CHANCE * math.sqrt(squares))


def _is_echo(removed: Annotated[Tensor, "pulses channels samples"]) -> bool:
    """Another radar's phase is random from chirp to chirp, so it fills every Doppler line alike."""
    power = _range_doppler(removed, *np.empty((2, *removed.shape), np.complex64))
    return bool(_median(power.T).sum() < power.mean(axis=0).sum() / 10)


@lru_cache(maxsize=8)
def _window(length: int) -> Reals:
    """Hamming's, which is nowhere zero, and so can be divided out again."""
    return (0.54 - 0.46 * np.cos(2 * np.pi * (np.arange(length) + 0.5) / length)).astype(np.float32)


@lru_cache(maxsize=8)
def _doubt(pulses: int, samples: int) -> Annotated[Reals, "pulses samples"]:
    """The power of the scene's error over that of the noise, which grows towards the frame's edges.

    The fit leaves out the sidelobes that are under the floor, and they add up at the edges.
    """
    slow, fast = (
        (_EDGE * length / (length / 2 - np.abs(np.arange(length) - (length - 1) / 2))) ** 2
        for length in (pulses, samples)
    )
    doubt = np.outer(slow, _window(samples) ** -2) + np.outer(_window(pulses) ** -2, fast)
    return doubt.astype(np.float32)
