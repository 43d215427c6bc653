"""A recording in other tools' formats."""

import csv
import hashlib
import logging
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from beamformer import InputError
from dsp import Detections, Tracks, beamform
from mimobeam import __version__
from mimobeam.recording.reader import Recording
from mimobeam.recording.result import Result
from mimobeam.settings.capture import SIGMF_ARRAY_KEY
from mimobeam.support.files import check_writable, replacing, spreadsheet_cell
from mimobeam.wire.results import SCALAR_KEYS

log = logging.getLogger("mimobeam")

_MAT5_BYTES = 2**31  # MATLAB reads no larger variable from a version 5 file
_SIGMF_SAMPLES = 2**20  # written at once


def export(recording: Recording, path: Path, force: bool) -> None:
    """Write the format that the path's ending names. See `docs/formats.md`."""
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"cannot export to {path.name}: it must end in {', '.join(_WRITERS)}")
    check_writable(path, force)
    if writer is _sigmf:
        check_writable(path.with_suffix(".sigmf-data"), force)
    writer(recording, path)


def _load(recording: Recording, folder: Path) -> Result:
    with tempfile.TemporaryFile(dir=folder) as spool:  # the mapping outlives the file
        return recording.load(spool)


def _arrays(recording: Recording, folder: Path) -> dict[str, Any]:
    result, scenario = _load(recording, folder), recording.scenario
    names = ["snapshots", "weights", "update_pulse", "sinr_db", "optimum_sinr_db", "output"]
    names += ["first_pulse", "cube", "time_s", "beam_weights", "beam_output"]
    names += ["points"] * bool(scenario.detect) + ["tracks"] * bool(scenario.track)
    names += ["truth"] * bool(scenario.radar)
    arrays = {name: getattr(result, name) for name in names} | {
        "prf_hz": scenario.prf_hz if scenario.prf_known else np.nan,
        "tx_positions": scenario.array.tx.points,
        "rx_positions": scenario.array.rx.points,
        "look_deg": result.column("look_deg"),
        **_compared(result),
    }
    beams = [result.of(beam=beam) for beam in range(len(scenario.active_beams))]
    for name in ("look_deg", "elevation_deg", "gate", "sinr_db", "optimum_sinr_db"):
        columns = [beam.column(name, int if name == "gate" else float) for beam in beams]
        arrays[f"beam_{name}"] = np.reshape(columns, (len(beams), len(result.weights)))
    if scenario.radar:
        arrays["range_m"] = scenario.radar.range_at(np.arange(scenario.gates))
    return arrays


def _compared(result: Result) -> dict[str, Any]:
    """Every method on the first beam. Where a command had one out of the run, it has NaN."""
    names, pulses = result.methods, result.update_pulse
    weights = np.full((len(names), *result.weights.shape), np.nan, complex)
    sinr_db = np.full(weights.shape[:2], np.nan)
    for update in result.updates:
        if update.beam == 0 and (row := np.searchsorted(pulses, update.pulse)) < len(pulses):
            place = names.index(update.method), row
            weights[place], sinr_db[place] = update.weights, update.sinr_db
    outputs = [beamform(result.snapshots, each, pulses, result.first_pulse) for each in weights]
    return {
        "methods": np.array(names),
        "method_weights": weights,
        "method_sinr_db": sinr_db,
        "method_output": np.array(outputs),
    }


def _need_a_beam(recording: Recording, what: str) -> None:
    if not recording.scenario.active_beams:
        raise InputError(
            f"{recording.path} has no beam, and so no {what}; export to .npz or .mat, or write "
            "its points with `mimobeam detect`"
        )


def _npz(recording: Recording, path: Path) -> None:
    arrays = _arrays(recording, path.parent)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def _mat(recording: Recording, path: Path) -> None:
    from scipy.io import savemat

    arrays = _arrays(recording, path.parent)
    if (size := max(np.asarray(array).nbytes for array in arrays.values())) >= _MAT5_BYTES:
        raise InputError(
            f"{size / 2**30:.1f} GiB is over the limit of 2 GiB for an array in a .mat file; "
            "export to .npz or .sigmf-meta, or replay fewer pulses into a new recording"
        )
    arrays["methods"] = arrays["methods"].astype(object)  # a cell array
    for name in ("points", "tracks", "truth"):  # structs of columns
        if (rows := arrays.get(name)) is not None:
            arrays[name] = {column: rows[column] for column in rows.dtype.names}
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, arrays, oned_as="column")


def _csv(recording: Recording, path: Path) -> None:
    """A row for each update of every beam and method."""
    _need_a_beam(recording, "updates")
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(SCALAR_KEYS)
        for update in recording.updates():
            rows.writerow(spreadsheet_cell(getattr(update, key)) for key in SCALAR_KEYS)


def _sigmf(recording: Recording, path: Path) -> None:
    from sigmf import SigMFFile

    _need_a_beam(recording, "snapshots")
    scenario, digest, result = recording.scenario, hashlib.sha512(), _load(recording, path.parent)
    if scenario.gates > 1:
        log.warning("SigMF gets the first beam's gate alone; .npz and .mat hold the whole cube")
    with replacing(path) as meta, replacing(path.with_suffix(".sigmf-data")) as data:
        with data.open("wb") as file:
            step = max(_SIGMF_SAMPLES // scenario.array.channels, 1)
            for at in range(0, len(result.snapshots), step):
                rows = np.ascontiguousarray(result.snapshots[at : at + step], complex)
                file.write(rows.data)
                digest.update(rows.data)
        description = SigMFFile(
            global_info={
                "core:datatype": "cf64_le",
                "core:num_channels": scenario.array.channels,
                **({"core:sample_rate": scenario.prf_hz} if scenario.prf_known else {}),
                "core:sha512": digest.hexdigest(),
                "core:description": f"{scenario.name}: MIMO radar snapshots, channel tx·Mr + rx",
                "core:recorder": f"mimobeam {__version__}",
                "core:extensions": [{"name": "mimobeam", "version": "1.0.0", "optional": True}],
                SIGMF_ARRAY_KEY: scenario.table()["array"],
            }
        )
        clock = result.clock
        description.add_capture(0, {"core:global_index": recording.first_pulse})
        for start in np.flatnonzero(np.diff(clock, prepend=recording.first_pulse - 1) > 1).tolist():
            description.add_capture(start, {"core:global_index": int(clock[start])})
        description.validate()
        meta.write_text(description.dumps() + "\n", encoding="utf-8")


def _ros2(recording: Recording, path: Path) -> None:
    """The points and tracks that were recorded."""
    from mimobeam.recording.ros2 import check_scenario, ros2_writer

    if not recording.scenario.detect:
        raise InputError(
            f"{recording.path} has no points, since its run had no [detect]; "
            "find them with `mimobeam detect`, which writes ROS 2 messages too"
        )
    check_scenario(recording.scenario)
    with ros2_writer(path) as bag:
        for found in recording.events():
            if isinstance(found, Detections | Tracks):
                bag.add(found)


_WRITERS: dict[str, Callable[[Recording, Path], None]] = {
    ".npz": _npz,
    ".mat": _mat,
    ".csv": _csv,
    ".sigmf-meta": _sigmf,
    ".mcap": _ros2,
}
