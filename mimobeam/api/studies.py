"""Running a Monte Carlo study from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mimobeam.study.conduct import conduct_study
from mimobeam.study.plan import StudyLike
from mimobeam.study.result import StudyResult


def run_study(
    study: StudyLike = "paper",
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    force: bool = False,
) -> StudyResult:
    """Run a study as `mimobeam study` does, and return its table.

    Args:
        study: A TOML file, a bundled name, or a dict with the file's keys.
        overrides: Changes by dotted key, to the study or its scenario: `{"trials": 500}`.
        out: A folder for the trials, table and figures. A study that was begun there resumes.
        scheduler: The address of a Dask scheduler. Default: processes on this machine.
        workers: How many of those. Default: one a core. With 1, it runs in this process.
        force: Replace another study's results in `out`.

    Returns:
        The table, which is the same for any number of workers.

    Raises:
        InputError: For settings that cannot work, before any trial runs.

    Example:
        ```python
        result = run_study("paper", {"trials": 20})
        print(result["sinr_db"][result["method"] == "chebyshev"])
        ```
    """
    return conduct_study(
        study,
        overrides or {},
        None if out is None else Path(out),
        scheduler=scheduler,
        workers=workers,
        force=force,
        here=workers == 1 and scheduler is None,
    )
