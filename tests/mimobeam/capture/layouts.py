"""One scene, and writers of it in each layout. They share no code with the readers."""

import json
from pathlib import Path

import h5py
import numpy as np

from mimobeam.capture.scenario.scenario_table import with_capture_resolved
from mimobeam.capture.streaming import stream_capture
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.validation import validated
from tests.support import gaussian

ARRAY = "array = { tx.positions = [0, 2], rx.elements = 4 }\n"
REST = "dsp = { look_deg = 10, window = 16, update_every = 16 }\n"
BIN, BIN_M, PERIOD_S, CARRIER_HZ = 9, 299_792_458 * 5e6 / (2 * 60e12 * 32), 50e-6, 77.546e9


def scene(tx=(0, 2), velocity_m_s=0.0):
    """Whole-numbered chirps, (frame, pulse, tx, rx, sample): two movers, clutter and leakage."""
    rng, pulse, sample = np.random.default_rng(0), np.arange(192), np.arange(32)
    x = np.add.outer(tx, np.arange(4) / 2)
    cube = 8 * gaussian(rng, 192, len(tx), 4, 32)
    for level, range_bin, angle_deg, turns in [
        (300, BIN, 10, 0.125),
        (900, BIN, -25, -0.25),
        (500, 20, 40, 0),
        (2000, 1, 0, 0),
    ]:
        wave = np.exp(2j * np.pi * x * np.sin(np.deg2rad(angle_deg)))
        tones = np.exp(2j * np.pi * np.add.outer(turns * pulse, range_bin * sample / 32))
        cube += level * wave[:, :, None] * tones[:, None, None, :]
    cube *= np.exp(
        4j * np.pi * velocity_m_s * PERIOD_S * np.arange(len(tx)) * CARRIER_HZ / 299_792_458
    )[:, None, None]
    return cube.round().reshape(12, 16, len(tx), 4, 32)


def gated(cube):
    return np.fft.fft(cube * np.hanning(32))[..., BIN].reshape(192, -1)


def compressed(cube, window=np.hanning):
    """(pulses, gates, channels)."""
    gates = np.fft.fft(cube * window(32))
    return gates.reshape(-1, cube.shape[2] * cube.shape[3], 32).transpose(0, 2, 1)


def assert_same(actual, expected):
    """To single precision."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=2e-6 * np.abs(expected).max())


def resolved(capture, samples=None, **tables):
    """A scenario with every gate and the scene's array. A table that is None is left out."""
    table = {"array": {"tx": {"positions": [0, 2]}, "rx": {"elements": 4}}, "radar": {}} | tables
    table = {key: value for key, value in table.items() if value is not None}
    return validated(Scenario, with_capture_resolved(table | {"capture": capture}, Path(), samples))


def stream(scenario, samples=None, start=0):
    return list(stream_capture(scenario, samples, start))


def cube_of(scenario, samples=None):
    return np.concatenate([block.snapshots for block in stream(scenario, samples)])


def dca1000(cube, lanes, swap=False):
    chirps = cube.reshape(-1, *cube.shape[-2:])
    first, second = (chirps.imag, chirps.real) if swap else (chirps.real, chirps.imag)
    if lanes == 4:
        words = [part[:, :, n] for n in range(cube.shape[-1]) for part in (first, second)]
    else:
        words = [
            part[:, rx, n : n + 2]
            for rx in range(cube.shape[-2])
            for n in range(0, cube.shape[-1], 2)
            for part in (first, second)
        ]
    return np.hstack(words).astype("<i2").tobytes()


def matlab_73(path, name, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        pairs = np.empty(values.shape[::-1], [("real", "<f8"), ("imag", "<f8")])
        pairs["real"], pairs["imag"] = values.real.T, values.imag.T
        file.create_dataset(name, data=pairs, compression="gzip").attrs["MATLAB_class"] = b"double"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def sdk_config(masks=(1, 4), swap=1, rx_mask=15, frames=0):
    chirps = "".join(f"chirpCfg {n} {n} 0 0 0 0 0 {mask}\n" for n, mask in enumerate(masks))
    return (
        f"% a comment\nchannelCfg {rx_mask} 7 0\nadcCfg 2 1\nadcbufCfg -1 0 {swap} 1 1\n"
        f"profileCfg 0 77 10 6 40 0 0 60 1 32 5000 0 0 30\n{chirps}"
        f"frameCfg 0 {len(masks) - 1} 16 {frames} 100 1 0\nsensorStart\n"
    )


def studio_config(lanes, masks=(1, 4), rx_mask=15):
    profile = {
        "profileId": 0, "startFreqConst_GHz": 77, "idleTimeConst_usec": 10,
        "adcStartTimeConst_usec": 6, "rampEndTime_usec": 40, "freqSlopeConst_MHz_usec": 60,
        "numAdcSamples": 32, "digOutSampleRate": 5000,
    }  # fmt: skip
    chirps = [
        {"chirpStartIdx": n, "chirpEndIdx": n, "profileId": 0, "txEnable": hex(mask)}
        for n, mask in enumerate(masks)
    ]
    radio = {
        "rlChanCfg_t": {"rxChannelEn": hex(rx_mask)},
        "rlAdcOutCfg_t": {"fmt": {"b2AdcBits": 2, "b2AdcOutFmt": 1}},
        "rlProfiles": {"rlProfileCfg_t": profile},
        "rlChirps": [{"rlChirpCfg_t": chirp} for chirp in chirps],
        "rlFrameCfg_t": {
            "chirpStartIdx": 0,
            "chirpEndIdx": len(masks) - 1,
            "numLoops": 16,
            "numFrames": 12,
        },
    }
    link = {
        "rlDevDataFmtCfg_t": {"iqSwapSel": 0, "chInterleave": int(lanes == 2)},
        "rlDevLaneEnable_t": {"laneEn": hex(2**lanes - 1)},
    }
    return json.dumps({"mmWaveDevices": {"rfConfig": radio, "rawDataCaptureConfig": link}})


def scenario(folder, capture, array=ARRAY):
    """A scenario file with this `[capture]` table."""
    path = folder / "capture.toml"
    path.write_text(f"{array}{REST}[capture]\n{capture}\n")
    return path
