"""The first message of every recording, and the names of files that continue one."""

import json
import logging
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from mcap.writer import MCAP0_MAGIC
from pydantic import BaseModel, ConfigDict

from beamformer import InputError
from dsp.beams.following import Pointing
from dsp.processor import Memory, Processor
from mimobeam import __version__
from mimobeam.recording import FORMAT_VERSION, HEADER
from mimobeam.recording.mcap_reader import McapReader
from mimobeam.settings.methods import build_method
from mimobeam.settings.scenario import Scenario

log = logging.getLogger("mimobeam")

# The formats, boards and axes of a `[capture]` that format 1 can name.
_FORMAT_1_WORDS = {
    *(None, "npy", "npz", "mat", "dca1000", "sigmf", "gnuradio"),
    *(maker + chip for maker in ("awr", "iwr") for chip in ("1443", "1642", "1843", "6843isk")),
    *("frame", "pulse", "tx", "rx", "channel", "sample", "iq"),
}


class LeadIn(BaseModel):
    """What the tracker and the beams remember of the time before a stretch of a run."""

    model_config = ConfigDict(defer_build=True)

    tracker: str  # its state, in hexadecimal
    tracked_s: float
    pointings: list[Pointing] | None  # None leaves the beams to start afresh

    @classmethod
    def of(cls, memory: Memory) -> Self:
        """That part of a processor's memory."""
        tracker = memory.tracker.hex()
        return cls(tracker=tracker, tracked_s=memory.tracked_s, pointings=memory.pointings)

    def restore(self, processor: Processor) -> None:
        """Put this in a new processor. If its tracker cannot take it, that starts afresh."""
        fresh = processor.memory()
        pointings = fresh.pointings and (self.pointings or fresh.pointings)
        memory = replace(fresh, tracked_s=self.tracked_s, pointings=pointings)
        try:
            processor.restore(replace(memory, tracker=bytes.fromhex(self.tracker)))
        except ValueError as error:
            log.warning(
                "the stored tracks cannot be restored (%s), so tracks are numbered anew", error
            )
            processor.restore(fresh)


class Header(BaseModel):
    """Every format version keeps `format_version` here, so that any reader can name it."""

    model_config = ConfigDict(defer_build=True)

    format_version: int
    run: str
    first_pulse: int
    continues: str | None = None  # the file that holds the run's earlier pulses
    created: str
    environment: dict[str, str]
    settings: dict[str, Any]  # as they stood at `first_pulse`
    steerable: bool = False  # the file may hold commands
    lead_in: LeadIn | None = None  # of a replay with tracks that began in mid-run


def format_version(scenario: Scenario, steerable: bool) -> int:
    """1 for a run that release 0.1 can replay rightly. It would skip what it does not know."""
    capture, sides = scenario.capture, (scenario.array.tx, scenario.array.rx)
    methods = (build_method(name, scenario.beamformer.arguments) for name in scenario.method_names)
    new = (
        steerable
        or scenario.uses_added_keys()
        or any(method.uses_added_keys() for method in methods)
        or any(side.positions and isinstance(side.positions[0], tuple) for side in sides)
        or (
            capture
            and not _FORMAT_1_WORDS.issuperset(
                [capture.format, capture.board, *(capture.axes or ())]
            )
        )
    )
    return FORMAT_VERSION if new else 1


def read_header(path: Path) -> Header:
    """The header of a recording that this version can read."""
    _, messages = next(iter(McapReader(path)), (None, None))
    if messages is None:
        raise InputError(f"{path} is cut short before the end of its settings, and holds no pulses")
    try:
        channel, data = messages[0]
        fields = json.loads(bytes(data))
        version = fields["format_version"] if channel == HEADER else None
        if not (isinstance(version, int) and version > FORMAT_VERSION):
            return Header.model_validate(fields)
    except (LookupError, TypeError, RecursionError, ValueError):
        raise InputError(f"{path} is an MCAP file, but not a mimobeam recording") from None
    raise InputError(
        f"{path} is in format version {version}, but mimobeam {__version__} reads "
        f"up to version {FORMAT_VERSION}; upgrade to open it"
    )


def is_recording(subject: object) -> bool:
    """Whether this is the path of an MCAP file, by its content or its ending."""
    if not (isinstance(subject, str | os.PathLike) and Path(subject).is_file()):
        return False
    with Path(subject).open("rb") as file:
        return file.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC or Path(subject).suffix == ".mcap"


def run_of(path: Path) -> str | None:
    """The run that a file records, if it can be told."""
    try:
        return read_header(path).run if path.is_file() else None
    except (InputError, OSError):
        return None


def later_files(path: Path) -> list[Path]:
    """For `run.mcap`: those of `run.part2.mcap`, `run.part3.mcap`, … that exist, in order."""
    stem, number = _split(path)
    numbered = [(_split(other), other) for other in path.parent.iterdir()]
    found = [(n, other) for (s, n), other in numbered if s == stem and other.suffix == path.suffix]
    return [other for n, other in sorted(found) if n > number]


def next_file(path: Path) -> Path:
    """The name after the last of `later_files`."""
    stem, number = _split([path, *later_files(path)][-1])
    return path.with_name(f"{stem}.part{number + 1}{path.suffix}")


def _split(path: Path) -> tuple[str, int]:
    found = re.fullmatch(r"(.*)\.part(\d+)", path.stem if path.suffix[:5] != ".part" else path.name)
    return (found[1], int(found[2])) if found else (path.stem, 1)
