"""One solve through the public API, on windows of the paper's scene."""

import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np
import phased_array

from beamformer import METHODS, Geometry, MimoArray, Problem
from benchmarks.harness import Row, interleaved, microseconds, seconds_each
from mimobeam import load_scenario, run_scenario

ROUNDS = 15
PAPER = load_scenario("paper")
STEERING = PAPER.array.tx.steering(3), PAPER.array.rx.steering(3)
CONIC = "ecos" if find_spec("ecos") else "clarabel"


def windows(count: int, name: str = "paper", **overrides: object) -> list[np.ndarray]:
    """Each from a seed, and so a mismatch, of its own."""
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return [
        run_scenario(name, {"seed": seed, "pulses": 100, "compare": [], **changes}).snapshots
        for seed in range(count)
    ]


def covariance(samples: np.ndarray) -> np.ndarray:
    return samples.T @ samples.conj() / len(samples)


def solver(name: str, **more: object) -> Callable[[np.ndarray], object]:
    method = METHODS[name](**PAPER.beamformer.arguments | more)
    geometry = Geometry(PAPER.array, 3) if name == "selfcal" else None
    return lambda matrix: method.solve(Problem(matrix, *STEERING, 100, geometry=geometry))


def measure() -> Iterator[Row]:
    samples = windows(10)
    matrices = [covariance(window) for window in samples]
    presumed, chebyshev = np.kron(*STEERING), PAPER.method("chebyshev")
    positions = np.add.outer(PAPER.array.tx.coordinates, PAPER.array.rx.coordinates).ravel()
    geometry = phased_array.ArrayGeometry(x=positions, y=0 * positions)
    fast, conic, plain, ours, theirs = interleaved(
        ROUNDS,
        seconds_each(solver("chebyshev"), matrices * 50),
        seconds_each(solver("chebyshev", solver=CONIC), matrices),
        seconds_each(lambda matrix: np.linalg.solve(matrix, presumed), matrices * 20),
        seconds_each(lambda y: chebyshev.solve(Problem.from_samples(y, *STEERING)), samples * 50),
        seconds_each(
            lambda y: phased_array.adaptive_weights_smi(geometry, 2 * np.pi, 3, 0, y), samples * 5
        ),
    )
    yield Row(
        f"`chebyshev` solve, times quicker than `{CONIC}`",
        microseconds(fast, conic),
        conic / fast,
        200,
    )
    yield Row("the same, than `numpy.linalg.solve`", microseconds(fast, plain), plain / fast, 3)
    yield Row(
        "the same from snapshots, than `adaptive_weights_smi`",
        microseconds(ours, theirs),
        theirs / ours,
        3,
    )

    weak = [covariance(window) for window in windows(10, target__snr_db=-20)]
    fast, plain = interleaved(
        ROUNDS,
        seconds_each(solver("chebyshev"), weak * 50),
        seconds_each(lambda matrix: np.linalg.solve(matrix, presumed), weak * 20),
    )
    name = "`chebyshev` at −20 dB SNR, times quicker than `numpy.linalg.solve`"
    yield Row(name, microseconds(fast, plain), plain / fast)
    yield from _many_beams()

    jammed = windows(10, jammers=[{"angle_deg": -25, "inr_db": 30}])
    for scene, given in (
        ("the paper's scene", matrices),
        ("with a jammer", list(map(covariance, jammed))),
    ):
        selfcal, eigh = interleaved(
            ROUNDS, seconds_each(solver("selfcal"), given), seconds_each(np.linalg.eigh, given)
        )
        name = f"`selfcal` solve over `numpy.linalg.eigh`, {scene}"
        yield Row(name, microseconds(selfcal, eigh), selfcal / eigh, at_most=2)
    yield _gaussian_tail()


def _many_beams() -> Iterator[Row]:
    """64 beams over ±60° in one gate of a board, from R and the steering vectors to solutions."""
    board = {"tx": {"elements": 3, "spacing": 2}, "rx": {"elements": 4}}
    scene = {
        "array__tx": board["tx"],
        "array__rx": board["rx"],
        "beamformer": {"method": "chebyshev"},
    }
    matrices = [covariance(window) for window in windows(10, **scene)]
    array, angles_deg = MimoArray.model_validate(board), np.linspace(-60, 60, 64)
    tx, rx = array.tx.steering(angles_deg), array.rx.steering(angles_deg)
    pairs, presumed = list(zip(tx, rx, strict=True)), list(array.steering(angles_deg))
    method = METHODS["chebyshev"]()
    together, singly, plain = (
        times / len(angles_deg)
        for times in interleaved(
            ROUNDS,
            seconds_each(
                lambda matrix: method.solve_many(Problem(matrix, *pairs[0]).for_beams(tx, rx)),
                matrices * 3,
            ),
            seconds_each(
                lambda matrix: [method.solve(Problem(matrix, *pair)) for pair in pairs], matrices
            ),
            seconds_each(
                lambda matrix: [np.linalg.solve(matrix, d) for d in presumed], matrices * 3
            ),
        )
    )
    name = "`chebyshev` on 3×4, each of 64 beams, times quicker than `numpy.linalg.solve`"
    yield Row(name, microseconds(together, plain), plain / together, 1)
    name = "the same with a `Problem` and a `solve` for each, in place of `solve_many`"
    yield Row(name, microseconds(singly, plain), plain / singly)


def _gaussian_tail() -> Row:
    solve, times, sweeps = solver("gaussian"), [], []
    for matrix in map(covariance, windows(1000, target__snr_db=-20)):
        best = np.inf
        for _ in range(3):
            began = time.perf_counter()
            solution = solve(matrix)
            best = min(best, time.perf_counter() - began)
        times.append(best * 1e6)
        sweeps.append(solution.iterations)
    (median, tail), counts = np.percentile(times, [50, 99]), np.percentile(sweeps, [50, 99])
    figures = f"{tail:.0f} µs ({counts[1]:.0f} sweeps) against {median:.0f} µs ({counts[0]:.0f})"
    return Row("`gaussian` at −20 dB SNR, 99th percentile over median", figures, [tail / median])
