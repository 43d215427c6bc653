"""The front end: from ADC samples to range gates. Files, live boards and scenes all feed it."""

from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamformer.model.radar import Taper
from beamformer.types import Cube, Tensor, Vector
from dsp.frontend import compression
from dsp.frontend.clutter import static_part, without_clutter
from dsp.frontend.codes import CodeDecoder

Chirps = Annotated[Tensor, "frames pulses channels samples"]
Gates = int | slice  # as an index: a number takes one gate, and drops the gates' axis


class PulseLayout(NamedTuple):
    """What one pulse holds. Its channels are the receivers of each chirp in turn."""

    channels: int
    tx: int | None  # its chirps; None where a file has only a channel axis
    samples: int | None  # of a chirp; None for a single gate
    real: bool = False
    compressed: bool = False  # the samples are range gates already

    def __str__(self) -> str:
        channels = f"{self.channels} channels"
        if self.tx:
            channels = f"{self.tx} tx × {self.channels // self.tx} rx"
        if not self.samples:
            return f"{channels}, range-gated"
        unit = "gates" if self.compressed else "real samples" if self.real else "samples"
        return f"{channels} × {self.samples} {unit}"

    @property
    def values(self) -> int:
        """How many numbers it holds."""
        return self.channels * (self.samples or 1)

    @property
    def gates(self) -> int:
        """The upper half of a real signal's spectrum only mirrors the lower."""
        return max((self.samples or 1) // (2 if self.real else 1), 1)


class FrontEnd:
    """Undoes the transmit codes, compresses in range, calibrates, and removes clutter.

    Gate k of channel m is c[m]·Σ w[n]·x[m, n]·exp(−j·2π·(k + b)·n/N), for the window w, the
    correction c and the range bias b. It keeps no samples, so each frame stands alone.

    Args:
        pulse: What it is given.
        window: w.
        chirp_starts: When each chirp begins, as a share of the pulse interval. Default: evenly.
        tx_codes: Each transmitter's sign, (chirps, transmitters). Default: a chirp for each.
        tx: The transmitters to keep, by their places in the pulse. Default: all.
        rx: The same for the receivers.
        correction: c, for each channel that is kept.
        doppler_cycles: Undo the phase that a reflector of this Doppler frequency, in cycles a
            pulse, gains while the transmitters take turns.
        range_bias_bins: b, by which the radar measures ranges too long.
        replica: A pulsed radar's transmitted pulse. Its matched filter replaces the FFT.
        remove_clutter: Subtract each frame's mean over its pulses.

    Attributes:
        slots: The chirps in a pulse.
        delays: When each transmitter that is kept sends, as a share of the pulse interval.
        receivers: Those that are kept, by their places in a chirp.
        correction: What each channel that is kept is multiplied by.
        needs_whole_frames: Whether the result for a pulse depends on the rest of its frame.
    """

    def __init__(
        self,
        pulse: PulseLayout,
        *,
        window: Taper = "hann",
        chirp_starts: ArrayLike | None = None,
        tx_codes: ArrayLike | None = None,
        tx: Sequence[int] | None = None,
        rx: Sequence[int] | None = None,
        correction: Vector | float = 1.0,
        doppler_cycles: float = 0.0,
        range_bias_bins: float = 0.0,
        replica: Vector | None = None,
        remove_clutter: bool = False,
    ) -> None:
        self.pulse, self.replica, self.remove_clutter = pulse, replica, remove_clutter
        self.slots = slots = pulse.tx or 1
        self.needs_whole_frames = remove_clutter or tx_codes is not None
        self._window, self._bias_bins = window, range_bias_bins
        starts = np.arange(slots) / slots if chirp_starts is None else np.array(chirp_starts)
        self._decoder = None if tx_codes is None else CodeDecoder(np.array(tx_codes), starts)
        starts = self._decoder.starts if self._decoder else starts
        every = np.arange(len(starts) * pulse.channels // slots).reshape(len(starts), -1)
        tx, rx = list(tx or range(len(every))), list(rx or range(every.shape[1]))
        kept = every[np.ix_(tx, rx)]
        self._kept = None if np.array_equal(kept, every) else kept.ravel()
        self.delays, self.receivers = starts[tx], rx
        turns = np.repeat(doppler_cycles * self.delays, len(rx))
        self.correction = correction * np.exp(-2j * np.pi * turns)

    def __call__(
        self, frames: Chirps, gates: Gates = slice(None), clutter: Tensor | None = None
    ) -> Annotated[Tensor, "pulses *gates channels"]:
        """The frames' pulses, end to end, as a new array.

        Args:
            frames: (frames, pulses, channels, samples), or one frame. They are left as they are.
            gates: Which to give: a slice in the frames' precision, or one in double precision.
            clutter: From `clutter`, if `frames` is only a piece of a frame.
        """
        values = self._gated(frames.reshape(-1, *frames.shape[-3:]), gates)
        if self.remove_clutter:
            values = without_clutter(values, static_part([values]) if clutter is None else clutter)
        return values.reshape(-1, *values.shape[2:])

    def clutter(self, pieces: Iterable[Chirps], gates: Gates) -> Tensor | None:
        """What is to be removed from a frame that is too long to hold, from all of its pieces."""
        gated = (self._gated(piece, gates) for piece in pieces)
        return static_part(gated) if self.remove_clutter else None

    def channels(self, frames: Chirps) -> Chirps:
        """The work on ADC samples: a real ADC's offset, the codes, and the choice of channels."""
        if self.pulse.real:  # an ADC that has no negative values sits on a large offset
            with np.errstate(all="ignore"):
                frames = frames - frames.mean(axis=-1, keepdims=True)
        if self._decoder:
            frames = self._decoder(frames)
        return frames if self._kept is None else np.take(frames, self._kept, axis=2)

    def cube(self, chirps: Annotated[Tensor, "pulses channels samples"]) -> Cube:
        """Every gate of what `channels` gave, corrected, as a new array of the same precision."""
        if self.replica is not None:
            chirps = compression.matched_filter(chirps, self.replica)
        elif (samples := self.pulse.samples) and not self.pulse.compressed:
            window = compression.tuned_window(self._window, samples, self._bias_bins)
            cube = compression.range_gates(chirps, window, self.correction)
            return np.ascontiguousarray(cube[:, : self.pulse.gates])
        with np.errstate(all="ignore"):
            factors = self.correction.astype(chirps.dtype)
            return np.multiply(chirps.transpose(0, 2, 1), factors, order="C")

    def _gated(self, frames: Chirps, gates: Gates) -> Tensor:
        chirps = self.channels(frames)
        if isinstance(gates, slice):
            cube = self.cube(chirps.reshape(-1, *chirps.shape[2:]))[:, gates]
            return np.ascontiguousarray(cube).reshape(*chirps.shape[:2], *cube.shape[1:])
        if self.pulse.compressed:
            values = chirps[..., gates]
        elif self.replica is not None:
            values = compression.matched_gate(chirps, self.replica, gates)
        else:  # one bin of the FFT is the correlation with that bin's tone
            tone = compression.tuned_window(self._window, chirps.shape[-1], gates + self._bias_bins)
            values = compression.matched_gate(chirps, tone.conj(), 0)
        with np.errstate(all="ignore"):
            return np.multiply(values, self.correction, order="C")
