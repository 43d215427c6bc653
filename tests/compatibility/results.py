"""What whichever mimobeam is imported computes and exports, small enough to keep."""

import csv
import hashlib
import json

import numpy as np
from scipy.io import loadmat

from beamformer import METHODS
from mimobeam import Recording, load_scenario, run_scenario
from mimobeam.cli.app import invoke
from sim import Simulator

SCENARIOS = "paper", "demo", "errors", "jammer", "moving", "multipath", "waveforms"
PARTS = 5


def fingerprint(rows):
    """Each row against a chirp: any wrong value, or a change in their order, shows in it."""
    index = np.arange(rows.shape[1])
    products = rows @ np.exp(1j * (index * index % 1009)) / np.linalg.norm(rows, axis=1)
    return [
        [z.real, z.imag, norm]
        for z, norm in zip(products, np.linalg.norm(rows, axis=1), strict=True)
    ]


def outcome(name):
    """A bundled scenario's whole run, with five updates of each method that is as it always was."""
    scenario = load_scenario(name)
    methods = sorted(set(METHODS) - {"selfcal", "reconstruction", "robust-capon"})
    updates = {"dsp.update_every": scenario.pulses // PARTS, "compare": methods}
    result = run_scenario(name, updates)
    found = {"table": scenario.table(), "samples": fingerprint(result.snapshots.reshape(PARTS, -1))}
    for method in methods:
        own = result.of(method)
        found[method] = {
            "pulse": own.update_pulse.tolist(),
            "sweeps": max(u.iterations for u in result.updates if u.method == method),
            "weights": fingerprint(own.weights),
            "sinr_db": [*own.sinr_db, *own.optimum_sinr_db],
        }
    return found


def simulated(name):
    """A bundled scenario's settings, and all of its samples, however they come in blocks."""
    scenario = load_scenario(name)
    index = np.arange(scenario.gates * scenario.array.channels)
    chirp = np.exp(1j * (index * index % 1013)).astype(np.complex64)
    pulses = [block.snapshots.reshape(-1, len(index)) @ chirp for block in Simulator(scenario)]
    samples = fingerprint(np.concatenate(pulses).astype(complex).reshape(4, -1))
    return {"table": scenario.table(), "samples": samples, "dtype": str(pulses[0].dtype)}


def stored(path):
    """What a recording holds. Points and tracks are whole, by column."""
    result = Recording(path).load()
    found = {
        f"{what}.{name}": rows[name].tolist()
        for what, rows in (("points", result.points), ("tracks", result.tracks))
        for name in rows.dtype.names
    }
    for key in "pulse", "beam", "method", "gate", "look_deg", "doppler_hz", "track", "following":
        found[f"updates.{key}"] = [getattr(update, key) for update in result.updates]
    found["jammers_deg"] = [frame.jammers_deg.tolist() for frame in result.frames]
    found["commands"] = [[command.pulse, command.changes] for command in result.commands]
    found["settings"] = result.scenario.table()
    weights = np.array([update.weights for update in result.updates])
    for key, array in ("cube", result.cube), ("weights", weights):
        found[key] = hashlib.sha256(array.tobytes()).hexdigest()
    return found


def exports(recording, folder):
    """For each format, its keys with their shapes and types, or its columns."""
    for ending in "npz", "mat", "csv", "sigmf-meta":
        invoke(["export", str(recording), "-o", str(folder / f"run.{ending}")])
    arrays = {"npz": dict(np.load(folder / "run.npz")), "mat": loadmat(folder / "run.mat")}
    found = {
        ending: {key: f"{a.dtype}{list(a.shape)}" for key, a in held.items() if key[0] != "_"}
        for ending, held in arrays.items()
    }
    tables = {"csv": folder / "run.csv"}
    if Recording(recording).scenario.track:
        tables |= {"points": folder / "points.csv", "tracks": folder / "tracks.csv"}
        invoke(
            ["detect", str(recording), f"--out={tables['points']}", f"--tracks={tables['tracks']}"]
        )
    for name, path in tables.items():
        with path.open() as file:
            found[name] = dict(enumerate(next(csv.reader(file))))
    found["sigmf"] = json.loads((folder / "run.sigmf-meta").read_text())["global"]
    del found["sigmf"]["core:recorder"], found["sigmf"]["core:version"]
    return json.loads(json.dumps(found))
