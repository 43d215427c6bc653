"""No file is taken for raw words because of its ending, nor raw words for anything else."""

import bz2
import gzip
import io
import pickle
import struct
import tarfile
import wave
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.io import savemat

import mimobeam
from beamformer import InputError
from mimobeam.inspection import inspect
from tests.mimobeam.capture.layouts import resolved
from tests.mimobeam.capture.test_packet_captures import FRAMES, pcap
from tests.mimobeam.capture.test_raw_files import CUBE, DATA, SDK


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def image(kind):
    pixels = np.frombuffer(DATA, np.uint8).reshape(256, 256, 3)
    return written(lambda file: Image.fromarray(pixels).save(file, kind))


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("adc_data.bin", DATA)


def tarred(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        (item := tarfile.TarInfo("adc_data.bin")).size = len(DATA)
        archive.addfile(item, io.BytesIO(DATA))


def sound(file):
    with wave.open(file, "wb") as out:
        out.setparams((2, 2, 44100, 0, "NONE", ""))
        out.writeframes(DATA)


def hdf5(file):
    with h5py.File(file, "w", userblock_size=8192) as out:
        out["cube"] = CUBE


SERIAL = b"".join(
    struct.pack("<4H8I", 0x102, 0x304, 0x506, 0x708, 0x03050004, 9000, 0xA6843, n, 0, 0, 1, 0)
    + DATA[:8960]
    for n in range(9)
)
TABLE = "I;Q;Länge\r\n" + "".join(f"{v.real};{v.imag};1\r\n" for v in CUBE.ravel()[:3000])
OTHERS = [
    ("serial port", SERIAL),
    ("serial port", SERIAL[3:]),
    ("serial port", b"sensorStart\r\nDone\r\nmmwDemo:/>" + SERIAL),
    *((f"{kind} image", image(kind)) for kind in ("PNG", "JPEG", "BMP", "TIFF")),
    ("zip archive", written(zipped)),
    ("zip archive", written(zipped)[:-99]),
    ("tar archive", written(tarred)),
    ("gzip", gzip.compress(pcap(FRAMES), 1)),
    ("bzip2", bz2.compress(DATA[:40_000])),
    ("WAV file", written(sound)),
    ("pickle", pickle.dumps(CUBE)),
    *(("is text", TABLE.encode(code)) for code in ("utf-8", "cp1252", "utf-16", "utf-16-be")),
]


@pytest.fixture
def config(tmp_path):
    (tmp_path / "radar.cfg").write_text(SDK)
    return tmp_path / "radar.cfg"


@pytest.mark.parametrize("name", ["a.bin", "a.dat"])
@pytest.mark.parametrize(("what", "data"), OTHERS, ids=[what for what, _ in OTHERS])
def test_another_kind_of_file_is_refused_by_name(config, name, what, data):
    (path := config.with_name(name)).write_bytes(data)
    board = {"capture.config": str(config), "capture.board": "iwr1843"}
    for call in (
        lambda: mimobeam.detect(path, board),
        lambda: mimobeam.run_scenario({"capture": {"file": str(path), "format": "dca1000"}}, board),
        lambda: inspect(str(path), {}, None, False, config, "iwr1843"),
        lambda: inspect(str(path), {}, None, False),
    ):
        with pytest.raises(InputError, match=what) as refusal:
            call()
        assert "--config" not in str(refusal.value)


@pytest.mark.parametrize(
    ("what", "data"),
    [
        ("NumPy array", written(lambda file: np.save(file, CUBE))),
        ("NumPy arrays", written(lambda file: np.savez(file, CUBE))),
        ("MATLAB", written(lambda file: savemat(file, {"adc": CUBE}))),
        ("MATLAB", written(lambda file: savemat(file, {"x": CUBE.reshape(192, -1)}, format="4"))),
        ("HDF5", written(hdf5)),
    ],
    ids=range(5),
)
def test_an_array_is_read_as_one_under_any_ending_and_never_as_words(config, what, data):
    (path := config.with_name("a.bin")).write_bytes(data)
    keys = {"file": str(path), "axes": ["pulse", "tx", "rx", "sample"], "shape": [-1, 2, 4, 32]}
    assert resolved(keys).pulses == 192
    with pytest.raises(InputError, match=f"{what}.*, not a DCA1000's raw words"):
        resolved({"file": str(path), "config": str(config), "format": "dca1000"})


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"\x89MCAP0\r\n" + DATA, "a recording"), (pcap(FRAMES), "is a packet capture, but")],
    ids=range(2),
)
def test_each_file_of_a_series_is_looked_at(config, data, message):
    config.with_name("a1.bin").write_bytes(DATA)
    config.with_name("a2.bin").write_bytes(data)
    with pytest.raises(InputError, match=message):
        resolved({"file": str(config.with_name("a*.bin")), "config": str(config)})


@pytest.mark.parametrize(
    ("data", "what"), [(pcap(FRAMES), "a packet capture"), (SERIAL, "serial port")], ids=range(2)
)
def test_a_file_in_place_of_a_scenario_is_named(tmp_path, data, what):
    (tmp_path / "a.dat").write_bytes(data)
    with pytest.raises(InputError, match=what):
        mimobeam.run_scenario(tmp_path / "a.dat")


def test_inspect_says_what_a_packet_capture_holds(tmp_path, capsys):
    (tmp_path / "a").write_bytes(pcap(FRAMES))
    inspect(str(tmp_path / "a"), {}, None, False)
    assert "capture, with 136 packets of a DCA1000 from 192.168.33.180" in capsys.readouterr().out


@given(
    start=st.sampled_from(
        [b"", b"BM", b"MZ", b"BZh", b"PK", b"\xff\xfe", b"\xff\xd8\xff", b"\0\0"]
    ),
    offset=st.sampled_from([0, 10, 70, 2048, 32768]),
    level=st.sampled_from([0, 0.5, 3, 20, 3000]),
)
def test_words_of_any_level_are_still_words(tmp_path_factory, start, offset, level):
    words = np.random.default_rng(0).normal(offset, level, 2048).astype(int).astype("<u2")
    (path := tmp_path_factory.getbasetemp() / "a.bin").write_bytes(
        start + words.tobytes()[len(start) :]
    )
    assert resolved({"file": str(path), "lanes": 2, "shape": [4, 2, 4, 32]}).pulses == 4
