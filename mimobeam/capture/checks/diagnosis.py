"""Signs that a capture is read wrongly, or is damaged. `inspect`, `run` and `detect` share them."""

from collections.abc import Iterable

import numpy as np

from beamformer import InputError, MimoArray
from beamformer.types import Tensor
from dsp.frontend.stage import FrontEnd
from mimobeam.capture.checks import layout_search
from mimobeam.capture.checks.array_check import RETURNS, wrong_array
from mimobeam.capture.checks.layout_search import Reread
from mimobeam.capture.checks.shape_search import other_shape
from mimobeam.capture.raw.layout import RAW_AXES
from mimobeam.capture.reader import CaptureReader
from mimobeam.settings.capture import Capture
from mimobeam.support.formatting import counted

_EXAMINED_PULSES = 128
_TRIAL_PULSES, _TRIAL_RETURNS = 8, 3
_EXAMINED_VALUES = 2**19
_DEAD_DB = 25.0
_ZERO_RUN = 16  # samples; a lost DCA1000 packet leaves 91 or more


def diagnose(reader: CaptureReader, whole: bool = False) -> list[str]:
    """Warnings, from the capture's first frame.

    Args:
        reader: Of files, or of an array from Python.
        whole: Look for damage in every frame.
    """
    capture = reader.capture

    def reread(changed: Capture, pulses: int) -> Tensor:
        return CaptureReader(changed, reader.array).head(pulses)

    pulses = examined_pulses(reader.front_end)
    if capture.format == "samples":  # it may come frame by frame, so a glance must first show cause
        few = reader.head(min(pulses, _TRIAL_PULSES))
        found = misreads(capture, reader.array, reader.front_end, few, reread, None, _TRIAL_RETURNS)
        if not (found or damage([few], reader.array, reader.compressed)):
            return []
    chirps = reader.head(pulses)
    stored = _stored(reader) if capture.format == "dca1000" else None
    found = misreads(capture, reader.array, reader.front_end, chirps, reread, stored)
    pieces = (piece.reshape(-1, *piece.shape[2:]) for piece in reader) if whole else [chirps]
    return found + damage(pieces, reader.array, reader.compressed)


def _stored(reader: CaptureReader) -> Tensor:
    """The first pulses, before any channel is chosen, as (pulses, channels, samples)."""
    segment = reader.segments[0]
    with segment.open() as read:
        return np.concatenate(read(*next(segment.groups()).pieces[0]))


def examined_pulses(front_end: FrontEnd) -> int:
    """Enough to find the strong returns, and few enough to take milliseconds."""
    return int(np.clip(_EXAMINED_VALUES // front_end.pulse.values, 1, _EXAMINED_PULSES))


def misreads(
    capture: Capture,
    array: MimoArray,
    front_end: FrontEnd,
    chirps: Tensor,
    reread: Reread,
    stored: Tensor | None = None,
    returns: int = RETURNS,
) -> list[str]:
    """The first cause that shows, since a wrong layout also spoils every later test.

    Args:
        capture: As declared.
        array: As declared.
        front_end: Of those two.
        chirps: The first frame, or its start, as (pulses, channels, samples).
        reread: Gives the same pulses as other settings would have them.
        stored: Of a raw stream: its first pulses, before any channel is chosen.
        returns: How many of the strongest are held against the array.
    """
    chirps = finite(chirps)
    if not chirps.any():
        return []
    if capture.format == "dca1000":
        found = layout_search.better_raw_layout(capture, array.rx.size, chirps, reread)
        if stored is not None and (shape := other_shape(capture, front_end.pulse, stored)):
            warning, samples = shape
            if not found or _reads_well(capture, array, front_end, samples, reread):
                found = warning
    else:
        found = unsigned_words(chirps) or layout_search.better_axis(capture, chirps)
    found = found or layout_search.mirrored_range(capture, chirps)
    found = found or layout_search.mismatched_replica(capture, front_end.replica, chirps)
    found = found or wrong_array(front_end.cube(chirps), array, capture, front_end, returns)
    return [found] if found else []


def _reads_well(
    capture: Capture, array: MimoArray, front_end: FrontEnd, samples: int, reread: Reread
) -> bool:
    """Chirps of the wrong length can look like words in the wrong order, and the reverse."""
    shape = (
        -1,
        _TRIAL_PULSES,
        front_end.slots,
        front_end.pulse.channels // front_end.slots,
        samples,
    )
    trial = capture.model_copy(update={"axes": RAW_AXES, "shape": shape})
    try:
        chirps = reread(trial, shape[1])
    except InputError:
        return False
    return not layout_search.better_raw_layout(trial, array.rx.size, chirps, reread)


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


def damage(pieces: Iterable[Tensor], array: MimoArray, compressed: bool = False) -> list[str]:
    """Dead channels, zero-filled gaps and values that are not finite.

    Args:
        pieces: Each (pulses, channels, samples).
        array: Names the channels.
        compressed: The samples are gates, of which some may be blanked on purpose.
    """
    power = np.zeros(array.channels)
    first, gaps, broken = 0, _Pulses(), _Pulses()
    for chirps in pieces:
        usable = np.asarray(np.isfinite(chirps).all(axis=(1, 2)))
        broken.add(first, ~usable)
        with np.errstate(all="ignore"):
            varying = chirps[usable]
            if varying.shape[2] > 1:  # a dead receiver may still have an offset
                varying = varying - varying.mean(axis=2, keepdims=True)
            power += np.square(np.abs(varying), dtype=float).sum(axis=(0, 2))
        zero = chirps == 0
        zero_filled = _has_run(zero.all(axis=2, keepdims=True) if compressed else zero)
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


class _Pulses:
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
