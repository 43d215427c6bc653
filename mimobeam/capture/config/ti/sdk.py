"""The `profileCfg` dialect, of the mmWave SDK and the MCU+ SDK (their user guides)."""

from beamformer import InputError
from mimobeam.capture.config import numerals
from mimobeam.capture.config.ti import device as ti
from mimobeam.capture.config.ti.commands import Commands
from mimobeam.capture.config.ti.device import Chirps, Device, Phases, Profile, Subframe

_FRAMES, _ADVANCED_FRAMES = 1, 3  # of dfeDataOutputMode
_ALL = -1  # in place of a subframe's number


def sdk_device(commands: Commands) -> Device:
    """The radar that these commands set up."""
    if "ddmPhaseShiftAntOrder" in commands:
        raise InputError(
            "ddmPhaseShiftAntOrder sets up Doppler-division MIMO, which cannot be read"
        )
    rx_mask = commands.last("channelCfg", 2)[0]
    commands.require("profileCfg", "chirpCfg")
    subframes, frames = _frames(commands)
    device = Device(
        rx_mask=rx_mask,
        profiles={values[0]: _profile(values) for values in commands.every("profileCfg", 11)},
        chirps=[
            Chirps(v[0], v[1], v[2], v[7], v[3] / 1e6, v[4], v[5], v[6])
            for v in commands.every("chirpCfg", 8)
        ],
        subframes=subframes,
        frames=frames,
        signs=[ti.binary_phases(*values[:3]) for values in commands.every("bpmCfgAdvanced", 3)],
    )
    _read_words(commands, device)
    for number in range(len(subframes)):
        _read_stream(_of_subframe(commands, "lvdsStreamCfg", number), number, device)
        _read_bpm(_of_subframe(commands, "bpmCfg", number), device)
    commands.finish()
    return device


def _profile(values: list[float]) -> Profile:
    backoff, shifter, slope, _, samples, rate = values[5:11]
    phases_deg, gains = ti.packed_phases(shifter), (backoff, *values[11:])
    return Profile._make([*values[1:5], slope, samples, rate, phases_deg, gains])


def _frames(commands: Commands) -> tuple[list[Subframe], float]:
    usual = _ADVANCED_FRAMES if "advFrameCfg" in commands else _FRAMES
    mode = commands.last("dfeDataOutputMode", 1, [usual])[0]
    commands.ignore("frameCfg", "advFrameCfg", "subFrameCfg", "contModeCfg")
    if mode == _FRAMES:
        first, last, loops, frames, *rest = commands.last("frameCfg", 4)
        # The MCU+ SDK puts the number of samples before the period.
        period_ms = rest[len(rest) > 3] if rest else 0
        return ti.plain_frame(first, last, loops, period_ms), frames
    if mode != _ADVANCED_FRAMES:
        what = "a continuous wave" if mode == 2 else "advanced chirps"
        raise InputError(f"dfeDataOutputMode {mode:g} sets up {what}, which cannot be read")
    count, forced, frames = commands.last("advFrameCfg", 3)[:3]
    lines = {values[0]: values[1:10] for values in commands.every("subFrameCfg", 10)}
    subframes = []
    for number in range(numerals.whole("advFrameCfg's number of subframes", count, 4)):
        if number not in lines:
            raise InputError(f"there is no subFrameCfg line for subframe {number}")
        subframes.append(ti.advanced_subframe(lines[number], bool(forced)))
    return subframes, frames


def _read_words(commands: Commands, device: Device) -> None:
    device.bits, adc_format = commands.last("adcCfg", 2, [2, 1])[:2]
    device.real = ti.is_real("adcCfg", adc_format)
    lines = commands.every("adcbufCfg", 4)
    if any(len(values) == 4 and values[0] == _ALL for values in lines):
        raise InputError(
            "adcbufCfg lacks its last value: after the subframe, -1, it needs the format, "
            "the sample swap, the interleaving and the chirp threshold"
        )
    # Newer SDKs put a subframe first, and older ones do not.
    settings = {values[0] if len(values) > 4 else _ALL: tuple(values[-4:-1]) for values in lines}
    last = [*settings.values()][-1:]
    used = [settings.get(n, settings.get(_ALL, *last)) for n in range(len(device.subframes))]
    if len(set(used)) > 1:
        device.unreadable.append("adcbufCfg differs between the subframes")
    for real, swap, apart in filter(None, used[:1]):
        if device.real and not real:
            raise InputError("adcCfg asks for real samples, but adcbufCfg for complex ones")
        device.real, device.iq_swap, device.interleaved = bool(real), bool(swap), not apart


def _of_subframe(commands: Commands, command: str, number: int) -> list[float]:
    """The three values that hold for a subframe; zeros if there are none."""
    lines = [
        values if len(values) > 3 else [_ALL, *values] for values in commands.every(command, 3)
    ]
    return next((values[1:4] for values in lines[::-1] if values[0] in (_ALL, number)), [0, 0, 0])


def _read_stream(values: list[float], subframe: int, device: Device) -> None:
    header, data_format, software = values
    if header:
        device.headers.add(subframe)
    if data_format not in (0, 1):
        device.unreadable.append(
            f"lvdsStreamCfg has data format {data_format:g}, which mixes chirp parameters and "
            "quality data (CP_ADC_CQ) or the like with the samples; record with format 1"
        )
    # With headers, TI's recorder gives that data a file of its own; if not, a header is missed.
    if software and not header:
        device.unreadable.append("lvdsStreamCfg mixes the software's data with the samples")


def _read_bpm(values: list[float], device: Device) -> None:
    """One chirp holds two transmitters' sum, and the other the first less the second."""
    enabled, *pair = values
    if not enabled:
        return
    masks = [
        next((row.tx_mask for row in device.chirps[::-1] if row.first <= index <= row.last), 0)
        for index in pair
    ]
    transmitters = numerals.bits_of(numerals.whole("a transmitter mask", masks[0], 15))
    if masks[0] != masks[1] or len(transmitters) != 2 or pair[0] == pair[1]:
        raise InputError(
            f"bpmCfg needs two chirps with the same two transmitters, but chirps {pair[0]:g} and "
            f"{pair[1]:g} have the masks {masks[0]:g} and {masks[1]:g}"
        )
    inverted = tuple(180.0 * (tx == transmitters[1]) for tx in range(4))
    device.signs.append(Phases(pair[1], pair[1], inverted))
