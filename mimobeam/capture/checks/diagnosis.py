"""Signs that a capture is read wrongly, or is damaged. `inspect`, `run` and `detect` share them."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from beamformer import InputError
from beamformer.types import Tensor
from mimobeam.capture.checks import layout_search
from mimobeam.capture.checks.array_check import wrong_array
from mimobeam.capture.checks.shape_search import other_shape
from mimobeam.capture.raw.layout import RAW_AXES
from mimobeam.capture.reader import CaptureReader
from mimobeam.support.formatting import counted

# Enough to find the strong returns, and few enough to take milliseconds.
_EXAMINED_PULSES, _EXAMINED_VALUES, _RETURNS = 128, 2**19, 10
_TRIAL_PULSES, _TRIAL_RETURNS = 8, 3
_DEAD_DB = 25.0
_ZERO_RUN = 16  # samples; a lost DCA1000 packet leaves 91 or more


def diagnose(reader: CaptureReader, whole: bool = False) -> list[str]:
    """Warnings, from the first frame. With `whole`, damage is looked for in every frame."""
    pulses = int(np.clip(_EXAMINED_VALUES // reader.front_end.pulse.values, 1, _EXAMINED_PULSES))
    # Samples from Python may come frame by frame, so a few pulses are tried first.
    if reader.capture.format == "samples":
        few = reader.head(min(pulses, _TRIAL_PULSES))
        if not (_misread(reader, few, _TRIAL_RETURNS) or _damage(reader, [few])):
            return []
    chirps = reader.head(pulses)
    found = _misread(reader, chirps, _RETURNS)
    pieces = (piece.reshape(-1, *piece.shape[2:]) for piece in reader) if whole else [chirps]
    return ([found] if found else []) + _damage(reader, pieces)


def _misread(reader: CaptureReader, chirps: Tensor, returns: int) -> str | None:
    """The first cause that shows, since a wrong layout also spoils every later test."""
    capture, chirps = reader.capture, finite(chirps)
    if not chirps.any():
        return None
    if capture.format == "dca1000":
        found = layout_search.better_raw_layout(reader, chirps)
        if shape := other_shape(reader):
            warning, samples = shape
            found = warning if not found or _reads_well(reader, samples) else found
    else:
        found = unsigned_words(chirps) or layout_search.better_axis(capture, chirps)
    found = found or layout_search.mirrored_range(capture, chirps)
    found = found or layout_search.mismatched_replica(capture, reader.front_end.replica, chirps)
    return found or wrong_array(reader, reader.front_end.cube(chirps), returns)


def _reads_well(reader: CaptureReader, samples: int) -> bool:
    """Chirps of the wrong length can look like words in the wrong order, and the reverse."""
    slots, channels = reader.front_end.slots, reader.front_end.pulse.channels
    shape = -1, _TRIAL_PULSES, slots, channels // slots, samples
    with suppress(InputError):
        trial = reader.changed({"axes": RAW_AXES, "shape": shape})
        return not layout_search.better_raw_layout(trial, trial.head(_TRIAL_PULSES))
    return False


def finite(values: Tensor) -> Tensor:
    """With zero for NaN, infinity and what would overflow, and scaled into single precision."""
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(np.abs(values)), values, 0)
    largest = np.abs(values).max(initial=0)
    return values / largest if largest > 1e12 or 0 < largest < 1e-12 else values


def unsigned_words(chirps: np.ndarray) -> str | None:
    """Words that were read as unsigned are whole, never negative, and reach the upper half."""
    if chirps.real.min() < 0:
        return None
    words = np.stack([chirps.real, chirps.imag]) if np.iscomplexobj(chirps) else chirps
    if not (words.min() >= 0 and 32768 <= words.max() <= 65535) or (words % 1).any():
        return None
    if np.median(np.abs(words - 32768)) < 2**14:
        return "the values look like 16-bit words around 32768: set capture.offset_binary = true"
    return (
        f"the values look like unsigned 16-bit words (none is negative; the largest is "
        f"{words.max():.0f}): set capture.unsigned16 = true"
    )


def _damage(reader: CaptureReader, pieces: Iterable[Tensor]) -> list[str]:
    """Dead channels, zero-filled gaps and NaN, in pieces of (pulses, channels, samples)."""
    array = reader.array
    power = np.zeros(array.channels)
    first, gaps, broken = 0, _FaultCount(), _FaultCount()
    for chirps in pieces:
        usable = np.asarray(np.isfinite(chirps).all(axis=(1, 2)))
        broken.add(first, ~usable)
        with np.errstate(all="ignore"):
            varying = chirps[usable]
            if varying.shape[2] > 1:  # a dead receiver may still have an offset
                varying = varying - varying.mean(axis=2, keepdims=True)
            power += np.square(np.abs(varying), dtype=float).sum(axis=(0, 2))
        zero = chirps == 0
        # Some gates may be blanked on purpose, so only a pulse with none left counts.
        zero_filled = _has_run(zero.all(axis=2, keepdims=True) if reader.compressed else zero)
        alive = (~zero).any(axis=(0, 2)) | (power > 0) | zero_filled.all()
        gaps.add(first, (zero_filled & alive).any(axis=1))
        first += len(chirps)
    found = []
    with np.errstate(all="ignore"):
        dead = np.flatnonzero(power <= np.quantile(power, 0.75) * 10 ** (-_DEAD_DB / 10))
    if broken.count < first and not power.any():
        return ["no channel carries a signal: every chirp is constant"]
    if len(dead) and broken.count < first:
        names = ", ".join("tx {} rx {}".format(*divmod(n, array.rx.size)) for n in dead[:8])
        found.append(
            f"{counted(len(dead), 'dead channel')}, {_DEAD_DB:g} dB or more under the rest: {names}"
        )
    if gaps.count:
        found.append(f"runs of zeros in {gaps}: lost packets are zero-filled like this")
    if broken.count:
        found.append(f"NaN or infinity in {broken}")
    return found


class _FaultCount:
    """How many pulses have some fault, and the first of them."""

    count = first = 0

    def add(self, first: int, faulty: np.ndarray) -> None:
        if not self.count:
            self.first = first + int(faulty.argmax())
        self.count += int(faulty.sum())

    def __str__(self) -> str:
        return f"{counted(self.count, 'pulse')}, from pulse {self.first}"


def _has_run(zero: np.ndarray) -> np.ndarray:
    """For each pulse and channel: is there a long run of zeros? Gated data needs a whole pulse."""
    if zero.shape[2] == 1:
        return np.broadcast_to(zero.all(axis=1), zero.shape[:2])
    length = min(_ZERO_RUN, zero.shape[2])
    if zero.sum(axis=2).max() < length:
        return np.zeros(zero.shape[:2], bool)
    counts = np.pad(zero, [(0, 0), (0, 0), (1, 0)]).cumsum(axis=2)
    return (counts[..., length:] - counts[..., :-length] == length).any(axis=2)
