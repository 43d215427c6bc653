"""What kind of file this is: by its content, and by its ending where the content does not tell."""

import json
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Literal

from beamformer import InputError
from mimobeam.capture.files.foreign import HEAD_BYTES, foreign_content, is_text
from mimobeam.capture.raw.headers import header_offsets
from mimobeam.capture.raw.pcap import is_packet_capture
from mimobeam.capture.raw.streams import has_packet_headers, read_head
from mimobeam.settings.capture import Format
from mimobeam.settings.text import read_text

Kind = Format | Literal["config", "mcap", "toml"]

_ENDINGS: dict[str, Kind] = {
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".bin": "dca1000",
    ".sigmf": "sigmf",
    ".sigmf-meta": "sigmf",
    ".sigmf-data": "sigmf",
    ".cfg": "config",
    ".json": "config",
    ".lua": "config",
    ".xml": "config",
    ".mcap": "mcap",
    ".toml": "toml",
}

_NAMES: dict[Kind | None, str] = {
    "npy": "a NumPy array",
    "npz": "an archive of NumPy arrays",
    "mat": "a MATLAB file",
    "hdf5": "an HDF5 file",
    "sigmf": "a SigMF recording",
    "dca1000": "a DCA1000's raw file",
    "config": "a radar's configuration, which belongs in capture.config",
    "mcap": "a recording, which `mimobeam replay` takes",
    "toml": "a scenario",
}

_MOST_MEMBERS = 100_000  # of an archive, among which SigMF's files are looked for
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES: dict[bytes, Kind] = {b"\x93NUMPY": "npy", b"MATLAB ": "mat", b"\x89MCAP": "mcap"}
# Version 4 has no signature. It begins: type, rows, columns, complex or not, the name's length.
_MATLAB_4 = re.compile(
    rb"[\0\n\x14\x1e(2]\0{3}.{8}[\0\1]\0{3}(?P<length>.)\0{3}(?P<name>[A-Za-z]\w*\0)",
    re.S,
)
_COMPRESSED = (b"\x1f\x8b\x08", b"\xfd7zXZ\0", b"BZh")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]|\0{4}")
_UTF_16_MARKS = (b"\xff\xfe", b"\xfe\xff")
_WORDS: dict[Kind, str] = {
    "sigmf": r'"core:datatype"',
    "toml": r"^[ \t]*(\[+(capture|array|targets?|radar|dsp)\b|(capture|array)[\w. ]*=)",
    "config": r'^[ \t]*(profileCfg|chirpComnCfg|compRangeBias\w+)[ \t]|"mmWaveDevices"|'
    r'\bar1\s*\.\s*\w+\s*\(|<apiname_|"(device_config|fmcw_single_shape)"',
}


def file_kind(path: Path) -> Kind | None:
    """None if neither the content nor the ending tells.

    Raises:
        InputError: If the content is known to be of no use, as an image's is.
    """
    ending = _ENDINGS.get(path.suffix.lower())
    if path.suffix.lower() == ".sigmf-data":  # samples, which may be anything
        return ending
    return _content_kind(path, ending) or ending


def format_of(path: Path) -> Format:
    """The format of a file of samples."""
    kind = file_kind(path)
    if kind is None:
        check_raw([path])
        raise InputError(
            f"{path}: neither the content nor the ending tells the format; "
            'for a DCA1000\'s raw words, set capture.format = "dca1000"'
        )
    if kind == "config" or kind == "mcap" or kind == "toml":
        raise InputError(f"{path} holds no samples: it is {_NAMES[kind]}")
    return kind


def check_raw(paths: Sequence[Path]) -> None:
    """Refuse to take for a DCA1000's words, or its packets, a file that is something else."""
    for path in paths:
        kind, head = _content_kind(path, None), read_head(path)
        if kind in ("config", "mcap", "toml"):
            raise InputError(f"{path} holds no samples: it is {_NAMES[kind]}")
        if kind and kind != "dca1000":
            raise InputError(
                f"{path} is {_NAMES[kind]}, not a DCA1000's raw words; "
                f'give it alone, with capture.format = "{kind}"'
            )
        if is_text(head):
            raise InputError(
                f"{path} is text, not a DCA1000's raw words. If it lists samples, save them as "
                "a .npy, .mat or HDF5 file; if it is a scenario, end its name in .toml"
            )
        if is_packet_capture(head) and not is_packet_capture(read_head(paths[0])):
            raise InputError(f"{path} is a packet capture, but {paths[0]} is not")


def check_scenario(path: Path) -> None:
    """If a file that fails to parse as a scenario is of another kind, say which."""
    kind = _content_kind(path, _ENDINGS.get(path.suffix.lower()))
    if kind in ("config", "mcap"):
        raise InputError(f"{path} is not a scenario: it is {_NAMES[kind]}") from None
    if kind and kind != "toml":
        what = "a packet capture" if is_packet_capture(read_head(path)) else _NAMES[kind]
        raise InputError(
            f"{path} is not a scenario: it is {what}. Give it to `mimobeam detect` or `inspect`, "
            f"or write a scenario with capture.file = {json.dumps(path.name, ensure_ascii=False)}"
        ) from None


def is_hdf5(path: Path) -> bool:
    """MATLAB's version 7.3 is, after a header of its own."""
    return _has_hdf5_signature(read_head(path, HEAD_BYTES))


def _content_kind(path: Path, ending: Kind | None) -> Kind | None:
    head = read_head(path, HEAD_BYTES)
    if kind := _binary_kind(path, head, ending):
        return kind
    if what := foreign_content(head):
        raise InputError(f"{path} cannot be read as a radar's samples or settings: it is {what}")
    head = read_head(path)  # a shorter one
    if has_packet_headers(head) or 0 in header_offsets(head):
        return "dca1000"
    return _text_kind(path, head, ending)


def _has_hdf5_signature(head: bytes) -> bool:
    """A block of the user's own may come first, of 512 bytes times any power of two."""
    return any(head.startswith(_HDF5, at) for at in (0, *(512 << n for n in range(9))))


def _binary_kind(path: Path, head: bytes, ending: Kind | None) -> Kind | None:
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if _has_hdf5_signature(head):
        return "mat" if ending == "mat" else "hdf5"
    if is_packet_capture(head):
        return "dca1000"
    if (found := _MATLAB_4.match(head)) and found["length"][0] == len(found["name"]):
        return "mat"
    if head.startswith((b"PK\3\4", *_COMPRESSED)) or head[257:262] == b"ustar":
        # If the ending says what the archive should hold, that reader says what is wrong with it.
        return _archive_kind(path, head) or (ending if ending in ("npz", "sigmf") else None)
    return None


def _archive_kind(path: Path, head: bytes) -> Kind | None:
    import tarfile

    with suppress(Exception):
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as zipped:
                endings = {Path(name).suffix for name in zipped.namelist()}
            return "sigmf" if ".sigmf-meta" in endings else "npz" if ".npy" in endings else None
        with tarfile.open(path) as archive:
            names = (item.name for item in islice(archive, _MOST_MEMBERS))
            return "sigmf" if any(".sigmf-" in name for name in names) else None
    return None


def _text_kind(path: Path, head: bytes, ending: Kind | None) -> Kind | None:
    if ending == "toml" or (_BINARY.search(head) and not head.startswith(_UTF_16_MARKS)):
        return None
    with suppress(InputError):
        text = read_text(path)
        return next((kind for kind, words in _WORDS.items() if re.search(words, text, re.M)), None)
    return None
