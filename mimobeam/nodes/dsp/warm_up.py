"""Loading and compiling what a run needs, before its pulse clock starts."""

import logging
import math
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

import numpy as np

from beamformer import Geometry, LinearArray, MimoArray, Problem, Pulses
from beamformer.methods.classical import Conventional
from mimobeam.nodes.workers.executors import cores
from mimobeam.settings.scenario import Scenario
from mimobeam.support.runtime import prepare_numba

log = logging.getLogger("mimobeam")

_ELEMENTS = 12  # a side: loading does not depend on the size, and a large solve may take long
_CUBE_SAMPLES = 2**23


@contextmanager
def solver_compiled_beside(scenario: Scenario) -> Iterator[None]:
    """If the search has to be compiled in here, another core compiles the solver meanwhile."""
    from numba.core import event

    prepare_numba()
    started: list[subprocess.Popen[bytes]] = []

    class Starter(event.Listener):  # type: ignore[misc]
        def on_start(self, _: event.Event) -> None:
            if not started and scenario.detect and scenario.active_beams and cores() > 1:
                command = [sys.executable, "-P", "-c", "import beamformer.solvers.kkt"]
                quiet = subprocess.DEVNULL
                started.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

        def on_end(self, _: event.Event) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Starter()):
            yield
    finally:
        for process in started:
            process.wait()


def warm_up_methods(scenario: Scenario) -> None:
    """Run them on a little made-up data."""
    prepare_numba()
    if scenario.dsp.forms_covariance(scenario.array.channels):
        import_module("scipy.linalg")
    tx, rx = (np.ones(min(side.size, _ELEMENTS)) for side in (scenario.array.tx, scenario.array.rx))
    channels = len(tx) * len(rx)
    echoes = 1 + np.kron(*(np.exp(2j * np.arange(len(side))) for side in (tx, rx)))  # coherent
    samples = _noise(2 * channels, channels) + 10 * _noise(2 * channels, 1) * echoes
    array = MimoArray(tx=LinearArray(elements=len(tx)), rx=LinearArray(elements=len(rx)))
    problem = Problem.from_samples(samples, tx, rx, geometry=Geometry(array, 0))
    for name, method in scenario.methods().items() if scenario.active_beams else ():
        try:
            method.solve(problem)
        except Exception as error:  # made-up data proves nothing; a real failure is flagged later
            log.debug("%s did not warm up: %s", name, error)


def warm_up_stages(scenario: Scenario) -> None:
    """The same for the search, the tracker and target-free training."""
    length = max(scenario.dsp.window, 2 * scenario.timing.frame_pulses)
    shape = length, scenario.gates, scenario.array.channels
    if (scenario.radar or scenario.dsp.training != "window") and math.prod(shape) <= _CUBE_SAMPLES:
        cube = _noise(*shape)
        cube[:, scenario.gates // 2] += 10 * np.exp(1j * np.arange(length))[:, None]  # to track
        processor = scenario.processor(methods={"conventional": Conventional()})
        list(processor.steps(Pulses(0, cube)))


def _noise(*shape: int) -> np.ndarray:
    parts = np.random.default_rng(0).standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0]
