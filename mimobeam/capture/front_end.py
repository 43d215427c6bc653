"""What a capture's settings do to its chirps, whether they come from a file or over the network."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import numpy as np

from beamformer import InputError, MimoArray
from beamformer.types import Cube, Reals, Tensor, Vector
from dsp.frontend import compression as frontend
from mimobeam.capture.antennas import antennas
from mimobeam.capture.raw.layout import RawLayout
from mimobeam.capture.replica import read_replica
from mimobeam.capture.segment import Chirps, PulseLayout
from mimobeam.capture.tx_codes import CodeDecoder
from mimobeam.settings.boards import board
from mimobeam.settings.capture import Capture
from mimobeam.settings.scenario import Scenario


class FrontEnd:
    """From stored chirps to the channels of `[array]`, and on to gates. It keeps no samples.

    Attributes:
        slots: The chirps in a pulse.
        delays: When each transmitter of `[array]` sends, as a share of the pulse interval.
        correction: What each channel is multiplied by.
        replica: The transmitted pulse, if the gates come from a matched filter.
    """

    def __init__(self, capture: Capture, array: MimoArray, pulse: PulseLayout) -> None:
        self._capture, self.pulse = capture, pulse
        tx, rx = antennas(capture, pulse, array)
        if (len(tx.kept), len(rx.kept)) != (array.tx.size, array.rx.size):
            raise InputError(
                f"the capture gives {len(tx.kept)} tx × {len(rx.kept)} rx, but [array] has "
                f"{array.tx.size} × {array.rx.size}; see capture.axes, select_tx and select_rx"
            )
        self.slots = pulse.channels // len(rx.stored)
        starts = _chirp_starts(capture, self.slots)
        self._decoder = None
        if capture.tx_codes:
            self._decoder = CodeDecoder(np.array(capture.tx_codes), starts)
            starts = self._decoder.starts
        self.delays = starts[tx.places]
        channels = np.add.outer(np.multiply(tx.places, len(rx.stored)), rx.places).ravel()
        as_stored = np.array_equal(channels, np.arange(len(tx.stored) * len(rx.stored)))
        self._channels = None if as_stored else channels
        self.correction = calibration(capture, array.channels)
        if capture.board:
            self.correction *= np.tile(board(capture.board).rx_signs(rx.kept), len(tx.kept))
        if capture.velocity_m_s is not None:
            self.correction *= np.repeat(self._doppler_correction(), len(rx.kept))
        self._bias_bins = self._range_bias()
        self.replica = None if capture.replica is None else read_replica(capture, pulse)

    def channels(self, stored: Chirps) -> Chirps:
        """With the transmitters' codes undone and the channels chosen, but not yet corrected."""
        if self.pulse.real:  # an ADC that has no negative values sits on a large offset
            with np.errstate(all="ignore"):
                stored = stored - stored.mean(axis=-1, keepdims=True)
        if self._decoder:
            stored = self._decoder(stored)
        return stored if self._channels is None else np.take(stored, self._channels, axis=2)

    def cube(self, chirps: Annotated[Tensor, "pulses channels samples"]) -> Cube:
        """Every gate of what `channels` gave, corrected, as a new array of the same precision."""
        if self.replica is not None:
            chirps = frontend.matched_filter(chirps, self.replica)
        elif self.pulse.samples and not self.pulse.compressed:
            cube = frontend.range_gates(chirps, self._window, self.correction)
            return np.ascontiguousarray(cube[:, : self.pulse.gates])
        with np.errstate(all="ignore"):
            factors = self.correction.astype(chirps.dtype)
            return np.multiply(chirps.transpose(0, 2, 1), factors, order="C")

    def gating(self, gates: int | None) -> Callable[[Chirps], Tensor]:
        """From stored chirps to the first `gates` gates, or else to the one that the settings name.

        The result is (frames, pulses, gates, channels), or else (frames, pulses, channels).
        """
        if gates is not None and gates > self.pulse.gates:
            raise InputError(f"radar.gates = {gates}, but the capture has {self.pulse.gates}")
        range_bin = gate_bin(self._capture, self.pulse) if gates is None else 0

        def every_gate(stored: Chirps) -> Tensor:
            chirps = self.channels(stored)
            cube = self.cube(chirps.reshape(-1, *chirps.shape[2:]))[:, :gates]
            return np.ascontiguousarray(cube).reshape(*chirps.shape[:2], *cube.shape[1:])

        def one_gate(stored: Chirps) -> Tensor:
            chirps, window = self.channels(stored), self._capture.range_window
            if self.pulse.compressed:
                values = chirps[..., range_bin]
            elif self.replica is not None:
                values = frontend.matched_gate(chirps, self.replica, range_bin)
            else:
                values = frontend.range_gate(chirps, window, range_bin + self._bias_bins)
            with np.errstate(all="ignore"):
                return np.multiply(values, self.correction, order="C")

        return one_gate if gates is None else every_gate

    @cached_property
    def _window(self) -> Tensor:
        samples = self.pulse.samples or 1
        shift = np.exp(-2j * np.pi * self._bias_bins * np.arange(samples) / samples)
        return frontend.taper(self._capture.range_window, samples) * shift

    def _doppler_correction(self) -> Vector:
        chirp, velocity_m_s = self._capture.chirp, self._capture.velocity_m_s or 0
        if not (chirp.period_us and chirp.carrier_ghz):
            raise InputError(
                "capture.velocity_m_s needs capture.config, or capture.chirp with period_us "
                "and carrier_ghz"
            )
        delays_s = self.delays * self.slots * chirp.period_us * 1e-6
        if self._capture.doppler_sign == "approaching":
            velocity_m_s = -velocity_m_s
        return frontend.doppler_correction(delays_s, velocity_m_s, chirp.carrier_ghz * 1e9)

    def _range_bias(self) -> float:
        """In bins. A shift of the beat frequency takes it out."""
        capture, pulse = self._capture, self.pulse
        if not (capture.calibration and (bias_m := capture.calibration.range_bias_m)):
            return 0.0
        bin_m = capture.chirp.bin_m(pulse.samples) if pulse.samples else None
        if bin_m is None or pulse.compressed:
            raise InputError(
                f"the calibration's range bias of {bias_m:g} m needs a sample axis, and "
                "capture.config or capture.chirp with slope_mhz_us and sample_rate_msps"
            )
        return bias_m / bin_m


class FrameDecoder:
    """From a live DCA1000's bytes to what the scenario's blocks hold. Each call stands alone."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.capture is not None
        self._layout = layout = live_layout(scenario.capture)
        self._remove_clutter = scenario.capture.remove_clutter
        self.frame_pulses, self.frame_bytes = layout.loops, layout.frame_bytes
        self.pulse_bytes = layout.pulse_bytes
        front_end = FrontEnd(scenario.capture, scenario.array, layout.pulse)
        self._gated = front_end.gating(scenario.radar.gates if scenario.radar else None)

    def __call__(self, data: bytes | bytearray | memoryview) -> Tensor:
        """A whole frame, or some whole pulses of one: a cube with `[radar]`, or else one gate."""
        raw, layout = np.frombuffer(data, np.uint8), self._layout
        if len(raw) == self.frame_bytes:
            raw = raw[layout.skip.before_frame :][: layout.loops * layout.pulse_bytes]
        frames = self._gated(layout.decode(raw)[None])
        if self._remove_clutter:
            total, count = frontend.clutter_sums(frames)
            frames = frontend.without_clutter(frames, total / np.maximum(count, 1))
        return frames[0]


def live_layout(capture: Capture) -> RawLayout:
    """A stream has no size from which to work out a frame's."""
    layout = RawLayout(capture)
    if layout.loops < 1:
        raise InputError("a live DCA1000 needs the loops in a frame in capture.shape, not -1")
    return layout


def gate_bin(capture: Capture, pulse: PulseLayout) -> int:
    """The range bin that the settings choose."""
    key, range_bin = "range_bin", capture.range_bin
    if pulse.samples is None:
        if range_bin is not None or capture.range_m is not None:
            raise InputError("the capture has no sample axis to gate: it is range-gated already")
        return 0
    if capture.range_m is not None:
        if (bin_m := capture.gate_m(pulse.samples)) is None:
            needed = "capture.config, or capture.chirp with slope_mhz_us and sample_rate_msps"
            if capture.replica is not None:
                needed = "capture.chirp.sample_rate_msps"
            raise InputError(f"capture.range_m needs {needed}; or else give range_bin")
        key, range_bin = f"range_m = {capture.range_m:g}, or bin", round(capture.range_m / bin_m)
    if range_bin is None:
        raise InputError(
            "give capture.range_bin or capture.range_m; `mimobeam inspect` shows the returns"
        )
    if range_bin >= pulse.gates:
        raise InputError(f"capture.{key} {range_bin} is beyond the last bin, {pulse.gates - 1}")
    return range_bin


def swap_iq(values: Tensor) -> Tensor:
    """Q + jI."""
    swapped = np.empty_like(values)
    swapped.real, swapped.imag = values.imag, values.real
    return swapped


def calibration(capture: Capture, channels: int) -> Vector:
    """What each channel is multiplied by."""
    given = capture.calibration
    if given is None:
        return np.ones(channels, dtype=complex)
    if not len(given.re) == len(given.im) == channels:
        raise InputError(
            f"capture.calibration has {len(given.re)} real and {len(given.im)} imaginary parts, "
            f"for {channels} channels"
        )
    return np.array(given.re) + 1j * np.array(given.im)


def _chirp_starts(capture: Capture, slots: int) -> Reals:
    """When each chirp begins, as a share of the pulse interval."""
    starts_us, pulse_us = capture.chirp.starts_us, slots * (capture.chirp.period_us or 0)
    if starts_us is None:
        return np.arange(slots) / slots
    if len(starts_us) != slots or max(starts_us) >= pulse_us:
        raise InputError(
            f"capture.chirp.starts_us = {list(starts_us)} needs a time for each of the {slots} "
            f"chirps, within the pulse's {slots} × period_us = {pulse_us:g}"
        )
    return np.array(starts_us) / pulse_us
