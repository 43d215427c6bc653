"""SigMF recordings, alone or in an archive: a sample for each pulse, with channels interleaved.

They are read here, because the `sigmf` package narrows `cf64`, holds a compressed archive in
memory, and takes one recording's metadata for another's data when an archive has several.
"""

import hashlib
import json
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, cast

import numpy as np

from beamformer import InputError
from mimobeam.capture.arrays import variable
from mimobeam.capture.arrays.variable import Variable, zip_member
from mimobeam.capture.raw.streams import read_head
from mimobeam.settings.capture import SIGMF_ARRAY_KEY
from mimobeam.settings.text import Table

META, DATA = ".sigmf-meta", ".sigmf-data"

_MAX_METADATA_BYTES = 2**26
# Ours, and those of the SigMF project, which only describe the data.
_KNOWN_EXTENSIONS = ("mimobeam", "antenna", "capture_details", "signal", "spatial", "traceability")


class _Member(NamedTuple):
    """A file, on disk or in an archive."""

    path: Path
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    offset: int | None  # in `path`, unless it is compressed


class _Recording(NamedTuple):
    metadata: Any
    data: _Member


def sigmf_variables(path: Path) -> dict[str, Variable]:
    """Each recording, as (samples, channels). One that is alone is called ""."""
    return {name: _samples(path, recording) for name, recording in _recordings(path).items()}


def sigmf_settings(paths: list[Path], name: str | None = None) -> Table:
    """The scenario keys that the metadata gives, once the data has passed its checksum."""
    settings = []
    for path in paths:
        with variable.reading(path):
            found = _recordings(path)
            if (recording := found.get(name or "")) is None:
                return {}  # choosing the variable refuses that, and lists them
            fields = recording.metadata["global"]
            if expected := fields.get("core:sha512"):
                with recording.data.open() as file:
                    digest = hashlib.file_digest(cast(Any, file), "sha512")
                if digest.hexdigest() != expected.lower():
                    raise InputError(f"{path}: the data does not match its hash, core:sha512")
            keys = {"prf_hz": "core:sample_rate", "array": SIGMF_ARRAY_KEY}
            settings.append({ours: fields[key] for ours, key in keys.items() if key in fields})
        if settings[-1].get("prf_hz") != settings[0].get("prf_hz"):
            raise InputError(f"{path} and {paths[0]} differ in core:sample_rate")
    return settings[0]


def _recordings(path: Path) -> dict[str, _Recording]:
    is_metadata = read_head(path, 256).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    if path.suffix.lower() in (META, DATA) or is_metadata:
        meta = path.with_suffix(META) if path.suffix.lower() == DATA else path
        metadata = _metadata(_on_disk(meta))
        data = path.with_name(_data_name(meta.name, metadata))
        if not data.is_file():
            raise InputError(f"{path} has no data file beside it")
        return {"": _Recording(metadata, _on_disk(data))}
    members, found = _archived(path), {}
    for name in (PurePosixPath(name) for name in members if name.endswith(META)):
        if name.name.startswith("._"):  # macOS adds these
            continue
        metadata = _metadata(members[str(name)])
        member = members.get(str(name.with_name(_data_name(name.name, metadata))))
        if member is None:
            raise InputError(f"{path} has no data file for {name}")
        label = str(name).removesuffix(META) if name.stem in found else name.stem
        found[label] = _Recording(metadata, member)
    if not found:
        raise InputError(f"{path} holds no SigMF recording")
    return found if len(found) > 1 else {"": found.popitem()[1]}


def _on_disk(path: Path) -> _Member:
    return _Member(path, path.stat().st_size, lambda: path.open("rb"), 0)


def _archived(path: Path) -> dict[str, _Member]:
    """Nothing is unpacked to the disk."""

    @contextmanager
    def from_tar(item: tarfile.TarInfo) -> Iterator[IO[bytes]]:
        with tarfile.open(path) as archive:
            file = archive.extractfile(item)
            assert file is not None
            yield file

    head = read_head(path)
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as zipped:
            sizes = {item.filename: item.file_size for item in zipped.infolist()}
        return {
            _plain(name): _Member(path, size, partial(zip_member, path, name), None)
            for name, size in sizes.items()
        }
    members = {}
    with tarfile.open(path) as archive:
        for count, item in enumerate(archive):
            variable.check_count(path, count, "files")
            if item.isfile():
                mappable = head[257:262] == b"ustar" and not item.issparse()
                offset = item.offset_data if mappable else None
                members[_plain(item.name)] = _Member(
                    path, item.size, partial(from_tar, item), offset
                )
    return members


def _plain(name: str) -> str:
    return str(PurePosixPath(name))


def _metadata(member: _Member) -> Any:
    if member.size > _MAX_METADATA_BYTES:
        raise InputError(f"{member.path}: the metadata is over {_MAX_METADATA_BYTES >> 20} MiB")
    with member.open() as file:
        metadata = json.loads(file.read(_MAX_METADATA_BYTES))
    if "core:datatype" not in metadata.get("global", ()):
        raise InputError(f"{member.path}: the metadata has no global core:datatype")
    return metadata


def _data_name(meta_name: str, metadata: Any) -> str:
    """A dataset may have a name of its own, but must lie beside its metadata."""
    given = metadata["global"].get("core:dataset")
    return PurePosixPath(given).name if given else Path(meta_name).with_suffix(DATA).name


def _samples(path: Path, recording: _Recording) -> Variable:
    fields, data = recording.metadata["global"], recording.data
    captures = recording.metadata.get("captures") or [{}]
    for extension in fields.get("core:extensions") or ():
        needed = isinstance(extension, dict) and not extension.get("optional", True)
        if needed and extension.get("name") not in _KNOWN_EXTENSIONS:
            raise InputError(
                f"{path} cannot be read without the SigMF extension {extension.get('name')!r}, "
                "which it marks as not optional, and which mimobeam does not know"
            )
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError(f"{path} has headers between its captures, which cannot be read")
    channels = _count(path, fields, "core:num_channels", 1)
    dtype = _dtype(path, fields["core:datatype"], channels)
    header = _count(path, captures[0], "core:header_bytes", 0)
    size = data.size - header - _count(path, fields, "core:trailing_bytes", 0)
    if not channels or (rows := size // (channels * dtype.itemsize)) < 1:
        raise InputError(f"{path} has no samples")
    if data.offset is None:
        found = variable.streamed(path, data.open, header, (rows, channels), dtype)
    else:
        found = variable.mapped(data.path, data.offset + header, (rows, channels), dtype, "C")
    return found._replace(gaps=tuple(_gaps(path, fields, captures, rows)))


def _dtype(path: Path, datatype: str, channels: int) -> np.dtype:
    found = re.fullmatch(r"c(f32|f64|i8|i16|i32)(?:_([lb])e)?", datatype)
    if found is None:
        what = {"r": "real-valued", "cu": "unsigned, with an unknown zero"}
        reason = next((text for start, text in what.items() if datatype.startswith(start)), None)
        raise InputError(
            f"{path} is {reason or 'of an unknown type'}: {channels} channels of {datatype:.20}. "
            "A beamformer needs signed complex samples, such as cf32_le or ci16_le"
        )
    part = f"{'>' if found[2] == 'b' else '<'}{found[1][0]}{int(found[1][1:]) // 8}"
    return np.dtype([("re", part), ("im", part)])


def _gaps(path: Path, fields: Any, captures: Any, rows: int) -> Iterator[tuple[int, int]]:
    """`core:global_index` counts the samples that the radar took, stored or not."""
    marks: list[tuple[int, int]] = []  # a row, and by how much the radar's count is ahead of it
    for capture in captures:
        start = _count(path, capture, "core:sample_start", 0)
        if "core:global_index" in capture or not marks:
            marks.append((start, _count(path, capture, "core:global_index", start) - start))
    first = _count(path, fields, "core:offset", 0)
    first *= marks[0][0] >= first  # writers differ on whether sample_start includes it
    for (before, ahead_before), (start, ahead) in pairwise(marks):
        if ahead < ahead_before or start <= before:
            raise InputError(f"{path}: its captures run backwards at sample {start}")
        if ahead > ahead_before and start - first < rows:
            yield start - first, ahead - ahead_before


def _count(path: Path, holder: Any, key: str, default: int) -> int:
    value = holder.get(key, default)
    if not (isinstance(value, int | float) and 0 <= value < 2**63 and value == int(value)):
        raise InputError(f"{path}: {key} is {value!r:.40}, not a whole number from 0")
    return int(value)
