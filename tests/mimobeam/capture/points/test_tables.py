import io
import re
import shlex
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamformer import InputError
from mimobeam.capture.points import numpy_tables, tables, text_tables
from mimobeam.settings.overrides import parse_overrides
from tests.fuzzing import edited_bytes, edited_words
from tests.mimobeam.capture.points.reading import columns, read

TEXT = "frame,time_s,x_m,y_m,snr_db\n4,0.5,-1.5,3.25,\n4,0.5,2,6,12.5\n5,0.75,-1.25,3.5,20\n"
NAMES = "frame", "time_s", "x_m", "y_m", "snr_db"
ROWS = np.array([[4, 0.5, -1.5, 3.25, np.nan], [4, 0.5, 2, 6, 12.5], [5, 0.75, -1.25, 3.5, 20]])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


def parsed(folder, content, overrides=None, period_s=None, name="a.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read(folder / name, overrides, period_s)


def saved(save=np.savez, *values, **arrays):
    file = io.BytesIO()
    save(file, *values, **arrays)
    return file.getvalue()


NPZ = saved(**dict(zip(NAMES, ROWS.T, strict=True)))
RECORDS = np.rec.fromarrays(ROWS.T, names=NAMES)
FORMS = {
    "plain": TEXT,
    "no last line end": TEXT.rstrip(),
    "byte-order mark and CRLF": "\ufeff" + TEXT.replace("\n", "\r\n"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "decimal commas": "sep=;\n" + TEXT.replace(",", ";").replace(".", ","),
    "a title in a code page": ("Büro, 20°, Tür zu\n\n" + TEXT + "\n,,,,\n").encode("cp1252"),
    "quotes and capitals": re.sub(r"[^,\n]+", lambda cell: f' "{cell[0].upper()}"', TEXT),
    "savetxt": "# " + TEXT.replace(",\n", ",nan\n").replace(",", "  "),
    "pandas' index": "".join(f"{n or ''},{line}\n" for n, line in enumerate(TEXT.splitlines())),
    "two files joined": TEXT.replace("5,0.75", TEXT.split()[0] + "\n5,0.75"),
    "units in brackets": TEXT.replace("_s", " [s]").replace("_m", " (m)").replace("_db", "/dB"),
    "typeset": TEXT.replace("-", "−").replace(",\n", ",N/A\n"),
    "npz": NPZ,
    "columns from MATLAB": saved(
        np.savez_compressed, **dict(zip(NAMES, ROWS.T[..., None].astype(">f4"), strict=True))
    ),
    "an exported run": saved(points=RECORDS, time_s=np.arange(9), tracks=RECORDS[:1]),
    "npy": saved(np.save, RECORDS),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_table_gives_the_same_points(folder, form, caplog):
    frames, points = parsed(folder, FORMS[form])
    np.testing.assert_array_equal(columns(points, *NAMES), ROWS)
    assert ([len(frame.points) for frame in frames], caplog.messages) == ([2, 1], [])


def test_either_position_gives_the_other(folder):
    polar = "time_s,range_m,angle_deg,elevation_deg\n0,4,30,60\n0,4,-30,\n"
    _, points = parsed(folder, polar)
    expected = [[1, 3**0.5, 12**0.5], [-2, 12**0.5, np.nan]]
    np.testing.assert_allclose(columns(points, "x_m", "y_m", "z_m"), expected)
    _, points = parsed(folder, f"time_s,x_m,y_m,z_m\n0,1,{3**0.5},{12**0.5}\n0,-2,{12**0.5},\n")
    found = columns(points, "range_m", "angle_deg", "elevation_deg")
    np.testing.assert_allclose(found, [[4, 30, 60], [4, -30, np.nan]])


def test_the_options_in_the_message_map_other_names(folder):
    text = "Frame No.,# Obj,X,Y,Doppler ($'),y,m,m\n3,1,-1,2,0.5,2019,7,43\n"
    with pytest.raises(InputError, match=r"'Frame No\.', '# Obj', 'X'") as refusal:
        parsed(folder, text, period_s=0.1)
    words = shlex.split(str(refusal.value).splitlines()[2])
    assert set(words[::2]) == {"--set"}
    _, points = parsed(folder, text, parse_overrides(words[1::2]), 0.1)
    assert points[["frame", "x_m", "y_m", "velocity_m_s"]].tolist() == [(3, -1, 2, 0.5)]


def test_columns_by_number_in_other_units_and_axes(folder):
    chosen = {"time_s": 1, "y_m": 2, "x_m": 3}
    overrides = {"columns": chosen, "scale": {"time_s": 1e-3, "x_m": -0.01}}
    _, points = parsed(folder, "500,3,150\n750,4,-50\n", overrides)
    assert points[["frame", "time_s", "x_m", "y_m"]].tolist() == [
        (0, 0.5, -1.5, 3),
        (1, 0.75, 0.5, 4),
    ]


def test_times_of_day(folder):
    text = "time_s,x_m,y_m\n1970-01-02 00:00:01.5,1,2\n1970-01-02T01:00:02+01:00,1,2\n"
    assert parsed(folder, text)[1]["time_s"].tolist() == [86401.5, 86402]


def test_what_is_left_out_or_unused_is_said(folder, caplog):
    frames, points = parsed(folder, "time_s,x_m,y_m,v\n0,1,2,0\n1,,,\n2,1,2,0\n3,1")
    assert ([len(frame.points) for frame in frames], len(points)) == ([1, 0, 1], 2)
    assert """'columns.velocity_m_s = "v"'""" in caplog.messages[0]
    assert caplog.messages[1] == "left out 1 cut row and 1 row without a position"


@pytest.mark.parametrize(
    ("numbers", "periods", "skipped", "restarts"),
    [
        ([7, 8, 11, 12], [7, 8, 11, 12], [9, 10], False),
        ([0, 10, 20, 40], [0, 10, 20, 40], [30], False),
        ([500, 501, 1, 2], [500, 501, 502, 503], [], True),
        ([65534, 65535, 1, 2], [65534, 65535, 65537, 65538], [], False),
        ([32767, -32768], [32767, 32768], [], False),
        ([2**32 - 1, 0], [2**32 - 1, 2**32], [], False),
    ],
)
def test_numbers_are_kept_and_time_goes_on(folder, numbers, periods, skipped, restarts, caplog):
    text = "frame,x_m,y_m\n" + "".join(f"{number},1,2\n" for number in numbers)
    frames, points = parsed(folder, text, period_s=0.5)
    assert points[["frame", "time_s"]].tolist() == [
        (number, count / 2) for number, count in zip(numbers, periods, strict=True)
    ]
    assert [each for frame in frames for each in frame.skipped] == [(n, n / 2) for n in skipped]
    assert ("restart" in caplog.text) == restarts


def test_a_clock_that_goes_back_or_stands_still(folder, caplog):
    text = "frame,time_s,x_m,y_m\n1,59,1,2\n2,59.5,1,2\n3,0,1,2\n4,0.5,1,2\n5,0.5,1,2\n"
    assert parsed(folder, text)[1]["time_s"].tolist() == [59, 59.5, 60, 60.5, 60.5]
    assert "goes back once" in caplog.text and "stands still at 1 frame" in caplog.text
    assert parsed(folder, text, period_s=2)[1]["time_s"].tolist() == [2, 4, 6, 8, 10]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("1,2,3\n", {}, "3 columns have no headings"),
        ("frame,x_m,y_m\n1,2,3\n", {}, "--period"),
        ("time_s,x_m,y_m\n1,2,3\n", {"period_s": 1}, "leave out --period"),
        (TEXT, {"period_s": float("nan")}, "--period is nan"),
        (TEXT.replace("3.5", "3.5 m"), {}, "line 4, column y_m: '3.5 m' is not a number"),
        (TEXT.replace("3.5", "3,5"), {}, "line 4 has 6 values, not 5"),
        (TEXT.replace("2,6,", ""), {}, "line 3 has 3 values"),
        (TEXT.replace(",", ";").replace("3.5", "3,5"), {}, "one decimal mark"),
        ('time_s,x_m,y_m\n1,2,"1,234"\n', {}, "two ways"),
        (TEXT.replace("\n5,", "\n5.5,"), {}, "row 3, frame is 5.5, not a whole number"),
        (TEXT.replace("0.75", ""), {}, "row 3, time_s is unknown"),
        (TEXT.replace("snr_db", "x_m"), {}, "columns 3 and 5 are both called x_m"),
        (TEXT + "9" * 2**16, {}, "line 5 is over the limit"),
        (TEXT + TEXT * 20, {}, "not in order"),
        (TEXT, {"overrides": {"columns.z_m": "Z"}}, "no such column"),
        (TEXT, {"overrides": {"columns.z_m": 6}}, "no such column"),
        (TEXT, {"overrides": {"columns.z_m": 0}}, "number from 1"),
        (TEXT, {"overrides": {"columns.z": "Z"}}, "points have no z"),
        (TEXT, {"overrides": {"scale.z_m": 2}}, "no column is read as z_m"),
        (NPZ[:-30], {}, "cut short or damaged"),
        (saved(time_s=[1], x_m=[1], y_m=[1, 2]), {}, "time_s has 1 values, but y_m has 2"),
        (saved(time_s=[1], x_m=[1], y_m=np.array([print])), {}, "real numbers, not object"),
        (saved(time_s=[1], x_m=[1], y_m=np.ones((2, 2))), {}, "shape (2, 2)"),
        (b"\x89PNG\r\n" + bytes(99), {}, "a PNG image"),
        (np.random.default_rng(0).bytes(999), {"name": "a.bin"}, "mimobeam detect"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_refusal_names_its_cause(folder, content, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parsed(folder, content, **options)


def test_a_frame_has_a_limit(folder):
    count = tables.MAX_FRAME_POINTS + 1
    with pytest.raises(InputError, match="65,536 points in a frame"):
        parsed(folder, saved(**dict.fromkeys(("time_s", "x_m", "y_m"), np.ones(count, "i1"))))


@given(st.lists(st.integers(1, 5), max_size=6), st.integers(1, 7), st.booleans())
def test_frames_do_not_depend_on_the_batches(folder, sizes, batch_rows, as_text):
    rows = np.column_stack([np.repeat(range(len(sizes)), sizes), *[range(sum(sizes))] * 2])
    content = saved(time_s=rows[:, 0], x_m=rows[:, 1], y_m=rows[:, 2])
    if as_text:
        content = saved(np.savetxt, rows, header="time_s x_m y_m")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_tables if as_text else numpy_tables, "_BATCH_ROWS", batch_rows)
        frames, points = parsed(folder, content)
    assert [len(frame.points) for frame in frames] == sizes
    assert points["x_m"].tolist() == list(range(sum(sizes)))


@given(edited_words(TEXT) | edited_bytes(TEXT.encode()) | edited_bytes(NPZ))
def test_a_damaged_table_is_refused_or_gives_placed_points_in_time_order(folder, content):
    with suppress(InputError):
        _, points = parsed(folder, content)
        assert np.isfinite(columns(points, "time_s", "x_m", "y_m")).all()
        assert (np.diff(points["time_s"]) >= 0).all()
