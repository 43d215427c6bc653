"""`detect`: from a scenario, a recording or a board's files to points and tracks."""

import logging
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mimobeam.cli import options as o

if TYPE_CHECKING:
    from collections.abc import Iterator

    from dsp import Detections, Tracks
    from mimobeam.nodes.pipeline.job import Job
    from mimobeam.nodes.pipeline.tally import Tally

log = logging.getLogger("mimobeam")


def detect(
    source: Annotated[
        str,
        Argument(
            metavar="SOURCE",
            help="A scenario's file or bundled name, a recording, or a capture with --config.",
        ),
    ],
    out: Annotated[
        Path,
        Option("-o", "--out", metavar="POINTS", help="A .csv, .npz, .pcd or .mcap (ROS 2) file."),
    ],
    tracks: Annotated[
        Path | None,
        Option(metavar="FILE", help="Track the points too, into a .csv, .npz or .mcap file."),
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="The radar's configuration, for a capture.")
    ] = None,
    board: Annotated[
        str | None, Option(metavar="NAME", help="The board that made the capture.")
    ] = None,
    assignments: o.Assignments = None,
    workers: Annotated[
        int | None,
        Option(
            metavar="N", min=1, help="Local processes. Default: one a core, if the job is long."
        ),
    ] = None,
    scheduler: o.Scheduler = None,
    force: o.Force = False,
) -> None:
    """Find the targets in every frame, and write their points and tracks."""
    from beamformer import InputError
    from mimobeam.nodes.pipeline.running import run_search
    from mimobeam.nodes.pipeline.spans import usual_workers
    from mimobeam.nodes.pipeline.tally import Tally
    from mimobeam.recording.point_files import check_result_paths, is_bag
    from mimobeam.support.files import check_apart
    from mimobeam.support.runtime import prepare_numba

    check_result_paths(out, tracks, force)
    prepare_numba()
    job = _job(source, config, board, assignments, tracks is not None)
    for path in out, tracks:
        check_apart(path, [Path(source), *_files_read(job)])
    if out.suffix.lower() == ".pcd" and job.scenario.radar and not job.scenario.radar.gate_m:
        raise InputError("a point cloud needs metres: set radar.gate_m = METRES, or write a .csv")
    if is_bag(out):
        from mimobeam.recording.ros2 import check_scenario

        check_scenario(job.scenario)

    if workers is None and scheduler is None:
        workers = usual_workers(job)
    tally = Tally(job.scenario)
    with closing(run_search(job, workers, scheduler, tally)) as frames:
        _write(job, frames, out, tracks)
    print(_summary(tally))
    log.info("wrote %s", f"{out} and {tracks}" if tracks and tracks != out else out)


def _job(
    source: str, config: Path | None, board: str | None, assignments: list[str] | None, tracks: bool
) -> "Job":
    from beamformer import InputError
    from mimobeam.nodes.pipeline.job import open_search

    options = {"config": config and str(config.absolute()), "board": board}
    given = {f"capture.{key}": value for key, value in options.items() if value is not None}
    try:
        return open_search(source, given | o.overrides(assignments), tracks=tracks)
    except InputError as error:
        for key, value in options.items():
            if value is None and f"capture.{key}" in str(error):
                raise InputError(f"{error} (--{key} sets capture.{key})") from None
        raise


def _files_read(job: "Job") -> list[Path]:
    capture = job.scenario.capture
    names = [*capture.file, capture.config, capture.replica] if capture else []
    return list(map(Path, filter(None, names)))


def _write(
    job: "Job", frames: "Iterator[Detections | Tracks]", out: Path, tracks: Path | None
) -> None:
    """The files appear only if every frame was gone through, or a live capture was stopped."""
    from dsp import Detections
    from mimobeam.recording.point_files import result_writer
    from mimobeam.support.progress import progress

    with result_writer(out, tracks) as write, progress("frames", job.frame_count) as advance:
        try:
            for found in frames:
                write(found)
                advance(isinstance(found, Detections))
        except KeyboardInterrupt:
            if not job.live:
                raise


def _summary(tally: "Tally") -> str:
    from mimobeam.recording.description import detection_lines, front_end_lines
    from mimobeam.support.formatting import counted

    assert tally.search is not None
    lines = detection_lines(tally.search.summary()) + front_end_lines(tally.front_end.summary)
    if tally.jammed_frames:
        bearings = ", ".join(f"{angle_deg:z.1f}°" for angle_deg in tally.jammers_deg)
        lines.append(f"Jamming: in {counted(tally.jammed_frames, 'frame')}, last from {bearings}")
    return "\n".join(lines)
