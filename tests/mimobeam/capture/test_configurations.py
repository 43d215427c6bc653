"""Each setting of a configuration is used, known to be harmless, or named."""

import json
import re

import pytest

from beamformer import InputError
from mimobeam.capture.config.dialects import parse_config
from tests.mimobeam.capture.dialects import INFINEON, KEYS, LOW_POWER, LUA, XML, studio
from tests.mimobeam.capture.layouts import sdk_config, studio_config

SDK = sdk_config(swap=0, frames=12)
SUBFRAMES = "dfeDataOutputMode 3\nadvFrameCfg 2 0 0 1 0\n" + "".join(
    f"subFrameCfg {n} 0 {n} 1 {loops} 40 0 1 1 50\n" for n, loops in enumerate([16, 8])
)
DEMO = """% the processing on the chip
mmwDemo:/>flushCfg
guiMonitor -1 1 1 0 0 0 1
cfarCfg -1 0 2 8 4 3 0 15 1
bpmCfg -1 0 0 1
lvdsStreamCfg -1 0 1 0
compRangeBiasAndRxChanPhase 0.0 1 0 1 0
CQRxSatMonitor 0 3 4 63 0
staticBoundaryBox -3 3 2 10 0 3
Sent to the board on Monday
"""


def ranged(**keys):
    return {"chirpStartIdx": 1, "chirpEndIdx": 1} | keys


@pytest.mark.parametrize(
    "text",
    [SDK, DEMO + SDK, SDK.replace(" 12 100 ", " 12 32 100 "), studio(), LUA, XML],
    ids=["SDK", "demo", "MCU+", "JSON", "Lua", "XML"],
)
def test_every_dialect_gives_the_same_keys(text, caplog):
    assert parse_config(text, tx_order=[0, 2]) == KEYS
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SDK.replace("adcCfg 2", "adcCfg 0"), {"bits": 12}),
        (SDK.replace("-1 0 0 1 1", "-1 1 1 1 1"), {"real": True, "iq_swap": False}),
        (SDK.replace("-1 0 0 1 1", "0 1 0 1"), {"lanes": 4}),
        (
            sdk_config(rx_mask=1).replace("-1 0 1 1 1", "0 1 0 1").replace(" 77 ", " 60 "),
            {"lanes": 2},
        ),
        (SDK + "lvdsStreamCfg -1 1 1 0", {"chirp_header_bytes": 64}),
        (sdk_config(masks=(5, 5)), {"tx_order": [0], "shape": [-1, 32, 1, 4, 32]}),
        (sdk_config(masks=(5, 5)) + "bpmCfg -1 1 0 1", {"tx_codes": [[1, 1], [1, -1]]}),
        (sdk_config(masks=(3, 3)) + "bpmCfgAdvanced 1 1 12", {"tx_codes": [[1, 1], [1, -1]]}),
        (
            studio((5, 5), rlBpmChirps=[{"rlBpmChirpCfg_t": ranged(constBpmVal="0x30")}]),
            {"tx_order": [0, 2], "tx_codes": [[1, 1], [1, -1]]},
        ),
        (
            LUA.replace("order = {0, 2}", "order = {2, 0}"),
            {"tx_order": [2, 0]},
        ),
        (
            LOW_POWER,
            {"shape": [-1, 16, 2, 3, 32], "real": True, "tx_codes": [[1, 1], [1, -1]]},
        ),
        (
            LOW_POWER.replace("7 3", "153 255").replace(" 4 40", " 1 40").replace("2 0 4", "4 0 4"),
            {"shape": [-1, 16, 4, 4, 32], "tx_order": [0, 1, 2, 3]},
        ),
        (INFINEON, {"shape": [-1, 2, 16, 32], "rx_order": [0, 2]}),
    ],
    ids=range(13),
)
def test_settings_that_change_the_data_are_used(text, expected):
    keys = parse_config(text)
    assert {key: keys.get(key) for key in expected} == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (  # an idle time comes before its chirp
            SDK.replace("1 1 0 0 0 0 0", "1 1 0 0 0 30 0"),
            {"period_us": 65, "starts_us": [0, 80]},
        ),
        (
            SDK.replace("0 0 0 0 0 0 0", "0 0 1 0 0 0 0")
            + "profileCfg 1 77 210 6 40 0 0 60 1 32 5000 0 0 30",
            {"period_us": 150, "starts_us": [0, 50]},
        ),
        (
            SDK.replace(" 0 0 0 0 1\n", " 2e8 0 0 0 1\n").replace(" 0 0 0 0 4", " 2e8 0 0 0 4"),
            {"carrier_ghz": 77.746},
        ),
        (LOW_POWER, {"period_us": 200, "starts_us": [0, 50], "sample_rate_msps": 5}),
        (LOW_POWER.replace("2 0 400 16", "32 3 5000 1"), {"period_us": 150, "starts_us": None}),
        (INFINEON, {"carrier_ghz": 60.75, "slope_mhz_us": 1500 / 16, "period_us": 500}),
    ],
    ids=range(6),
)
def test_timing(text, expected):
    chirp = parse_config(text)["chirp"]
    for key, value in expected.items():
        assert chirp.get(key) == pytest.approx(value)


def test_infineons_sequence_is_its_single_shape():
    chirp = {"num_samples": 32, "rx_mask": 5, "tx_mask": 1, "sample_rate_Hz": 2e6}
    chirp |= {"start_frequency_Hz": 60e9, "end_frequency_Hz": 61.5e9}
    loop = {"num_repetitions": 16, "repetition_time_s": 5e-4, "sequence": [chirp]}
    document = {"sequence": [{"repetition_time_s": 0.1, "sequence": [loop, {"type": "delay"}]}]}
    assert parse_config(json.dumps(document)) == parse_config(INFINEON)


def test_subframes_are_the_same_in_each_dialect(caplog):
    names = "chirpStartIdx numOfChirps numLoops burstPeriodicity_msec chirpStartIdxOffset"
    names += " numOfBurst numOfBurstLoops subFramePeriodicity_msec forceProfileIdx"
    rows = [0, 1, 16, 40, 0, 1, 1, 50, 0], [1, 1, 8, 40, 0, 1, 1, 50, 0]
    tables = [{"rlSubFrameCfg_t": dict(zip(names.split(), row, strict=True))} for row in rows]
    sequence = {"numOfSubFrames": 2, "numFrames": 0, "subFrameCfg": tables}
    text = studio(waveformType="advancedFrameChirp", rlAdvFrameCfg_t={"frameSeq": sequence})
    arguments = "0,0,1,16,8e6,0,1,1,1e7, 0,1,1,8,8e6,0,1,1,1e7, " * 2
    script = LUA.replace("for take", f"ar1.AdvanceFrameConfig(2, 1536, {arguments}0) for take")
    expected = parse_config(SDK + SUBFRAMES, subframe=1)
    assert expected["shape"] == [-1, 8, 1, 4, 32]
    assert expected["skip"] == {"before_frame": 16 * 4 * 32 * 4}
    assert parse_config(text, subframe=1) == expected
    assert parse_config(script, subframe=1) == expected | {
        "chirp": pytest.approx(expected["chirp"])
    }
    assert not caplog.text


def test_a_cascades_antennas_are_numbered_on():
    chips = [json.loads(studio(masks))["mmWaveDevices"] for masks in [(0, 4), (2, 0)]]
    keys = parse_config(json.dumps({"mmWaveDevices": chips}))
    assert (keys["tx_order"], keys["rx_order"]) == ([4, 2], list(range(8)))
    assert "lanes" not in keys


def test_the_board_settles_a_scripts_branches():
    lanes = "ar1.LVDSLaneConfig(0, 1, 1, 0, 0, 1, 0, 0)"
    four = lanes.replace("0, 0, 1", "1, 1, 1")
    script = LUA.replace(lanes, f"if partId == 1443 then {four} else {lanes} end")
    assert parse_config(script, board="awr1443")["lanes"] == 4
    assert parse_config(script, board="iwr1843")["lanes"] == 2
    with pytest.raises(InputError, match=r"line 13: ar1.LVDSLaneConfig depends .* capture.board"):
        parse_config(script)


def test_a_script_is_never_run(tmp_path):
    target = (tmp_path / "made").as_posix()
    assert parse_config(f'os.execute("touch {target}") io.open("{target}", "w")\n{LUA}') == KEYS
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SDK + "heartRateCfg 1 2", "unknown settings.*: heartRateCfg"),
        (SDK.replace(" 0 4\n", " 0 4a\n"), "line 7: 4a is read as 4"),
        (SDK + SUBFRAMES, "only subframe 0 is read.*capture.subframe = 1"),
        (SDK.replace("40 0 0 60", f"40 0 {8 << 18} 60"), r"txPhaseShifter .* \[0.0, 45.0\]"),
        (LOW_POWER.replace("2 0 400 16", "8 0 900 4"), "4 bursts is read as a frame"),
    ],
    ids=range(5),
)
def test_what_may_matter_is_named(text, message, caplog):
    parse_config(text)
    assert re.search(message, caplog.text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SDK.replace("adcCfg 2 1", "adcCfg 2 0"), "real samples, but adcbufCfg"),
        (SDK.replace("-1 0 0 1 1", "-1 0 1 1"), "adcbufCfg lacks its last value"),
        (sdk_config(masks=(5, 2)), "not time-division"),
        (SDK + "bpmCfg -1 1 0 1", "bpmCfg needs two chirps with the same two"),
        (SDK.replace(" 60 ", " 60,5 "), "line 5.*decimals with a point"),
        (SDK.replace(" 60 ", " -60 "), "falling chirp"),
        (SDK.replace("frameCfg 0 1", "frameCfg 0 2"), "chirp 2, which is not defined"),
        (SDK.replace("channelCfg", "%"), "no channelCfg"),
        (SDK + SUBFRAMES.replace("advFrameCfg 2", "advFrameCfg 0"), "needs a receiver and a frame"),
        ("", "nor Infineon's JSON"),
        ("// a comment\n" + INFINEON, "line 1: not valid JSON"),
        (SDK.replace("1 1 0 0 0", "1 1 0 2e8 0"), "startFreqVar"),
        (SDK + "lvdsStreamCfg -1 1 4 0", "lvdsStreamCfg .*CP_ADC_CQ"),
        (SDK + "dfeDataOutputMode 2", "continuous wave"),
        (SDK + "ddmPhaseShiftAntOrder 0 2 3 1", "Doppler-division"),
        (SDK + "advChirpCfg 1 0 0", "line 10: advChirpCfg may change the samples"),
        (LOW_POWER.replace("Source 0", "Source 1"), "adcDataSource"),
        (studio_config(2).replace("rfConfig", "x"), "rfConfig is missing"),
        (studio(link={"rlDevDataPathCfg_t": {"transferFmtPkt0": "0x36"}}), "transferFmtPkt.*0x36"),
        (studio(link={"rlDevLvdsLaneCfg_t": {"laneFmtMap": 1}}), "lane format 0"),
        (studio(rlDynChirpCfgs=[{"a": 1}]), "rlDynChirpCfgs may change"),
        (
            studio(
                (5, 5),
                rlRfPhaseShiftCfgs={
                    "rlRfPhaseShiftCfg_t": ranged(tx0PhaseShift=0, tx1PhaseShift=0, tx2PhaseShift=9)
                },
            ),
            "turns transmitter 2 from chirp to chirp",
        ),
        ('{"a": ' + "[" * 100_000, "nested"),
        (LUA.replace("2 ^ 5", "io.read()"), "line 14: ar1.ProfileConfig: argument 14 cannot"),
        (LUA.replace("if fuse == 0 then", "if fuse == 0 then FRAMES = 3"), "argument 3 cannot"),
        (
            LUA.replace("ar1.StartFrame()", "ar1.StartFrame() ar1.FrameConfig(0, 0, 1, take, 9)"),
            "between captures",
        ),
        (LUA + "x = " + "(" * 100, "nested deeper"),
        (LUA + "function f() f() end f()", "nested too deeply"),
        (LUA + "for a = 1, 999 do for b = 1, 999 do end end", "over 100000 steps"),
        (LUA.replace("ar1.PowerOn", "ar1.AdvChirpConfig"), "ar1.AdvChirpConfig may change"),
        (XML, r"keeps only the last.*capture.tx_order = \[0, 2\]"),
        (XML.replace("rampEndTime", "x"), "XML is incomplete.*rampEndTime"),
        (
            XML.replace("<configuration>", "<!DOCTYPE a [<!ENTITY b 'c'>]><configuration>"),
            "DOCTYPE",
        ),
        (INFINEON.replace('"off"', '"tdm"'), "mimo_mode"),
    ],
    ids=range(34),
)
def test_what_cannot_be_read_is_refused_by_name(text, message):
    with pytest.raises(InputError, match=message):
        parse_config(text)


def test_the_raw_streams_settings_do_not_concern_an_array():
    assert parse_config(SDK + "lvdsStreamCfg -1 0 4 0", raw=False) == KEYS
