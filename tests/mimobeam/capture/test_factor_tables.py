"""Calibration factors as text."""

import io
import re

import numpy as np
import pytest

import mimobeam
from beamformer import InputError

FACTORS = np.linspace(0.5, 2, 6) * np.exp(1j * np.arange(6))
PAIRS = np.column_stack([FACTORS.real, FACTORS.imag])
POLAR = np.column_stack([20 * np.log10(np.abs(FACTORS)), np.angle(FACTORS, deg=True)])
ANTENNAS = np.column_stack(np.divmod(np.arange(6), 3)) + 1


def saved(values, header="", delimiter=",", **options):
    text = io.StringIO()
    np.savetxt(text, values, delimiter=delimiter, header=header, **({"comments": ""} | options))
    return text.getvalue()


def read(folder, text, encoding="utf-8"):
    np.save(folder / "a.npy", np.ones((100, 6), complex))
    (folder / "factors.csv").write_text(text, encoding)
    capture = {"file": str(folder / "a.npy"), "calibration": str(folder / "factors.csv")}
    array = {"tx": {"elements": 2}, "rx": {"elements": 3}}
    found = mimobeam.load_scenario({"array": array, "capture": capture}).capture.calibration
    return np.array(found.re) + 1j * np.array(found.im)


@pytest.mark.parametrize(
    "text",
    [
        saved(PAIRS),
        saved(PAIRS, "re im", " ", comments="# "),
        saved(PAIRS[:, ::-1], "Imag,Real"),
        saved(PAIRS, "Board 7\n\nre;im", ";").replace(".", ","),
        saved(POLAR, "Gain (dB)\tPhase (°)", "\t"),
        saved(np.column_stack([np.arange(6), PAIRS]), ",re,im"),
        saved(np.column_stack([ANTENNAS, PAIRS])[::-1], "tx,rx,re,im"),
        saved(FACTORS),
        re.sub(r"-([\d.]+)", r"(\1)", saved(PAIRS, fmt="%.9f")),
        saved(FACTORS.reshape(2, 3)),
        saved(FACTORS.reshape(2, 3).T, fmt=["%.9f%+.9fi"] * 2),
    ],
    ids=range(11),
)
def test_as_programs_and_people_write_them(tmp_path, text):
    for encoding in "utf-8-sig", "utf-16":
        np.testing.assert_allclose(read(tmp_path, text, encoding), FACTORS, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (saved(PAIRS[:5]), "5 × 2 numbers, for 2 tx × 3 rx"),
        (saved(PAIRS[:5], "re,im"), "5 rows"),
        (saved(POLAR), "do not look like real and imaginary parts"),
        (saved(POLAR, "gain,phase"), "the phase's unit"),
        (saved(PAIRS, "a,b"), "line 1 has headings"),
        (saved(PAIRS[:5], "re,im") + "nan,1", "line 7: 'nan' is not a finite number"),
        (saved(PAIRS[:5]) + "1", "line 6 has 1 values"),
        (saved(np.column_stack([ANTENNAS // 2, PAIRS]), "tx,rx,re,im"), "each of the"),
        (saved(POLAR[:, 1]), "a gain or a phase"),
        ("", "0 × 0 numbers"),
    ],
    ids=range(10),
)
def test_what_is_not_clear_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"factors.csv: .*{cause}"):
        read(tmp_path, text)
