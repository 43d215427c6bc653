"""`report`: a recording as one page."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mimobeam.cli import options as o

log = logging.getLogger("mimobeam")


def report(
    file: o.RecordingPath,
    out: Annotated[Path, Option("-o", "--out", metavar="OUT.html", help="The page to write.")],
    other: Annotated[
        Path | None, Argument(metavar="[OTHER]", help="A second recording, to show beside it.")
    ] = None,
    force: o.Force = False,
) -> None:
    """Turn a recording, or two side by side, into one self-contained HTML page."""
    from mimobeam.monitor.report import render_report
    from mimobeam.recording.reader import Recording
    from mimobeam.support.files import check_apart, check_ending, check_writable, replacing

    recordings = [Recording(path) for path in (file, other) if path]
    check_apart(out, [path for recording in recordings for path in recording.files])
    check_ending(out, "a report is an HTML page", ".html", ".htm")
    check_writable(out, force)
    with replacing(out) as scratch:
        scratch.write_text(render_report(*recordings), encoding="utf-8")
    log.info("wrote %s", out)
