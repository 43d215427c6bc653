"""The `chirpComnCfg` dialect, of the SDK for TI's low-power devices (xWRL1432, 6432 and 684x)."""

from beamformer import InputError
from mimobeam.capture.config import numerals
from mimobeam.capture.config.ti.commands import Commands
from mimobeam.capture.config.ti.device import Chirps, Device, Phases, Profile, Subframe

_TOGETHER, _TURNS, _BINARY_PHASE = 0, 1, 4  # of ChirpTxMimoPatSel

# The four-channel devices spread their antennas over the bits of a byte.
_WIDE_RX, _WIDE_TX = (0x01, 0x08, 0x10, 0x80), (0x03, 0x0C, 0x30, 0xC0)


def low_power_device(commands: Commands) -> Device:
    """The radar that these commands set up. Its ADC is real, and its chirps come in bursts."""
    enabled = commands.last("channelCfg", 2)[:2]
    rx_mask, tx_mask = (numerals.whole("a mask", mask, 255) for mask in enabled)
    decimation, _, _, samples, pattern, ramp_us = commands.last("chirpComnCfg", 6)[:6]
    idle_us, skipped, _, slope, start_ghz = commands.last("chirpTimingCfg", 5)[:5]
    in_burst, summed, burst_us, bursts, period_ms, frames = commands.last("frameCfg", 6)[:6]
    commands.finish()

    wide = rx_mask > 7 or tx_mask > 3
    if rx_mask > 15 or tx_mask > 15:
        rx_mask = numerals.mask_of(rx_mask & bits for bits in _WIDE_RX)
        tx_mask = numerals.mask_of(tx_mask & bits for bits in _WIDE_TX)
    if decimation < 1:
        raise InputError(f"chirpComnCfg divides the sample rate by {decimation:g}")
    rate_msps = (200 if wide else 100) / decimation
    masks, signs = _pattern(pattern, tx_mask)
    if in_burst % len(masks):
        raise InputError(f"frameCfg's bursts of {in_burst:g} chirps split a cycle of {len(masks)}")
    # Chirps that the device sums follow one another, so each stored one takes that much longer.
    idle_us += (max(summed, 1) - 1) * (idle_us + ramp_us)
    profile = Profile(
        start_ghz, idle_us, skipped / rate_msps, ramp_us, slope, samples, 1e3 * rate_msps
    )
    return Device(
        rx_mask=rx_mask,
        profiles={0: profile},
        chirps=[Chirps(index, index, 0, mask) for index, mask in enumerate(masks)],
        subframes=[
            Subframe(0, len(masks), in_burst / len(masks), period_ms, bursts, burst_us / 1e3)
        ],
        frames=frames,
        signs=signs,
        real=True,
        lvds=False,
    )


def _pattern(pattern: float, tx_mask: int) -> tuple[list[int], list[Phases]]:
    """The transmitter mask of each chirp in a cycle, and the signs."""
    transmitters = numerals.bits_of(tx_mask)
    if len(transmitters) < 2 or pattern == _TOGETHER:
        return [tx_mask], []
    if pattern == _TURNS:
        return [1 << tx for tx in transmitters], []
    if pattern == _BINARY_PHASE and transmitters == [0, 1]:
        return [tx_mask] * 2, [Phases(1, 1, (0, 180))]
    raise InputError(
        f"chirpComnCfg's MIMO pattern {pattern:g} cannot be read for {len(transmitters)} "
        "transmitters; 1 is time division, and 4 binary phase modulation of two"
    )
