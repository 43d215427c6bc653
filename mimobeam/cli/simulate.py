"""`simulate`: a physical scene's ADC samples, into a file."""

import logging
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from mimobeam.cli import options as o

log = logging.getLogger("mimobeam")


def simulate(
    scenario: o.ScenarioName,
    out: Annotated[
        Path,
        Option("-o", "--out", metavar="SAMPLES", help="A .npy or .mat file, or a DCA1000's .bin."),
    ],
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Each target's truth, into a .csv or .npz file.")
    ] = None,
    config: Annotated[
        Path | None,
        Option(metavar="FILE", help="Use this radar configuration's chirps and frames."),
    ] = None,
    board: Annotated[
        str | None, Option(metavar="NAME", help="Use this board's antennas, such as iwr6843isk.")
    ] = None,
    assignments: o.Assignments = None,
    pulses: o.PulseCount = None,
    force: o.Force = False,
) -> None:
    """Write the ADC samples of a scene with [sensor]."""
    from dsp.points import TRUTH_DTYPE
    from mimobeam.recording.point_files import TRUTH_ENDINGS, check_table_path, table_writer
    from mimobeam.settings.bundled import locate
    from mimobeam.settings.unused import warn_of_unused
    from mimobeam.sources import simulated_files as files
    from mimobeam.sources.adc_frames import adc_frames, frame_count
    from mimobeam.sources.loading import load_scenario
    from mimobeam.support.files import check_apart
    from mimobeam.support.formatting import counted
    from mimobeam.support.progress import progress
    from mimobeam.support.runtime import prepare_numba

    given = {"sensor.config": config and str(config.absolute()), "sensor.board": board}
    overrides = {key: value for key, value in given.items() if value is not None}
    overrides |= o.overrides(assignments, pulses)
    loaded = load_scenario(scenario, overrides)
    count = frame_count(loaded)
    warn_of_unused(overrides, "simulate")
    inputs = [locate("scenarios", scenario), *files.files_read(loaded)]
    files.check_sample_path(out, inputs, force)
    if truth:
        check_table_path(truth, TRUTH_ENDINGS, force)
        check_apart(truth, inputs)
    prepare_numba()
    with ExitStack() as stack:
        write = stack.enter_context(files.sample_writer(out, loaded, count))
        write_truth = truth and stack.enter_context(table_writer(truth, TRUTH_DTYPE))
        advance = stack.enter_context(progress("frames", count))
        for frame in adc_frames(loaded):
            write(frame.samples)
            if write_truth:
                write_truth(frame.truth)
            advance(1)
    shape = " × ".join(map(str, frame.samples.shape))
    print(f"{counted(count, 'frame')} of {shape} (pulses × tx × rx × samples)")
    log.info("wrote %s", ", ".join(map(str, filter(None, [out, *files.files_beside(out), truth]))))
    log.info("to find the targets: mimobeam detect %s -o points.csv", shlex.quote(str(out)))
