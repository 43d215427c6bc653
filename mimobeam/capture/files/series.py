"""Which files a capture is in, and in what order."""

import glob
import logging
import re
from itertools import pairwise
from pathlib import Path

from beamformer import InputError
from mimobeam.settings.text import local_path

log = logging.getLogger("mimobeam")

_RAW_PART = re.compile(r"(.*_(?:Raw|hdr_0ADC)_)(\d+)\.bin", re.I)


def find_files(given: tuple[str, ...], folder: Path) -> list[Path]:
    """Absolute paths. A pattern's matches go by their numbers, so that frame 10 follows frame 9."""
    found = [path for name in given for path in _matches(name, folder)]
    if len(given) == 1 and len(found) == 1 and (part := _RAW_PART.fullmatch(found[0].name)):
        found = _raw_parts(found[0].parent, part[1])
    return [path.resolve() for path in found]


def _matches(name: str, folder: Path) -> list[Path]:
    path = local_path(name, folder)
    if path.is_file():
        return [path]
    if parts := _raw_parts(path.parent, f"{path.stem}_Raw_"):  # as mmWave Studio was given it
        return parts
    pattern = Path(name.replace("\\", "/")).expanduser()
    names = glob.glob(str(pattern), root_dir=folder)  # noqa: PTH207  (it may be absolute)
    paths = sorted((folder / n for n in names if (folder / n).is_file()), key=_natural)
    if not paths:
        raise InputError(f"capture.file: {path}: no such file")
    if gap := _first_gap(paths):
        if _RAW_PART.fullmatch(gap[0].name):
            raise _missing_part(gap[1])
        log.warning("the series has a gap: %s follows %s", gap[1].name, gap[0].name)
    return paths


def _raw_parts(folder: Path, prefix: str) -> list[Path]:
    """The DCA1000 cuts its stream into files at any byte, so each one needs all before it."""
    numbered = [(_RAW_PART.fullmatch(p.name), p) for p in folder.glob(f"{glob.escape(prefix)}*")]
    parts = sorted((int(found[2]), p) for found, p in numbered if found and found[1] == prefix)
    for expected, (number, path) in enumerate(parts):
        if number != expected:
            raise _missing_part(path)
    return [path for _, path in parts]


def _missing_part(path: Path) -> InputError:
    return InputError(f"{path} continues a capture in mid-frame, but the part before it is missing")


def _natural(path: Path) -> list[int | str]:
    pieces = re.split(r"(\d+)", str(path).lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _first_gap(paths: list[Path]) -> tuple[Path, Path] | None:
    for pair in pairwise(paths):
        steps = [(a, b) for a, b in zip(*map(_natural, pair), strict=False) if a != b]
        match steps:
            case [(int(before), int(after))] if after > before + 1:
                return pair
    return None
