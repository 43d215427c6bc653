"""Repairing other radars' bursts: what it costs, and what is found afterwards on drawn scenes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft

import mimobeam
from benchmarks.harness import Row, cpu_each, interleaved, microseconds
from dsp import Detector
from dsp.frontend.adc import AdcCheck
from dsp.frontend.settings import FrontEndSettings
from dsp.frontend.stage import FrontEnd, PulseLayout
from mimobeam.sources.feed import open_feed

ROUNDS, TIMED_FRAMES = 7, 8
SEEDS = range(1000, 1030)  # the repair was tuned on seeds under 100

_SENSOR = {"slope_mhz_us": 30, "sample_rate_msps": 10, "samples": 256, "period_us": 40}
_GATE_M, _FOLD_M_S, _SNR_DB_AT_10_M = 0.19518, 16.22, 53.7  # the last for 0 dBsm
_LEVELS_DB = [22] * 12 + [55, 65]

# Each has its radars' INR (None to draw it), whether their bursts are long, and the ADC's scale.
_CASES: dict[str, tuple[list[float | None], bool, float | None]] = {
    "no other radar": ([], False, None),
    "one radar's short bursts, 20 dB": ([20], False, None),
    "three radars, 20 to 50 dB": ([None] * 3, False, None),
    "three radars, 50 dB": ([50] * 3, False, None),
    "three radars, 50 dB, clipped at 30": ([50] * 3, False, 30),
    "long bursts, 20 dB": ([20], True, None),
    "long bursts, 35 dB": ([35], True, None),
    "long bursts, 50 dB": ([50], True, None),
}


def measure() -> Iterator[Row]:
    """The costs, and then the share of weak targets that is found."""
    yield _cost("Checking a clean frame", [], None)
    yield _cost("Repairing three radars' short bursts of 20 to 50 dB", [None] * 3, 25)
    yield _cost("Repairing long bursts of 35 dB", [35], None, long=True)
    for name, (levels_db, long, full_scale_db) in _CASES.items():
        tables = [_scene(seed, levels_db, long, full_scale_db) for seed in SEEDS]
        on, off = (
            np.array([_found(table, repair) for table in tables]) for repair in (True, False)
        )
        worse = (on[:, :2].sum(axis=1) < off[:, :2].sum(axis=1) - 1e-9).sum()
        figures = "near {:.3f}, far {:.3f}, {:.2f} false a frame"
        text = (
            f"{figures.format(*on.mean(axis=0))}; at worst {on[:, :2].mean(axis=1).min():.2f} and "
            f"{on[:, 2].max():.0f}; without repair {figures.format(*off.mean(axis=0))}; "
            f"fewer found in {worse} frames"
        )
        least = None if long and levels_db == [50] else 0.85 if long else 0.95
        yield Row(f"22 dB targets found: {name}", text, [on[:, :2].mean()], at_least=least)


def _cost(name: str, levels_db: list[Any], most: float | None, long: bool = False) -> Row:
    seeds, changes = (
        SEEDS[: 1 if long else TIMED_FRAMES],
        {"radar.frame_pulses": 128, "pulses": 128},
    )
    scenes = [mimobeam.load_scenario(_scene(seed, levels_db, long), changes) for seed in seeds]
    frames = [next(mimobeam.simulate(scene)).samples.reshape(1, 128, 12, 256) for scene in scenes]
    check = AdcCheck(FrontEnd(PulseLayout(12, 3, 256)), scenes[0].array.rx, FrontEndSettings(), 128)
    ours, theirs = interleaved(
        ROUNDS,
        cpu_each(lambda: [check(frame)[1] for frame in frames], len(frames)),
        cpu_each(lambda: [scipy.fft.fft2(x, axes=(1, 3)).size for x in frames], len(frames)),
    )
    return Row(f"{name}, over one `fft2`", microseconds(ours, theirs), ours / theirs, at_most=most)


def _scene(
    seed: int, levels_db: list[Any], long: bool, full_scale_db: float | None = None
) -> dict[str, Any]:
    """Twelve weak targets, half of them within 8° of another radar, and two strong reflectors."""
    rng = np.random.default_rng(seed)
    others = [_other_radar(rng, level_db or rng.uniform(20, 50), long) for level_db in levels_db]
    ranges_m = (rng.permutation(np.arange(12, 236, 16)) + rng.uniform(0, 6, 14)) * _GATE_M
    angles_deg = rng.uniform(-50, 50, 14)
    for n in range(6 if others else 0):
        angles_deg[n] = others[n % len(others)]["angle_deg"] + rng.uniform(-8, 8)
    rcs_dbsm = np.array(_LEVELS_DB) - _SNR_DB_AT_10_M + 40 * np.log10(ranges_m / 10)
    rows = np.transpose([ranges_m, angles_deg, rng.uniform(-7, 7, 14), rcs_dbsm]).tolist()
    keys = "range_m", "angle_deg", "velocity_m_s", "rcs_dbsm"
    return {
        "seed": seed,
        "pulses": 64,
        "radar": {"carrier_ghz": 77, "frame_pulses": 64, "multiplex": "tdm"},
        "array": {"tx": {"positions": [0, 2, 4]}, "rx": {"elements": 4}},
        "sensor": _SENSOR | ({"bits": 12, "full_scale_db": full_scale_db} if full_scale_db else {}),
        "targets": [dict(zip(keys, row, strict=True)) for row in rows],
        "other_radars": others,
        "detect": {},
    }


def _other_radar(rng: np.random.Generator, inr_db: float, long: bool) -> dict[str, float]:
    """A short burst has at most 25 samples, and a long one 83 or more."""
    side, table = rng.choice([-1, 1]), {"angle_deg": rng.uniform(-50, 50), "inr_db": inr_db}
    if long:
        table |= {"period_us": 40 + rng.uniform(-1e-3, 1e-3), "delay_us": rng.uniform(0.05, 0.3)}
        return table | {"slope_mhz_us": float(30 + side * rng.uniform(0.2, 1.2))}
    slope = float(30 + side * rng.uniform(4, 60))
    return table | {"slope_mhz_us": slope, "period_us": rng.uniform(25, 70)}


def _found(table: dict[str, Any], repair: bool) -> tuple[float, float, int]:
    """The shares of the near and of the far weak targets, and the false points."""
    scenario = mimobeam.load_scenario(table, {"frontend.repair": repair})
    assert scenario.radar is not None
    cube = np.concatenate([block.cube for block in open_feed(scenario)])
    points = Detector(scenario.array, scenario.radar, scenario.prf_hz).detect(cube).points
    off_m, off_m_s, off_deg = (
        points[key] - np.array([[target[key]] for target in table["targets"]])
        for key in ("range_m", "velocity_m_s", "angle_deg")
    )
    folded = (off_m_s + _FOLD_M_S / 2) % _FOLD_M_S - _FOLD_M_S / 2
    found = ((abs(off_m) < 0.35) & (abs(folded) < 0.4) & (abs(off_deg) < 5)).any(axis=1)
    return found[:6].mean(), found[6:12].mean(), len(points) - found.sum()
