"""Power against direction, from a covariance: Bartlett, Capon and MUSIC, and how many sources.

Each function takes one covariance or a stack of them, such as one for each range gate.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from beamformer.errors import InputError
from beamformer.types import Complex, Reals

Covariances = Annotated[Complex, "*stack channels channels"]
Steering = Annotated[Complex, "directions channels"]
Spectra = Annotated[Reals, "*stack directions"]

# Eigenvalues under this many roundings of the trace cannot be told from zero.
_ROUNDINGS = 4
# A table of every direction's outer product is quickest, until it outgrows the caches.
_MOST_PRODUCTS = 2**18


def sample_covariance(snapshots: Annotated[Complex, "*stack snapshots channels"]) -> Covariances:
    """R = Σ x·xᴴ / K over K snapshots, in their own precision.

    Args:
        snapshots: (..., K, channels). For each gate of a cube, pass `cube.swapaxes(0, 1)`.

    Returns:
        (..., channels, channels).
    """
    snapshots = np.asarray(snapshots)
    if snapshots.ndim < 2 or not snapshots.shape[-2]:
        raise InputError(f"snapshots should be (..., snapshots, channels), not {snapshots.shape}")
    return snapshots.swapaxes(-1, -2) @ snapshots.conj() / snapshots.shape[-2]


def bartlett_spectrum(covariance: Covariances, steering: Steering) -> Spectra:
    """The power of the conventional beam, dᴴRd / ‖d‖⁴ (Van Trees, 2002).

    A lone source of power p in each channel peaks at p, plus the noise over the channels' number.

    Args:
        covariance: R, (..., channels, channels).
        steering: d, (directions, channels), as from `MimoArray.steering`.

    Returns:
        (..., directions), as power.
    """
    covariance, steering = _checked(covariance, steering)
    return np.maximum(_quadratic_forms(covariance, steering), 0) / _norms(steering) ** 2


def capon_spectrum(covariance: Covariances, steering: Steering, loading: float = 0.0) -> Spectra:
    """The power of the minimum-variance beam, 1 / dᴴ(R + δI)⁻¹d (Capon, 1969).

    It resolves sources within a beamwidth, unless they are coherent. It needs more snapshots than
    channels, or else loading.

    Args:
        covariance: R, (..., channels, channels).
        steering: d, (directions, channels).
        loading: δ, as a share of the mean channel's power. R's own rounding is always added.

    Returns:
        (..., directions), as power.
    """
    if not 0 <= loading < np.inf:
        raise InputError(f"loading is {loading}, and should be 0 or more")
    rounding = _rounding(covariance)
    covariance, steering = _checked(covariance, steering)
    channels = steering.shape[1]
    power = np.einsum("...ii->...", covariance).real / channels
    scaled = covariance / np.where(power > 0, power, 1)[..., None, None]
    inverse = np.linalg.inv(scaled + (loading + rounding * channels) * np.eye(channels))
    least = _norms(steering) / (channels + loading + 1)  # what rounding must not take it under
    return power[..., None] / np.maximum(_quadratic_forms(inverse, steering), least)


def music_spectrum(covariance: Covariances, steering: Steering, sources: ArrayLike) -> Spectra:
    """The MUSIC pseudo-spectrum ‖d‖² / ‖Eᴴd‖², with E the noise's eigenvectors (Schmidt, 1986).

    Its peaks mark the directions of sources that are not coherent. Their heights are not powers.

    Args:
        covariance: R, (..., channels, channels), with noise that is white across the channels.
        steering: d, (directions, channels).
        sources: How many there are, in all or in each of the stack: see `count_sources`.

    Returns:
        (..., directions), 1 or more.
    """
    covariance, steering = _checked(covariance, steering)
    channels, counts = steering.shape[1], np.asarray(sources)
    if counts.dtype.kind not in "iu" or np.any((counts < 0) | (counts >= channels)):
        raise InputError(f"sources is {counts}, and should be a count from 0 to {channels - 1}")
    noise = np.arange(channels) < channels - counts[..., None, None]
    vectors = np.linalg.eigh(covariance)[1] * noise
    outside = _quadratic_forms(vectors @ vectors.conj().swapaxes(-1, -2), steering)
    return 1 / np.maximum(outside / _norms(steering), np.finfo(float).eps)


def count_sources(covariance: Covariances, snapshots: int) -> Any:
    """The number of sources, by minimum description length (Wax and Kailath, 1985).

    It is the k that minimises K·(N − k)·ln(a / g) + ½·k·(2N − k)·ln K, where a and g are the
    arithmetic and geometric means of the N − k smallest eigenvalues. Coherent sources count as
    one, and noise that is not white counts as several. With K < N, the two change places.

    Args:
        covariance: R, (..., N, N).
        snapshots: K, the number of independent snapshots in R.

    Returns:
        An int, or (...) of them for a stack.
    """
    if snapshots < 1:
        raise InputError(f"snapshots is {snapshots}, and should be 1 or more")
    rounding = _rounding(covariance)
    values = np.linalg.eigvalsh(_square(covariance))
    rank, samples = sorted((values.shape[-1], int(snapshots)))
    least = rounding * values.sum(axis=-1, keepdims=True) + np.finfo(float).tiny
    values = np.maximum(values[..., -rank:], least)
    noise = np.arange(1, rank + 1)
    misfit = noise * np.log(values.cumsum(axis=-1) / noise) - np.log(values).cumsum(axis=-1)
    length = samples * misfit + (rank**2 - noise**2) * np.log(samples) / 2
    counts = length[..., ::-1].argmin(axis=-1)
    return counts if counts.ndim else int(counts)


def _rounding(covariance: Covariances) -> float:
    single = np.asarray(covariance).dtype in (np.complex64, np.float32)
    return _ROUNDINGS * float(np.finfo(np.float32 if single else np.float64).eps)


def _square(covariance: Covariances) -> Covariances:
    covariance = np.ascontiguousarray(covariance, dtype=complex)
    if covariance.ndim < 2 or not 0 < covariance.shape[-1] == covariance.shape[-2]:
        raise InputError(f"covariance should be (..., channels, channels), not {covariance.shape}")
    if not np.isfinite(covariance.view(float)).all():
        raise InputError("covariance holds NaN or infinite values")
    return covariance


def _checked(covariance: Covariances, steering: Steering) -> tuple[Covariances, Steering]:
    covariance, steering = _square(covariance), np.ascontiguousarray(steering, dtype=complex)
    if steering.ndim != 2 or steering.shape[1] != covariance.shape[-1]:
        raise InputError(
            f"steering should be (directions, {covariance.shape[-1]}) to match the covariance, "
            f"not {steering.shape}"
        )
    return covariance, steering


def _norms(steering: Steering) -> Reals:
    return np.vecdot(steering, steering).real


def _quadratic_forms(matrices: Covariances, steering: Steering) -> Spectra:
    """dᴴMd for Hermitian M. Over a stack it is one real product with the table of d·dᴴ."""
    directions, channels = steering.shape
    stack = matrices.reshape(-1, channels, channels)
    if len(stack) > channels and directions * channels**2 <= _MOST_PRODUCTS:
        outer = steering[:, :, None] * steering[:, None, :].conj()
        table = (outer.real + outer.imag).reshape(directions, channels**2)
        forms = (stack.real + stack.imag).reshape(len(stack), -1) @ table.T
    else:
        forms = np.array([np.vecdot(steering, steering @ matrix.T).real for matrix in stack])
    return forms.reshape(*matrices.shape[:-2], directions)
