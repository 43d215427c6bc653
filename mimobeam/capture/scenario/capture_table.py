"""The `[capture]` keys that the files, the configuration and the board imply."""

import logging
from itertools import permutations
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beamformer import InputError
from mimobeam.capture.arrays.formats import chosen_variable
from mimobeam.capture.arrays.variable import in_memory
from mimobeam.capture.files.kinds import check_raw, file_kind, format_of
from mimobeam.capture.files.series import find_files
from mimobeam.capture.raw.files import measured_header_bytes, packet_keys
from mimobeam.capture.raw.layout import RAW_AXES
from mimobeam.settings.boards import board
from mimobeam.settings.capture import RAW_KEYS, Capture
from mimobeam.settings.text import Table, local_path
from mimobeam.settings.validation import validated

log = logging.getLogger("mimobeam")


def resolve(capture: Capture, folder: Path, samples: ArrayLike | None, cubes: bool) -> Capture:
    """With absolute paths, and all that is needed to read it without the configuration.

    The keys for frames are added only with `cubes`, that is, if the run carries every gate.
    """
    paths = find_files(capture.file, folder)
    kind = capture.format or _format(paths[0], capture)
    if kind == "dca1000":
        check_raw(paths)
    written = {key: getattr(capture, key) for key in capture.model_fields_set}
    written = {key: value for key, value in written.items() if value is not None}
    written |= {"file": [str(path) for path in paths], "format": kind}
    if capture.replica is not None:
        written |= _pulsed_keys(capture.replica, written.get("range_window", "none"), folder)
    config: Table = {}
    if capture.config:
        from mimobeam.capture.config.dialects import read_config

        path = local_path(capture.config, folder).absolute()
        hints = {"board": capture.board, "tx_order": capture.tx_order, "raw": kind == "dca1000"}
        config = read_config(path, capture.profile, capture.subframe, **hints)
        chirp = config.pop("chirp") | ({} if cubes else {"frame_period_ms": None})
        if capture.chirp.period_us:  # the user's timing replaces all of the configuration's
            chirp.pop("starts_us", None)
        chirp |= capture.chirp.model_dump(exclude_none=True)
        written |= {"config": str(path), "chirp": chirp}
    elif chosen := next((key for key in ("profile", "subframe") if key in written), None):
        raise InputError(f"capture.{chosen} chooses from capture.config, which is not given")
    if kind == "dca1000":
        return _raw(written, config)
    if unused := next((key for key in RAW_KEYS if written.get(key)), None):
        raise InputError(
            f"capture.{unused} is for a DCA1000's raw words, not for an array ({kind})"
        )
    if capture.lanes:
        log.warning("capture.lanes is not used: only a DCA1000's raw words have lanes")
    if config:
        written |= _array_keys(validated(Capture, written, "capture."), config, samples, cubes)
    return validated(Capture, written, "capture.")


def _format(path: Path, capture: Capture) -> str:
    """Raw words have no signature, so an unknown file with `config` or `lanes` is taken as raw."""
    if (capture.config or capture.lanes) and file_kind(path) is None:
        return "dca1000"
    return format_of(path)


def _pulsed_keys(replica: str, window: str, folder: Path) -> Table:
    if window != "none":
        raise InputError(
            f'capture.range_window = "{window}" is for the range FFT, which capture.replica '
            "replaces; for lower sidelobes, weight the replica itself"
        )
    return {"replica": str(local_path(replica, folder).absolute()), "range_window": "none"}


def _raw(written: Table, config: Table) -> Capture:
    for key in ("variable", "unsigned16"):
        if written.get(key):
            log.warning("capture.%s is not used: a DCA1000 file is one stream of signed words", key)
    if "axes" in config or (config and "lanes" not in config | written):
        raise InputError(
            f"{written['config']} is of a radar whose raw files cannot be read: Infineon's, "
            "TI's cascade, or a low-power device, whose RDIF stream scatters each sample's bits. "
            "Save the samples as an array; or, if they are plain LVDS words, set capture.lanes = 2"
        )
    if name := written.get("board"):
        if (lanes := board(name).lanes) is None:
            raise InputError(
                f"the {name} does not feed a DCA1000; save its samples as an array, "
                "such as a .npy or .mat file"
            )
        if config.get("lanes") == 4 > lanes and "lanes" not in written:
            log.warning(
                "%s interleaves the receivers, as four lanes do, but the %s has two. Say which "
                "holds: capture.lanes = 2 or capture.lanes = 4",
                *(written["config"], name),
            )
        config = config | {"lanes": lanes}
    if config.get("shape") and "shape" not in written:
        written = written | {"axes": RAW_AXES}
    capture = validated(Capture, config | written, "capture.")
    if capture.lanes == 4 and capture.iq_swap and "iq_swap" not in written:
        log.warning(
            "%s swaps I and Q, but it is not confirmed that four lanes then carry Q first. If "
            "ranges and angles come out mirrored, set capture.iq_swap = false",
            capture.config,
        )
    if capture.endless:
        return capture
    capture = capture.model_copy(update=packet_keys(capture))
    # The recorder may have taken the headers out. Skipped chirps have no spacing to measure.
    if "chirp_header_bytes" not in written and not capture.skip:
        capture = capture.model_copy(update={"chirp_header_bytes": measured_header_bytes(capture)})
    return capture


def _array_keys(capture: Capture, config: Table, samples: ArrayLike | None, cubes: bool) -> Table:
    """An array's words are decoded already, but a configuration may tell its axes and order."""
    if "tx_codes" in config and not capture.tx_codes:
        codes, plain = config["tx_codes"], np.eye(len(config["tx_order"]), dtype=int).tolist()
        raise InputError(
            f"{capture.config} codes the transmitters' phases. If the array holds the chirps as "
            f"they were sent, set capture.tx_codes = {codes}; "
            f"if it is decoded already, capture.tx_codes = {plain}"
        )
    lengths = {"tx": 1} | dict(zip(config.get("axes", RAW_AXES), config["shape"], strict=True))
    found = in_memory(samples) if samples is not None else None
    shape = capture.shape or (found or chosen_variable(Path(capture.file[0]), capture)).shape
    axes = capture.axes or _matching_axes(shape, lengths, config.get("axes"))
    keys: Table = {"axes": axes}
    stored = dict(zip(axes or (), shape, strict=False))
    if stored.get("gate", -1) in range(1, lengths["sample"]) and not capture.chirp.fft_length:
        keys["chirp"] = capture.chirp.model_copy(update={"fft_length": lengths["sample"]})
    loops = lengths["pulse"]
    if cubes and axes and "frame" not in stored and stored.get("pulse", 1) > loops > 1:
        at = axes.index("pulse")
        if shape[at] % loops == 0 and -1 not in shape:  # the configuration's frames, end to end
            keys["axes"] = (*axes[:at], "frame", *axes[at:])
            keys["shape"] = (*shape[:at], -1, loops, *shape[at + 1 :])
    for side in ("tx", "rx"):
        key = f"{side}_order"
        numbers = config[key]
        if getattr(capture, key) or not stored.get(side) == len(numbers) > 1:
            continue
        # The program that wrote the array may have sorted them.
        if capture.axes and numbers != sorted(numbers) and not capture.tx_codes:
            log.warning(
                "%s sends in the order %s, and the array is taken to be sorted. Say which it is: "
                "capture.tx_order = %s or capture.tx_order = %s",
                *(capture.config, numbers, numbers, sorted(numbers)),
            )
        elif capture.board or capture.tx_codes or not capture.axes:
            keys[key] = numbers
    return keys


def _matching_axes(
    shape: tuple[int, ...], lengths: dict[str, int], usual: list[str] | None
) -> tuple[str, ...] | None:
    """The maker's usual order of axes if it fits, or else the only one that does."""

    def fits(axes: tuple[str, ...]) -> bool:
        absent = all(lengths[axis] == 1 for axis in RAW_AXES[1:] if axis not in axes)
        pairs = zip(axes, shape, strict=True)
        return absent and all(axis == "frame" or lengths[axis] == n for axis, n in pairs)

    if len(shape) > len(RAW_AXES):
        return None
    if usual and len(shape) <= len(usual) and fits(tuple(usual[-len(shape) :])):
        return tuple(usual[-len(shape) :])
    wanted = [axis for axis in RAW_AXES if axis != "tx" or lengths["tx"] > 1 or len(shape) == 5]
    orders = [axes for axes in permutations(wanted, len(shape)) if fits(axes)]
    return orders[0] if len(orders) == 1 else None
