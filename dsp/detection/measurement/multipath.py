"""Multipath that leaves the array in one direction and comes back from another.

A wall gives each target two such paths: out directly and back by the wall, and the reverse. They
are equally long, so they share a cell, and by reciprocity they are equally strong. The snapshot is

    α·a_t(θ₁) ⊗ a_r(θ₂) + β·a_t(θ₂) ⊗ a_r(θ₁),

where two reflectors would give α·a_t(θ₁) ⊗ a_r(θ₁) + β·a_t(θ₂) ⊗ a_r(θ₂). Both models have as many
parameters, so the one that leaves less is the likelier. The pair must also leave less than one
reflector would, on an array with any errors at all.
"""

from typing import Annotated

import numpy as np

from beamformer.types import Complex, Reals
from dsp.detection.analysis import FrameAnalysis
from dsp.detection.kernels import CHUNK_SAMPLES, Whitener, loop, noise_limit, squared_norms
from dsp.detection.wave_fit import FAINTEST, GOOD_FIT, ODDS, fit_waves

_AZIMUTHS = 48  # those with the most power at the receivers, whose pairs are tried
_STEPS = 4  # of Gauss–Newton, in which a right start settles
_UNEQUAL = 3.0  # the most that the two paths' amplitudes differ by


def crossed_paths(
    frame: FrameAnalysis, whitener: Whitener, white: Annotated[Complex, "snapshots folds channels"]
) -> np.ndarray:
    """Which snapshots hold a crossed pair of paths, and no reflector.

    Args:
        frame: Its array.
        whitener: W.
        white: Each snapshot under each fold of its velocity, whitened to a noise power of 1.
    """
    crossed, channels = np.zeros(len(white), bool), len(whitener)
    beyond, whole = _beyond_rank_one(frame, white[:, 0]), squared_norms(white[:, 0])
    at = np.flatnonzero(beyond > noise_limit(channels) - channels + FAINTEST * whole)
    aperture, tx = frame.aperture, frame.array.tx.points[frame.elements[0, frame.live], 0]
    if not len(at) or 0 not in aperture.axes:
        return crossed
    # A path's sines are of its departure, its arrival and, on a planar array, its elevation.
    tx = tx - tx.mean()
    positions = np.c_[tx, aperture.positions[:, 0] - tx, aperture.positions[:, 1:]]
    if np.ptp(positions[:, :2], axis=0).min() < 1e-3:  # one side cannot tell directions
        return crossed
    white, azimuths = white[at], np.unique(aperture.sines[:, 0])
    (count, folds, _), every = white.shape, white.reshape(-1, channels)
    parts = np.array_split(
        white @ whitener.conj(), min(count, white.size * _AZIMUTHS // CHUNK_SAMPLES + 1)
    )
    starts = np.zeros((2, count * folds, 2, positions.shape[1]))
    starts[..., 1] = np.concatenate(
        [_best_pairs(part, positions, azimuths) for part in parts], axis=1
    )
    starts[..., 0] = starts[..., ::-1, 1]
    tied = np.array([0, 1, 1, 0] if positions.shape[1] == 2 else [0, 1, 2, 1, 0, 2])
    paths = fit_waves(every, starts[0], positions, whitener, steps=_STEPS, tied=tied)
    best = squared_norms(paths.residue).reshape(count, -1).argmin(axis=1) + folds * np.arange(count)
    misfit = squared_norms(paths.residue[best])
    weaker, stronger = np.sort(np.abs(paths.duals[best] @ every[best, :, None])[..., 0]).T
    excess = misfit - channels  # array errors leave some under both models, so it must be halved
    fits = excess < np.minimum(beyond[at], (1 - GOOD_FIT) * whole[at])
    fits &= _UNEQUAL * weaker > stronger
    if fits.any():
        rows = fits.repeat(folds)
        reflectors = fit_waves(every[rows], starts[1, rows, :, 1:], aperture.positions, whitener)
        rival = squared_norms(reflectors.residue).reshape(-1, folds).min(axis=1)
        crossed[at[fits]] = rival - misfit[fits] > np.maximum(ODDS, excess[fits])
    return crossed


def _beyond_rank_one(frame: FrameAnalysis, white: Complex) -> Reals:
    """The power that is not one transmit pattern times one receive pattern.

    One reflector has none, whatever its velocity and however large the elements' errors.
    """
    matrices = np.zeros((len(white), frame.array.tx.size, frame.array.rx.size), complex)
    matrices[:, *frame.elements[:, frame.live]] = white
    return (np.linalg.svd(matrices, compute_uv=False)[:, 1:] ** 2).sum(axis=1)


def _best_pairs(
    snapshots: Annotated[Complex, "snapshots folds channels"], positions: Reals, azimuths: Reals
) -> Annotated[Reals, "2 snapshots·folds 2"]:
    """The two azimuths that explain the most at no elevation, as paths and as reflectors."""
    count, folds, channels = snapshots.shape
    out, back = np.exp(-2j * np.pi * positions.T[:2, None] * azimuths[:, None]).astype(np.complex64)
    snapshots, chosen = snapshots.astype(np.complex64), np.arange(len(azimuths))[None]
    if len(azimuths) > _AZIMUTHS:
        by_transmitter = positions[:, :1] == np.unique(positions[:, 0])
        heard = squared_norms(snapshots[:, :1] * back @ by_transmitter.astype(np.complex64))
        chosen = np.argsort(-heard)[:, :_AZIMUTHS]
    out, back = out[chosen][:, None], back[chosen][:, None]
    outputs = snapshots[:, :, None] * out @ back.swapaxes(2, 3)  # (snapshots, folds, θ₁, θ₂)
    ratios = np.stack([out * back.conj(), out * back])[:, :, 0]
    pairs = np.zeros((2, count, folds, 2), np.int64)
    _search(outputs, ratios @ ratios.conj().swapaxes(2, 3) / np.float32(channels), pairs)
    return azimuths[chosen[np.arange(len(chosen))[:, None, None], pairs]].reshape(2, -1, 2)


@loop("c8[:, :, :, ::1], c8[:, :, :, ::1], i8[:, :, :, ::1]")
def _search(outputs: Complex, overlaps: Complex, pairs: np.ndarray) -> None:
    """The most of |a|² + |b − ρ*·a|² / (1 − |ρ|²), for two waves' outputs and their overlap ρ."""
    for direct in range(2):
        for at in range(len(outputs)):
            overlap = overlaps[direct, min(at, overlaps.shape[1] - 1)]
            for fold in range(outputs.shape[1]):
                z, most = outputs[at, fold], -1.0
                for i in range(len(z)):
                    for j in range(len(z)):
                        a, b = (z[i, i], z[j, j]) if direct else (z[i, j], z[j, i])
                        rho = overlap[i, j]
                        b -= rho.conjugate() * a  # what the second has apart from the first
                        power = (b * b.conjugate()).real / (1.01 - (rho * rho.conjugate()).real)
                        power += (a * a.conjugate()).real
                        if power > most:
                            most = power
                            pairs[direct, at, fold, 0], pairs[direct, at, fold, 1] = i, j
