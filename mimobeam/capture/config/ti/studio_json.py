"""mmWave Studio's `mmwave.json`."""

from dataclasses import replace
from typing import Any

from beamformer import InputError
from mimobeam.capture.config import numerals
from mimobeam.capture.config.ti import device as ti
from mimobeam.capture.config.ti.device import Chirps, Device, Profile, Subframe
from mimobeam.settings.capture import MAX_PULSE_CHIRPS

_MAX_ENTRIES = 4096
_MAX_DEVICES = 4
_PROFILE = (
    "startFreqConst_GHz idleTimeConst_usec adcStartTimeConst_usec rampEndTime_usec "
    "freqSlopeConst_MHz_usec numAdcSamples digOutSampleRate"
)
_SHIFTER_AND_GAINS = "txPhaseShifter txOutPowerBackoffCode rxGain_dB hpfCornerFreq1 hpfCornerFreq2"
_VARIATIONS = "startFreqVar_MHz freqSlopeVar_KHz_usec idleTimeVar_usec adcStartTimeVar_usec"
_SUBFRAME = (
    "forceProfileIdx chirpStartIdx numOfChirps numLoops burstPeriodicity_msec "
    "chirpStartIdxOffset numOfBurst numOfBurstLoops subFramePeriodicity_msec"
)
_RANGE = "chirpStartIdx chirpEndIdx"

_USED = "waveformType rlChanCfg_t rlAdcOutCfg_t rlProfiles rlChirps rlFrameCfg_t rlAdvFrameCfg_t"
_USED += " rlBpmChirps rlRfPhaseShiftCfgs"
# Labels, power, calibration and filters, the test source, and what only another waveformType uses.
_HARMLESS = (
    "summary MIMOScheme rlCalibrationDataFile rlLowPowerModeCfg_t rlRfMiscConf_t rlRfDevCfg_t "
    "rlRfLdoBypassCfg_t rlRfInitCalConf_t rlRunTimeCalibConf_t rlRfCalMonTimeUntConf_t "
    "rlRfCalMonFreqLimitConf_t rlRfTxFreqPwrLimitMonConf_t rlRfProgFiltConfs rlRfProgFiltCoeff_t "
    "rlTestSource_t rlContModeCfg_t rlBpmCommonCfg_t rlGpAdcCfg_t rlChirpRowCfg_t rlDynPwrSave_t "
    "rlInterChirpBlkCtrlCfg_t rlRfApllSynthBwControl_t"
)


def studio_device(document: Any) -> Device:
    """The radar that the file sets up: one chip, or a cascade of them."""
    devices = [_device(entry) for entry in _entries(document, "mmWaveDevices")[: _MAX_DEVICES + 1]]
    if not 0 < len(devices) <= _MAX_DEVICES:
        raise InputError(f"mmWaveDevices must describe 1 to {_MAX_DEVICES} devices")
    return devices[0] if len(devices) == 1 else _cascade(devices)


def _device(entry: Any) -> Device:
    radio = _at(entry, "rfConfig")
    rx_mask = _numbers(_at(radio, "rlChanCfg_t"), "rxChannelEn")[0]
    bits, adc_format = _numbers(_at(_at(radio, "rlAdcOutCfg_t"), "fmt"), "b2AdcBits b2AdcOutFmt")
    subframes, frames = _frames(radio)
    shifts = "tx0PhaseShift tx1PhaseShift tx2PhaseShift"
    device = Device(
        rx_mask=rx_mask,
        profiles={
            _numbers(table, "profileId")[0]: _profile(table)
            for table in _tables(radio, "rlProfiles", "rlProfileCfg_t")
        },
        chirps=[
            Chirps(*_numbers(t, f"{_RANGE} profileId txEnable"), *_numbers(t, _VARIATIONS, 0))
            for t in _tables(radio, "rlChirps", "rlChirpCfg_t")
        ],
        subframes=subframes,
        frames=frames,
        signs=[
            ti.binary_phases(*_numbers(table, f"{_RANGE} constBpmVal"))
            for table in _tables(radio, "rlBpmChirps", "rlBpmChirpCfg_t", required=False)
        ],
        shifts=[
            ti.shifted_phases(*_numbers(table, f"{_RANGE} {shifts}"))
            for table in _tables(radio, "rlRfPhaseShiftCfgs", "rlRfPhaseShiftCfg_t", required=False)
        ],
        bits=bits,
        real=ti.is_real("b2AdcOutFmt", adc_format),
    )
    _read_stream(_at(entry, "rawDataCaptureConfig"), device)
    known = f"{_USED} {_HARMLESS}".split()
    unknown = {key: "" for key, value in radio.items() if key not in known and _is_set(value)}
    ti.report_unknown(unknown, "take it out of the file")
    return device


def _profile(table: Any) -> Profile:
    sweep, (shifter, *gains) = _numbers(table, _PROFILE), _numbers(table, _SHIFTER_AND_GAINS, 0)
    return Profile._make([*sweep, ti.packed_phases(shifter), tuple(gains)])


def _frames(radio: Any) -> tuple[list[Subframe], float]:
    waveform = str(radio.get("waveformType", "legacyFrameChirp"))
    if "continuous" in waveform.lower() or "advancedchirp" in waveform.lower():
        raise InputError(f"waveformType {waveform:.40} cannot be read")
    if "advanced" in waveform.lower():
        sequence = _at(_at(radio, "rlAdvFrameCfg_t"), "frameSeq")
        count, frames = _numbers(sequence, "numOfSubFrames numFrames")
        forced = bool(_numbers(sequence, "forceProfile", 0)[0])
        tables = _tables(sequence, "subFrameCfg", "rlSubFrameCfg_t")
        if len(tables) < numerals.whole("numOfSubFrames", count, 4):
            raise InputError(f"numOfSubFrames is {count:g}, but subFrameCfg has {len(tables)}")
        used = (_numbers(table, _SUBFRAME) for table in tables[: int(count)])
        return [ti.advanced_subframe(values, forced) for values in used], frames
    frame = _at(radio, "rlFrameCfg_t")
    first, last, loops, frames = _numbers(frame, f"{_RANGE} numLoops numFrames")
    period_ms, dummies = _numbers(frame, "framePeriodicity_msec numDummyChirpsAtEnd", 0)
    if dummies:
        raise InputError("frames that end in dummy chirps (numDummyChirpsAtEnd) cannot be read")
    return ti.plain_frame(first, last, loops, period_ms), frames


def _read_stream(link: Any, device: Device) -> None:
    iq_swap, apart = _numbers(_at(link, "rlDevDataFmtCfg_t"), "iqSwapSel chInterleave")
    device.iq_swap, device.interleaved = bool(iq_swap), not apart
    if "rlDevLaneEnable_t" in link:
        mask = _numbers(link["rlDevLaneEnable_t"], "laneEn")[0]
        device.lanes = numerals.whole("laneEn", mask, 255).bit_count()
    first, second = _numbers(link.get("rlDevDataPathCfg_t"), "transferFmtPkt0 transferFmtPkt1", 0)
    device.check_packets("transferFmtPkt", first, second)
    lanes = link.get("rlDevLvdsLaneCfg_t")
    reversed_order, options = *_numbers(lanes, "laneFmtMap", 0), *_numbers(lanes, "laneParamCfg", 1)
    device.check_lanes("rlDevLvdsLaneCfg_t", reversed_order, options == 1)


def _cascade(devices: list[Device]) -> Device:
    """The chips sweep together, and their antennas are numbered on from one to the next."""
    master = devices[0]
    turned = (any(row.degrees) for each in devices for row in (*each.signs, *each.shifts))
    if any(turned) or any(any(p.phases_deg) for each in devices for p in each.profiles.values()):
        raise InputError("a cascade that shifts its transmitters' phases cannot be read")
    chirps: dict[int, Chirps] = {}
    for place, device in enumerate(devices):
        for index in (index for row in device.chirps for index in row[:2]):
            numerals.whole("a chirp's index", index, MAX_PULSE_CHIRPS - 1)
        for index, row in ti.by_chirp(device.chirps, range(MAX_PULSE_CHIRPS)).items():
            known = chirps.get(index, row._replace(first=index, last=index, tx_mask=0))
            mask = known.tx_mask + (numerals.whole("txEnable", row.tx_mask, 7) << 3 * place)
            chirps[index] = known._replace(tx_mask=mask)
    masks = (
        numerals.whole("rxChannelEn", each.rx_mask, 15) << 4 * n for n, each in enumerate(devices)
    )
    return replace(
        master, rx_mask=sum(masks), chirps=list(chirps.values()), lvds=False, unreadable=[], lanes=4
    )


def _is_set(value: Any) -> bool:
    """Studio writes out empty lists and tables for what is not in use."""
    return value not in (None, "", [], {})


def _at(holder: Any, key: str) -> Any:
    if not isinstance(holder, dict) or key not in holder:
        raise InputError(f"{key} is missing; is this the mmWave configuration, not the setup file?")
    return holder[key]


def _entries(holder: Any, key: str) -> list[Any]:
    """A list of one may have been saved as a bare object."""
    found = _at(holder, key)
    if isinstance(found, list) and len(found) > _MAX_ENTRIES:
        raise InputError(f"{key} has over {_MAX_ENTRIES} entries")
    return found if isinstance(found, list) else [found]


def _tables(holder: Any, key: str, inner: str, required: bool = True) -> list[Any]:
    if not required and not _is_set(holder.get(key)):
        return []
    return [_at(entry, inner) for entry in _entries(holder, key)]


def _numbers(table: Any, keys: str, default: float | None = None) -> list[float]:
    if default is not None and isinstance(table, dict | None):  # Studio writes null for unset ones
        table = dict.fromkeys(keys.split(), default) | {
            key: value for key, value in (table or {}).items() if value is not None
        }
    return [numerals.number(key, _at(table, key)) for key in keys.split()]
