"""Files that people have beside their captures, and that must never be read as a radar's words.

Raw words have no signature, and any bytes can pass for them. So each pattern here is long enough
that samples match it less than once in a hundred million files.
"""

import codecs
import re

HEAD_BYTES = 2**18  # a serial recording may begin in mid-frame, and frames with heat maps are long

SERIAL_MAGIC = bytes([2, 1, 4, 3, 6, 5, 8, 7])  # begins each frame that TI's demos send
_UNPACK = "; unpack it first"
_CONVERT = "; save its samples as a .npy, .mat or HDF5 file"
_SIGNATURES = {
    rb"\x89PNG\r\n": "a PNG image",
    rb"\xff\xd8\xff([\xe0-\xef]..[A-Za-z]{4}|\xdb\0[\x43\x84])": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb"BM.{4}\0{4}..\0\0[\x0c\x28\x38\x6c\x7c]\0{3}": "a BMP image",
    rb"II\*\0|MM\0\*": "a TIFF image",
    rb"RIFF.{4}WEBP": "a WebP image",
    rb"RIFF.{4}AVI |\0\0..ftyp|\x1a\x45\xdf\xa3": "a video",
    rb"(RIFF|RF64).{4}WAVE": "a WAV file" + _CONVERT,
    rb"%PDF-": "a PDF document",
    rb"\xd0\xcf\x11\xe0": "an Office document",
    rb"\x7fELF|MZ\x90\0": "a program",
    rb"PK(\x03\x04|\x05\x06)": "a zip archive" + _UNPACK,
    rb".{257}ustar": "a tar archive" + _UNPACK,
    rb"\x1f\x8b\x08[\0-\x1f].{4}[\0\2\4][\0-\x0d\xff]": "compressed with gzip" + _UNPACK,
    rb"BZh[1-9]1AY&SY": "compressed with bzip2" + _UNPACK,
    rb"\xfd7zXZ\0": "compressed with xz" + _UNPACK,
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard" + _UNPACK,
    rb"\x04\x22\x4d\x18": "compressed with LZ4" + _UNPACK,
    rb"7z\xbc\xaf\x27\x1c": "a 7-Zip archive" + _UNPACK,
    rb"Rar!\x1a\x07": "a RAR archive" + _UNPACK,
    rb"#ROSBAG V": "a ROS bag" + _CONVERT,
    rb"SQLite format 3\0": "an SQLite database, such as a ROS 2 bag" + _CONVERT,
    rb"PAR1\x15": "a Parquet table" + _CONVERT,
    rb"TDSm": "a TDMS file" + _CONVERT,
    rb"\x80([\4\5]\x95.{4}\0{4}|[\2\3]cnumpy)": "a Python pickle, which is never loaded" + _CONVERT,
    rb"# \.PCD |ply\r?\nformat ": "a point cloud",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file itself with `git lfs pull`",
}
_TEXT_BYTES = 4096
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")
_PLAIN_SHARE = 0.7  # of a text's characters are ASCII, where its encoding is not sure


def foreign_content(head: bytes) -> str | None:
    """What a file is, in words that follow "it is", from its first `HEAD_BYTES`."""
    for signature, what in _SIGNATURES.items():
        if re.match(signature, head, re.S):
            return what
    if SERIAL_MAGIC in head:
        return (
            "a recording of the serial port of TI's demo, which sends the points that the chip "
            "found: read those with `mimobeam track`. Samples come from a DCA1000"
        )
    return None


def is_text(head: bytes) -> bool:
    """Words can look like a few letters, but not like lines of them with no control character."""
    for encoding in ("utf-8", "utf-16-le", "utf-16-be"):
        text = codecs.getincrementaldecoder(encoding)("replace").decode(head[:_TEXT_BYTES])
        if _CONTROL.search(text) or len(set(text)) < 4:
            continue
        plain = len(text.encode("ascii", "ignore")) > _PLAIN_SHARE * len(text)
        if (plain or "\ufffd" not in text) if encoding == "utf-8" else (plain and "\n" in text):
            return True
    return False
