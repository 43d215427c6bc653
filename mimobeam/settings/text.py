"""The one place where users' text files are decoded, and where TOML is parsed."""

import codecs
import logging
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from pydantic import BaseModel

from beamformer import InputError

log = logging.getLogger("mimobeam")

MAX_TEXT_BYTES = 8 * 2**20
MAX_NESTING = 16

Table = dict[str, Any]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "surrogateescape") for byte in range(128, 256)
}
_QUOTED_PATH = re.compile(
    r'\b(?:file|config|scenario|replica)\s*=\s*(?:"[^"\n]*"|\[[^\]]*\])', re.I
)
_PATH_SEPARATOR = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")
_LONG_DOTTED_KEY = re.compile(rf"^[ \t\[]*+(?:[\w\-\"' \t]++\.){{{MAX_NESTING},}}", re.M)
# Pasting from a page or a mail leaves spaces that TOML does not know. Text and comments keep them.
_TEXT_OR_ODD_SPACE = re.compile(
    r"""(\"{3}(?s:.*?)\"{3}|'{3}(?s:.*?)'{3}|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*)"""
    r"|([\u00a0\u2000-\u200a\u202f\u205f\u3000])|[\u200b-\u200d\u2060\ufeff]"
)
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, and no commas in a number"),
    (r"[“”‘’„]", "use straight quotes"),
    (r"[−–—]\s*\d", "use a plain hyphen as the minus sign"),
    (r'"[^"]*\\', "put text with backslashes in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


def read_text(path: Path) -> str:
    """The file's text with `\\n` line ends. Bytes that are not UTF-8 are read as Windows-1252."""
    return _unicode(path).translate(_WINDOWS_1252)


def open_text(path: Path) -> TextIO:
    """For a file of any length, decoded as by `read_text`. Lines end in `\\n`."""
    with path.open("rb") as file:
        encoding = _wide_encoding(file.read(4))
    errors = "replace" if encoding else "mimobeam.cp1252"
    return path.open(encoding=encoding or "utf-8-sig", errors=errors)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("mimobeam.cp1252", _as_windows_1252)


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, where a file's first bytes show one."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return encoding


def _unicode(path: Path) -> str:
    """Bytes of a code page become surrogates."""
    with path.open("rb") as file:
        raw = file.read(MAX_TEXT_BYTES + 1)
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MiB for settings")
    encoding = _wide_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else raw.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return re.sub(r"\r+\n?", "\n", text.rstrip("\x1a"))


def read_toml(path: Path) -> Table:
    """The file's tables, with keys in lower case."""
    text = _QUOTED_PATH.sub(lambda found: _PATH_SEPARATOR.sub("/", found[0]), _unicode(path))
    try:
        table = parse_toml(text.translate(_WINDOWS_1252))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if _UNDECODED.search(text):  # a file does not name its code page, so the guess is shown
        quoted = (found[1] or "#" for found in _TEXT_OR_ODD_SPACE.finditer(text))
        if guessed := next((q for q in quoted if q[0] != "#" and _UNDECODED.search(q)), None):
            log.warning(
                "%s is read as Windows-1252, which gives %s; if that is wrong, save it as UTF-8",
                *(path, guessed[:100].translate(_WINDOWS_1252)),
            )
    return table


def parse_toml(text: str) -> Table:
    """As `read_toml`, from text."""
    if not text.isascii():
        text = _TEXT_OR_ODD_SPACE.sub(lambda found: found[1] or " " * bool(found[2]), text)
    if _LONG_DOTTED_KEY.search(text):
        raise _too_deep()
    try:
        return normalised(tomllib.loads(text))
    except RecursionError:
        raise _too_deep() from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_error(str(error), text)) from None


def normalised(value: Any, key: str = "", depth: int = 0) -> Any:
    """A copy with keys in lower case, once its depth and text are found sound."""
    if depth > MAX_NESTING:
        raise _too_deep()
    if isinstance(value, BaseModel):
        value = value.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    elif isinstance(value, Path):
        value = str(value)
    elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "c":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [normalised(item, key, depth + 1) for item in value]
    if isinstance(value, Mapping):
        table: Table = {}
        for given, item in value.items():
            name = str(given).strip().lower()
            if name in table:
                raise InputError(f"{key}{name} is given twice, in different letter case")
            table[name] = normalised(item, f"{key}{name}.", depth + 1)
        return table
    if isinstance(value, str) and _UNDECODED.search(value):
        raise InputError(
            f"{key[:-1]} holds letters in a code page that the file does not name; save it as UTF-8"
        )
    return value


def local_path(given: str, folder: Path) -> Path:
    """A path from a settings file, which is relative to that file and may come from Windows."""
    path = folder / Path(given).expanduser()
    return path if path.exists() else folder / Path(given.replace("\\", "/")).expanduser()


def _too_deep() -> InputError:
    return InputError(f"tables and lists are nested deeper than the limit of {MAX_NESTING}")


def _syntax_error(message: str, text: str) -> str:
    lines = text.split("\n")
    found = re.search(r"line (\d+)", message)
    number = int(found[1]) if found else len(lines)
    line = lines[number - 1].strip(" \t")
    hint = next((f"; {hint}" for sign, hint in _HINTS if re.search(sign, line[:500])), "")
    cause = re.sub(r" \(at .*\)$", "", message)
    return f"line {number}: {cause[:1].lower()}{cause[1:]}{hint}\n    {line[:100]}"
