"""Reading a recording, with the files that continue it, as one run."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pydantic import ValidationError

from beamformer import InputError, Pulses
from beamformer.model.block import reports_between
from dsp.results import Detections, Tracks, Update
from mimobeam.recording import COMMAND, DETECTIONS, PULSES, SUMMARY, TRACKS, UPDATE
from mimobeam.recording.frames import RecordedFrame, recorded_frames
from mimobeam.recording.header import Header, later_files, read_header, run_of
from mimobeam.recording.mcap_reader import DamagedError, McapReader
from mimobeam.recording.result import Event, Result, collect
from mimobeam.settings.scenario import Scenario
from mimobeam.settings.validation import validated
from mimobeam.wire.codec import MalformedError, unpack, unpack_array
from mimobeam.wire.control import Command
from mimobeam.wire.reports import decode_reports
from mimobeam.wire.results import decode_detections, decode_tracks, decode_update
from mimobeam.wire.topics import Summary
from mimobeam.wire.truth import TruthCodec

log = logging.getLogger("mimobeam")

_COUNTERS = {Update: "seq", Detections: "frame", Tracks: "frame", Command: "number"}


class Recording:
    """A recorded run. Iterate for its blocks of pulses and its updates, in the order they came.

    A file that was cut short gives its complete chunks and logs a warning. Damage raises a
    `ValueError` that says where it is, once everything before it has been given. Memory stays
    flat, except in `load`.

    Args:
        path: An MCAP file from `--record`. The files that continue it are read too.

    Attributes:
        scenario: The settings at its first pulse.
        summary: As `--json` prints it, once the recording has been read to the end.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        header = read_header(self.path)
        self.run, self.first_pulse, self.created = header.run, header.first_pulse, header.created
        self.environment = header.environment
        self.files = [self.path, *(p for p in later_files(self.path) if run_of(p) == self.run)]
        try:
            self.scenario = validated(Scenario, header.settings)
            if _prf_was_assumed(header, self.scenario):
                del header.settings["prf_hz"]
                self.scenario = validated(Scenario, header.settings)
        except InputError as error:
            raise InputError(f"{self.path} holds settings that cannot be used: {error}") from None
        self.summary: dict[str, Any] | None = None
        self._warned: set[Path] = set()

    def __repr__(self) -> str:
        return f"<Recording of {self.scenario.name or 'a run'} in {self.path}, made {self.created}>"

    def __iter__(self) -> Iterator[Pulses | Update]:
        return self._read({PULSES, UPDATE})

    def events(self) -> Iterator[Event]:
        """Everything: blocks, and after each the results and commands that fall in it."""
        return self._read({PULSES, UPDATE, DETECTIONS, TRACKS, COMMAND})

    def blocks(self, start: int = 0) -> Iterator[Pulses]:
        """The samples and their truth, a block at a time, from pulse `start` on."""
        return self._read({PULSES}, start)

    def frames(self) -> Iterator[RecordedFrame]:
        """Each frame's `frame` number, `time_s`, `cube`, `truth`, `points` and `tracks`."""
        if self.scenario.radar is None:
            raise InputError(f"{self.path} has no [radar] table, and so no frames; use blocks()")
        return recorded_frames(self.scenario, self._read({PULSES, DETECTIONS, TRACKS}))

    def updates(self) -> Iterator[Update]:
        """The updates of all beams and methods."""
        return self._read({UPDATE})

    def detections(self) -> Iterator[Detections]:
        """Each frame's points."""
        return self._read({DETECTIONS})

    def tracks(self) -> Iterator[Tracks]:
        """Each frame's confirmed tracks."""
        return self._read({TRACKS})

    def commands(self) -> Iterator[Command]:
        """What steered the run: each has its `changes`, and the `pulse` from which they hold."""
        steerable = any(read_header(path).steerable for path in self.files)
        return self._read({COMMAND}) if steerable else iter(())

    def load(self, spool: BinaryIO | None = None) -> Result:
        """Everything, as arrays. With `spool`, the samples are mapped from that scratch file."""
        return collect(self.scenario, self.events(), spool)

    def _read(self, channels: set[int], start: int = 0) -> Iterator[Any]:
        """A restarted DSP node repeats a little of what its predecessor wrote; that is left out."""
        truth, stop = TruthCodec(self.scenario.array), max(self.first_pulse, start)
        counts = dict.fromkeys(_COUNTERS, -1)
        for path in self.files:
            reader = McapReader(path, self._lead_ns(path, start))
            for span, messages in reader:
                try:
                    wanted = (message for message in messages if message[0] in channels)
                    items = [item for c, data in wanted for item in self._decode(c, data, truth)]
                    for data in (data for channel, data in messages if channel == SUMMARY):
                        self.summary = Summary.model_validate_json(bytes(data)).model_dump()
                except (MalformedError, ValidationError) as error:
                    raise DamagedError(path, span.start, span.stop, str(error)) from None
                for item in items:
                    if not isinstance(item, Pulses):
                        if (count := getattr(item, _COUNTERS[type(item)])) > counts[type(item)]:
                            counts[type(item)] = count
                            yield item
                    elif item.first > stop:
                        raise InputError(f"{path} lacks pulses {stop} to {item.first - 1}")
                    elif item.stop > stop:
                        yield item.between(stop, item.stop)
                        stop = item.stop
            if reader.cut_at is not None and path == self.files[-1] and path not in self._warned:
                self._warned.add(path)
                log.warning(
                    "%s is truncated: it was cut short or never closed. "
                    "Using its complete chunks, up to byte %d.",
                    path,
                    reader.cut_at,
                )

    def _lead_ns(self, path: Path, pulse: int) -> int:
        """From a file's first pulse to this one, at least: lost pulses only make it longer."""
        first, timing = read_header(path).first_pulse if pulse else 0, self.scenario.timing
        return int((timing.time_s(pulse) - timing.time_s(first)) * 1e9) - 1

    def _decode(self, channel: int, data: memoryview, truth: TruthCodec) -> Iterator[Event]:
        if channel == COMMAND:
            yield Command.model_validate_json(bytes(data))
        elif channel == PULSES:
            yield from self._blocks(unpack(data), truth)
        elif channel == UPDATE:
            update, scenario = decode_update(unpack(data)), self.scenario
            if len(update.weights) != scenario.array.channels:
                raise MalformedError(f"an update has {len(update.weights)} weights")
            if update.gate >= scenario.gates or update.beam >= max(len(scenario.beams), 1):
                raise MalformedError("an update is of a beam or gate that the run does not have")
            if update.look_gain is None:  # release 0.1 did not store it
                look = scenario.array.steering(update.look_deg)
                update.look_gain = float(abs(np.vdot(update.weights, look)) ** 2)
            yield update
        else:
            yield (decode_tracks if channel == TRACKS else decode_detections)(unpack(data))

    def _blocks(self, fields: dict[str, Any], codec: TruthCodec) -> Iterator[Pulses]:
        first, lost, packed = fields.get("first"), fields.get("lost", 0), fields.get("snapshots")
        if not (isinstance(first, int) and isinstance(fields.get("truth"), bytes)):
            raise MalformedError("a block has no first pulse or no truth field")
        if not (isinstance(lost, int) and 0 <= lost < 2**62):
            raise MalformedError("a block has no count of lost pulses")
        scenario = self.scenario
        shape = (*([scenario.gates] if scenario.radar else []), scenario.array.channels)
        dtype = "<c8" if isinstance(packed, dict) and packed.get("dtype") == "<c8" else "<c16"
        samples = unpack_array(packed, dtype, None, *shape)
        # Release 0.1 merged blocks whose truths were equal, row for row, under one of them.
        truth = codec.decode(fields["truth"], None)
        rows = len(samples)
        if truth and not truth.steady:
            rows = max(len(emitter.angle_deg) for emitter in truth.emitters)
            codec.decode(fields["truth"], len(samples) if len(samples) % rows else rows)
        reports = decode_reports(fields.get("reports", []), len(samples))
        for at in range(0, len(samples), rows):
            own = reports_between(reports, at, at + rows)
            yield Pulses(first + at, samples[at : at + rows], truth, lost, own)


def _prf_was_assumed(header: Header, scenario: Scenario) -> bool:
    """Release 0.1 wrote the default PRF for a capture that does not tell its own."""
    capture = scenario.capture
    return (
        header.environment.get("mimobeam") == "0.1.0"
        and header.settings.get("prf_hz") == Scenario.model_fields["prf_hz"].default
        and capture is not None
        and not (capture.chirp.period_us or capture.format == "sigmf")
    )
