"""Peak memory over ten times the pulses: of a simulation, and of captures."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import MIMOBEAM, Row, interleaved

ROUNDS = 3

_SCENARIO = """
array = {{ tx.elements = 2, rx.elements = 4 }}
[capture]
file = "{name}"
range_bin = 9
{layout}
"""


def peak_megabytes(*arguments: object) -> float:
    """Of a run at full pace."""
    return command_megabytes("run", "--pace", "max", "--publish", "127.0.0.1:*", *arguments)


def command_megabytes(*arguments: object) -> float:
    """The most that a command and its nodes held together, sampled every 10 ms."""
    command = [*MIMOBEAM, *map(str, arguments)]
    chain, peak = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), 0
    while chain.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(p.memory_info().rss for p in (chain, *chain.children())))
        time.sleep(0.01)
    if chain.returncode:
        raise RuntimeError(f"{command} failed")
    return peak / 1e6


def capture(folder: Path, kind: str, frames: int) -> Path:
    """A scenario of noise: frames of 128 pulses × 8 channels × 128 samples."""
    data = folder / f"{frames}-{kind}.{'bin' if kind == 'raw' else 'npy'}"
    words = np.random.default_rng(0).integers(-99, 99, (frames * 128, 2, 4, 128, 2), np.int16)
    if kind == "raw":
        words.tofile(data)
        layout = "lanes = 2\nshape = [128, 2, 4, 128]"
    else:
        np.save(data, np.asarray(words, order=kind))
        layout = 'axes = ["pulse", "tx", "rx", "sample", "iq"]'
    data.with_suffix(".toml").write_text(_SCENARIO.format(name=data.name, layout=layout))
    return data.with_suffix(".toml")


def compared(name: str, short: Callable[[], float], long: Callable[[], float]) -> Row:
    few, many = interleaved(ROUNDS, short, long)
    figures = f"{np.median(many):.0f} MB against {np.median(few):.0f} MB"
    return Row(f"peak memory over ten times the pulses: {name}", figures, many / few, at_most=1.1)


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        recording = "--record", folder / "run.mcap", "--force"
        for label, more in ("simulated", ()), ("recorded", recording):
            runs = (partial(peak_megabytes, "--pulses", n, *more) for n in (200_000, 2_000_000))
            yield compared(label, *runs)
        for kind, label in {
            "raw": "raw capture",
            "C": "`.npy`",
            "F": "Fortran-order `.npy`",
        }.items():
            runs = (partial(peak_megabytes, capture(folder, kind, n)) for n in (100, 1000))
            yield compared(label, *runs)
