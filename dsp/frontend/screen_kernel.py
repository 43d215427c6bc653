"""The inner loop of the quick test for bursts. Import this lazily."""

import numpy as np
from numba import complex64, float32, int64, void

from beamformer.compiled import kernel, readable
from beamformer.types import Reals, Tensor

BLOCK = 8  # samples whose energies are added

_ORDER = BLOCK  # of the filter that whitens the echoes, whose first block has no output
_TRAINING_CHIRPS = 8
_LOADING = 1e-6  # keeps that filter stable in single precision


@kernel()
def _change(frame: Tensor, chirp: int, receiver: int, real: Reals, imag: Reals) -> None:
    """A chirp less that of the pulse before, which leaves nothing of what stands still."""
    pulse, slot = divmod(chirp, frame.shape[1])
    now = frame[pulse, slot, receiver]
    before = frame[pulse - 1 if pulse else min(1, len(frame) - 1), slot, receiver]
    weight = np.float32(len(frame) > 1)
    for n in range(len(now)):
        real[n] = now[n].real - weight * before[n].real
        imag[n] = now[n].imag - weight * before[n].imag


@kernel()
def _whitening(lags: Tensor) -> Tensor:
    """The prediction-error filter of an autocorrelation, by Levinson's recursion."""
    taps, before = np.zeros(_ORDER + 1, np.complex128), np.zeros(_ORDER + 1, np.complex128)
    taps[0], error = 1, lags[0].real * (1 + _LOADING) + 1e-300
    for order in range(1, _ORDER + 1):
        reflection = 0j
        for tap in range(order):
            reflection -= taps[tap] * lags[order - tap] * (1 / error)
            before[tap] = taps[tap]
        for tap in range(1, order + 1):
            taps[tap] += reflection * before[order - tap].conjugate()
        error *= 1 - reflection.real**2 - reflection.imag**2
    return taps


@kernel(void(readable(complex64, 4), int64, float32[:, ::1]))
def unpredicted(frame: Tensor, receiver: int, energies: Reals) -> None:
    """What neither the last pulse nor the last samples predict, as (chirps, blocks) energies."""
    chirps, samples = len(energies), frame.shape[3]
    real, imag = np.empty(samples, np.float32), np.empty(samples, np.float32)
    power, lags = np.empty(samples, np.float32), np.zeros(_ORDER + 1, np.complex128)
    for n in range(samples):  # a smooth taper, for now
        power[n] = ((n + 0.5) * (samples - n - 0.5) / samples**2) ** 2
    for chirp in range(0, chirps, max(chirps // _TRAINING_CHIRPS, 1)):
        _change(frame, chirp, receiver, real, imag)
        for n in range(samples):
            real[n] *= power[n]
            imag[n] *= power[n]
        for lag in range(_ORDER + 1):
            along = across = 0.0
            late_real, late_imag = real[lag:], imag[lag:]
            for n in range(samples - lag):
                along += late_real[n] * real[n] + late_imag[n] * imag[n]
                across += late_imag[n] * real[n] - late_real[n] * imag[n]
            lags[lag] += complex(along, across)
    taps, a, b = _whitening(lags), np.empty(_ORDER, np.float32), np.empty(_ORDER, np.float32)
    for tap in range(_ORDER):
        a[tap], b[tap] = taps[_ORDER - tap].real, taps[_ORDER - tap].imag
    for chirp in range(chirps):
        _change(frame, chirp, receiver, real, imag)
        for n in range(samples - _ORDER):
            x, y = real[n + _ORDER], imag[n + _ORDER]
            for tap in range(_ORDER):
                x += a[tap] * real[n + tap] - b[tap] * imag[n + tap]
                y += a[tap] * imag[n + tap] + b[tap] * real[n + tap]
            power[n] = x * x + y * y
        for block in range(energies.shape[1]):
            total = np.float32(0)
            for n in range(BLOCK):
                total += power[block * BLOCK + n]
            energies[chirp, block] = total
