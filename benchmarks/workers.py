"""`detect` on a raw capture: two workers against one, and memory over ten times the frames."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import mimobeam
from benchmarks.harness import Row, free_address, interleaved
from benchmarks.memory import command_megabytes
from sim import Simulator

ROUNDS, FRAMES, DISTINCT_FRAMES = 3, 1600, 8
PULSES, TX, RX, SAMPLES = 128, 3, 4, 256

_SCENE = {
    "pulses": DISTINCT_FRAMES * PULSES,
    "prf_hz": 5000,
    "radar": {"carrier_ghz": 77, "gates": SAMPLES, "gate_m": 0.25, "frame_pulses": PULSES}
    | {"multiplex": "tdm", "range_window": "none"},
    "array": {"tx": {"positions": [0, 2, 4]}, "rx": {"elements": RX}},
    "targets": [
        {"range_m": 5 + 4 * n, "velocity_m_s": 0.7 * n - 4, "angle_deg": 6 * n - 30, "snr_db": -5}
        for n in range(12)
    ],
    "jammers": [{"angle_deg": -50, "inr_db": 30}],
}
_SCENARIO = """
prf_hz = 5000
radar = {{ carrier_ghz = 77, gate_m = 0.25, multiplex = "tdm" }}
array = {{ tx.positions = [0, 2, 4], rx.elements = 4 }}
capture = {{ file = "{name}", lanes = 2, shape = [128, 3, 4, 256] }}
"""


def capture(folder: Path, frames: int) -> Path:
    """The scenario of a two-lane raw file, in which a few simulated frames repeat."""
    blocks = Simulator(mimobeam.load_scenario(_SCENE))
    cube = np.concatenate([block.snapshots for block in blocks])[: _SCENE["pulses"]]
    chirps = 200 * np.fft.ifft(cube.transpose(0, 2, 1)).reshape(-1, 2)
    words = np.concatenate([chirps.real, chirps.imag], axis=1).round().astype("<i2")
    data = folder / f"{frames}.bin"
    with data.open("wb") as file:
        for _ in range(frames // DISTINCT_FRAMES):
            words.tofile(file)
    data.with_suffix(".toml").write_text(_SCENARIO.format(name=data.name))
    return data.with_suffix(".toml")


@contextmanager
def cluster(workers: int) -> Iterator[str]:
    """The address of a scheduler on loopback, once its workers have joined."""
    from distributed import Client

    address, dask = free_address(), (sys.executable, "-m", "dask")
    local = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    worker = [*dask, "worker", address, "--no-nanny", "--nthreads", "1", "--host", "127.0.0.1"]
    commands = [[*dask, "scheduler", "--host", address], *[worker] * workers]
    started = [subprocess.Popen([*c, *local], stderr=subprocess.DEVNULL) for c in commands]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(workers)
        yield address
    finally:
        for process in started:
            process.kill()
            process.wait()


def seconds(scenario: Path, **options: object) -> float:
    began = time.perf_counter()
    mimobeam.detect(scenario, **options)
    return time.perf_counter() - began


def compared(name: str, scenario: Path, one: dict, two: dict) -> Row:
    """Wall time, after a short run that warms each up and shows that they agree."""
    first, second = (mimobeam.detect(scenario, {"pulses": 64 * PULSES}, **o) for o in (one, two))
    if first.tobytes() != second.tobytes():
        raise RuntimeError(f"{name}: the points differ")
    slow, quick = interleaved(ROUNDS, *(partial(seconds, scenario, **o) for o in (one, two)))
    rates = " against ".join(f"{FRAMES / np.median(times):.0f}" for times in (quick, slow))
    figures = f"{rates} frames/s, over {FRAMES:,} frames"
    return Row(f"`detect` on two {name}, times quicker than on one", figures, slow / quick, 1.6)


def peak_megabytes(scenario: Path) -> float:
    """Of the command, with tracks and one worker, sampled every 10 ms."""
    files = "-o", scenario.with_suffix(".npz"), "--tracks", scenario.with_suffix(".csv"), "--force"
    return command_megabytes("detect", scenario, "--workers", 1, *files)


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        short, long = (capture(Path(name), frames) for frames in (FRAMES // 10, FRAMES))
        yield compared("local workers", long, {"workers": 1}, {"workers": 2})
        with cluster(1) as one, cluster(2) as two:
            yield compared("Dask workers", long, {"scheduler": one}, {"scheduler": two})
        few, many = interleaved(1, partial(peak_megabytes, short), partial(peak_megabytes, long))
        figures = f"{np.median(many):.0f} MB against {np.median(few):.0f} MB"
        yield Row(
            "peak memory over ten times the frames: `detect`", figures, many / few, at_most=1.1
        )
