"""Seeded randomness: a stream for each purpose, so that adding a source changes no other."""

import math

import numpy as np

from beamformer.types import Tensor

# The first step of each stream's path. A new one goes at the end, so that no other changes.
NOISE, HARDWARE, WAVEFORMS, TARGETS, INTERFERERS, JAMMERS, CLUTTER = range(7)
WALLS, OTHER_RADARS, LEAKAGE, PHASE_NOISE = range(7, 11)


class Stream:
    """The randomness that belongs to one part of a scene, named by `path`."""

    def __init__(self, seed: int, *path: int) -> None:
        self._seeds = np.random.SeedSequence(seed, spawn_key=path)
        self._key = self._seeds.generate_state(1, np.uint64)[0]

    def generator(self) -> np.random.Generator:
        """A new NumPy generator, for what is drawn once."""
        return np.random.default_rng(self._seeds.spawn(1)[0])

    def uniform(self, index: Tensor) -> Tensor:
        """The values in [0, 1) that belong to these whole numbers, by SplitMix64."""
        z = self._key + index.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
        return (z >> np.uint64(11)) * 2.0**-53

    def gaussian(self, first: int, pulses: int, *shape: int) -> Tensor:
        """Unit circular Gaussian samples for pulses `first` onwards. Shape: (pulses, *shape)."""
        from sim.kernels import fill_gaussian

        samples = np.empty((pulses, *shape), dtype=np.complex128)
        offset = np.uint64(first * math.prod(shape) % 2**64)
        fill_gaussian(samples.reshape(-1).view(np.float64), self._key, offset)
        return samples

    def gaussian_single(self, first: int, pulses: int, *shape: int) -> Tensor:
        """As `gaussian`, in complex64: other samples, and several times as quick."""
        from sim.cube_kernels import fill_gaussian_single

        samples = np.empty((pulses, *shape), dtype=np.complex64)
        offset = np.uint64(first * math.prod(shape) % 2**64)
        fill_gaussian_single(samples.reshape(-1).view(np.float32), self._key, offset)
        return samples
