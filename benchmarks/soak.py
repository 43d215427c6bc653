"""Long runs, while the DSP node is killed twenty times. One records 16 GB."""

import json
import random
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path

import numpy as np

from benchmarks.harness import MIMOBEAM, Row, free_address
from dsp import Detections, Tracks, Update
from mimobeam import Recording, load_scenario, steer
from mimobeam.nodes.pipeline.job import Job
from mimobeam.nodes.pipeline.running import run_job
from mimobeam.nodes.pipeline.tally import Tally

KILLS = 20
RUNS = {"one gate": ("paper", 10_000_000), "cubes, tracks and commands": ("radar", 4000 * 64)}


def command(rng: random.Random) -> dict:
    return rng.choice(
        [
            {"beams.0.follow": rng.choice(["strongest", "nearest"])},
            {"beams.0.angle_deg": rng.uniform(-40, 40), "beams.0.gate": rng.randrange(32)},
            {"dsp.training": rng.choice(["window", "target-free"])},
            {"detect.pfa": 10 ** rng.uniform(-7, -3)},
        ]
    )


def run_with_kills(name: str, pulses: int, path: Path) -> tuple[dict, list[int]]:
    """Each node is killed a random moment after it passes a random pulse, and takes a command.

    Returns the summary, and the pulses of the commands that were answered.
    """
    address, published, rng, answered = free_address(), free_address(), random.Random(0), []
    sim = [*MIMOBEAM, "sim", name, "--bind", address, "--pulses", str(pulses), "--pace", "max"]
    dsp = [*MIMOBEAM, "dsp", "--connect", address, "--record", str(path), "--json"]
    steered = load_scenario(name).detect is not None
    dsp += ["--publish", published, *["--control"] * steered]
    quiet = {"stderr": subprocess.DEVNULL}
    with subprocess.Popen(sim, **quiet) as source:
        try:
            for fatal in sorted(rng.sample(range(pulses * 8 // 10), KILLS)):
                with subprocess.Popen(dsp, stdout=subprocess.PIPE, **quiet) as node:
                    next(line for line in node.stdout if json.loads(line)["pulse"] >= fatal)
                    if steered:
                        threading.Thread(target=node.stdout.readlines, daemon=True).start()
                        answered.append(steer(published, command(rng), timeout=30))
                    time.sleep(rng.uniform(0, 0.02))
                    node.kill()
            last = subprocess.run(dsp, stdout=subprocess.PIPE, check=True, **quiet)
        finally:
            source.terminate()
    return json.loads(last.stdout.splitlines()[-1]), answered


def contents(events: Iterable) -> Iterator[tuple]:
    for event in events:
        if isinstance(event, Update):
            yield event.seq, event.weights.tobytes()
        elif isinstance(event, Detections | Tracks):
            yield event.frame, (event.rows if isinstance(event, Tracks) else event.points).tobytes()


def measure() -> Iterator[Row]:
    for label, (name, length) in RUNS.items():
        scenario = load_scenario(name, {"pulses": length})
        with tempfile.TemporaryDirectory() as folder:
            summary, answered = run_with_kills(name, length, Path(folder) / "soak.mcap")
            recording = Recording(Path(folder) / "soak.mcap")
            pulses = sum(map(len, recording.blocks()))  # a gap would raise
            commands = list(recording.commands())
            undisturbed = run_job(Job(scenario, commands=commands), None, Tally(scenario))
            pairs = zip_longest(contents(recording.events()), contents(undisturbed))
            same = [new == old for new, old in pairs]
        recorded = [min(pulses, summary["pulses"]) / length]
        figures = f"{pulses:,} in {len(recording.files)} files"
        yield Row(f"{KILLS} kills, {label}: share of pulses recorded", figures, recorded, 1)
        yield Row("share of its results bit-identical", f"{sum(same):,}", [np.mean(same)], 1)
        if answered:
            kept = np.isin(answered, [command.pulse for command in commands])
            yield Row("share of its answered commands recorded", f"{kept.sum()}", [kept.mean()], 1)
