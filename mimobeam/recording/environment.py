"""Everything besides the settings that can change the last bit of a weight."""

import hashlib
import platform
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import beamformer
import dsp
from mimobeam import __version__
from mimobeam.recording import revisions

_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "ecos", "clarabel")


@cache
def environment() -> dict[str, str]:
    """It is the same in every node of one install, whatever else the process has imported."""
    import llvmlite.binding

    code = hashlib.sha256()
    for package in (beamformer, dsp):
        for source in sorted(Path(package.__file__ or "").parent.rglob("*.py")):
            code.update(source.read_bytes())
    features = llvmlite.binding.get_host_cpu_features().flatten()
    return {
        "mimobeam": __version__,
        "code": code.hexdigest()[:16],
        **revisions.stored(),
        **_versions(),
        "blas": _blas(),
        "system": " ".join([platform.system(), platform.machine(), *platform.libc_ver()]),
        "cpu": llvmlite.binding.get_host_cpu_name(),
        "cpu_features": hashlib.sha256(features.encode()).hexdigest()[:16],
    }


def _versions() -> dict[str, str]:
    from importlib import metadata

    versions = {}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # ECOS is not built for every platform
            versions[name] = metadata.version(name)
    return versions


def _blas() -> str:
    """NumPy's and SciPy's. Other wheels bring copies that we never call: CVXPY loads one."""
    import scipy.linalg  # noqa: F401  (loads its BLAS, which may differ from NumPy's)
    import threadpoolctl

    found = set()
    for pool in threadpoolctl.threadpool_info():
        wheel = re.search(r"(\w+)(\.libs|/\.dylibs)/", Path(pool["filepath"]).as_posix())
        if pool["user_api"] == "blas" and (wheel is None or wheel[1] in ("numpy", "scipy")):
            keys = "internal_api", "version", "architecture", "num_threads"
            found.add(" ".join(str(pool.get(key)) for key in keys))
    return ", ".join(sorted(found))
