"""Running one method on every beam. A solve that fails is flagged, and the stream goes on."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import NamedTuple

from beamformer import Method, Problem, Solution
from dsp.beams.beam import BeamState

_THREADED_CHANNELS = 128  # with fewer, a solve takes less time than waking a thread


class Outcome(NamedTuple):
    """The weights themselves are left in the beam's `solutions`."""

    output_power: float | None
    fault: str | None
    solve_s: float


def solve_beams(
    name: str,
    method: Method,
    beams: Sequence[BeamState],
    faults: Sequence[str | None],
    executor: Executor | None,
) -> list[Outcome]:
    """An outcome for each beam. `faults` says which of them have no sound window."""
    started = time.perf_counter()
    problems = {n: beam.problem for n, beam in enumerate(beams) if beam.problem and not faults[n]}
    solved: dict[int, Solution] = {}
    if len(problems) > 1:
        with suppress(Exception):  # the loop below then solves each alone, to find the fault
            solutions = _together(method, list(problems.values()), executor)
            solved = dict(zip(problems, solutions, strict=True))
    share_s = (time.perf_counter() - started) / len(solved) if solved else 0.0

    outcomes = []
    for number, beam in enumerate(beams):
        power, fault, solve_s = None, faults[number], share_s
        if not fault:
            try:
                if number not in solved:
                    started = time.perf_counter()
                    solved[number] = method.solve(problems[number])
                    solve_s = time.perf_counter() - started
                power = beam.accept(name, solved[number])
            except Exception as error:  # a user's method may raise anything
                fault = f"{name} failed: {error}"
        if fault:
            beam.hold(name)
        outcomes.append(Outcome(power, fault, solve_s))
    return outcomes


def _together(method: Method, problems: list[Problem], executor: Executor | None) -> list[Solution]:
    if executor and problems[0].channels >= _THREADED_CHANNELS:
        return list(executor.map(method.solve, problems))
    return method.solve_many(problems)
