"""The mixer's output for many moving scatterers, by a non-uniform FFT.

With t from a chirp's middle sample, an echo of delay τ(t) has the phase f_c·τ + S·τ·t − S·τ²/2
cycles. That is nearly a tone. Each tone is spread over eight cells of a frequency grid, one FFT
turns the grid into samples, and a fixed taper is divided out (Dutt and Rokhlin, 1993). So the cost
is scatterers plus samples, and not their product.

Motion within the chirp makes the tone sweep a little and fade. With u from −1 to 1 over the chirp,
both are a factor c₀ + c₁·j·u + c₂·(u² − ½), and each term has taps of its own. Where a fast
scatterer on a wide sweep needs more than those three terms, the chirp is made in pieces.
"""

import math
from functools import cache
from typing import Annotated, NamedTuple, Self

import numpy as np

from beamformer.model.radar import SPEED_OF_LIGHT_M_S
from beamformer.types import Complex, Reals, Tensor

_OVERSAMPLING = 1.5  # cells of the grid for each sample
_MOST_BEND_RAD = 0.012  # of the phase at a piece's end. The error is then under −80 dB, with room
_NEAREST_M = 0.1  # closer than this, the bend of a passing scatterer is not held to that
_BATCH_CELLS = 2**16  # the grids that are transformed at once stay in the cache


class Sweep(NamedTuple):
    """The chirp, and the band that the IF filter passes."""

    carrier_hz: float  # at the middle sample
    slope_hz_s: float
    rate_hz: float
    samples: int
    gates: int  # the filter passes the beat frequencies of these, and closes within one more


class Paths(NamedTuple):
    """Echoes during a short time. Each goes out to one place, and comes back from another.

    The two differ when one of them is a mirror image. Places are in the radar's own axes.
    """

    outward: Annotated[Reals, "4 3 paths"]  # the coefficients of 1, t, t² and t³
    back: Annotated[Reals, "4 3 paths"]
    amplitudes: Annotated[Complex, "2 paths"]  # of 1 and t, for a metre each way

    def chosen(self, which: np.ndarray) -> Self:
        """Those that a mask picks."""
        return self if which.all() else type(self)(*(each[..., which] for each in self))


class Senders(NamedTuple):
    """Who sends in a pulse. Several can add to one row, as coupled elements do."""

    rows: Annotated[np.ndarray, "senders"]  # rising
    starts_s: Annotated[Reals, "senders"]  # the middle sample, after the pulse's time
    places_m: Annotated[Reals, "senders 2"]
    weights: Annotated[Complex, "senders receivers"]


def add_echoes(
    out: Annotated[Tensor, "pulses rows receivers samples"],
    sweep: Sweep,
    paths: Paths,
    times_s: Annotated[Reals, "pulses"],
    senders: Senders,
    receivers_m: Annotated[Reals, "receivers 2"],
) -> None:
    """Add Σ amplitude·weight / (r_out·r_back)·exp(j·2π·phase) to samples in single precision."""
    from scipy import fft

    from sim.physical.tone_kernels import spread

    if not paths.amplitudes.size:
        return
    length = _piece_length(sweep, paths)
    table, turning, taper = _plan(length)
    cells, light, sample_s = len(turning), SPEED_OF_LIGHT_M_S, 1 / sweep.rate_hz
    outward, back, rows = map(np.ascontiguousarray, (paths.outward, paths.back, senders.rows))
    amplitudes = np.stack([paths.amplitudes.real, paths.amplitudes.imag], axis=1)
    echoes = outward, back, np.ascontiguousarray(amplitudes, np.float32)
    antennas = (
        rows,
        senders.places_m,
        receivers_m,
        np.array(senders.weights, np.complex64, order="C"),
    )
    band = -1.5 / sweep.samples, (sweep.gates - 0.5) / sweep.samples, sweep.samples
    batch = max(_BATCH_CELLS // (math.prod(out.shape[1:3]) * cells), 1)
    room = np.empty((min(batch, len(out)), *out.shape[1:3], cells), np.complex64)
    for start in range(0, sweep.samples, length):
        offset_s = (start + length // 2 - (sweep.samples - 1) / 2) * sample_s
        frequency_hz = sweep.carrier_hz + sweep.slope_hz_s * offset_s
        chirp = (
            frequency_hz / light,
            sweep.slope_hz_s / light,
            light,
            sample_s,
            length / 2 * sample_s,
        )
        constants = np.array([*chirp, *band, light / sweep.carrier_hz])
        for low in range(0, len(out), batch):
            piece = out[low : low + batch, :, :, start : start + length]
            grids = room[: len(piece)]
            when_s = times_s[low : low + batch, None] + (senders.starts_s + offset_s)
            spread(grids, *echoes, when_s, *antennas, table, turning, constants)
            samples = fft.ifft(grids, norm="forward", overwrite_x=True)
            piece += samples[..., : piece.shape[-1]] * taper[: piece.shape[-1]]


def _piece_length(sweep: Sweep, paths: Paths) -> int:
    """The phase bends by 2π·(S·τ′ + f_c·τ″/2)·t²."""
    bend = 0.0
    for place, velocity, half_acceleration, _ in paths.outward, paths.back:
        range_m = np.maximum(np.sqrt((place**2).sum(axis=0)), _NEAREST_M)
        squared = (velocity**2).sum(axis=0)
        curve = squared / (2 * range_m) + np.abs(half_acceleration).sum(axis=0)
        bend += (sweep.slope_hz_s * np.sqrt(squared) + sweep.carrier_hz * curve).max()
    bend_rad = 2 * math.pi * bend / SPEED_OF_LIGHT_M_S * (sweep.samples / 2 / sweep.rate_hz) ** 2
    return math.ceil(sweep.samples / max(math.ceil(math.sqrt(bend_rad / _MOST_BEND_RAD)), 1))


@cache
def _plan(length: int) -> tuple[Reals, Complex, Complex]:
    """The taps, what each cell is multiplied by before the FFT, and each sample after it.

    The taps are fitted by least squares, under a Kaiser–Bessel taper. They are real for times
    from the piece's middle, whereas the FFT counts from its start: so the cells are turned.
    """
    from scipy.fft import next_fast_len

    from sim.physical.tone_kernels import STEPS, TAPS

    cells = next_fast_len(max(math.ceil(_OVERSAMPLING * length), 2 * TAPS))
    width = math.pi * TAPS * (1 - length / cells / 2)

    def taper(cycles: Reals) -> Reals:
        root = np.sqrt(width**2 - (math.pi * TAPS * cycles) ** 2)
        return root / np.sinh(root) * math.sinh(width) / width

    u = np.linspace(-1, 1, 129)
    cycles, lead = u * length / 2 / cells, TAPS // 2 - 1
    made = taper(cycles)[:, None] * np.exp(2j * np.pi * np.outer(cycles, np.arange(TAPS) - lead))
    tones = np.exp(2j * np.pi * np.outer(cycles, np.arange(STEPS) / STEPS))
    wanted = tones[:, :, None] * np.stack([u**0, 1j * u, u**2 - 0.5], axis=1)[:, None]
    taps = np.linalg.lstsq(made, wanted.reshape(len(u), -1), rcond=1e-7)[0].real.T
    cycles = (np.arange(length) - length // 2) / cells
    before = np.exp(-2j * np.pi * np.arange(cells) * (length // 2) / cells)
    after = taper(cycles) * np.exp(-2j * np.pi * lead * cycles)
    return taps.astype(np.float32).ravel(), before.astype(np.complex64), after.astype(np.complex64)
