"""Filling in a scenario from its capture: paths, configuration, board, length and `[radar]`."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from beamformer import InputError, MimoArray
from dsp.beams.settings import DspSettings
from dsp.frontend.adc import why_no_repair
from dsp.frontend.stage import PulseLayout
from mimobeam.capture.antennas import Side, antennas
from mimobeam.capture.calibration.factors import read_factors
from mimobeam.capture.checks.chirp_check import chirp_warnings, overruled
from mimobeam.capture.files.kinds import file_kind
from mimobeam.capture.front_end import front_end_of
from mimobeam.capture.live.dca1000 import udp_address
from mimobeam.capture.raw.layout import RawLayout
from mimobeam.capture.reader import CaptureReader, open_segments
from mimobeam.capture.scenario.capture_table import resolve
from mimobeam.capture.scenario.radar_table import radar_table, wants_radar, written_radar
from mimobeam.capture.scenario.sidecar import described
from mimobeam.settings.boards import board
from mimobeam.settings.bundled import bundled
from mimobeam.settings.capture import Capture
from mimobeam.settings.text import Table
from mimobeam.settings.unused import refuse_idle_repair
from mimobeam.settings.validation import validated
from mimobeam.wire.addresses import endpoint
from sim.scene import MAX_PULSES

log = logging.getLogger("mimobeam")

# With one gate, the raised transmitter of these boards stands on the line of the others.
_LINE_BOARDS = ("1243", "2243", "1443", "1642", "1843", "6843isk")
_DEFAULT_WINDOW = DspSettings.model_fields["window"].default


def capture_table(file: Path | str, config: Path | str | None, board: str | None) -> Table:
    """The scenario of a board's files, whose paths are relative to the working folder."""
    keys = {"file": str(file), "config": config and str(config), "board": board}
    return {"name": Path(file).name, "capture": {k: v for k, v in keys.items() if v is not None}}


def scenario_or_capture(path: Path, overrides: Mapping[str, Any]) -> Path | Table:
    """For a file of samples, a scenario that holds only it. Any other path is left as it is."""
    kind = file_kind(path) if path.is_file() else None
    of_a_board = {"capture.config", "capture.board"} & set(overrides) and path.suffix != ".toml"
    if (
        kind == "toml"
        or not (kind or of_a_board)
        or (not kind and str(path) in bundled("scenarios"))
    ):
        return path
    return described(path, overrides) or capture_table(path, None, None)


def with_capture_resolved(table: Table, folder: Path, samples: ArrayLike | None = None) -> Table:
    """A copy of a scenario's table. What the user wrote wins over what a file implies.

    Args:
        table: With `[capture]`, unless there are samples.
        folder: What its paths are relative to.
        samples: An array that stands in for `capture.file`.
    """
    given = table.get("capture", {})
    factors = given.get("calibration") if isinstance(given, dict) else None
    if isinstance(factors, str):
        given = given | {"calibration": None}
    if samples is not None and isinstance(given, dict):
        given = _for_samples(given)
    capture, cubes = validated(Capture, given, "capture."), wants_radar(table)
    _warn_of_idle_keys(table, capture)
    if capture.format == "gnuradio":
        return _gnuradio(table, given, factors, folder)

    written, own_chirp = written_radar(table), capture.chirp
    capture = resolve(capture, folder, samples, cubes)
    capture = capture.model_copy(update=_changes(capture, table, written))
    if capture.format == "sigmf":
        from mimobeam.capture.arrays.sigmf_files import sigmf_settings

        table = sigmf_settings([Path(name) for name in capture.file], capture.variable) | table
    sides = table.get("array", {})
    partly = capture.board and isinstance(sides, dict) and not sides.keys() >= {"tx", "rx"}
    array = validated(MimoArray, sides, "array.") if "array" in table and not partly else None
    pulse, frames, length = _extent(capture, array, samples)
    if array is None:
        table = table | {"array": _board_array(capture, pulse, cubes, sides)}
        array = validated(MimoArray, table["array"], "array.")
    if isinstance(factors, str):
        found = read_factors(factors, folder, capture, *antennas(capture, pulse, array))
        capture = capture.model_copy(update={"calibration": found})
    if capture.range_window != "hann" and pulse.samples is None:
        log.warning("capture.range_window is not used: the capture is range-gated already")
    front_end = front_end_of(capture, array, pulse)
    refuse_idle_repair(table, why_no_repair(pulse, capture.replica is not None))
    stated = written | _written_prf(table)
    reader = partial(CaptureReader, capture, array, samples)
    doubts = chirp_warnings(capture, front_end, frames[0] if cubes else None, stated, reader)
    for warning in doubts or overruled(own_chirp, front_end, frames[0], stated):
        log.warning("%s", warning)
    if capture.chirp.period_us:
        table = {"prf_hz": 1e6 / (capture.chirp.period_us * front_end.slots)} | table
    if cubes:
        table = table | {"radar": radar_table(capture, front_end, frames, written)}
    elif "pulses" not in table:
        table = _with_window(table, min(frames[0], length), length)
    pulses = table.get("pulses", length)
    if isinstance(pulses, int | float) and pulses > length:
        pulses = length
    return table | {"pulses": pulses, "capture": capture.model_dump(mode="json", exclude_none=True)}


def _warn_of_idle_keys(table: Table, capture: Capture) -> None:
    for key, default in ("seed", 0), ("noise", True):
        if table.get(key, default) != default:
            log.warning("%s is not used: it is for a simulated scene, and this is a capture", key)
    for key, given in ("sink", capture.sink != "push"), ("key", capture.key):
        if given and capture.format != "gnuradio":
            log.warning('capture.%s is not used: it is for capture.format = "gnuradio"', key)


def _written_prf(table: Table) -> Table:
    """A value that is not sound is refused later, with the rest of the scenario."""
    prf_hz = table.get("prf_hz")
    return {"prf_hz": prf_hz} if isinstance(prf_hz, int | float) and 0 < prf_hz <= 1e9 else {}


def _with_window(table: Table, frame: int, length: int) -> Table:
    """A capture that is shorter than the default window gets one of a frame."""
    dsp = table.get("dsp", {})
    if length >= _DEFAULT_WINDOW or not isinstance(dsp, dict) or "window" in dsp:
        return table
    return table | {"dsp": {"window": frame, "update_every": frame} | dsp}


def _for_samples(given: Table) -> Table:
    if given.get("address") or str(given.get("format")).lower() == "dca1000":
        raise InputError(
            f"samples= takes an array, which capture.format = {given.get('format')!r} does not "
            "describe; leave the format out, and give capture.axes"
        )
    return given | {"format": "samples", "file": (), "variable": None}


def _gnuradio(table: Table, given: Table, factors: Any, folder: Path) -> Table:
    endpoint(given["address"])
    refuse_idle_repair(table, "GNU Radio sends one range gate, and no ADC samples")
    if isinstance(factors, str):
        array, capture = validated(MimoArray, table.get("array"), "array."), Capture(**given)
        sides = antennas(capture, PulseLayout(array.channels, None, None), array)
        found = read_factors(factors, folder, capture, *sides)
        given = given | {"calibration": found.model_dump(mode="json")}
    if wants_radar(table):
        table = table | {"radar": written_radar(table)}
        if (gates := table["radar"].get("gates", 1)) != 1:
            raise InputError(f"radar.gates = {gates}, but GNU Radio sends one gate")
    return {"pulses": MAX_PULSES} | table | {"capture": given}


def _changes(capture: Capture, table: Table, radar: Table) -> Table:
    """What the rest of the scenario means for `[capture]`."""
    changes: Table = {}
    if window := radar.get("range_window"):
        if capture.replica and window != "none":
            raise InputError(f"radar.range_window = {window!r} has no effect with capture.replica")
        if "range_window" in capture.model_fields_set and window != capture.range_window:
            raise InputError(
                f"radar.range_window = {window!r} and capture.range_window = "
                f"{capture.range_window!r} are the same window; give only one"
            )
        changes["range_window"] = window
    if capture.velocity_m_s is not None and any(
        table.get(k) is not None for k in ("detect", "track")
    ):
        log.warning("capture.velocity_m_s is not used: detection undoes each point's own phase")
        changes["velocity_m_s"] = None
    return changes


def _extent(
    capture: Capture, array: MimoArray | None, samples: ArrayLike | None
) -> tuple[PulseLayout, list[int], int]:
    """What a pulse holds, how many make a frame in each file, and how many there are in all."""
    if capture.endless:
        udp_address(capture.address or "")
        layout = RawLayout(capture)
        return layout.pulse, [layout.loops], MAX_PULSES
    if array is None and capture.board is None:
        raise InputError("array is missing; give [array], or name capture.board")
    segments = open_segments(capture, array.channels if array else None, samples)
    for warning in (warning for segment in segments for warning in segment.warnings):
        log.warning("%s", warning)
    length = sum(segment.delivered for segment in segments)
    return segments[0].pulse, [segment.pulses for segment in segments], length


def _board_array(capture: Capture, pulse: PulseLayout, cubes: bool, given: Table) -> Table:
    """The sides that are given, and the board's for the rest."""
    if capture.board is None:
        raise InputError("array is missing; give [array], or name capture.board")
    if pulse.tx is None and not (capture.tx_order or capture.rx_order):
        raise InputError("capture.board needs tx and rx axes, or capture.tx_order")
    layout, heights = board(capture.board), cubes or capture.board[3:] not in _LINE_BOARDS
    array = dict(given)
    for name, side in zip(("tx", "rx"), antennas(capture, pulse, None), strict=True):
        if name not in given:
            _check_on_board(capture, name, side, len(getattr(layout, name)))
            array[name] = {"positions": layout.positions(name, side.kept, heights)}
    return array


def _check_on_board(capture: Capture, name: str, side: Side, size: int) -> None:
    if max(side.kept) >= size:
        raise InputError(f"the {capture.board} has no {name} {max(side.kept)}, counting from 0")
    if 1 < len(side.stored) < size and not getattr(capture, f"{name}_order"):
        raise InputError(
            f"the capture has {len(side.stored)} of the {capture.board}'s {size} {name} "
            f"antennas; say which with capture.{name}_order, such as [0, 2]"
        )
