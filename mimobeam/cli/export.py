"""`export`: a recording in another format."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from mimobeam.cli import options as o

log = logging.getLogger("mimobeam")


def export(
    file: o.RecordingPath,
    out: Annotated[
        Path,
        Option(
            "-o",
            "--out",
            metavar="OUT",
            help="A .npz, .mat, .csv, .sigmf-meta or .mcap (ROS 2) file.",
        ),
    ],
    force: o.Force = False,
) -> None:
    """Write a recording in another tool's format."""
    from mimobeam.recording.export import export
    from mimobeam.recording.reader import Recording
    from mimobeam.support.files import check_apart

    recording = Recording(file)
    check_apart(out, recording.files)
    export(recording, out, force)
    log.info("wrote %s", out)
