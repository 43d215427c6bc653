"""`study`: Monte Carlo trials."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mimobeam.cli import options as o


def study(
    name: Annotated[str, Argument(metavar="STUDY", help="A TOML file or a bundled name.")],
    out: Annotated[
        Path, Option("-o", "--out", metavar="FOLDER", help="For the results; resumes if begun.")
    ],
    trials: Annotated[str | None, Option(metavar="N", help="Trials at each point.")] = None,
    scheduler: o.Scheduler = None,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Local processes. Default: one a core.")
    ] = None,
    assignments: o.Assignments = None,
    force: Annotated[bool, Option("--force", help="Replace another study's results.")] = False,
) -> None:
    """Run a Monte Carlo study, and write its table and figures."""
    from mimobeam.study.conduct import conduct_study

    changes = o.overrides([*(assignments or ()), *([f"trials={trials}"] if trials else ())])
    print(conduct_study(name, changes, out, scheduler=scheduler, workers=workers, force=force))
