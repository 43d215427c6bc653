"""Writing files without losing any."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from beamformer import InputError

# Endings that promise a format. Others, as in `run.rec` or `gain_0.5`, promise none.
_FORMATS = re.compile(
    r"\.(html?|xml|md|tex|rtf|pdf|e?ps|(doc|ppt|xls)x?|od[pst]|png|jpe?g|gif|svg|tiff?|bmp|webp|fig"
    r"|mp4|avi|mov|webm|wav|txt|[ct]sv|jsonl?|toml|ya?ml|cfg|py|m|ipynb|np[yz]|mat|h5|hdf5?|nc"
    r"|parquet|pkl|sqlite|db3?|pcd|ply|mcap|bag|pcap(ng)?|sigmf(-meta|-data)?"
    r"|zip|tar|t?gz|bz2|xz|zst|7z|pem|key)",
    re.IGNORECASE,
)


def check_ending(path: Path, what: str, *endings: str) -> None:
    """Refuse a name that promises another format than `what` has. A folder has no `endings`."""
    if _FORMATS.fullmatch(path.suffix) and path.suffix.lower() not in endings and not path.is_dir():
        better = path.with_suffix(endings[0] if endings else "")
        raise InputError(f"cannot write {path}: {what}, not a {path.suffix} file; name it {better}")


def check_writable(path: Path, force: bool) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or pass --force to overwrite it")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def check_apart(path: Path | None, inputs: Iterable[Path]) -> None:
    """Not even `--force` may overwrite what is being read."""
    if path and path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is being read, so it cannot be written; choose another name")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only once it is completely written."""
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def spreadsheet_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe, and so stays text."""
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
        return f"'{value}"
    return value
