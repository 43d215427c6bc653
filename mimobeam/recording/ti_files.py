"""A simulated radar's samples as a DCA1000 would store them, and its TI configuration."""

import math
from typing import IO

import numpy as np

from beamformer import InputError
from beamformer.types import Tensor
from mimobeam.settings.scenario import Scenario

_MOST_ANTENNAS = 16  # that a mask can name
_MOST_CODED = 4  # transmitters that binary phase modulation can name
_MOST_COUNT = 65_535  # of loops, frames or samples
_HEADROOM = 16  # over the first frame's peak, for a scene without an ADC of its own
_LEAST_COUNTS = 4  # for the noise's amplitude: rounding then adds 0.05 dB
_SETTLING_US = 6.0  # from the ramp's start to the first sample, if there is the time


class RawWriter:
    """Call it with each frame, (pulses, tx, rx, samples), to write its 16-bit words.

    Args:
        scenario: With `[sensor]`.
        lanes: Two store one receiver after another. Four interleave them.
        iq_swap: Whether Q comes first.
        bits: How many of a word's bits may be used.

    Attributes:
        clipped: How many values did not fit.
    """

    def __init__(self, scenario: Scenario, lanes: int, iq_swap: bool, bits: int) -> None:
        sensor, radar, array = scenario.sensor, scenario.radar, scenario.array
        assert sensor is not None and radar is not None
        self._scenario, self._sensor, self._radar = scenario, sensor, radar
        self._lanes, self._iq_swap = lanes, iq_swap and not sensor.real
        self._bits = bits if (sensor.bits or 0) <= bits else 16
        self._tx = sorted(sensor.tx_order or range(array.tx.size))
        self._rx = list(sensor.rx_order or range(array.rx.size))
        starts_us = 1e6 / scenario.prf_hz * sensor.starts(radar, array.tx.size)
        self._order = np.argsort(starts_us, kind="stable")
        self._codes = sensor.codes(array.tx.size)[self._order].astype(int)
        # From the chirp before each, to it.
        self._gaps_us = np.diff(
            starts_us[self._order], prepend=starts_us.max() - 1e6 / scenario.prf_hz
        )
        self._spare_us = self._gaps_us.min() - sensor.samples / sensor.sample_rate_msps
        self._scale = 1.0 if sensor.bits else None
        self.clipped = 0
        if problem := self._problem():
            raise InputError(f"{problem}; or else write a .npy or .mat file")

    def write(self, file: IO[bytes], frame: Tensor) -> None:
        """Without `sensor.bits`, the first frame sets the scale."""
        most = 2 ** (self._bits - 1) - 1
        if self._scale is None:
            fitting = most / max(float(np.abs(frame).max()), 1)
            self._scale = max(fitting / _HEADROOM, min(_LEAST_COUNTS, fitting / 2))
        chirps = frame[:, self._order] * np.float32(self._scale)
        if self._lanes == 4:  # a lane for each receiver, even one that is switched off
            lanes = np.zeros((*chirps.shape[:2], chirps.shape[3], 4), chirps.dtype)
            lanes[..., self._rx] = chirps.transpose(0, 1, 3, 2)
            chirps = lanes
        values = chirps.reshape(-1, self._lanes)
        if not self._sensor.real:
            values = np.hstack([values.real, values.imag][:: -1 if self._iq_swap else 1])
        words = np.rint(values)
        self.clipped += int(np.count_nonzero(np.abs(words) > most))
        file.write(words.clip(-most, most).astype("<i2").data)

    def config(self, frames: int) -> str:
        """The commands of TI's mmWave SDK that set a device up to give this file."""
        sensor, radar, real = self._sensor, self._radar, int(self._sensor.real)
        settling_us = min(_SETTLING_US, max(self._spare_us, 0) / 2)
        ramp_us = self._gaps_us.min() - max(self._spare_us, 0) + settling_us
        middle_us = settling_us + (sensor.samples - 1) / 2 / sensor.sample_rate_msps
        start_ghz = (radar.carrier_ghz or 0) - sensor.slope_mhz_us * middle_us / 1e3
        ramp = start_ghz, self._gaps_us.min() - ramp_us, settling_us, ramp_us
        sweep = sensor.slope_mhz_us, 1, sensor.samples, 1e3 * sensor.sample_rate_msps
        lines: list[tuple[str, *tuple[float, ...]]] = [
            ("sensorStop",),
            ("flushCfg",),
            ("dfeDataOutputMode", 1),
            ("channelCfg", _mask(self._rx), _mask(self._tx), 0),
            ("adcCfg", (self._bits - 12) // 2, 1 - real),
            ("adcbufCfg", -1, real, self._iq_swap, self._lanes == 2, 1),
            ("profileCfg", 0, *ramp, 0, 0, *sweep, 0, 0, 30),
        ]
        for n, (code, gap_us) in enumerate(zip(self._codes, self._gaps_us, strict=True)):
            on = _mask([tx for tx, sign in zip(self._tx, code, strict=True) if sign])
            lines.append(("chirpCfg", n, n, 0, 0, 0, gap_us - self._gaps_us.min(), 0, on))
            if inverted := [tx for tx, sign in zip(self._tx, code, strict=True) if sign < 0]:
                lines.append(("bpmCfgAdvanced", n, n, sum(3 << 2 * tx for tx in inverted)))
        period_ms = 1e3 * self._scenario.timing.frame_period_s
        counts = len(self._codes) - 1, radar.frame_pulses, frames * (frames <= _MOST_COUNT)
        lines += [("frameCfg", 0, *counts, period_ms, 1, 0), ("lvdsStreamCfg", -1, 0, 1, 0)]
        lines.append(("sensorStart",))
        return "".join(" ".join([name, *map(_decimal, values)]) + "\n" for name, *values in lines)

    def _problem(self) -> str | None:
        sensor, together = self._sensor, 4 if self._sensor.real else 2
        if self._spare_us < -0.02 * self._gaps_us.min():
            return (
                "a raw file holds one chirp after another, but these transmitters send at once: "
                'set radar.multiplex = "tdm", and leave out radar.tx_delays'
            )
        if (sensor.bits or 0) > 16:
            return f"a raw file's words cannot hold sensor.bits = {sensor.bits}: use 16 or fewer"
        if max(len(self._codes) - 1, *self._tx, *self._rx) >= _MOST_ANTENNAS:
            return f"a TI configuration holds {_MOST_ANTENNAS} antennas a side: use no more"
        if self._codes.min() < 0 and self._tx[-1] >= _MOST_CODED:
            return f"a TI configuration codes {_MOST_CODED} transmitters: use no more"
        if max(self._radar.frame_pulses, sensor.samples) > _MOST_COUNT:
            return f"a TI configuration holds {_MOST_COUNT} loops or samples: use no more"
        if self._lanes == 2 and len(self._rx) * sensor.samples % together:
            better = math.ceil(sensor.samples / together) * together
            return f"two lanes carry {together} samples at a time: set sensor.samples = {better}"
        return None


def _mask(numbers: list[int]) -> int:
    return sum(1 << number for number in numbers)


def _decimal(value: float) -> str:
    """Other tools read no exponents, and some want whole numbers without a point."""
    return np.format_float_positional(round(float(value), 10) + 0.0, trim="-")
