"""Large arrays that each thread uses again from frame to frame.

The allocator hands memory of this size back to the system, and every page then faults anew, which
takes longer than the arithmetic on it.
"""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

_MOST_BYTES = 2**26  # a larger array is not kept
_ALIGNMENT = 64  # a cache line, and the widest vector

_kept = threading.local()


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """An array with any content. It is the caller's until this thread asks for `name` again."""
    last = getattr(_kept, name, None)
    if last is not None and last.shape == shape and last.dtype == dtype:
        return last
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = None if last is None else last.base
    if memory is None or len(memory) < size + _ALIGNMENT:
        memory = np.empty(size + _ALIGNMENT, np.uint8)
    array = np.ndarray(shape, dtype, memory, -memory.ctypes.data % _ALIGNMENT)
    if size <= _MOST_BYTES:
        setattr(_kept, name, array)
    return array
