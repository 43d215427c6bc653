"""From a frame of ADC samples to points, and a Capon map, in CPU time."""

import importlib
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec, module_from_spec
from types import ModuleType

import numpy as np
import scipy.fft

import mimobeam
from beamformer import MimoArray, Radar
from benchmarks.harness import Row, cpu_each, interleaved, microseconds
from dsp.spectra.directions import capon_spectrum, sample_covariance
from mimobeam.support.runtime import one_blas_thread
from sim import Simulator

PULSES, SAMPLES, TARGETS = 128, 256, 12
ANGLES_DEG = np.linspace(-90, 90, 181)
RADAR, PRF_HZ = {"carrier_ghz": 77, "gate_m": 0.25}, 5000
LINE_M_S = Radar(**RADAR).wavelength_m / 2 * PRF_HZ / PULSES
COLUMNS = ["range_m", "velocity_m_s", "angle_deg"]
PLACES = np.array([(5 + 4.1 * n, 0.7 * n - 4, 6 * n - 25) for n in range(TARGETS)])

BOARD = {"tx": {"positions": [0, 2, 4]}, "rx": {"elements": 4}}
PAPER = {"tx": {"elements": 10}, "rx": {"elements": 10}}
CASCADE = {
    "tx": {"positions": [*([x, 0] for x in range(0, 17, 2)), [4.5, 0.5], [5, 2], [5.5, 3]]},
    "rx": {"positions": (np.r_[0:4, 11:15, 46:54] / 2).tolist()},
}


def frames(
    array: dict, multiplex: str, count: int, samples: int = SAMPLES, jammed: bool = True
) -> np.ndarray:
    """(frames, pulses, channels, samples): twelve 30 dB targets, a jammer and array errors."""
    channels = MimoArray(**array).channels
    snr_db = 30 - 10 * np.log10(PULSES * channels)
    radar = {"gates": samples, "frame_pulses": PULSES, "range_window": "none"}
    targets = [dict(zip(COLUMNS, place, strict=True)) for place in PLACES.tolist()]
    scene = {
        "pulses": count * PULSES,
        "prf_hz": PRF_HZ,
        "radar": RADAR | radar | {"multiplex": multiplex},
        "array": array,
        "errors": {"gain_db": 0.5, "phase_deg": 5},
        "targets": [target | {"snr_db": float(snr_db)} for target in targets],
        "jammers": [{"angle_deg": -50, "inr_db": 30}] if jammed else [],
    }
    cube = np.concatenate([block.snapshots for block in Simulator(mimobeam.load_scenario(scene))])
    # The simulator's phase is centred on the sweep.
    chirps = np.fft.fftshift(np.fft.ifft(cube.transpose(0, 2, 1)), axes=-1)
    return np.ascontiguousarray(chirps, np.complex64).reshape(count, PULSES, channels, samples)


def tally(found: list[np.ndarray]) -> tuple[float, float]:
    """The targets found in a frame, and the other points, from each frame's rows of `COLUMNS`."""
    hits, tolerance = 0, (2 * RADAR["gate_m"], 2 * LINE_M_S, 5)
    for frame, points in enumerate(found):
        places = PLACES.copy()
        places[:, 0] += places[:, 1] * (frame + 0.5) * PULSES / PRF_HZ
        hits += (np.abs(places[:, None] - points) < tolerance).all(axis=2).any(axis=1).sum()
    return hits / len(found), (sum(map(len, found)) - hits) / len(found)


def check(found: list[np.ndarray]) -> None:
    hits, others = tally(found)
    if hits < TARGETS - 1 or others > 2:
        raise RuntimeError(f"{hits} of {TARGETS} targets and {others} other points: no time counts")


def detecting(array: dict, multiplex: str, raw: np.ndarray) -> Callable[[], float]:
    scenario = {
        "prf_hz": PRF_HZ,
        "radar": RADAR | {"multiplex": multiplex},
        "array": array,
        "capture": {"axes": ["frame", "pulse", "channel", "sample"]},
    }
    points = mimobeam.detect(scenario, samples=raw)
    rows = np.column_stack([points[name] for name in COLUMNS])
    check([rows[points["frame"] == frame] for frame in range(len(raw))])
    return cpu_each(lambda: mimobeam.detect(scenario, samples=raw), len(raw))


def transforming(raw: np.ndarray) -> Callable[[], float]:
    def transform() -> None:
        for frame in raw:
            scipy.fft.fft2(frame, axes=(0, 2))

    return cpu_each(transform, len(raw))


def openradar() -> ModuleType:
    """Its `dsp` alone: the package itself imports capture code, and more than it declares."""
    sys.modules.setdefault("mmwave", module_from_spec(find_spec("mmwave")))
    return importlib.import_module("mmwave.dsp")


def fixed_beams(peer: ModuleType, single: bool) -> Callable[[np.ndarray], np.ndarray]:
    """`openradar`'s chain on the board, from a frame to rows of `COLUMNS`.

    Its CFAR runs over whole axes, which is quicker than row by row as in its demos. Its own windows
    make the samples double, so for `single` precision they are applied here, in one pass. Keeping
    the peaks and undoing the transmitters' turns are done here too, on the detected cells alone.
    """
    precision = np.complex64 if single else complex
    steering = MimoArray(**BOARD).steering(ANGLES_DEG).astype(precision)
    window = np.outer(np.hanning(PULSES), np.hanning(SAMPLES))[:, None].astype(np.float32)
    hann, delays = None if single else peer.Window.HANNING, np.arange(3).repeat(4)[:, None] / 3

    def find(frame: np.ndarray) -> np.ndarray:
        gates = peer.range_processing(frame * window if single else frame, hann)
        levels, cells = peer.doppler_processing(gates, interleaved=False, window_type_2d=hann)
        assert cells.dtype == precision
        over = np.ones(levels.shape, bool)
        for axes in (0, 1), (1, 0):
            threshold, _ = peer.ca_(levels.transpose(axes), guard_len=4, noise_len=16, l_bound=15)
            over &= levels > threshold.transpose(axes)
        gate, line = np.nonzero(over)
        along, down = np.indices((3, 3)).reshape(2, -1, 1) - 1
        around = levels[(gate + along) % SAMPLES, (line + down) % PULSES]
        peaks = levels[gate, line] == around.max(axis=0)
        gate, line = gate[peaks], (line[peaks] + PULSES // 2) % PULSES - PULSES // 2
        snapshots = cells[gate, :, line].T * np.exp(-2j * np.pi * delays * line / PULSES)
        beams = peer.aoa_bartlett(steering, snapshots.astype(precision), axis=0).argmax(axis=0)
        return np.c_[gate * RADAR["gate_m"], line * LINE_M_S, ANGLES_DEG[beams]]

    return find


def measure() -> Iterator[Row]:
    with one_blas_thread():
        yield from _board()
        for name, array, multiplex in ("10×10", PAPER, "orthogonal"), ("12×16", CASCADE, "tdm"):
            raw = frames(array, multiplex, 2)
            ours, fft = interleaved(3, detecting(array, multiplex, raw), transforming(raw))
            yield Row(f"`detect` over `fft2`, {name}", microseconds(ours, fft), ours / fft)


def _board() -> Iterator[Row]:
    raw, peer = frames(BOARD, "tdm", 20), openradar()
    steering = MimoArray(**BOARD).steering(ANGLES_DEG)
    ours, fft, large = interleaved(
        9,
        detecting(BOARD, "tdm", raw),
        transforming(raw),
        detecting(BOARD, "tdm", frames(BOARD, "tdm", 2, 10 * SAMPLES)),
    )
    name = "`detect`, `adaptive`, 128 × 12 × 256, over `scipy.fft.fft2`"
    yield Row(name, microseconds(ours, fft), ours / fft, at_most=3)
    name = "the same with ten times the gates, over the first"
    yield Row(name, microseconds(large, ours), large / ours, at_most=10)
    yield from _against_fixed_beams(peer, raw)

    by_gate = np.ascontiguousarray(scipy.fft.fft(raw[0]).transpose(2, 1, 0))
    cube = np.ascontiguousarray(by_gate.transpose(2, 0, 1))
    ours, theirs = interleaved(
        25,
        cpu_each(lambda: capon_spectrum(sample_covariance(cube.swapaxes(0, 1)), steering), 1),
        cpu_each(lambda: [peer.aoa_capon(gate, steering, magnitude=True) for gate in by_gate], 1),
    )
    name = "Capon map of 256 gates × 181 angles, times quicker than `openradar`'s"
    yield Row(name, microseconds(ours, theirs), theirs / ours, at_least=4)


def _against_fixed_beams(peer: ModuleType, jammed: np.ndarray) -> Iterator[Row]:
    """Timed without the jammer, so that both find the targets."""
    raw, measures = frames(BOARD, "tdm", len(jammed), jammed=False), []
    for single in True, False:
        find = fixed_beams(peer, single)
        check(list(map(find, raw)))
        measures.append(cpu_each(lambda find=find: list(map(find, raw)), len(raw)))
    ours, single, double = interleaved(9, detecting(BOARD, "tdm", raw), *measures)
    name = "with no jammer, times quicker than `openradar`'s fixed beams in single precision"
    hits, _ = tally(list(map(find, jammed)))
    figures = f"{microseconds(ours, single)}; with the jammer it finds {hits:g} of {TARGETS}"
    yield Row(name, figures, single / ours, at_least=1.5)
    name = "the same in double precision, as its own windows make it"
    yield Row(name, microseconds(ours, double), double / ours)
