"""msgpack maps, and the arrays inside them. Decoding trusts nothing."""

import logging
import math
import threading
from typing import Any

import msgpack
import numpy as np

from mimobeam.wire import VERSION

log = logging.getLogger("mimobeam")

MAX_MESSAGE_BYTES = 64 * 2**20
_MAX_ITEMS = 2**20
_DTYPES = {np.dtype(name): name for name in ("<c16", "<c8", "<f8", "<f4", "<i8")}
_of_thread = threading.local()


class MalformedError(ValueError):
    """A message that breaks the protocol."""


class Rejects:
    """Counts the messages that a node drops, and reports the first, the tenth, the hundredth…"""

    def __init__(self) -> None:
        self.count = 0
        self._next_report = 1

    def add(self, error: MalformedError) -> None:
        """Drop one."""
        self.count += 1
        if self.count == self._next_report:
            self._next_report *= 10
            log.warning("dropped a malformed message (%d so far): %.200s", self.count, error)


def pack(fields: dict[str, Any]) -> bytes:
    """A map, with any arrays in it as `{dtype, shape, data}`."""
    if not hasattr(_of_thread, "packer"):  # making one costs as much as using it
        _of_thread.packer = msgpack.Packer(default=_plain)
    return _of_thread.packer.pack(fields)


def unpack(payload: bytes | memoryview) -> dict[str, Any]:
    """A map. Arrays in it are left for `unpack_array`."""
    try:
        fields = msgpack.unpackb(
            payload,
            max_array_len=min(len(payload), _MAX_ITEMS),
            max_map_len=min(len(payload), _MAX_ITEMS),
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError(f"not msgpack ({error or type(error).__name__})") from None
    if not isinstance(fields, dict):
        raise MalformedError("not a map")
    return fields


def unpack_versioned(payload: bytes | memoryview) -> dict[str, Any]:
    """A map of our protocol version."""
    fields = unpack(payload)
    if fields.get("version") != VERSION:
        found = fields.get("version")
        raise MalformedError(f"protocol version {found!r:.20}, where this program has {VERSION}")
    return fields


def unpack_array(packed: Any, dtype: str, *shape: int | None, least: int = 1) -> np.ndarray:
    """A read-only array of this type and shape. None in it allows any length from `least`."""
    if not isinstance(packed, dict) or packed.get("dtype") != dtype:
        raise MalformedError(f"expected an array of {dtype}")
    given, data = packed.get("shape"), packed.get("data")
    if not (
        isinstance(given, list)
        and len(given) == len(shape)
        and all(
            type(n) is int and n >= least and m in (None, n)
            for n, m in zip(given, shape, strict=True)
        )
    ):
        raise MalformedError(f"an array has shape {given!r:.40}, not {shape}")
    size = math.prod(given) * np.dtype(dtype).itemsize
    if not isinstance(data, bytes | memoryview) or len(data) != size:
        raise MalformedError("an array's data does not fit its shape")
    array = np.frombuffer(data, dtype).reshape(given)
    return array if array.flags.aligned else array.copy()


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype in _DTYPES:
        return {"dtype": _DTYPES[value.dtype], "shape": value.shape, "data": value.tobytes()}
    raise TypeError(f"cannot send a {type(value).__name__}")
