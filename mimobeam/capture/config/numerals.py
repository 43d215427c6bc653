"""The numbers, counts and masks in a radar's configuration."""

import re
from collections.abc import Iterable
from typing import Any

from beamformer import InputError


def mask_of(switches: Iterable[float]) -> int:
    """From a switch for each antenna or lane."""
    return sum(bool(on) << bit for bit, on in enumerate(switches))


def bits_of(mask: int) -> list[int]:
    """The numbers of the antennas in a mask."""
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def whole(what: str, value: float, highest: int) -> int:
    """A count or a mask."""
    if not (0 <= value <= highest and value == int(value)):
        raise InputError(f"{what} is {value:g}; it must be a whole number from 0 to {highest}")
    return int(value)


def number(where: str, value: Any) -> float:
    """Masks may be hexadecimal text."""
    try:
        text = value.strip().replace("−", "-") if isinstance(value, str) else None
        is_hexadecimal = text and text.lower().startswith("0x")
        if abs(found := float(int(value, 16) if is_hexadecimal else text or value)) < 1e15:
            return found
    except (TypeError, ValueError, OverflowError):
        pass
    hint = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", str(value)) else ""
    raise InputError(f"{where}: {value!r:.40} is not a number{hint}")
