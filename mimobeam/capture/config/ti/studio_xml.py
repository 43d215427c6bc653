"""The XML that mmWave Studio's Save button writes: what its window showed."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

from beamformer import InputError
from mimobeam.capture.config import numerals
from mimobeam.capture.config.ti import device as ti
from mimobeam.capture.config.ti.device import Chirps, Device, Profile

_PROFILE = (
    "startFreqConst idleTimeConst adcStartTimeConst rampEndTime freqSlopeConst numAdcSamples "
    "digOutSampleRate"
)
_VARIATIONS = "startFreqVar freqSlopeVar idleTimeVar adcStartTimeVar"

Sections = dict[str, dict[str, str]]


def xml_device(text: str, tx_order: Sequence[int] | None) -> Device:
    """The radar that the file sets up. It keeps one chirp, so `tx_order` must give any others."""
    sections = _sections(text)

    def numbers(section: str, keys: str, default: float | None = None) -> list[float]:
        params = sections.get(f"apiname_{section}_cfg", {})
        missing = [key for key in keys.split() if key.lower() not in params]
        if missing and default is None:
            raise InputError(
                f"this mmWave Studio XML is incomplete: apiname_{section}_cfg lacks {missing[0]}"
            )
        # Studio writes decimals as the language of Windows does, and never groups digits.
        words = {key: params.get(key.lower(), str(default)) for key in keys.split()}
        return [numerals.number(key, word.replace(",", ".")) for key, word in words.items()]

    sweep = numbers("profile", _PROFILE)
    phases = tuple(numbers("profile", "tx1PhaseShifter tx2PhaseShifter tx3PhaseShifter", 0))
    first, last, loops, frames = numbers(
        "frame", "fchirpStartIdx fchirpEndIdx loopCount frameCount"
    )
    if numbers("radarmisccontrol", "PerChirpPhaseShiftEna", 0)[0]:
        raise InputError("PerChirpPhaseShiftEna is on, but the XML does not keep the phases")
    if numbers("testpatterngen", "testPatternGenCtl", 0)[0]:
        raise InputError("testPatternGenCtl sends a test pattern in place of samples")
    shown = ti.studio_chirps(
        [*numbers("chirp", "chirpStartIdx chirpEndIdx"), 0, *numbers("chirp", _VARIATIONS, 0)],
        numbers("chirp", "tx1Enable tx2Enable tx3Enable"),
    )
    bits, adc_format, iq_swap = numbers("adc", "bitsVal formatVal IQSwap")
    device = Device(
        rx_mask=numerals.mask_of(numbers("channel", "rx0En rx1En rx2En rx3En")),
        profiles={0: Profile._make([*sweep, phases, ()])},
        chirps=_chirps(shown, first, last, tx_order),
        subframes=ti.plain_frame(first, last, loops, numbers("frame", "periodicity", 0)[0]),
        frames=frames,
        bits=bits,
        real=ti.is_real("formatVal", adc_format),
        iq_swap=bool(iq_swap),
        lanes=sum(map(bool, numbers("lvdslane", "lane1En lane2En lane3En lane4En", 0))) or None,
    )
    # The packets' formats are places in a list, which begins with the samples alone.
    if any(numbers("datapath", "dataCfgFmt0 dataCfgFmt1", 0)):
        device.unreadable.append(
            "dataCfgFmt mixes chirp parameters or quality data with the samples"
        )
    reversed_order, crc = numbers("lvdslane", "laneFormat lvdsCrcEn", 0)
    plain = bool(numbers("lvdslane", "lvdsMsbFirst", 1)[0]) and not crc
    device.check_lanes("apiname_lvdslane_cfg", reversed_order, plain)
    return device


def _sections(text: str) -> Sections:
    """Without a document type there are no entities, to expand or to fetch."""
    if re.search("<!(DOCTYPE|ENTITY)", text, re.I):
        raise InputError("mmWave Studio's XML has no DOCTYPE, and one is not read")
    body = re.sub(r"^\s*<\?xml[^>]*>", "", text).encode("utf-8", "replace")
    try:
        root = ElementTree.fromstring(body)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"not valid XML: {error}") from None
    sections: Sections = {}
    for section in root:
        params = sections.setdefault(section.tag.rpartition("}")[2].lower(), {})
        params |= {p.get("name", "").strip().lower(): p.get("value", "") for p in section}
    if not any(name.startswith("apiname_") for name in sections):
        raise InputError("this XML is not a configuration from mmWave Studio")
    return sections


def _chirps(shown: Chirps, first: float, last: float, order: Sequence[int] | None) -> list[Chirps]:
    if shown.first <= first <= last <= shown.last:
        return [shown]
    if not order or len(order) != last - first + 1:
        raise InputError(
            f"the frame uses chirps {first:g} to {last:g}, but mmWave Studio's XML keeps only the "
            "last that was set. Give each chirp's transmitter, as in capture.tx_order = [0, 2], "
            "or export the JSON"
        )
    return [*(Chirps(first + n, first + n, 0, 1 << tx) for n, tx in enumerate(order)), shown]
