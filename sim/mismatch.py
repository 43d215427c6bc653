"""Draws of a steering vector's random error."""

import numpy as np

from beamformer.model.geometry import steering
from beamformer.types import Matrix, Reals
from sim.scene import Mismatch

_SAME_PLACE = 0.1  # wavelengths: a row of a planar array stays one, despite position errors


def draw_errors(
    model: Mismatch,
    positions: Reals,
    angle_deg: float,
    rng: np.random.Generator,
    count: int = 1,
    elevation_deg: float = 0.0,
) -> Matrix:
    """Errors e, which are added to one side's steering vector a. Shape: (count, M).

    The Ricean model is e = √(power/N)·Σ exp(jψₙ)·a(θ + θₙ), with ψₙ and θₙ uniform. Its
    paths differ in azimuth alone. Like the white models, it has zero mean and E|e[m]|² = power.
    A distorted wavefront is a + e = a·exp(jφ), where φ takes a Gaussian step to each next x, and
    to each next z. Scattering that adds whole paths is no error of one side: see `sim.scatter`.
    """
    shape = (count, len(positions))
    if model.model == "none" or model.adds_paths:
        return np.zeros(shape, dtype=complex)
    if model.model == "wavefront":
        phases = np.zeros(shape)
        for along in positions.reshape(len(positions), -1).T:
            order = np.argsort(along)
            moves = np.diff(along[order], prepend=along.min()) > _SAME_PLACE
            steps = rng.normal(0, np.deg2rad(model.step_deg), shape) * moves
            phases[:, order] += steps.cumsum(axis=1)
        return steering(positions, angle_deg, elevation_deg) * np.expm1(1j * phases)
    if model.model == "ricean":
        offsets = rng.uniform(-model.spread_deg, model.spread_deg, (count, model.paths))
        phases = np.exp(2j * np.pi * rng.random((count, model.paths, 1)))
        scattered = (phases * steering(positions, angle_deg + offsets, elevation_deg)).sum(axis=1)
        return np.sqrt(model.power / model.paths) * scattered
    white = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    if model.model == "student":
        freedom = model.degrees_of_freedom
        white *= np.sqrt((freedom - 2) / rng.chisquare(freedom, (count, 1)))
    return np.sqrt(model.power / 2) * white


def worst_gains(mean: Reals, variance: Reals, rng: np.random.Generator, count: int) -> Reals:
    """Draws of the joint gain under independent errors that are built against given weights.

    Each side's gain has the given mean and variance, and takes two values: usually a little
    above its mean, and as often as the variance allows, just low enough to spoil the product.
    """
    high = mean
    for _ in range(30):
        low = np.minimum(1 / high[::-1], mean) * (1 - 1e-6)
        high = mean + variance / (mean - low)
    dips = rng.random((count, 2)) < variance / ((mean - low) ** 2 + variance)
    return np.where(dips, low, high).prod(axis=1)
