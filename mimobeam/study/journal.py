"""A study's folder: its settings, and every finished batch, so that it can resume."""

import json
import logging
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from beamformer import InputError
from mimobeam import __version__
from mimobeam.recording import revisions
from mimobeam.sources.loading import resolve
from mimobeam.study.guarantee import only_mismatch
from mimobeam.study.plan import Batch, Plan, Point
from mimobeam.support.files import check_ending, replacing
from mimobeam.support.formatting import counted

log = logging.getLogger("mimobeam")

_FORMAT_VERSION = 1
_REVISION = 2  # of what a trial computes; a folder of release 0.1 gives none
_FILES = "settings.json", "trials.jsonl", "results.csv", "figure.png", "figure.svg"


class Journal(AbstractContextManager["Journal"]):
    """`trials.jsonl` has a line for each batch. A line that a crash cut short is run again."""

    def __init__(self, folder: Path, plan: Plan, force: bool) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; --out takes a folder")
        check_ending(folder, "a study's results are a folder")
        folder.mkdir(parents=True, exist_ok=True)
        self._done: dict[Batch, list[dict[str, Any]]] = {}
        settings, path = folder / "settings.json", folder / "trials.jsonl"
        table = {"format_version": _FORMAT_VERSION, "mimobeam": __version__, "revision": _REVISION}
        table |= {"stages": revisions.stored()} | plan.table()
        before = _read(settings)
        places = None if force else _places(before, table)
        if places is None and not force and any((folder / name).exists() for name in _FILES):
            raise InputError(
                f"{folder} holds the results of another study; choose another folder, "
                "or pass --force to replace them"
            )
        stored = _load(path) if places and path.exists() else {}
        for batch, trials in stored.items():
            if places and batch.point in places:
                self._done[batch._replace(point=places[batch.point])] = trials
        if self._done:
            self._drop_corrected(folder, plan, before)
        if not stored or self._done != stored:  # first, so that a crash leaves no line misplaced
            path.unlink(missing_ok=True)
        with replacing(settings) as scratch:
            scratch.write_text(json.dumps(table, indent=1) + "\n", encoding="utf-8")
        if not path.exists():
            path.write_text("".join(_line(*item) for item in self._done.items()), "utf-8")
        self._file = path.open("a", encoding="utf-8")
        if kept := sum(batch.stop - batch.first for batch in plan.batches() if batch in self):
            log.info("resuming: %d trials are done already", kept)

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __contains__(self, batch: Batch) -> bool:
        return batch in self._done

    def add(self, batch: Batch, trials: list[dict[str, Any]]) -> None:
        """Keep a finished batch."""
        self._done[batch] = trials
        self._file.write(_line(batch, trials))
        self._file.flush()

    def trials(self, plan: Plan, point: int) -> list[dict[str, Any]]:
        """A finished point's, in order."""
        return [trial for batch in plan.batches(point) for trial in self._done[batch]]

    def _drop_corrected(self, folder: Path, plan: Plan, before: dict[str, Any]) -> None:
        """Set aside the trials that an earlier release got wrong, so that they run again."""
        reasons = {n: why for n, at in enumerate(plan.points) if (why := _stale(plan, at, before))}
        stale = [batch for batch in self._done if batch.point in reasons]
        if not stale:
            return
        release = ".".join(re.findall(r"\d+", str(before.get("mimobeam")))[:2])
        earlier = folder / f"release-{release}"
        earlier.mkdir(exist_ok=True)
        for file in folder.iterdir():
            ours = file.name in _FILES or file.match("figure-*.???")
            if ours and not (earlier / file.name).exists():
                shutil.copyfile(file, earlier / file.name)
        for batch in stale:
            del self._done[batch]
        log.warning(
            "%s of release %s will run again, because %s. Its results are kept in %s",
            counted(sum(batch.stop - batch.first for batch in stale), "trial"),
            release,
            " and ".join(dict.fromkeys(reasons[batch.point] for batch in stale)),
            earlier,
        )


def _stale(plan: Plan, point: Point, before: dict[str, Any]) -> str | None:
    """What has been corrected at this point since a folder with these settings was written."""
    stages = {"detector"} if plan.study.detects else set(plan.methods)
    if not plan.study.detects and point.scenario.active_beams[0].follow is not None:
        stages |= revisions.AIMING
    then = {"mimobeam": before.get("mimobeam", "")} | before.get("stages", {})
    if changed := stages & revisions.changes_since(then).keys():
        return f"{revisions.subject(min(changed))} has been corrected"
    if "revision" in before or plan.study.measure != "guarantee":
        return None
    mismatch = point.scenario.all_targets[0].mismatch
    built_from_none = point.worst_case and (mismatch is None or mismatch.model == "none")
    if built_from_none or not only_mismatch(point.scenario):
        return "the guarantee now takes in all that moves the steering vector"
    return None


def _line(batch: Batch, trials: list[dict[str, Any]]) -> str:
    return "\n" + json.dumps({"batch": batch, "trials": trials})


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def _load(path: Path) -> dict[Batch, list[dict[str, Any]]]:
    batches = {}
    with path.open("rb") as file:
        for line in file:
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                batches[Batch(*entry["batch"])] = entry["trials"]
    return batches


def _places(before: Any, now: dict[str, Any]) -> dict[int, int] | None:
    """Where each of a folder's points is now, or None if it is another study's.

    A study may gain trials, cases and swept values, and its titles may change.
    """

    def outline(table: Any) -> list[Any]:
        study, revision = table["study"], table.get("revision", _REVISION)
        return [table["format_version"], revision, *map(study.get, ("measure", "draw", "methods"))]

    def identities(table: Any) -> Iterator[str]:
        """What decides each point's trials, with the defaults of keys that were added since."""
        points, cases = table["points"], table["study"]["cases"]
        for number, point in enumerate(points):
            worst_case = bool(cases) and cases[number * len(cases) // len(points)]["worst_case"]
            scenario = resolve(point["scenario"], {}, Path()).table()
            yield json.dumps([worst_case, scenario], sort_keys=True)

    try:
        if outline(before) != outline(now):
            return None
        free = defaultdict(list)
        for number, key in enumerate(identities(now)):
            free[key].append(number)
        return {number: free[key].pop(0) for number, key in enumerate(identities(before))}
    except (LookupError, TypeError, AttributeError, InputError):
        return None
