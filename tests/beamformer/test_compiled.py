import os
import re
import subprocess
import sys
from importlib import import_module, invalidate_caches
from pathlib import Path

import pytest

from beamformer import compiled
from tests.support import succeed


def test_the_run_that_compiles_says_so_once_and_rounds_as_later_ones_do(tmp_path):
    fresh = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    path = tmp_path / "first.mcap"
    first = succeed("run", "--pulses", 500, "--compare", "gaussian", "--record", path, **fresh)
    assert len(re.findall("compiling", first.stderr)) == 1
    later = succeed("replay", path, "--verify", **fresh)
    assert "compiling" not in later.stderr
    assert "bit for bit" in later.stderr


PACKAGE = {
    "__init__": "",
    "compiled": Path(compiled.__file__).read_text(encoding="utf-8"),
    "first": "BASE = 1\n",
    "numbers": """
import numpy as np
from edited.first import BASE
OFFSET, TABLE, BY_ATTRIBUTE = BASE * 1000, np.array([100.0]), 20
""",
    "helpers": """
from edited.compiled import kernel
@kernel()
def inner(x):
    return x + 3
@kernel()
def outer(x):
    return inner(x)
""",
    "kernels": """
from edited import numbers
from edited.compiled import kernel
from edited.helpers import outer
from edited.numbers import OFFSET, TABLE
@kernel("float64(float64)")
def total(x):
    return outer(x) + OFFSET + TABLE[0] + numbers.BY_ATTRIBUTE + 1 / x
""",
}


def test_a_kernel_is_compiled_again_when_anything_in_it_changes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (folder := tmp_path / "edited").mkdir()
    for name, text in PACKAGE.items():
        (folder / f"{name}.py").write_text(text, encoding="utf-8")

    def after(name=None, old="", new=""):
        """The kernel that a new process would get, once this edit is made."""
        if name:
            path = folder / f"{name}.py"
            path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
        invalidate_caches()
        try:
            return import_module("edited.kernels").total
        finally:
            for module in [module for module in sys.modules if module.startswith("edited")]:
                del sys.modules[module]

    assert after()(1.0) == 1125
    assert after().stats.cache_hits
    assert after("helpers", "x + 3", "x + 4.0")(1.0) == 1126
    assert after("first", "1", "2.0")(1.0) == 2126
    assert after("numbers", "100.0", "200")(1.0) == 2226
    assert after("numbers", ", 20\n", ", 30.0\n")(1.0) == 2236
    assert after("numbers", "import numpy", "UNUSED = 1\nimport numpy").stats.cache_hits
    with pytest.raises(ZeroDivisionError):
        after("compiled", '"error_model": "numpy"', '"error_model": "python"')(0.0)


def test_exact_arithmetic_stays_exact_after_a_kernel_that_may_fuse(tmp_path):
    (tmp_path / "both.py").write_text(
        "from numba import complex128\n"
        "from beamformer.compiled import kernel\n"
        "@kernel((complex128, complex128))\n"
        "def fused(a, b): return a * b\n"
        "@kernel((complex128, complex128), exact=True)\n"
        "def exact(a, b): return a * b\n"
        "z = complex(1 + 2**-30, 1 + 2**-30)\n"
        "print(exact(z, z).real)\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "both.py"], capture_output=True, text=True)
    assert done.stdout == "0.0\n", done.stderr  # a fused multiply–add would leave 2⁻⁶⁰
