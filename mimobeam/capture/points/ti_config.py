"""What the `.cfg` file that was sent to a TI demo says of its points."""

import math
from pathlib import Path

from beamformer import InputError
from beamformer.model.radar import Radar
from mimobeam.capture.config.ti.commands import Commands
from mimobeam.capture.config.ti.frames import capture_keys
from mimobeam.capture.config.ti.low_power import low_power_device
from mimobeam.capture.config.ti.sdk import sdk_device
from mimobeam.settings.capture import Chirp
from mimobeam.settings.text import read_text
from mimobeam.settings.validation import validated


class DemoConfig:
    """The frames' timing, and the size of a Doppler bin.

    Attributes:
        period_s: From one frame to the next, over all its subframes. None if it is not given.
        is_plain: Whether a frame is one burst of one kind of chirp, so that one radar describes it.
    """

    def __init__(self, path: Path) -> None:
        self._path, text = path, read_text(path)
        self._bins_m_s: dict[int, float] = {}
        try:
            commands = Commands(text)
            if "frameCfg" not in commands and "advFrameCfg" not in commands:
                raise InputError("it has no frameCfg line; give the .cfg that was sent to the demo")
            read = low_power_device if "chirpComnCfg" in commands else sdk_device
            self._device = read(commands)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        period_ms = sum(subframe.period_ms for subframe in self._device.subframes)
        self.period_s = period_ms / 1e3 if period_ms > 0 else None
        bursts = [subframe.bursts for subframe in self._device.subframes]
        self.is_plain = bursts == [1] and len(self._device.profiles) == 1

    def radar(self, subframe: int = 0) -> tuple[Radar, float]:
        """The radar of a subframe, and its PRF."""
        if subframe >= len(self._device.subframes):
            raise InputError(f"it has points of subframe {subframe}, which {self._path} lacks")
        try:
            keys = capture_keys(self._device, None, subframe)
            _, pulses, chirps, _, samples = keys["shape"]
            chirp = validated(Chirp, keys["chirp"])
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None
        assert chirp.period_us is not None
        table = {"gates": samples, "gate_m": chirp.bin_m(samples), "frame_pulses": pulses}
        radar = validated(Radar, table | {"carrier_ghz": chirp.carrier_ghz})
        return radar, 1e6 / (chirps * chirp.period_us)

    def bin_m_s(self, subframe: int) -> float:
        """λ·PRF / 2N, where the Doppler FFT's length N is the next power of two of the loops."""
        if subframe not in self._bins_m_s:
            radar, prf_hz = self.radar(subframe)
            bins = 2 ** math.ceil(math.log2(radar.frame_pulses))
            self._bins_m_s[subframe] = radar.m_s_per_hz * prf_hz / bins
        return self._bins_m_s[subframe]
