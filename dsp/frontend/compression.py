"""Range compression: an FMCW radar's windowed FFT, and a pulsed radar's matched filter."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated

import numpy as np

from beamformer.model.radar import Taper
from beamformer.types import Complex, Cube, Reals, Tensor
from dsp.fourier import windowed_fft

_TAPERS: dict[Taper, Callable[[int], Reals]] = {
    "hann": np.hanning,
    "hamming": np.hamming,
    "blackman": np.blackman,
    "none": np.ones,
}


def taper(kind: Taper, length: int) -> Reals:
    """A symmetric window. Under four samples it is flat, since it would leave next to nothing."""
    return _TAPERS[kind if length > 3 else "none"](length)


@lru_cache(maxsize=2)
def tuned_window(kind: Taper, length: int, bins: float) -> Annotated[Complex, "length"]:
    """w[n]·exp(−j·2π·k·n/N): the window that also moves bin k, which may be fractional, to 0."""
    turns = bins * np.arange(length) % length / length
    return taper(kind, length) * np.exp(-2j * np.pi * turns)


def range_gates(
    chirps: Annotated[Tensor, "pulses channels samples"],
    window: Annotated[Tensor, "samples"],
    factors: Annotated[Complex, "channels"],
) -> Cube:
    """Every bin of the windowed FFT, unnormalised as `numpy.fft.fft` is.

    Args:
        chirps: Real or complex. They are left as they are.
        window: Real or complex.
        factors: What each channel is multiplied by.

    Returns:
        A new array of the chirps' precision, (pulses, bins, channels).
    """
    pulses, channels, samples = chirps.shape
    cube = np.empty((pulses, samples, channels), np.result_type(chirps, np.complex64))
    windowed_fft(chirps, window, cube.transpose(0, 2, 1), factors)
    return cube


def matched_filter(
    pulses: Annotated[Complex, "*pulses samples"], replica: Annotated[Complex, "length"]
) -> Annotated[Complex, "*pulses samples"]:
    """y[g] = Σ x[g + n]·conj(r[n]), unnormalised: gate g is the echo that begins at sample g.

    x is zero after its last sample, so the last `length` − 1 gates hold only part of an echo.

    Args:
        pulses: x. It is left as it is, and sets the precision.
        replica: r, the transmitted pulse at the same sample rate.
    """
    from scipy import fft

    samples = pulses.shape[-1]
    size = fft.next_fast_len(samples + len(replica) - 1)
    spectrum = fft.fft(pulses, size)
    with np.errstate(all="ignore"):
        spectrum *= fft.fft(replica, size).conj().astype(spectrum.dtype)
    gates = fft.ifft(spectrum, overwrite_x=True)[..., :samples]
    if not pulses.all():  # where a receiver is blanked, rounding would pass for very low noise
        heard = np.pad(pulses != 0, [(0, 0)] * (pulses.ndim - 1) + [(1, len(replica) - 1)])
        counts = heard.cumsum(axis=-1, dtype=np.int32)
        gates[counts[..., len(replica) :] == counts[..., :samples]] = 0
    return gates


def matched_gate(
    pulses: Annotated[Complex, "*pulses samples"], replica: Annotated[Complex, "length"], gate: int
) -> Annotated[Complex, "*pulses"]:
    """One gate of `matched_filter`, in the precision of the replica."""
    echo = pulses[..., gate : gate + len(replica)]
    with np.errstate(all="ignore"):
        return np.vecdot(replica[: echo.shape[-1]], echo)


def range_sidelobes(replica: Annotated[Complex, "length"]) -> list[tuple[int, float]]:
    """The envelope of `matched_filter`'s response, in steps of 1 dB, for an echo at any delay.

    Returns:
        Pairs of a distance in gates from the strongest gate, and a level in dB under that gate
        which the response reaches there. Farther out it stays under the next pair's.
    """
    from scipy import fft

    length = len(replica)
    size = fft.next_fast_len(2 * length + 1)
    power = np.abs(fft.fft(replica / np.abs(replica).max(), size)) ** 2
    highest = np.zeros(length + 1)
    for delay in np.linspace(-0.5, 0.5, 5):  # the response at −delay is this one's mirror image
        response = np.abs(fft.ifft(power * np.exp(-2j * np.pi * delay * fft.fftfreq(size))))
        highest = np.maximum(highest, response[: length + 1] / response[0])
    envelope = np.maximum.accumulate(highest[::-1])[::-1]
    levels_db = np.ceil(20 * np.log10(np.clip(envelope, 1e-6, 1)))
    ends = np.flatnonzero(np.diff(levels_db, append=-np.inf))
    return [(int(end), float(levels_db[end])) for end in ends if end]
