"""Filling in a physical scene: from the radar's configuration, its board and the bodies' files.

Whatever a file says goes into the settings, so a recording or another host needs none of them.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np

from beamformer import InputError, MimoArray, Radar
from beamformer.model.plausibility import check_chirp
from dsp.frontend.codes import CodeDecoder
from mimobeam.settings.boards import Board, BoardName, board, wrong_band
from mimobeam.settings.overrides import steps
from mimobeam.settings.text import Table, local_path
from mimobeam.settings.validation import suggestion, validated
from mimobeam.sources.body_file import read_scatterers
from sim.body_settings import BODIES, pack_scatterers
from sim.sensor_checks import MAX_ECHOES, check_turns
from sim.sensor_settings import Sensor

log = logging.getLogger("mimobeam")

_CHIRP_KEYS = ("slope_mhz_us", "sample_rate_msps", "samples", "period_us")
_TURN_KEYS = ("tx_order", "rx_order", "tx_codes", "starts_us", "real")
_FRAME_KEYS = ("carrier_ghz", "frame_pulses", "frame_period_s", "multiplex", "tx_delays")
# What a file's own keys give way to, when that is set from outside it.
_REPLACED = {
    "config": [
        *(["sensor", key] for key in (*_CHIRP_KEYS, *_TURN_KEYS, "profile", "subframe")),
        *(["radar", key] for key in _FRAME_KEYS),
    ],
    "board": [["array"]],
}


def without_replaced_keys(table: Table, overrides: Mapping[str, Any]) -> Table:
    """`--config` and `--board` take the place of the scene's own chirp, frame and array."""
    paths = [steps(key) for key, value in overrides.items() if value is not None]
    table = {key: dict(value) if isinstance(value, dict) else value for key, value in table.items()}
    for path in (path for key in _REPLACED if ["sensor", key] in paths for path in _REPLACED[key]):
        holder = table.get(path[0]) if path[1:] else table
        if isinstance(holder, dict) and not any(other[: len(path)] == path for other in paths):
            holder.pop(path[-1], None)
    return table


def with_sensor_resolved(table: Table, folder: Path) -> Table:
    """A copy of a scenario's table. What the user wrote wins over what the configuration says."""
    given, written = table["sensor"], table.get("radar", {})
    if not (isinstance(given, dict) and isinstance(written, dict)):
        return table  # validation says so
    if "board" in given:
        given = given | {"board": _board_name(given["board"])}
    if isinstance(given.get("config"), str):
        path = local_path(given["config"], folder).absolute()
        if path.exists() or not given.keys() >= {*_CHIRP_KEYS, "tx_order", "rx_order"}:
            sensor_keys, radar_keys, frames = _configured(path, given)
            given, written = sensor_keys | given | {"config": str(path)}, radar_keys | written
            if frames > 0 and isinstance(written["frame_pulses"], int):
                table = {"pulses": frames * written["frame_pulses"]} | table
    sensor = validated(Sensor, given, "sensor.")
    radar = validated(Radar, {"multiplex": "tdm"} | written, "radar.")
    for warning in _unlikely(sensor, radar):
        log.warning("%s", warning)
    if isinstance(sides := table.get("array", {}), dict):
        table = table | {"array": _board_array(sensor, sides)}
    array = validated(MimoArray, table["array"], "array.")
    try:
        check_turns(sensor, radar.multiplex, array)
    except ValueError as error:
        raise InputError(str(error)) from None
    if sensor.board:
        _check_on_board(sensor, array)
    implied: Table = {"multiplex": "tdm", "gates": sensor.gates, "gate_m": sensor.gate_m}
    implied |= _turns(sensor, radar, array)
    prf_hz = sensor.prf_hz(radar.multiplex, array.tx.size)
    resolved = {"sensor": given, "radar": implied | written}
    return {"prf_hz": prf_hz} | _with_bodies(table, folder) | resolved


def board_of(sensor: Sensor) -> Board | None:
    """The one that it names."""
    return board(cast(BoardName, _board_name(sensor.board))) if sensor.board else None


def antenna_numbers(sensor: Sensor, array: MimoArray) -> tuple[list[int], list[int]]:
    """The board's number for each transmitter and each receiver of `[array]`."""
    return sorted(sensor.tx_order or range(array.tx.size)), list(
        sensor.rx_order or range(array.rx.size)
    )


def configured_keys(sensor: Table, path: Path) -> Table:
    """The `[capture]` keys that a sensor's configuration stands for."""
    from mimobeam.capture.config.dialects import read_config

    chosen = {key: sensor.get(key) for key in ("profile", "subframe")}
    for key, value in chosen.items():
        if value is not None and (type(value) is not int or value < 0):
            raise InputError(f"sensor.{key} = {value!r:.60}: should be a whole number from 0")
    try:
        hints = {"board": sensor.get("board"), "tx_order": sensor.get("tx_order")}
        return read_config(path, **chosen, **hints, raw=False)
    except InputError as error:
        raise InputError(str(error).replace("capture.", "sensor.")) from None


def _board_name(given: Any) -> str:
    if (name := str(given).strip().lower()) not in get_args(BoardName):
        raise InputError(f"sensor.board = {given!r:.60}: {suggestion(name, get_args(BoardName))}")
    return name


def _configured(path: Path, given: Table) -> tuple[Table, Table, int]:
    """The keys of `[sensor]` and of `[radar]`, and the number of frames or else -1."""
    keys = configured_keys(given, path)
    axes = keys.get("axes", ("frame", "pulse", "tx", "rx", "sample"))
    lengths, chirp = dict(zip(axes, keys["shape"], strict=True)), keys["chirp"]
    if "period_us" in given:  # the user's timing replaces all of the configuration's
        chirp.pop("starts_us", None)
    # Only Infineon's files name their axes, and its ADCs are real.
    found = {"real": "axes" in keys} | keys | chirp | {"samples": lengths["sample"]}
    period_ms = chirp.get("frame_period_ms")
    radar = {
        "carrier_ghz": chirp.get("carrier_ghz"),
        "frame_pulses": lengths["pulse"],
        "frame_period_s": period_ms and period_ms / 1e3,
    }
    sensor = {key: found[key] for key in (*_CHIRP_KEYS, *_TURN_KEYS) if found.get(key)}
    return sensor, {key: value for key, value in radar.items() if value}, lengths["frame"]


def _board_array(sensor: Sensor, given: Table) -> Table:
    """The sides that are given, and the board's for the rest."""
    if not (given or sensor.board):
        raise InputError("array is missing; give [array], or name sensor.board")
    array = dict(given)
    for side, order in ("tx", sensor.tx_order), ("rx", sensor.rx_order):
        if (layout := board_of(sensor)) and side not in given:
            numbers = sorted(order or range(len(getattr(layout, side))))
            _check_numbers(sensor, side, numbers)
            array[side] = {"positions": layout.positions(side, numbers)}
    return array


def _unlikely(sensor: Sensor, radar: Radar) -> list[str]:
    """Warnings of a chirp in the wrong unit, or for another board. An impossible one is refused."""
    chirp = {key: getattr(sensor, key) for key in _CHIRP_KEYS if key != "samples"}
    if radar.carrier_ghz is None:
        return check_chirp(chirp, sensor.samples, prefix="sensor.")
    renamed = "sensor.carrier_ghz", "radar.carrier_ghz"
    try:
        found = check_chirp(
            chirp | {"carrier_ghz": radar.carrier_ghz}, sensor.samples, None, "sensor."
        )
    except InputError as error:
        raise InputError(str(error).replace(*renamed)) from None
    found = [text.replace(*renamed) for text in found if not text.startswith(renamed[0])]
    source = sensor.config or "radar.carrier_ghz"
    if sensor.board and (
        text := wrong_band(cast(BoardName, sensor.board), radar.carrier_ghz, source)
    ):
        found.append(text.replace("capture.board", "sensor.board"))
    return found


def _check_on_board(sensor: Sensor, array: MimoArray) -> None:
    for side, numbers in zip(("tx", "rx"), antenna_numbers(sensor, array), strict=True):
        _check_numbers(sensor, side, numbers)


def _check_numbers(sensor: Sensor, side: str, numbers: list[int]) -> None:
    if numbers[-1] >= len(getattr(board_of(sensor), side)):
        raise InputError(f"the {sensor.board} has no {side} {numbers[-1]}, counting from 0")


def _turns(sensor: Sensor, radar: Radar, array: MimoArray) -> Table:
    """`radar.tx_delays`, where the sensor's own keys make the transmitters' turns uneven."""
    if not sensor.sets_turns:
        return {}
    size = array.tx.size
    delays = CodeDecoder(sensor.codes(size), sensor.starts(radar, size)).starts
    if radar.tx_delays is not None and (
        len(radar.tx_delays) != size or not np.allclose(radar.tx_delays, delays)
    ):
        raise InputError(
            f"radar.tx_delays = {list(radar.tx_delays)}, but [sensor] gives "
            f"{delays.round(6).tolist()}: leave it out"
        )
    return {} if np.allclose(delays, np.arange(size) / size) else {"tx_delays": delays.tolist()}


def _with_bodies(table: Table, folder: Path) -> Table:
    counts: list[int] = []

    def filled(source: Any, name: str) -> Any:
        body = source.get("body") if isinstance(source, dict) else None
        if not isinstance(body, str) or body.strip().lower() in BODIES:
            return source
        if (path := local_path(body, folder).absolute()).is_file():
            counts.append(len(rows := read_scatterers(path)))
            if sum(counts) > MAX_ECHOES:  # before any more files are read
                raise InputError(
                    f"with {name}.body, the scene is over the limit of {MAX_ECHOES:,} scatterers"
                )
            return source | {"body": str(path), "scatterers": pack_scatterers(rows)}
        if "scatterers" in source:  # a stored scenario, away from its file
            return source
        raise InputError(
            f"{name}.body = {body!r:.200} is not {', '.join(BODIES)}, and there is no file {path}"
        )

    changed = {"target": filled(table["target"], "target")} if "target" in table else {}
    for key in "targets", "interferers":
        if isinstance(table.get(key), list):
            changed[key] = [filled(source, f"{key}.{n}") for n, source in enumerate(table[key])]
    return table | changed
