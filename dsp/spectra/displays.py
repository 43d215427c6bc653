"""What a window holds and what weights do, against angle and against Doppler."""

from typing import Annotated

import numpy as np

from beamformer import MimoArray, Problem
from beamformer.types import Complex, Reals, Vector
from dsp.spectra.directions import capon_spectrum

ANGLES_DEG = np.linspace(-90, 90, 361)

_FLOOR_DB = -80.0
_TINY_POWER = 1e-30  # keeps the logarithm of an empty bin finite


def spatial_spectrum(
    problem: Problem, array: MimoArray, elevation_deg: float = 0.0
) -> tuple[Reals, Reals]:
    """The Capon spectrum 1 / dᴴ(R + δI)⁻¹d over `ANGLES_DEG`, and R's eigenvalues, both in dB.

    The loading δ is ten times the noise, taken as the lower quartile of the eigenvalues that the
    window can make non-zero. It keeps short windows from looking like noise.
    """
    rank = int(min(problem.channels, problem.snapshots or problem.channels))
    values, vectors = problem.eigen()
    values, vectors = values[:rank], vectors[:, :rank]
    values = np.maximum(values, 1e-16 * values[0])
    loading = 10 * np.quantile(values, 0.25)
    # In the basis of its eigenvectors R is diagonal, and one more row stands for all of the rest.
    inside = np.abs(array.steering(ANGLES_DEG, elevation_deg) @ vectors.conj())
    outside = np.sqrt(np.maximum(problem.channels - np.vecdot(inside, inside), 0))
    diagonal = np.append(values, 0)
    power = capon_spectrum(np.diag(diagonal), np.c_[inside, outside], loading / diagonal.mean())
    return 10 * np.log10(power), 10 * np.log10(values)


def beampatterns(
    weights: Vector, array: MimoArray, look_deg: float, elevation_deg: float = 0.0
) -> dict[str, Reals]:
    """The transmit, receive and joint gains |wᴴd|² over `ANGLES_DEG`, in dB below each one's peak.

    A side's pattern holds the other side at the look direction. For w = u ⊗ v that is the
    pattern of u or v; it is also defined for weights that do not separate.

    Args:
        weights: w, (channels,), without the phase of transmitters that take turns.
        array: The array that they are for.
        look_deg: The azimuth of the look direction.
        elevation_deg: Its elevation, at which the patterns are cut.

    Returns:
        `tx`, `rx` and `joint` against azimuth, each (361,). A planar array also has `vertical`,
        the joint gain against elevation at the look's azimuth.
    """
    matrix = weights.conj().reshape(array.tx.size, array.rx.size)
    tx, rx = (side.steering(ANGLES_DEG, elevation_deg) for side in (array.tx, array.rx))
    gains = {
        "tx": tx @ (matrix @ array.rx.steering(look_deg, elevation_deg)),
        "rx": rx @ (array.tx.steering(look_deg, elevation_deg) @ matrix),
        "joint": ((tx @ matrix) * rx).sum(axis=1),
    }
    if array.planar:
        gains["vertical"] = array.steering(look_deg, ANGLES_DEG) @ weights.conj()
    return {name: _below_peak(np.abs(gain)) for name, gain in gains.items()}


def doppler_spectra(
    snapshots: Annotated[Complex, "pulses channels"],
    weights: Annotated[Complex, "beams channels"],
    steering: Vector,
    bins: int,
) -> Annotated[Reals, "beams bins"]:
    """The periodogram of each output wᴴy / wᴴd under a Hann window, in dB.

    Dividing by wᴴd gives every beam unit gain towards the look direction, so a tone from there
    peaks at its power in one channel whatever the weights, and the rest compares fairly.

    Args:
        snapshots: y, of consecutive pulses.
        weights: w, of any scale.
        steering: d, of the look direction.
        bins: The transform's length, at least the number of pulses.

    Returns:
        (beams, bins). Bin k is at (k − bins // 2) / bins cycles a pulse.
    """
    taper = np.hanning(len(snapshots) + 2)[1:-1]
    outputs = weights.conj() @ snapshots.T * (taper / taper.sum())
    power = np.abs(np.fft.fftshift(np.fft.fft(outputs, bins), axes=-1)) ** 2
    gain = np.abs(weights.conj() @ steering) ** 2
    return 10 * np.log10(power / np.maximum(gain, _TINY_POWER)[:, None] + _TINY_POWER)


def _below_peak(amplitude: Reals) -> Reals:
    relative = amplitude / (amplitude.max() or 1.0)
    return 20 * np.log10(np.maximum(relative, 10 ** (_FLOOR_DB / 20)))
