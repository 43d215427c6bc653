"""Which file a DSP node records to, such that no earlier recording is ever lost."""

import logging
from pathlib import Path

from mimobeam.recording.header import LeadIn, later_files, next_file, run_of
from mimobeam.recording.writer import Recorder
from mimobeam.settings.scenario import Scenario
from mimobeam.support.files import check_ending, check_writable

log = logging.getLogger("mimobeam")


def check_recording_name(path: Path) -> None:
    """Refuse a name that promises another format."""
    check_ending(path, "a recording is an MCAP file", ".mcap")


class Destination:
    """The file named by `--record`; then, after each interruption, the next numbered one."""

    def __init__(self, path: Path, force: bool) -> None:
        self.lead_in: LeadIn | None = None  # for the first file
        self._path, self._force = path, force
        self._used = False
        check_recording_name(path)
        # Only the source can tell whether an existing recording is of the run that it serves.
        check_writable(path, force or run_of(path) is not None or self._is_stub())

    def open(self, run: str, scenario: Scenario, first: int, steerable: bool) -> Recorder:
        """A recorder for the run's pulses from `first` on."""
        path = self._path
        earlier = [file for file in (path, *later_files(path)) if run_of(file) == run]
        overwrite = not (earlier or self._used) and (self._force or self._is_stub())
        if earlier or self._used:
            path = next_file(path)
            log.info("the recording continues in %s" if earlier else "recording to %s", path)
        check_writable(path, overwrite)
        self._used = True
        continues = earlier[-1] if earlier else None
        return Recorder(
            path,
            run,
            scenario,
            first,
            overwrite=overwrite,
            continues=continues,
            steerable=steerable,
            lead_in=None if continues else self.lead_in,
        )

    def _is_stub(self) -> bool:
        """A node that was killed as it began leaves an empty file, which holds nothing to lose."""
        return self._path.is_file() and not self._path.stat().st_size
