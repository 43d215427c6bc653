"""The scenario that `simulate` writes beside a file of samples, to describe it as a capture."""

import logging
from collections.abc import Collection
from pathlib import Path

from mimobeam.settings.text import Table, read_toml

log = logging.getLogger("mimobeam")

MARK = "Written by mimobeam simulate."


def sidecar_of(path: Path) -> Path:
    """`adc.npy.toml` for `adc.npy`."""
    return path.with_name(f"{path.name}.toml")


def is_marked(path: Path) -> bool:
    """Whether `simulate` wrote this text file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return MARK.encode() in file.read(100)


def described(path: Path, given: Collection[str]) -> Table | None:
    """The file's scenario, if it has one. It gives way to the keys that the user has `given`."""
    if not is_marked(sidecar := sidecar_of(path)):
        return None
    table = read_toml(sidecar)
    if not isinstance(capture := table.get("capture"), dict):
        return None
    log.info("reading %s as %s describes it", path, sidecar.name)
    capture["file"] = str(path)
    if isinstance(capture.get("config"), str):
        capture["config"] = str(path.parent / capture["config"])
    if "capture.board" in given:
        table.pop("array", None)
        capture.pop("lanes", None)
    if "capture.config" in given:
        capture.pop("chirp", None)
        table.pop("radar", None)
    return {"name": path.name} | table
