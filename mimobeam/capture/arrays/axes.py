"""Giving a stored array its meaning: what each axis is, and how its numbers make samples."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from beamformer import InputError
from beamformer.types import Tensor
from dsp.frontend.stage import PulseLayout
from mimobeam.capture.arrays.variable import Variable, reading
from mimobeam.capture.segment import Read, Segment, Span
from mimobeam.settings.capture import Capture
from mimobeam.support.formatting import counted

_ORDER = ("frame", "pulse", "channel", "tx", "rx", "sample", "gate", "iq")


def array_segment(name: str, variable: Variable, capture: Capture, channels: int | None) -> Segment:
    """One array. `channels`, where known, tells the axes of a plain matrix of snapshots."""
    shape = _shape(name, variable, capture)
    axes = _axes(name, variable, shape, capture, channels)
    lengths = dict(zip(axes, shape, strict=True))
    if lengths.get("iq", 2) != 2:
        raise InputError(f"{name} holds {variable}: its iq axis has length {lengths['iq']}, not 2")
    present = [axes.index(axis) for axis in _ORDER if axis in axes]
    pulse = PulseLayout(
        channels=math.prod(lengths.get(axis, 1) for axis in ("channel", "tx", "rx")),
        tx=None if "channel" in axes else lengths.get("tx", 1),
        samples=lengths.get("sample", lengths.get("gate")),
        real=_is_real(name, variable, axes, capture),
        compressed="gate" in axes,
    )

    @contextmanager
    def open_file() -> Iterator[Read]:
        def read(frames: slice, pulses: slice) -> Tensor:
            index = tuple({"frame": frames, "pulse": pulses}.get(a, slice(None)) for a in axes)
            with reading(name):
                values = _samples(stored(index).transpose(present), capture, pulse.real)
            counts = frames.stop - frames.start, pulses.stop - pulses.start
            return values.reshape(*counts, pulse.channels, -1)

        assert variable.reader is not None
        with variable.reader(shape) as stored:
            yield read

    frames, pulses = lengths.get("frame", 1), lengths.get("pulse", 1)
    if not variable.gaps:
        return Segment(frames, pulses, pulse, open_file)
    spans = tuple(_spans(name, variable, axes, frames * pulses))
    warning = f"{name} has {counted(len(spans) - 1, 'gap')}, with {spans[-1].lost:,} pulses lost"
    return Segment(frames, pulses, pulse, open_file, (warning,), spans)


def _shape(name: str, variable: Variable, capture: Capture) -> tuple[int, ...]:
    if capture.shape is None:
        dropped = len(capture.axes or ()) - len(variable.shape)  # MATLAB drops trailing ones
        return variable.shape + (1,) * dropped * (capture.format == "mat")
    size, known = math.prod(variable.shape), abs(math.prod(capture.shape))
    shape = tuple(size // known if length == -1 else length for length in capture.shape)
    if math.prod(shape) != size:
        product = " × ".join(str(length) for length in capture.shape if length > 0)
        raise InputError(
            f"{name} holds {variable}, {size} values, which do not fit "
            f"capture.shape = {list(capture.shape)}: {product} = {known}"
        )
    return shape


def _axes(
    name: str, variable: Variable, shape: tuple[int, ...], capture: Capture, channels: int | None
) -> tuple[str, ...]:
    if capture.axes is not None and len(capture.axes) == len(shape):
        return capture.axes
    if capture.axes is None and len(shape) == 2:
        if capture.format == "sigmf" or shape[0] != shape[1] == channels:
            return "pulse", "channel"
        if shape[1] != shape[0] == channels:
            return "channel", "pulse"
    given = f", not {len(capture.axes)}" if capture.axes else ""
    raise InputError(
        f"{name} holds {variable}: capture.axes must name its {len(shape)} axes{given}, "
        f"from {', '.join(_ORDER)}. capture.shape can split an axis."
    )


def _is_real(name: str, variable: Variable, axes: tuple[str, ...], capture: Capture) -> bool:
    """Only the range FFT makes complex gates of real samples."""
    is_complex = variable.kind.startswith("complex")
    if is_complex and "iq" in axes:
        raise InputError(f"{name} is complex already, so it cannot have an iq axis")
    if is_complex or "iq" in axes:
        return False
    if "sample" not in axes:
        raise InputError(
            f"{name} is real-valued ({variable}), and a beamformer needs complex samples. In "
            "capture.axes, name iq if an axis holds I and Q, or sample if one is an ADC's fast time"
        )
    if capture.iq_swap:
        raise InputError(f"capture.iq_swap is set, but {name} is real-valued and has no iq axis")
    return True


def _spans(name: str, variable: Variable, axes: tuple[str, ...], pulses: int) -> Iterator[Span]:
    rows, rest = divmod(variable.shape[0], pulses)  # of the file, in a pulse
    slow = tuple(axis for axis in ("frame", "pulse") if axis in axes)
    if rest or axes[: len(slow)] != slow or any(n % rows for gap in variable.gaps for n in gap):
        raise InputError(f"{name} has a gap in mid-pulse, as capture.axes and shape divide it")
    start = lost = 0
    for row, missing in variable.gaps:
        yield Span(start, row // rows, lost)
        start, lost = row // rows, lost + missing // rows
    yield Span(start, pulses, lost)


def _samples(values: np.ndarray, capture: Capture, real: bool) -> Tensor:
    """Floats or complex numbers that hold the values exactly; the array itself if it will do."""
    recoded = capture.unsigned16 or capture.offset_binary
    if values.dtype.names:
        parts = [values[name] for name in values.dtype.names]
    elif values.dtype.kind == "c":
        parts = [values.real, values.imag]
    else:
        parts = [values] if real else [values[..., 0], values[..., 1]]
    single = recoded or np.can_cast(parts[0].dtype, np.float32)
    floats, complexes = (np.float32, np.complex64) if single else (np.float64, np.complex128)
    if values.dtype.kind == "c" and not (recoded or capture.iq_swap):
        return values.astype(complexes, copy=False)
    words = np.empty((*parts[0].shape, len(parts)), floats)
    with np.errstate(all="ignore"):
        for index, part in enumerate(parts[::-1] if capture.iq_swap else parts):
            words[..., index] = part
    if recoded:
        _recode(words, capture)
    return (words if real else words.view(complexes))[..., 0]


def _recode(words: np.ndarray, capture: Capture) -> None:
    if (words > 65535).any():
        key = "unsigned16" if capture.unsigned16 else "offset_binary"
        raise InputError(f"capture.{key} is set, but {np.nanmax(words):g} is no 16-bit word")
    if capture.unsigned16:
        np.subtract(words, 65536, out=words, where=words >= 32768)
    else:  # a word that was read as signed has wrapped round
        words += np.where(words < 0, np.float32(32768), np.float32(-32768))
