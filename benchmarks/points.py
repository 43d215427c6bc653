"""Peak memory of `track` over ten times the frames, from each kind of file."""

import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row
from benchmarks.memory import command_megabytes

FRAMES, POINTS, PERIOD_S = 20_000, 64, 0.05


def write_points(path: Path, frames: int) -> Path:
    """A person who walks in a circle, in the format that the ending names."""
    frame = np.repeat(np.arange(frames), POINTS)
    turn = frame * PERIOD_S / 2
    x_m, y_m = 2 * np.cos(turn), 5 + 2 * np.sin(turn)
    velocity_m_s = 5 * np.cos(turn) / np.hypot(x_m, y_m)
    points = np.column_stack([x_m, y_m, 0 * turn, velocity_m_s])
    points += np.random.default_rng(0).normal(0, 0.1, points.shape)
    names, table = ["frame", "x_m", "y_m", "z_m", "velocity_m_s"], np.column_stack([frame, points])
    if path.suffix == ".csv":
        np.savetxt(path, table, "%.6g", ",", header=",".join(names), comments="")
    elif path.suffix == ".npz":
        np.savez(path, **dict(zip(names, table.T, strict=True)))
    else:
        magic, size = bytes([2, 1, 4, 3, 6, 5, 8, 7]), 16 * POINTS
        with path.open("wb") as file:
            for number, cloud in enumerate(points.astype("<f4").reshape(frames, -1)):
                header = 3 << 24, 48 + size, 0xA6843, number, 0, POINTS, 1, 0, 1, size
                file.write(magic + struct.pack("<10I", *header) + cloud.tobytes())
    return path


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def peak(source: str, out: str, frames: int) -> float:
            points = write_points(folder / f"points{source}", frames)
            files = "-o", folder / f"tracks{out}", "--points", folder / f"read{out}", "--force"
            return command_megabytes("track", points, "--period", PERIOD_S, *files)

        peak(".dat", ".mcap", 20)  # so that nothing is left to compile
        for source, out in (".dat", ".mcap"), (".csv", ".npz"), (".npz", ".csv"):
            few, many = (peak(source, out, frames) for frames in (FRAMES // 10, FRAMES))
            yield Row(
                f"peak memory over ten times the frames: `track`, `{source}` to `{out}`",
                f"{many:.0f} MB against {few:.0f} MB",
                [many / few],
                at_most=1.1,
            )
