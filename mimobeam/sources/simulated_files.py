"""A physical scene's samples in a file, with what is needed to read them back."""

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

from beamformer import InputError
from mimobeam.capture.raw.layout import RAW_AXES
from mimobeam.capture.scenario.sidecar import MARK, is_marked, sidecar_of
from mimobeam.recording.sample_files import Write, mat_writer, npy_writer
from mimobeam.recording.ti_files import RawWriter
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.text import Table
from mimobeam.sources.sensor_table import board_of, configured_keys
from mimobeam.support.files import check_apart, check_writable, replacing
from mimobeam.support.formatting import counted

log = logging.getLogger("mimobeam")

SAMPLE_ENDINGS = (".npy", ".mat", ".bin")


def files_beside(path: Path) -> list[Path]:
    """The scenario that describes a file of samples, and a raw file's configuration."""
    return [sidecar_of(path), *[path.with_suffix(".cfg")] * _is_raw(path)]


def files_read(scenario: Scenario) -> list[Path]:
    """The configuration and the bodies' files."""
    sources = *scenario.all_targets, *scenario.interferers
    names = [source.body for source in sources if source.scatterers]
    return [Path(name) for name in [*names, scenario.sensor and scenario.sensor.config] if name]


def check_sample_path(path: Path, inputs: list[Path], force: bool) -> None:
    """Refuse before any work is done. What an earlier `simulate` put beside it may be replaced."""
    if path.suffix.lower() not in SAMPLE_ENDINGS:
        raise InputError(
            f"cannot tell the format of {path}: its name should end in .npy, .mat or .bin"
        )
    for each in path, *files_beside(path):
        check_apart(each, inputs)
        check_writable(each, force or (each != path and is_marked(each)))


@contextmanager
def sample_writer(path: Path, scenario: Scenario, frames: int) -> Iterator[Write]:
    """Yields `write(frame)`. The files appear only once every frame is written."""
    sensor, radar, array = scenario.sensor, scenario.radar, scenario.array
    assert sensor is not None and radar is not None
    rows = len(sensor.codes(array.tx.size))
    shape = frames, radar.frame_pulses, rows, array.rx.size, sensor.samples
    raw, lanes = _raw_writer(path, scenario, frames) if _is_raw(path) else (None, None)
    size = prod(shape) * (2 if raw else 4) * (2 - sensor.real)
    if size > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{frames:,} frames would take {size / 1e9:,.1f} GB, and the folder of {path} has "
            f"{free / 1e9:,.1f} GB free: lower pulses"
        )
    with ExitStack() as stack:
        scratch = [stack.enter_context(replacing(each)) for each in (path, *files_beside(path))]
        file = stack.enter_context(scratch[0].open("wb"))
        lines = _toml_lines(_capture_table(path, scenario, lanes))
        scratch[1].write_text("\n".join([f"# {MARK}", *lines, ""]), encoding="utf-8")
        if raw:
            scratch[2].write_text(f"% {MARK}\n{raw.config(frames)}", encoding="utf-8")
            yield partial(raw.write, file)
        elif path.suffix.lower() == ".mat":
            yield stack.enter_context(mat_writer(file, shape, sensor.real, path.parent))
        else:
            yield stack.enter_context(npy_writer(file, shape, sensor.real))
    if raw and raw.clipped:
        log.warning(
            "%s values grew too large for the file's words after the first frame, and are "
            "clipped. Give the radar an ADC, as with sensor.bits = 16 and sensor.full_scale_db = "
            "80, or write a .npy file",
            f"{raw.clipped:,}",
        )


def _is_raw(path: Path) -> bool:
    return path.suffix.lower() == ".bin"


def _raw_writer(path: Path, scenario: Scenario, frames: int) -> tuple[RawWriter, int]:
    """The words are laid out as the user's own configuration and board would have them."""
    sensor, keys = scenario.sensor, {}
    assert sensor is not None
    if sensor.config and Path(sensor.config).is_file():
        keys = configured_keys(sensor.model_dump(), Path(sensor.config))
        if frames > (configured := keys["shape"][0]) > 0:
            log.warning(
                "%s stops after %s, so it will not read these %s: read them with %s, or set "
                "pulses = %d",
                sensor.config,
                counted(configured, "frame"),
                f"{frames:,}",
                path.with_suffix(".cfg"),
                configured * scenario.timing.frame_pulses,
            )
    layout = board_of(sensor)
    lanes = layout.lanes if layout else keys.get("lanes", 2)
    if lanes is None:
        raise InputError(f"the {sensor.board} does not feed a DCA1000: write a .npy or .mat file")
    return RawWriter(scenario, lanes, keys.get("iq_swap", False), keys.get("bits", 16)), lanes


def _capture_table(path: Path, scenario: Scenario, lanes: int | None) -> Table:
    """A scenario that reads the file as a capture."""
    sensor, radar = scenario.sensor, scenario.radar
    assert sensor is not None and radar is not None
    own = sensor.model_dump(mode="json")
    table = scenario.model_dump(mode="json", include={"array", "mount"}, exclude_defaults=True)
    kept = {"gates", "range_window", *([] if lanes else ["multiplex", "tx_delays"])}
    table["radar"] = radar.model_dump(mode="json", include=kept)
    capture: Table = {"file": path.name, "board": sensor.board}
    if lanes:
        return table | {
            "capture": capture | {"config": path.with_suffix(".cfg").name, "lanes": lanes}
        }
    chirp = {key: own[key] for key in ("slope_mhz_us", "sample_rate_msps", "starts_us")}
    chirp |= {
        "carrier_ghz": radar.carrier_ghz,
        "frame_period_ms": 1e3 * scenario.timing.frame_period_s,
    }
    if radar.multiplex == "tdm":
        chirp["period_us"] = sensor.period_us
    else:
        table["prf_hz"] = scenario.prf_hz
    capture |= {key: own[key] for key in ("tx_order", "rx_order", "tx_codes")}
    return table | {"capture": capture | {"axes": RAW_AXES, "chirp": chirp}}


def _toml_lines(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _toml_lines(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key} = {json.dumps(value, ensure_ascii=False)}"
