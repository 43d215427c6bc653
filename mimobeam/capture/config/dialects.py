"""A radar's configuration, in any dialect, as the `[capture]` keys that it stands for."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from beamformer import InputError
from mimobeam.capture.config.infineon import infineon_keys, is_infineon
from mimobeam.capture.config.ti.commands import Commands
from mimobeam.capture.config.ti.device import Device
from mimobeam.capture.config.ti.frames import capture_keys
from mimobeam.capture.config.ti.low_power import low_power_device
from mimobeam.capture.config.ti.sdk import sdk_device
from mimobeam.capture.config.ti.studio_json import studio_device
from mimobeam.settings.text import Table, read_text

_COMMAND_LINE = re.compile(r"^[^\S\n]*(profileCfg|chirpComnCfg)[^\S\n]+[\d-]", re.I | re.M)
_JSON_KEY = re.compile(r'"(mmWaveDevices|device_config|fmcw_single_shape)"')
_STUDIO_CALL = re.compile(r"\bar1\s*\.\s*\w+\s*\(")


def read_config(
    path: Path, profile: int | None = None, subframe: int | None = None, **more: Any
) -> Table:
    """As `parse_config`, from a file."""
    try:
        return parse_config(read_text(path), profile, subframe, **more)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def parse_config(
    text: str,
    profile: int | None = None,
    subframe: int | None = None,
    *,
    board: str | None = None,
    tx_order: Sequence[int] | None = None,
    raw: bool = True,
) -> Table:
    """The keys. Without `axes`, the shape is frames, loops, chirps, receivers and samples.

    Args:
        text: In any dialect, which its content tells.
        profile: Whose chirps to keep, if they differ.
        subframe: Which to keep, if there are several.
        board: For a script that asks the device what it is.
        tx_order: For a file that keeps only one of its chirps.
        raw: Whether to refuse what spoils only a DCA1000's raw stream.
    """
    if text.lstrip().startswith("{") or _JSON_KEY.search(text):
        document = _json(text)
        if is_infineon(document):
            if profile or subframe:
                raise InputError("it has no profiles or subframes to choose from")
            return infineon_keys(document)
        device = studio_device(document)
    else:
        device = _device(text, board, tx_order)
    keys = capture_keys(device, profile, subframe)
    if raw and device.unreadable:
        raise InputError(f"its raw stream cannot be read: {device.unreadable[0]}")
    return keys


def _device(text: str, board: str | None, tx_order: Sequence[int] | None) -> Device:
    if text.lstrip().startswith("<"):
        from mimobeam.capture.config.ti.studio_xml import xml_device

        return xml_device(text, tx_order)
    if _STUDIO_CALL.search(text) and not _COMMAND_LINE.search(text):
        from mimobeam.capture.config.ti.studio_lua import lua_device

        return lua_device(text, board)
    commands = Commands(text)
    if not any(name in commands for name in ("channelCfg", "profileCfg", "chirpComnCfg")):
        raise InputError(
            "it has no channelCfg or profileCfg line, and is not mmWave Studio's JSON, Lua or XML, "
            "nor Infineon's JSON"
        )
    if any(values[0] for values in commands.every("adcDataSource", 1, 1)[-1:]):
        raise InputError(
            "adcDataSource takes the samples from a file on the device, which cannot be read"
        )
    return low_power_device(commands) if "chirpComnCfg" in commands else sdk_device(commands)


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or has too long a number") from None
