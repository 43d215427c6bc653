"""ADC samples of a physical scene, against one `fft2` of the same frame."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft

import mimobeam
from benchmarks.harness import Row, cpu_each, interleaved, microseconds
from benchmarks.memory import command_megabytes, compared

PULSES, CHANNELS, SAMPLES = 128, 12, 256
ROUNDS = 7


def scene(folder: Path, scatterers: int, velocity_m_s: float) -> mimobeam.Scenario:
    """They are all within the gates, so that none is spared."""
    rows = np.random.default_rng(0).uniform([-15, -15, -1, -20], [15, 15, 1, 0], (scatterers, 4))
    file = folder / "body.csv"
    np.savetxt(file, rows, delimiter=",", header="x_m,y_m,z_m,rcs_dbsm", comments="")
    body = {"body": str(file), "range_m": 20, "angle_deg": 0, "velocity_m_s": velocity_m_s}
    return mimobeam.load_scenario(
        {
            "pulses": 1000 * PULSES,
            "radar": {"carrier_ghz": 77, "frame_pulses": PULSES},
            "array": {"tx": {"positions": [0, 2, 4]}, "rx": {"elements": 4}},
            "sensor": {
                "slope_mhz_us": 30,
                "sample_rate_msps": 10,
                "samples": SAMPLES,
                "period_us": 40,
            },
            "targets": [body],
        }
    )


def frame_s(scenario: mimobeam.Scenario, count: int) -> Callable[[], float]:
    """A measure: the CPU time of a frame after the first, with its noise and its truth."""
    frames = mimobeam.simulate(scenario)
    return cpu_each(lambda: [next(frames).frame for _ in range(count)], count)


def peak_megabytes(out: Path, frames: int) -> float:
    """The most that `simulate` held, sampled every 10 ms."""
    return command_megabytes("simulate", "physical", "--force", "--pulses", 64 * frames, "-o", out)


def measure() -> Iterator[Row]:
    parts = np.random.default_rng(0).standard_normal((PULSES, CHANNELS, 2 * SAMPLES), np.float32)
    transform = partial(scipy.fft.fft2, parts.view(np.complex64), axes=(0, 2))
    fft_s = cpu_each(lambda: [transform().size for _ in range(10)], 10)
    cases = [(100, 3, 10, None), (1000, 3, 4, 20), (10_000, 3, 1, None), (10_000, 0, 20, 3)]
    with tempfile.TemporaryDirectory() as name:
        for scatterers, velocity_m_s, count, most in cases:
            made = frame_s(scene(Path(name), scatterers, velocity_m_s), count)
            ours, bare = interleaved(ROUNDS, made, fft_s)
            kind = "moving" if velocity_m_s else "still"
            label = f"ADC samples of {scatterers:,} {kind} scatterers: CPU time over one `fft2`"
            yield Row(label, microseconds(ours, bare), ours / bare, at_most=most)
        for ending in "npy", "mat", "bin":
            runs = (partial(peak_megabytes, Path(name, f"adc.{ending}"), n) for n in (20, 200))
            yield compared(f"`simulate` to `.{ending}`", *runs)
