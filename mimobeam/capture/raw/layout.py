"""Where each sample lies in a DCA1000's stream of 16-bit words (TI's report SWRA581)."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Annotated

import numpy as np

from beamformer import InputError
from beamformer.types import Tensor
from dsp.frontend.stage import PulseLayout
from mimobeam.settings.capture import MAX_PULSE_CHIRPS, MAX_PULSE_VALUES, Capture, Skip

RAW_AXES = ("frame", "pulse", "tx", "rx", "sample")

_CACHED_GROUPS = 2**14


def chirp_bytes(lanes: int, receivers: int, samples: int, real: bool) -> int:
    """Four lanes are one for each receiver, and carry zeros for one that is switched off."""
    return (4 if lanes == 4 else receivers) * samples * (2 if real else 4)


class RawLayout:
    """The arithmetic of a raw stream, from a resolved `[capture]` table.

    Attributes:
        frames: How many are configured, or -1.
        loops: The pulses in a frame, or -1 if the stream is one frame.
        starts: Where each chirp's samples begin in a pulse, in bytes.
    """

    def __init__(self, capture: Capture) -> None:
        self.frames, self.loops, tx, rx, samples = _lengths(capture)
        if capture.endless and self.loops < 1:  # a stream has no size to work them out from
            raise InputError("a live DCA1000 needs the loops in a frame in capture.shape, not -1")
        self._capture, self.skip = capture, capture.skip or Skip()
        self.pulse = PulseLayout(tx * rx, tx, samples, bool(capture.real))
        if self.pulse.values > MAX_PULSE_VALUES or tx > MAX_PULSE_CHIRPS:
            raise InputError(
                f"a pulse of {self.pulse} is over the limit of {MAX_PULSE_VALUES} values "
                f"or {MAX_PULSE_CHIRPS} chirps"
            )
        self._floats = np.empty(0, np.float32)
        self._receivers = list(capture.rx_order or range(rx))
        self.chirp_bytes = chirp_bytes(capture.lanes or 2, rx, samples, self.pulse.real)
        if capture.lanes == 4 and max(self._receivers) > 3:
            raise InputError(
                f"four lanes carry receivers 0 to 3, not receiver {max(self._receivers)}"
            )
        if capture.lanes == 2 and self.chirp_bytes % 8:
            together = "fours" if self.pulse.real else "pairs"
            raise InputError(
                f"two lanes carry samples in {together}, but a chirp has {rx} × {samples}"
            )
        if capture.real and capture.iq_swap:
            raise InputError("capture.iq_swap means nothing with capture.real = true")
        self.header_bytes = capture.chirp_header_bytes or 0
        gaps = self.skip.before_chirps or (0,) * tx
        if len(gaps) != tx:
            raise InputError(f"capture.skip.before_chirps has {len(gaps)} entries for {tx} chirps")
        ends = list(accumulate(gap + self.header_bytes + self.chirp_bytes for gap in gaps))
        self.starts = [end - self.chirp_bytes for end in ends]
        self.pulse_bytes = ends[-1] + self.skip.after_pulse

    @property
    def frame_bytes(self) -> int:
        """With the headers, and whatever is skipped."""
        return self.skip.before_frame + self.loops * self.pulse_bytes + self.skip.after_frame

    def arithmetic(self) -> str:
        """How a frame's size comes about."""
        tx, samples, size = self.pulse.tx or 1, self.pulse.samples or 1, 4 - 2 * self.pulse.real
        others = self.frame_bytes - self.loops * tx * self.chirp_bytes
        return (
            f"a frame is {self.loops} loops × {tx} tx × {self.chirp_bytes // samples // size} rx × "
            f"{samples} samples × {size} bytes"
            f"{f' + {others} of headers and other chirps' if others else ''} = "
            f"{self.frame_bytes} bytes"
        )

    def decode(self, data: np.ndarray) -> Annotated[Tensor, "pulses channels samples"]:
        """Whole pulses, given as bytes, in single precision. The next call may overwrite them."""
        capture, samples = self._capture, self.pulse.samples or 1
        lanes = capture.lanes or 2
        words = self._words(data.reshape(-1, self.pulse_bytes))
        # Each lane sends two words in its turn, which are I and Q. The card stores the lanes' first
        # words, then their second ones; a recorder that reorders gives each lane's two together.
        if capture.reordered:
            parts = words.reshape(-1, lanes, 2).transpose(0, 2, 1)
        else:
            parts = words.reshape(-1, 2, lanes)
        if capture.real:
            values: Tensor = np.ascontiguousarray(parts, np.float32)
        else:
            values = self._as_pairs(parts[:, ::-1] if capture.iq_swap else parts).view(np.complex64)
        if lanes == 4:  # one sample after another
            values = values.reshape(-1, samples, 4).transpose(0, 2, 1)[:, self._receivers]
        return values.reshape(-1, self.pulse.channels, samples)

    def _words(self, pulses: np.ndarray) -> np.ndarray:
        """The samples alone, as signed words."""
        if self.pulse_bytes > len(self.starts) * self.chirp_bytes:
            pulses = np.hstack([pulses[:, at : at + self.chirp_bytes] for at in self.starts])
        words = pulses.view("<i2")
        if spare := 16 - (self._capture.bits or 16):  # the sign is in the highest bit in use
            words = words << spare
        if self._capture.offset_binary:
            words = words ^ np.int16(-32768)
        return words >> spare if spare else words

    def _as_pairs(self, parts: Annotated[np.ndarray, "groups 2 lanes"]) -> np.ndarray:
        """(groups, lanes, 2), as floats. NumPy is slow over short axes, so they are looped over."""
        if self._floats.size < parts.size:  # fresh memory would cost more than the work
            self._floats = np.empty(parts.size, np.float32)
        source = parts.transpose(0, 2, 1)
        floats = self._floats[: parts.size].reshape(source.shape)
        if source.flags.c_contiguous:
            floats[...] = source
            return floats
        for at in range(0, len(source), _CACHED_GROUPS):
            some = source[at : at + _CACHED_GROUPS]
            pairs = np.empty(some.shape, some.dtype)
            for lane, part in np.ndindex(some.shape[1:]):
                pairs[:, lane, part] = some[:, lane, part]
            floats[at : at + _CACHED_GROUPS] = pairs
        return floats


def _lengths(capture: Capture) -> tuple[int, ...]:
    """The lengths of `RAW_AXES`. Whatever the axes say, the lanes decide the file's order."""
    if capture.lanes is None or capture.shape is None:
        raise InputError(
            "a DCA1000 file does not describe itself: give capture.config, or capture.lanes "
            "and capture.shape = [loops, tx, rx, samples]"
        )
    by_count = {3: ("pulse", "rx", "sample"), 4: RAW_AXES[1:], 5: RAW_AXES}
    axes: Sequence[str] = capture.axes or by_count.get(len(capture.shape), ())
    given = dict(zip(axes, capture.shape, strict=False))
    lengths = {"frame": -1, "tx": 1} | given
    if set(lengths) != set(RAW_AXES) or min(lengths[axis] for axis in RAW_AXES[2:]) < 1:
        raise InputError(
            f"capture.shape = {list(capture.shape)} must give the loops in a frame, tx, rx and "
            "samples of a DCA1000 file; only the frames or the loops may be -1"
        )
    return tuple(lengths[axis] for axis in RAW_AXES)
