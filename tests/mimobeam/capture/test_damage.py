"""Whatever is done to a file, it is read or refused with an `InputError`."""

import io
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from beamformer import InputError
from mimobeam.capture.config.dialects import parse_config
from mimobeam.settings.capture import Capture
from mimobeam.settings.validation import validated
from tests.fuzzing import edited_bytes, edited_tree, edited_words
from tests.mimobeam.capture import dialects, layouts
from tests.mimobeam.capture.test_array_files import archive, sigmf_files
from tests.mimobeam.capture.test_configurations import SDK, SUBFRAMES
from tests.mimobeam.capture.test_raw_files import DATA, packets, with_headers

_CODED = layouts.sdk_config((5, 2, 5)) + "bpmCfg -1 1 0 2\nlvdsStreamCfg -1 1 1 0\n"
_STUDIO = dialects.studio()


def text_edits(*texts):
    damaged = (edited_bytes(text.encode()).map(lambda raw: raw.decode("latin-1")) for text in texts)
    return st.one_of(*damaged, *map(edited_words, texts))


def json_edits(text):
    return text_edits(text) | edited_tree(json.loads(text)).map(json.dumps)


CONFIGURATIONS = {
    "commands": text_edits(_CODED, SDK + SUBFRAMES, dialects.LOW_POWER) | st.text(),
    "JSON": json_edits(_STUDIO) | json_edits(dialects.INFINEON),
    "Lua": text_edits(dialects.LUA),
    "XML": text_edits(dialects.XML),
}


@pytest.mark.parametrize("dialect", CONFIGURATIONS)
@given(data=st.data())
def test_a_configuration(dialect, data):
    with suppress(InputError):
        keys = parse_config(data.draw(CONFIGURATIONS[dialect]), tx_order=[0, 2])
        capture = validated(Capture, keys | {"file": "a.bin"})
        if not capture.axes:
            chirps = len(capture.tx_codes or capture.tx_order)
            assert capture.shape[2:4] == (chirps, len(capture.rx_order))


def matlab(compression):
    cells = np.array(["text", {"rate": 1.0}], object)
    savemat(
        file := io.BytesIO(),
        {"run": {"notes": cells, "adc": np.ones((2, 8), "c8")}},
        do_compression=compression,
    )
    return b"MATLAB 5.0".ljust(124) + file.getvalue()[124:]  # without the date


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def read(capture):
    with suppress(InputError):
        scenario = layouts.resolved(capture)
        assert len(layouts.cube_of(scenario)) == scenario.pulses


@given(edited_bytes(matlab(False)) | edited_bytes(matlab(True)))
def test_a_matlab_file(folder, data):
    (folder / "a.mat").write_bytes(data)
    read({"file": str(folder / "a.mat")})


_FILES = sigmf_files(captures=[(0, 0), (100, 500)], extensions=[{"name": "a", "optional": True}])


@given(edited_tree(json.loads(_FILES["a/a.sigmf-meta"])))
def test_sigmf_metadata(folder, metadata):
    read(archive(folder / "a.sigmf", _FILES | {"a/a.sigmf-meta": json.dumps(metadata).encode()}))


_PACKETS = packets(with_headers(DATA[:8192]))


@given(
    st.integers(0, len(_PACKETS) - 1).flatmap(
        lambda n: st.tuples(st.just(n), edited_bytes(_PACKETS[n][:24]))
    )
)
def test_packet_and_chirp_headers(folder, edit):
    number, start = edit
    sent = [start + packet[24:] if n == number else packet for n, packet in enumerate(_PACKETS)]
    (folder / "a.bin").write_bytes(b"".join(sent))
    read({"file": str(folder / "a.bin"), "lanes": 2, "shape": [4, 2, 4, 32]})
