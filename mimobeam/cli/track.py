"""`track`: from points that something else has found to tracks."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mimobeam.cli import options as o

log = logging.getLogger("mimobeam")


def track(
    source: Annotated[
        Path,
        Argument(
            metavar="POINTS",
            help="A .csv or .npz table, or a recording of a TI demo's serial port.",
        ),
    ],
    out: Annotated[
        Path, Option("-o", "--out", metavar="TRACKS", help="A .csv, .npz or .mcap (ROS 2) file.")
    ],
    points: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the points that were read, as `detect` does."),
    ] = None,
    period: Annotated[
        float | None, Option(metavar="SECONDS", help="The time from one frame to the next.")
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="The .cfg file that was sent to the demo.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="A setting, such as track.coast_s=2, or a table's heading, as columns.x_m=X.",
        ),
    ] = None,
    force: o.Force = False,
) -> None:
    """Track the points in a table, or in a TI demo's serial output."""
    from dsp import Tracks
    from mimobeam.capture.points.reader import PointFile
    from mimobeam.capture.points.ti_config import DemoConfig
    from mimobeam.nodes.pipeline.point_tracking import PointTracking
    from mimobeam.recording.point_files import check_result_paths, result_writer
    from mimobeam.settings.points import point_settings
    from mimobeam.support.files import check_apart
    from mimobeam.support.progress import progress
    from mimobeam.support.runtime import prepare_numba

    for path in out, points:
        check_apart(path, filter(None, [source, config]))
    check_result_paths(points, out, force)
    settings = point_settings(o.overrides(assignments))
    demo = DemoConfig(config) if config else None
    file = PointFile(source, settings, period, demo)
    prepare_numba()
    tracking = PointTracking(file, settings, demo)
    with result_writer(points, out) as write, progress("frames", None) as advance:
        for found in tracking:
            write(found)
            advance(isinstance(found, Tracks))
    print(tracking.summary())
    log.info("wrote %s", " and ".join(dict.fromkeys(map(str, filter(None, [out, points])))))
