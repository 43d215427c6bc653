"""How many 19 dB targets the board finds beside a 30 dB jammer, wherever the two are."""

from collections.abc import Iterator

import numpy as np

import mimobeam
from benchmarks.harness import Row
from dsp import Detector
from dsp.detection.score import DetectionScore
from mimobeam.support.runtime import one_blas_thread
from sim import Simulator

JAMMERS_DEG = 0, -20, -35, -50, -65, -80  # the board is the same on its other side
TARGETS_DEG = range(-60, 61, 5)
APART_DEG = 20
BOARDS, TARGETS = 16, 12  # each board has its own array errors, and one frame of targets
# Over the frame and the array, before any window. A scene's snr_db is after the Hann window in
# range, whose noise bandwidth is 1.5 gates.
SNR_DB = 19 - 10 * np.log10(64 * 12 * 1.5)


def share_found(jammer_deg: float, target_deg: float, rng: np.random.Generator) -> float:
    """At a `pfa` of 1e-5, with errors of 1 dB and 10°, and anywhere in range and Doppler."""
    found = 0
    for _ in range(BOARDS):
        ranges_m = 2 * (np.arange(TARGETS) + rng.uniform(0.4, 0.9, TARGETS))
        shifts_hz = rng.uniform(-2400, 2400, TARGETS)
        targets = [
            {"range_m": range_m, "doppler_hz": hz, "angle_deg": target_deg, "snr_db": SNR_DB}
            for range_m, hz in zip(ranges_m.tolist(), shifts_hz.tolist(), strict=True)
        ]
        changes = {"seed": int(rng.integers(2**32)), "pulses": 64, "targets": targets}
        changes |= {"target": None, "errors": {"gain_db": 1, "phase_deg": 10}}
        changes |= {"jammers": [{"angle_deg": jammer_deg, "inr_db": 30}]}
        scene = mimobeam.load_scenario("board", changes)
        [block] = Simulator(scene)
        detector = Detector(scene.array, scene.radar, scene.prf_hz, scene.detect)
        score = DetectionScore(scene.radar, scene.array, scene.prf_hz)
        score.add(detector.detect(block.snapshots).points, block.truth.rows(32, 33))
        found += score.totals["found"]
    return found / (BOARDS * TARGETS)


def measure() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    pairs = np.array([(j, t) for j in JAMMERS_DEG for t in TARGETS_DEG if abs(j - t) >= APART_DEG])
    with one_blas_thread():
        shares = np.array([share_found(*pair, rng) for pair in pairs.tolist()])
    # Receivers half a wavelength apart see sines that differ by 2 as one direction.
    gaps = np.abs((np.diff(np.sin(np.radians(pairs)))[:, 0] + 1) % 2 - 1)
    groups = {
        f"19 dB targets found {APART_DEG}° or more from a jammer": gaps >= 0,
        "of those, with sines 0.4 or more apart": gaps >= 0.4,
        "with sines 0.3 to 0.4 apart": (gaps >= 0.3) & (gaps < 0.4),
        "with sines under 0.3 apart": gaps < 0.3,
    }
    for name, chosen in groups.items():
        jammer_deg, target_deg = pairs[chosen][shares[chosen].argmin()]
        figures = (
            f"mean {shares[chosen].mean():.2f} over {chosen.sum()} pairs of directions; "
            f"worst at {target_deg}° with the jammer at {jammer_deg}°"
        )
        yield Row(name, figures, shares[chosen])
