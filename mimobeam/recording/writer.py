"""Recording a run."""

import json
import struct
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import msgpack
from mcap.records import Channel, Schema
from pydantic import BaseModel

from beamformer import Pulses
from dsp.results import Tracks, Update
from mimobeam.recording import (
    COMMAND,
    DETECTIONS,
    HEADER,
    PULSES,
    SCALARS,
    SUMMARY,
    TOPICS,
    TRACKS,
    UPDATE,
)
from mimobeam.recording.environment import environment
from mimobeam.recording.header import Header, LeadIn, format_version
from mimobeam.recording.mcap_writer import Entry, McapWriter
from mimobeam.recording.viewer_schema import viewer_schema
from mimobeam.settings.scenario import Scenario
from mimobeam.support.errors import RunError
from mimobeam.wire import results, topics
from mimobeam.wire.codec import pack
from mimobeam.wire.control import Command
from mimobeam.wire.reports import encode_reports
from mimobeam.wire.schema import as_json
from mimobeam.wire.truth import TruthCodec

_CHUNK_BYTES = 2**19, 2**23  # they grow with the file: a cut costs little, and so does a write
_QUEUED_CHUNKS = 2  # beyond these, the DSP waits for the disk


class Recorder:
    """One file. Pulses and the results that they complete always share a chunk."""

    def __init__(
        self,
        path: Path,
        run: str,
        scenario: Scenario,
        first: int,
        *,
        overwrite: bool = False,
        continues: Path | None = None,
        steerable: bool = False,
        lead_in: LeadIn | None = None,
    ) -> None:
        self.path = path
        self.saved = first  # pulses before this one would survive a crash
        self._timing, self._stop, self._lost = scenario.timing, first, 0
        self._origin_ns = time.time_ns() - round(self._timing.time_s(first) * 1e9)
        self._truth = TruthCodec(scenario.array)
        self._blocks: list[list[Pulses]] = []  # runs of blocks that can be stored as one
        self._results: list[results.Outcome | Command] = []
        self._bytes = self._written = 0
        self._queued: deque[tuple[Future[None], int]] = deque()
        self._failed = False
        header = Header(
            format_version=format_version(scenario, steerable),
            steerable=steerable,
            lead_in=lead_in,
            run=run,
            first_pulse=first,
            continues=continues.name if continues else None,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            environment=environment(),
            settings=scenario.table(),
        )
        self._file = McapWriter(path, overwrite, *_channels(header.format_version))
        self._submit([(HEADER, self._time_ns(first), header.model_dump_json().encode(), ())])
        self.settle(0)

    @property
    def full(self) -> bool:
        """Whether there is enough for a chunk."""
        least, most = _CHUNK_BYTES
        return self._bytes >= min(max(self._written // 6, least), most)

    def add(self, block: Pulses | None, found: Sequence[results.Outcome | Command]) -> None:
        """The next pulses, and the results and commands that fall among them."""
        if block:
            if not (self._blocks and _continues(self._blocks[-1][0], block)):
                self._blocks.append([])
            self._blocks[-1].append(block)
            self._stop, self._lost = block.stop, block.lost
            self._bytes += block.snapshots.nbytes
        self._results += found
        self._bytes += sum(item.weights.nbytes for item in found if isinstance(item, Update))

    def flush(self) -> None:
        """Start writing what has been added."""
        entries = [self._pulses_entry(blocks) for blocks in self._blocks]
        for item in self._results:
            time_ns = self._time_ns(item.pulse)
            if isinstance(item, Update):
                fields = results.scalars(item)
                entries.append((SCALARS, time_ns, as_json(fields), ()))
                fields["weights"] = item.weights
                entries.append((UPDATE, time_ns, pack(fields), ()))
            elif isinstance(item, Command):
                entries.append((COMMAND, time_ns, item.model_dump_json().encode(), ()))
            else:
                channel = TRACKS if isinstance(item, Tracks) else DETECTIONS
                entries.append((channel, time_ns, pack(results.frame_fields(item)), ()))
        self._written += self._bytes
        self._blocks, self._results, self._bytes = [], [], 0
        if entries:
            self._submit(entries)
        self.settle()

    def settle(self, queued: int = _QUEUED_CHUNKS) -> None:
        """Bring `saved` up to date, waiting until no more than `queued` chunks are unwritten."""
        while self._queued and (len(self._queued) > queued or self._queued[0][0].done()):
            written, stop = self._queued.popleft()
            try:
                written.result()
            except OSError as error:
                self._abandon()
                raise RunError(
                    f"cannot write {self.path}: {error.strerror}. "
                    f"The recording is readable up to pulse {self.saved}."
                ) from None
            self.saved = stop

    def close(self, summary: topics.Summary) -> None:
        """Write the rest, the run's summary so far, and the file's index."""
        if self._failed:
            return
        self.flush()
        self._submit([(SUMMARY, self._time_ns(self._stop), summary.model_dump_json().encode(), ())])
        self._queued.append((self._file.finish(), self._stop))
        self.settle(0)
        self._file.close()

    def _submit(self, entries: list[Entry]) -> None:
        self._queued.append((self._file.write(entries), self._stop))

    def _abandon(self) -> None:
        self._failed = True
        self._queued.clear()
        with suppress(OSError):
            self._file.close()

    def _pulses_entry(self, blocks: list[Pulses]) -> Entry:
        """A msgpack map whose last value, the samples, is not copied."""
        samples = [block.snapshots.data.cast("B") for block in blocks]
        head = blocks[0]
        shape = sum(map(len, blocks)), *head.snapshots.shape[1:]
        reports = [
            report._replace(row=block.first - head.first + report.row)
            for block in blocks
            for report in block.reports
        ]
        fields = {
            "first": head.first,
            "lost": head.lost,
            "truth": self._truth.encode(head.truth),
            **({"reports": encode_reports(reports)} if reports else {}),
            "snapshots": {"dtype": head.snapshots.dtype.str, "shape": shape, "data": None},
        }
        up_to_data = msgpack.packb(fields)[:-1] + struct.pack(">BI", 0xC6, sum(map(len, samples)))
        return PULSES, self._time_ns(head.first), up_to_data, samples

    def _time_ns(self, pulse: int) -> int:
        time_s = self._timing.time_s(pulse + self._lost)
        return min(self._origin_ns + round(time_s * 1e9), 2**64 - 1)


def _continues(head: Pulses, block: Pulses) -> bool:
    """Whether one truth, which must then be steady, and one description hold for both."""
    return (
        head.truth is block.truth
        and (block.truth is None or block.truth.steady)
        and head.lost == block.lost
        and head.snapshots.dtype == block.snapshots.dtype
    )


def _channels(version: int) -> tuple[list[Schema], list[Channel]]:
    """Viewers may not decode msgpack, so the scalars are also on a JSON channel with a schema."""
    described: dict[int, type[BaseModel]] = {
        HEADER: Header,
        SCALARS: results.UpdateScalars,
        SUMMARY: topics.Summary,
        **({COMMAND: Command} if version > 1 else {}),
    }
    schemas = [
        Schema(
            id=channel,
            name=f"mimobeam.{model.__name__.removesuffix('Scalars')}",
            encoding="jsonschema",
            data=json.dumps(viewer_schema(model)).encode(),
        )
        for channel, model in described.items()
    ]
    channels = [
        Channel(
            id=channel,
            topic=topic,
            message_encoding="json" if channel in described else "msgpack",
            metadata={},
            schema_id=channel if channel in described else 0,
        )
        for channel, topic in TOPICS.items()
        if version > 1 or channel <= SUMMARY
    ]
    return schemas, channels
