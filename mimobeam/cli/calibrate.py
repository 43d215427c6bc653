"""`calibrate`: the channels' factors, from a reflector in a known direction."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mimobeam.cli import options as o

log = logging.getLogger("mimobeam")


def calibrate(
    scenario: Annotated[
        str,
        Argument(
            metavar="SOURCE", help="A scenario's file or bundled name, or a capture with --config."
        ),
    ],
    out: Annotated[
        Path, Option("-o", "--out", metavar="FACTORS.npy", help="For capture.calibration.")
    ],
    angle: Annotated[
        float | None,
        Option(metavar="DEG", help="The reflector's azimuth. Default: the look direction."),
    ] = None,
    assignments: o.Assignments = None,
    force: o.Force = False,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="The radar's configuration, for a capture.")
    ] = None,
    board: Annotated[
        str | None, Option(metavar="NAME", help="The board that made the capture.")
    ] = None,
) -> None:
    """Measure each channel's gain and phase on a reflector at a known angle."""
    import numpy as np

    from beamformer import InputError
    from mimobeam.inspection.calibration import calibrate, load_source
    from mimobeam.support.files import check_apart, check_writable, replacing

    if out.suffix.lower() != ".npy":
        raise InputError(f"cannot write the factors to {out.name}: it must end in .npy")
    check_writable(out, force)
    options = {"capture.config": config and str(config.absolute()), "capture.board": board}
    given = {key: value for key, value in options.items() if value is not None}
    loaded = load_source(scenario, given | o.overrides(assignments))
    check_apart(out, map(Path, loaded.capture.file if loaded.capture else ()))
    found = calibrate(loaded, angle)
    with replacing(out) as scratch, scratch.open("wb") as file:
        np.save(file, found.factors)
    print("\n".join(found.lines), flush=True)
    log.info('wrote %s; use it as capture.calibration = "%s"', out, out.as_posix())
