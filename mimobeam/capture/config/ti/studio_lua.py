"""mmWave Studio's Lua scripts, by their calls to `ar1`."""

import re
from collections import defaultdict

from beamformer import InputError
from mimobeam.capture.config import numerals
from mimobeam.capture.config.ti import device as ti
from mimobeam.capture.config.ti.device import Device, Profile, Subframe
from mimobeam.capture.config.ti.lua_calls import Call, studio_calls

_TICK_MS = 5e-6  # the unit of an advanced frame's periods

# The calls that are used: how many arguments each may have, and how many say what it replaces.
_USED = {
    "ChanNAdcConfig": (range(10, 11), 0),
    "ProfileConfig": (range(18, 19), 1),
    "ChirpConfig": (range(10, 11), 2),
    "FrameConfig": (range(5, 9), 0),
    "AdvanceFrameConfig": (range(39, 64), 0),
    "DataPathConfig": (range(3, 4), 0),
    "LVDSLaneConfig": (range(8, 10), 0),
    "SetPerChirpPhaseShifterConfig": (range(5, 6), 2),
}
# Connecting, firmware, power, calibration, monitors, the test source, the card, and triggering.
_HARMLESS = re.compile(
    r"""
    FullReset|SOPControl|Disconnect|\w*Connect\w*|Download\w+|\w*Get\w*|\w*Read\w*|Power(On|Off)
    |RfEnable|RfInit\w*|LPModConfig|RfLdoBypassConfig|LvdsClkConfig|SetMiscConfig|SetRFDeviceConfig
    |[Ss]elect\w+|\w+Selection|\w*Calib\w*|\w*Mon\w*|\w*TestSource\w*|CaptureCard\w+|\w*RFDCCard\w+
    |St(art|op)Frame|StartMatlabPostProc|PacketReorderZeroFill|SaveSettings|ShowGui|JsonExport
    """,
    re.X,
)


def lua_device(text: str, board: str | None) -> Device:
    """The radar that the script would set up. TI's own scripts branch on the board's `partId`."""
    part = re.search(r"\d{4}", board or "")
    calls = _before_the_capture(studio_calls(text, {"partId": float(part[0])} if part else {}))
    if any(call.name.endswith("_mult") for call in calls):
        raise InputError("a cascade's script (ar1.…_mult) cannot be read; export its JSON")
    others = (c for c in calls if c.name not in _USED and not _HARMLESS.fullmatch(c.name))
    ti.report_unknown({f"ar1.{c.name}": f"line {c.line}: " for c in others}, "put -- before it")

    def every(name: str) -> list[list[float]]:
        return _arguments([call for call in calls if call.name == name])

    def last(name: str) -> list[float]:
        if not (found := every(name)):
            raise InputError(f"the script never calls ar1.{name}")
        return found[-1]

    channels = last("ChanNAdcConfig")
    framing = [call.name for call in calls if call.name.endswith("FrameConfig")] or ["FrameConfig"]
    subframes, frames = _frames(last(framing[-1]))
    device = Device(
        rx_mask=numerals.mask_of(channels[3:7]),
        profiles={values[0]: _profile(values) for values in every("ProfileConfig")},
        chirps=[ti.studio_chirps(values[:7], values[7:]) for values in every("ChirpConfig")],
        subframes=subframes,
        frames=frames,
        shifts=[ti.shifted_phases(*values) for values in every("SetPerChirpPhaseShifterConfig")],
        bits=channels[7],
        # Later versions keep other settings in the upper bits of these arguments.
        real=ti.is_real("ar1.ChanNAdcConfig", channels[8] % 2**16),
        iq_swap=bool(channels[9] % 2**8),
    )
    for _, first, second in every("DataPathConfig")[-1:]:
        device.check_packets("ar1.DataPathConfig", first % 2**6, second % 2**6)
    for values in every("LVDSLaneConfig")[-1:]:
        device.lanes = sum(map(bool, values[1:5]))
        device.check_lanes("ar1.LVDSLaneConfig", values[0], bool(values[5]) and not values[7])
    return device


def _before_the_capture(calls: list[Call]) -> list[Call]:
    """A script that records several times must do so with the same settings."""
    starts = [place for place, call in enumerate(calls) if call.name == "StartFrame"]
    if not starts:
        return calls
    earlier = [call[:2] for call in calls[: starts[0]] if call.name in _USED]
    for call in calls[starts[0] : starts[-1]]:
        if call.name in _USED and call[:2] not in earlier:
            raise InputError(
                f"line {call.line}: ar1.{call.name} changes the settings between captures; "
                "keep only the part of the script that made this one"
            )
    return calls[: starts[0]]


def _arguments(calls: list[Call]) -> list[list[float]]:
    """The arguments of calls to one function. An uncertain call must agree with the one before."""
    found = []
    earlier: dict[tuple[float, ...], list[list[float]]] = defaultdict(list)
    for call in calls:
        counts, identifying = _USED[call.name]
        where = f"line {call.line}: ar1.{call.name}"
        if len(call.arguments) not in counts:
            raise InputError(f"{where} has {len(call.arguments)} arguments, not {counts[0]}")
        values = [_number(where, call.name, *pair) for pair in enumerate(call.arguments, start=1)]
        same = earlier[tuple(values[:identifying])]
        if not call.certain and same and same[-1] != values:
            raise InputError(
                f"{where} depends on a condition that only running the script would settle. "
                "If that is the device's partId, name capture.board; or else keep only one branch"
            )
        same.append(values)
        found.append(values)
    return found


def _number(where: str, name: str, place: int, value: object) -> float:
    if value is None and name == "SetPerChirpPhaseShifterConfig":
        return 0.0
    if not isinstance(value, float | str):
        raise InputError(
            f"{where}: argument {place} cannot be worked out without running the script; "
            "write the number in its place"
        )
    return numerals.number(where, value)


def _profile(values: list[float]) -> Profile:
    slope, _, samples, rate = values[11:15]
    phases, gains = tuple(values[8:11]), (*values[5:8], *values[15:])
    return Profile._make([*values[1:5], slope, samples, rate, phases, gains])


def _frames(values: list[float]) -> tuple[list[Subframe], float]:
    if len(values) in _USED["FrameConfig"][0]:
        first, last, frames, loops, period_ms = values[:5]
        if len(values) == 8 and values[6]:
            raise InputError(
                "ar1.FrameConfig ends its frames in dummy chirps, which cannot be read"
            )
        return ti.plain_frame(first, last, loops, period_ms), frames
    subframes = []
    for number in range(numerals.whole("the number of subframes", values[0], 4)):
        own = values[2 + 9 * number :][:9]
        own[4], own[8] = own[4] * _TICK_MS, own[8] * _TICK_MS
        subframes.append(ti.advanced_subframe(own, forced=bool(values[1] % 2)))
    return subframes, values[38]
