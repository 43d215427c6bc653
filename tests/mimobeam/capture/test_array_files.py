"""Arrays inside structs, cells, HDF5 files and SigMF archives; and files of factors."""

import hashlib
import io
import json
import struct
import sys
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from beamformer import InputError
from mimobeam.capture.arrays.formats import variables
from mimobeam.capture.files.kinds import file_kind
from tests.mimobeam.capture import dialects, layouts
from tests.mimobeam.capture.layouts import assert_same, compressed, cube_of, resolved

CUBE = layouts.scene()
FLAT = CUBE.reshape(192, 2, 4, 32)
AXES = ["pulse", "tx", "rx", "sample"]
SNAPSHOTS = layouts.gated(CUBE).astype(np.complex64)


def check(path, **keys):
    assert_same(cube_of(resolved({"file": str(path), "axes": AXES} | keys)), compressed(CUBE))


def matlab_object(name):
    """What MATLAB writes for a `string`, up to the data that only it can read."""
    texts = (struct.pack("<II", 1, len(t)) + t.ljust(8, b"\0") for t in (name, b"MCOS", b"string"))
    body = struct.pack("<IIII", 6, 8, 17, 0) + b"".join(texts) + struct.pack("<II", 14, 0)
    return struct.pack("<II", 14, len(body)) + body


@pytest.mark.parametrize("compression", [False, True])
def test_matlab_structs_and_cells_beside_an_object(tmp_path, compression):
    cells, runs = np.empty(3, object), np.zeros(2, [("cube", object), ("note", object)])
    cells[:] = "text", FLAT, np.empty(0)
    runs[0], runs[1] = (np.int16([[1, 2]]), "a"), (FLAT.astype(np.complex64), True)
    content = {"run": {"rate": 5.0, "raw": {"cube": FLAT}}, "frames": cells, "runs": runs}
    path = tmp_path / "capture"
    savemat(path, content, appendmat=False, do_compression=compression)
    data = path.read_bytes()
    path.write_bytes(data[:128] + matlab_object(b"note") + data[128:])
    for name in "run.raw.cube", "frames{2}", "runs(2).cube":
        check(path, variable=name)
    found = variables(path, "mat")
    assert (found["note"].kind, found["runs(1).cube"].corner().tolist()) == ("object", [[1, 2]])
    with pytest.raises(InputError, match=r'several arrays.*capture.variable = "run.raw.cube"'):
        check(path)


def test_parameters_in_a_struct_do_not_compete_with_the_data(tmp_path):
    savemat(tmp_path / "a.mat", {"setup": {"positions": np.arange(4)}, "adc": FLAT})
    check(tmp_path / "a.mat")


def test_the_nearest_gates_keep_the_configurations_spacing(tmp_path):
    (tmp_path / "a.cfg").write_text(layouts.sdk_config())
    keys = {"axes": ["pulse", "gate", "channel"], "config": str(tmp_path / "a.cfg")}
    assert resolved(keys, compressed(CUBE)[:, :16]).radar.gate_m == pytest.approx(layouts.BIN_M)


def test_a_real_matlab_file_reads_as_in_scipy(shared):
    path = shared / "data/cascade_12x16/calibration"
    result, found = loadmat(path, appendmat=False)["calibResult"][0, 0], variables(path, "mat")
    assert file_kind(path) == "mat"
    for name in result.dtype.names:
        np.testing.assert_array_equal(found[f"calibResult.{name}"].corner(), result[name])


def test_version_73_cells(tmp_path):
    layouts.matlab_73(path := tmp_path / "a.mat", "#refs#/b", FLAT)
    with h5py.File(path, "r+") as file:
        cell = file.create_dataset("run/frames", (2, 1), h5py.ref_dtype)
        cell[1, 0], cell.attrs["MATLAB_class"] = file["#refs#/b"].ref, b"cell"
        file.create_dataset("note", data=np.arange(6)).attrs["MATLAB_class"] = b"string"
    check(path)
    check(path, variable="run.frames{2}")


@pytest.mark.parametrize("name", ["radar/cube", "/radar/cube", "radar.cube"])
def test_plain_hdf5(tmp_path, name):
    with h5py.File(tmp_path / "a.dat", "w") as file:
        file["radar/cube"], file["radar/times"] = FLAT.reshape(192, 8, 32), np.arange(192)
        file["elsewhere"] = h5py.ExternalLink("b.h5", "/")
    check(tmp_path / "a.dat", variable=name, shape=[-1, 2, 4, 32])


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    path = tmp_path_factory.mktemp("linked") / "a.h5"
    with h5py.File(path.with_name("b.h5"), "w") as file:
        file["cube"] = FLAT
    with h5py.File(path, "w") as file:
        file["runs/7/cube"], file["runs/7/times"] = FLAT, np.arange(192)
        file["same"] = file["runs/7/cube"]
        file["outside"] = h5py.ExternalLink("b.h5", "/")
        links = {"adc": "/runs/7/cube", "runs/last": "7", "again": "runs/last/cube"}
        for name, target in (
            links | {"loop": "/loop", "gone": "/x", "out": "/outside/cube"}
        ).items():
            file[name] = h5py.SoftLink(target)
    return path


@pytest.mark.parametrize("name", ["adc", "/runs/last/cube", "runs.last.cube", "again", "same"])
def test_links_within_an_hdf5_file_are_followed(linked, name):
    check(linked, variable=name)


@pytest.mark.parametrize(
    ("name", "message"),
    [("loop", "leads to nothing"), ("gone", "leads to nothing"), ("out", "another file.*b.h5")],
)
def test_other_links_are_refused(linked, name, message):
    with pytest.raises(InputError, match=message):
        check(linked, variable=name)


@pytest.mark.parametrize(
    ("number", "message"),
    [(32015, r"32015 \(Zstandard\).*pip install hdf5plugin"), (300, "300,.*HDF5_PLUGIN_PATH")],
)
def test_a_missing_hdf5_filter_is_named(tmp_path, monkeypatch, number, message):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": FLAT.shape, "compression": number, "allow_unknown_filter": True}
        cube = file.create_dataset("cube", FLAT.shape, complex, **options)
        cube.id.write_direct_chunk((0, 0, 0, 0), b"as the filter left it")
    with pytest.raises(InputError, match=f"cube needs the HDF5 filter {message}"):
        check(tmp_path / "a.h5")


def test_a_configuration_tells_an_arrays_axes_and_frames(tmp_path):
    np.save(tmp_path / "a.npy", FLAT.transpose(3, 2, 0, 1)[:, :, :16])
    (tmp_path / "a.cfg").write_text(layouts.sdk_config())
    keys = {"file": str(tmp_path / "a.npy"), "config": str(tmp_path / "a.cfg"), "board": "iwr1843"}
    scenario = resolved(keys, array=None)
    assert scenario.array.tx.positions == (0, 2)
    assert_same(cube_of(scenario), compressed(CUBE[:1]))
    np.save(tmp_path / "a.npy", FLAT)
    scenario = resolved(keys | {"axes": AXES})
    assert scenario.radar.frame_pulses == 16
    assert_same(cube_of(scenario), compressed(CUBE))


def test_an_infineon_recording(tmp_path):
    real = CUBE.real[:, :, :1, :2] // 2
    np.save(tmp_path / "radar.npy", (real[:, :, 0] + 2048).astype(np.uint16).swapaxes(1, 2))
    (tmp_path / "config.json").write_text(dialects.INFINEON)
    keys = {"file": str(tmp_path / "radar.npy"), "config": str(tmp_path / "config.json")}
    scenario = resolved(keys | {"board": "bgt60tr13c"}, array=None)
    assert scenario.radar.gate_m == pytest.approx(299_792_458 / (2 * 1.5e9))
    assert (scenario.prf_hz, scenario.array.rx.positions) == (2000, (0, 0.5))
    assert_same(cube_of(scenario), compressed(real - real.mean(axis=-1, keepdims=True))[:, :16])


def sigmf_files(name="a", captures=(), **more):
    data = SNAPSHOTS.tobytes()
    fields = {"core:datatype": "cf32_le", "core:num_channels": 8, "core:sample_rate": 500}
    fields |= {"core:sha512": hashlib.sha512(data).hexdigest()}
    fields |= {f"core:{key}": value for key, value in more.items()}
    marks = [{"core:sample_start": start, "core:global_index": index} for start, index in captures]
    metadata = json.dumps({"global": fields, "captures": marks}).encode()
    return {f"{name}/{name}.sigmf-data": data, f"{name}/{name}.sigmf-meta": metadata}


def archive(path, files, packing=""):
    if packing == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
            for name, data in files.items():
                file.writestr(name, data)
    else:
        with tarfile.open(path, f"w:{packing}") as file:
            for name, data in files.items():
                member = tarfile.TarInfo(name)
                member.size = len(data)
                file.addfile(member, io.BytesIO(data))
    return {"file": str(path)}


@pytest.mark.parametrize("packing", ["", "gz", "xz", "zip"])
def test_sigmf_archives_with_gaps(tmp_path, packing, caplog):
    files = sigmf_files(captures=[(0, 70), (100, 5170), (120, 5190), (150, 5223)])
    scenario = resolved(archive(tmp_path / "a", files, packing), radar=None)
    blocks = layouts.stream(scenario)
    assert [(block.first, block.lost) for block in blocks] == [(0, 0), (100, 5000), (150, 5003)]
    assert "5,003 pulses lost" in caplog.text
    assert scenario.prf_hz == 500
    np.testing.assert_array_equal(cube_of(scenario), SNAPSHOTS)
    assert [(b.first, b.lost) for b in layouts.stream(scenario, start=160)] == [(160, 5003)]


def test_one_of_two_recordings(tmp_path):
    keys = archive(tmp_path / "two.sigmf", sigmf_files() | sigmf_files("b", sample_rate=20))
    with pytest.raises(InputError, match=r'several recordings.*capture.variable = "a"'):
        resolved(keys)
    assert resolved(keys | {"variable": "b"}).prf_hz == 20


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"extensions": [{"name": "acme", "optional": False}]}, "extension 'acme'"),
        ({"sha512": "00"}, "does not match its hash"),
        ({"captures": [(0, 50), (10, 20)]}, "run backwards"),
        ({"datatype": "ri16_le"}, "real-valued"),
    ],
)
def test_sigmf_that_cannot_be_read(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        resolved(archive(tmp_path / "a.sigmf", sigmf_files(**more)))


@pytest.mark.parametrize("name", ["plain", "wrong.bin", "wrong.mcap"])
def test_a_file_is_known_by_its_content(tmp_path, name):
    path = tmp_path / name
    for kind, write in [
        ("npy", np.save),
        ("npz", np.savez),
        ("mat", lambda f, a: savemat(f, {"a": a})),
    ]:
        with path.open("wb") as file:
            write(file, FLAT)
        assert file_kind(path) == kind
        check(path)
    for text in (
        layouts.sdk_config(),
        dialects.studio(),
        dialects.LUA,
        dialects.XML,
        dialects.INFINEON,
    ):
        path.write_text(text, "utf-16")
        with pytest.raises(InputError, match=r"belongs in capture.config"):
            check(path)


GAINS = (np.exp(1j * np.arange(12)) * np.linspace(0.5, 2, 12)).reshape(3, 4)


@pytest.mark.parametrize("factors", [GAINS[::2].ravel(), GAINS[::2], GAINS[::2].T])
def test_factors_from_matlab(tmp_path, factors):
    savemat(tmp_path / "f.mat", {"board": {"factors": factors, "angle": 0}})
    keys = {"axes": AXES, "calibration": str(tmp_path / "f.mat")}
    samples = FLAT / GAINS[::2, :, None]
    assert_same(cube_of(resolved(keys, samples), samples), compressed(CUBE))
    savemat(tmp_path / "f.mat", {"factors": GAINS})
    with pytest.raises(InputError, match=r"2 tx × 4 rx = 8 factors.*\n.*factors: complex128 \(3"):
        resolved(keys, samples)


@pytest.mark.parametrize("gate", [None, 9])
@pytest.mark.parametrize("board", ["iwr1843", "iwr6843isk-ods"])
def test_tis_line_corrects_the_channels_in_use_and_the_range(tmp_path, board, gate):
    """On a board whose receivers are in antiphase, the measured line holds their signs."""
    parts = " ".join(map(str, GAINS.view(float).ravel()))
    line = f"compRangeBiasAndRxChanPhase {0.4 * layouts.BIN_M} {parts}"
    (tmp_path / "a.cfg").write_text(f"{layouts.sdk_config()}%{line}0\n{line}\n")
    samples = FLAT / GAINS[::2, :, None] * np.exp(2j * np.pi * 0.4 * np.arange(32) / 32)
    keys = {"axes": AXES, "board": board, "config": str(tmp_path / "a.cfg"), "range_bin": gate}
    for given in keys["config"], line:
        scenario = resolved(keys | {"calibration": given}, samples, radar=None if gate else {})
        assert_same(cube_of(scenario, samples), layouts.gated(CUBE) if gate else compressed(CUBE))
