"""`capture.calibration` from a file of arrays or of text, or TI's `compRangeBiasAndRxChanPhase`."""

import logging
import re
from pathlib import Path

import numpy as np

from beamformer import InputError
from beamformer.model.geometry import MAX_CHANNELS
from mimobeam.capture.antennas import Side
from mimobeam.capture.arrays.formats import listing, variables
from mimobeam.capture.calibration.number_tables import parse_factors
from mimobeam.capture.files.kinds import file_kind
from mimobeam.settings.boards import board
from mimobeam.settings.capture import Calibration, Capture
from mimobeam.settings.text import local_path, read_text
from mimobeam.settings.validation import validated

log = logging.getLogger("mimobeam")

_COMMAND = "compRangeBiasAndRxChanPhase"
_LINE = re.compile(rf"^[^\S\n]*{_COMMAND}\b([^%#\n]*)", re.I | re.M)
_ROTATION = re.compile(r"^[^\S\n]*antPhaseRot\b([^%#\n]*)", re.I | re.M)


def read_factors(given: str, folder: Path, capture: Capture, tx: Side, rx: Side) -> Calibration:
    """A factor for each channel that is kept.

    Args:
        given: A path, or TI's line itself.
        folder: What a path is relative to.
        capture: Whose board's signs are in TI's factors already.
        tx: The transmitters.
        rx: The receivers.
    """
    if _LINE.match(given):
        return _from_line(given, "capture.calibration", capture, tx, rx)
    path = local_path(given, folder)
    kind = file_kind(path)
    if kind == "config":
        return _from_line(read_text(path), str(path), capture, tx, rx)
    size = len(tx.kept), len(rx.kept)
    if kind in ("npy", "npz", "mat", "hdf5"):
        factors = _from_arrays(path, kind, *size)
    elif kind is None:
        try:
            factors = parse_factors(read_text(path), *size)
        except InputError as error:
            raise InputError(f"capture.calibration: {path}: {error}") from None
    else:
        raise InputError(
            f"capture.calibration: {path} is not a .npy, .npz, .mat, HDF5 or CSV file, "
            f"nor a configuration with a {_COMMAND} line"
        )
    factors = factors.squeeze()
    return _calibration((factors.T if factors.shape == size[::-1] != size else factors).ravel())


def _calibration(factors: np.ndarray, bias_m: float = 0.0) -> Calibration:
    table = {"re": factors.real.tolist(), "im": factors.imag.tolist(), "range_bias_m": bias_m}
    return validated(Calibration, table, "capture.calibration.")


def _from_arrays(path: Path, kind: str, tx: int, rx: int) -> np.ndarray:
    found = variables(path, kind)
    fitting = [item for item in found.values() if item.size == tx * rx <= MAX_CHANNELS]
    if len(fitting) != 1:
        raise InputError(
            f"capture.calibration needs one array of {tx} tx × {rx} rx = {tx * rx} factors, "
            f"but {path} holds:{listing(found) or ' nothing'}"
        )
    return fitting[0].corner().astype(complex)


def _from_line(text: str, where: str, capture: Capture, tx: Side, rx: Side) -> Calibration:
    """The range bias, then a real and an imaginary part for each pair of the device's antennas."""
    lines = _LINE.findall(text)
    if not lines:
        raise InputError(f"{where} has no {_COMMAND} line to calibrate with")
    bias_m, *parts = _numbers(lines[-1], f"{where}: {_COMMAND}")
    receivers = 3 if len(parts) == 12 else 4  # the low-power devices have 2 × 3
    transmitters, rest = divmod(len(parts), 2 * receivers)
    if rest or max(tx.kept) >= transmitters or max(rx.kept) >= receivers:
        raise InputError(
            f"{where}: {_COMMAND} has {len(parts)} values after the range bias, which are not two "
            f"for each pair of antennas up to tx {max(tx.kept)} and rx {max(rx.kept)}"
        )
    every = np.array(parts).view(complex).reshape(-1, receivers)
    factors = every[np.ix_(tx.kept, rx.kept)]
    signs = np.array(board(capture.board).rx_signs(rx.kept) if capture.board else [1])
    if not _is_default(every):
        # A measurement holds the receivers' inversions, with or without antPhaseRot: TI's demo
        # multiplies by that twice. The front end applies the board's, so here they must cancel.
        return _calibration((factors * signs).ravel(), bias_m)
    stated = _default_signs(text, where, every[0])[rx.kept]
    if capture.board and np.ptp(stated) and np.ptp(stated * signs):
        log.warning(
            "%s is not measured, and its signs %s are not those of the %s's receivers: it may be "
            "for another board. Those of the %s are used",
            *(where, stated.tolist(), capture.board, "board" if np.ptp(signs) else "line"),
        )
    factors = np.ones(factors.shape) * (1 if np.ptp(signs) else stated)
    return _calibration(factors.ravel(), bias_m)


def _is_default(factors: np.ndarray) -> bool:
    """A line that nobody measured has only 1 and -1, the same for each transmitter."""
    return bool(np.isin(factors[0], (1, -1)).all() and (factors == factors[0]).all())


def _default_signs(text: str, where: str, factors: np.ndarray) -> np.ndarray:
    """Each receiver's sign: the line's own, or antPhaseRot's if the line has only ones."""
    rotations = _ROTATION.findall(text)
    if rotations and (factors == 1).all():
        signs = _numbers(rotations[-1], f"{where}: antPhaseRot")[: len(factors)]
        factors = np.array(signs) if len(signs) == len(factors) else factors
    return np.where(factors.real < 0, -1, 1)


def _numbers(words: str, where: str) -> list[float]:
    try:
        return [float(word.replace("−", "-")) for word in words.split() or [""]]
    except ValueError:
        raise InputError(f"{where} takes numbers, with points for decimals") from None
