"""ADC samples as NumPy and MATLAB files, written a frame at a time."""

import math
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from beamformer import InputError
from beamformer.types import Tensor

Write = Callable[[Tensor], object]
Shape = tuple[int, ...]  # frames, pulses, tx, rx, samples

MAT_VARIABLE = "adc"

_MAX_MAT_BYTES = 2**31 - 2**10  # of a variable, in MATLAB's version 5
_BLOCK_VALUES = 2**19
_INT8, _INT32, _UINT32, _SINGLE, _MATRIX = 1, 5, 6, 7, 14  # that format's types
_COMPLEX_FLAG = 0x800


@contextmanager
def npy_writer(file: IO[bytes], shape: Shape, real: bool) -> Iterator[Write]:
    """Yields `write(frame)`."""
    dtype = np.dtype("<f4" if real else "<c8")
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    yield lambda frame: file.write(np.ascontiguousarray(frame, dtype).data)


@contextmanager
def mat_writer(file: IO[bytes], shape: Shape, real: bool, folder: Path) -> Iterator[Write]:
    """Version 5, which MATLAB, Octave and SciPy all read.

    Its first axis changes fastest, so the frames wait on disk and are then read across.
    """
    frames, size, parts = shape[0], math.prod(shape[1:]), 1 if real else 2
    if 4 * parts * frames * size > _MAX_MAT_BYTES:
        raise InputError(
            f"a .mat file holds 2 GiB, which is {_MAX_MAT_BYTES // (4 * parts * size):,} of these "
            f"{frames:,} frames: write a .npy or .bin file, or lower pulses"
        )
    with tempfile.TemporaryFile(dir=folder, buffering=0) as spool:

        def write(frame: Tensor) -> None:
            for part in (frame.real, frame.imag)[:parts]:
                part.T.astype("<f4", order="C").tofile(spool)

        yield write
        head = _element(_UINT32, struct.pack("<II", _SINGLE | _COMPLEX_FLAG * (not real), 0))
        head += _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
        head += _element(_INT8, MAT_VARIABLE.encode())
        length = 4 * frames * size
        file.write(b"MATLAB 5.0 MAT-file, written by mimobeam".ljust(116) + bytes(8) + b"\0\1IM")
        file.write(
            struct.pack("<II", _MATRIX, len(head) + parts * (8 + length + length % 8)) + head
        )
        step = max(_BLOCK_VALUES // frames, 1)
        for part in range(parts):
            file.write(struct.pack("<II", _SINGLE, length))
            for start in range(0, size, step):
                block = np.empty((frames, min(step, size - start)), "<f4")
                for frame, row in enumerate(block):
                    spool.seek(4 * ((frame * parts + part) * size + start))
                    spool.readinto(row.data)
                file.write(block.T.tobytes())
            file.write(bytes(length % 8))


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
