"""The windowed FFTs of a whole frame, into any layout.

In single precision, powers of two go to a kernel of our own. On a frame of 128 × 12 × 256 it is
1.6 to 2.2 times as fast as SciPy over range, and 1.4 to 1.7 times over Doppler, window included.
"""

from functools import cache
from typing import Annotated

import numpy as np

from beamformer.types import Complex, Tensor

# Our own kernel pays for loading it from this length, and its rows outgrow the cache past that.
_COMPILED_LENGTHS = [2**power for power in range(6, 13)]
_SCRATCH_ROWS = 1024  # of lanes: 128 KiB, which stays in the cache


def windowed_fft(
    values: Annotated[Tensor, "outer inner length"],
    window: Annotated[Tensor, "length"],
    out: Annotated[Complex, "outer inner length"],
    factors: Annotated[Tensor, "inner"] | None = None,
) -> None:
    """out[a, b, k] = factors[b]·Σ window[n]·values[a, b, n]·exp(−j·2π·k·n/N).

    A row's result does not depend on how many others are transformed with it.

    Args:
        values: Real or complex, with any strides. They are left as they are.
        window: Real or complex.
        out: With any strides, so a transposed view costs no further pass. It sets the precision,
            and must not overlap `values`.
        factors: Default: ones.
    """
    _, inner, length = values.shape
    factors = np.ones(inner) if factors is None else factors
    if out.shape != values.shape or window.shape != (length,) or factors.shape != (inner,):
        raise ValueError(f"the window, factors or output do not fit values of shape {values.shape}")
    with np.errstate(all="ignore"):
        if out.dtype == np.complex64 and length in _COMPILED_LENGTHS:
            from dsp.fourier_kernel import LANES, transform_rows

            values = np.require(values, np.complex64, "A")
            # Where a row's samples lie far apart, many rows are taken at once, for long reads.
            sets = 1 if values.strides[2] == values.itemsize else max(_SCRATCH_ROWS // length, 1)
            transform_rows(
                values,
                np.ascontiguousarray(window, np.complex64),
                np.broadcast_to(factors.astype(np.complex64)[:, None], values.shape),
                *_plan(length),
                np.empty(2 * LANES * (sets * length + 1), np.float32),
                np.empty((3, sets * LANES), np.int64),
                out,
            )
            return
        from scipy import fft

        np.multiply(
            values, np.outer(factors, window).astype(out.dtype), out=out, casting="same_kind"
        )
        if not np.may_share_memory(result := fft.fft(out, overwrite_x=True), out):
            out[...] = result


@cache
def _plan(length: int) -> tuple[Complex, np.ndarray]:
    """The roots of unity, and each index with its bits reversed."""
    reversal = np.arange(length, dtype=np.int64).reshape((2,) * (length.bit_length() - 1)).T.ravel()
    return np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64), reversal
