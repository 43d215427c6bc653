"""What a DSP node leaves with the source, so that a successor can take up the run exactly."""

from collections import Counter
from dataclasses import astuple
from typing import Annotated, Any, Self

from pydantic import Field

from dsp.beams.following import Pointing
from dsp.processor import Memory
from mimobeam.nodes.pipeline.statistics import (
    BeamStatistics,
    EgoTotals,
    MethodTotals,
    SearchStatistics,
)
from mimobeam.support.errors import RunError
from mimobeam.wire.codec import MalformedError, pack, unpack, unpack_array
from mimobeam.wire.control import Command
from mimobeam.wire.schema import Published, schema_of
from mimobeam.wire.topics import FrontEndSummary

VERSION = 2

Count = Annotated[int, Field(ge=0, lt=2**56)]
Total = Annotated[float, Field(ge=0, lt=1e308)]

_LossBin = tuple[Annotated[int, Field(ge=0, le=10_000)], Annotated[Count, Field(ge=1)]]
_BOUNDED = {int: Count, float: Total, Counter[int]: list[_LossBin]}

_Totals: Any = schema_of(
    MethodTotals,
    "_Totals",
    "One method's totals on one beam. None of them can be negative.",
    **{name: _BOUNDED[kind] for name, kind in MethodTotals.__annotations__.items()},
    beam=Count,
    method=str,
)
_Beam: Any = schema_of(
    Pointing,
    "_Beam",
    "Where a beam points, and its last good weights by method.",
    gate=Count,
    track=Count | None,
    good_weights=dict[str, dict[str, Any]],
)


class _Search(Published):
    """`SearchStatistics`."""

    counts: dict[str, Count]
    live_tracks: list[Count]
    score: dict[str, Total]
    ego: tuple[Count, Count, float, float] = 0, 0, 0, 0


class Checkpoint(Published):
    """Every pulse before `done`, and every result up to it, has been published and recorded."""

    done: Count
    digest: str  # of the settings at the start: a successor must process as its predecessor did
    steered: dict[str, Any] | None  # the settings now, if commands have changed them
    command: Command | None  # the last, which its node may not have lived to record
    seq: Count
    beams: list[_Beam]
    tracker: bytes
    tracked_s: float
    totals: list[_Totals]
    search: _Search | None
    front_end: FrontEndSummary | None = None

    @staticmethod
    def packed(
        done: int,
        digest: str,
        steered: dict[str, Any] | None,
        command: Command | None,
        memory: Memory,
        beams: BeamStatistics,
        search: SearchStatistics | None,
        front_end: FrontEndSummary | None = None,
    ) -> bytes:
        """For `Ack.checkpoint`. It is written often, so without building the model."""
        states = zip(memory.pointings, memory.good_weights, strict=True)
        return pack(
            {
                "version": VERSION,
                "done": done,
                "digest": digest,
                "steered": steered,
                "command": command and command.model_dump(),
                "seq": memory.seq,
                "beams": [aim._asdict() | {"good_weights": weights} for aim, weights in states],
                "tracker": memory.tracker,
                "tracked_s": memory.tracked_s,
                "totals": [
                    vars(totals)
                    | {"beam": beam, "method": name, "losses": list(totals.losses.items())}
                    for (beam, name), totals in beams.totals.items()
                ],
                "front_end": front_end and front_end.model_dump(),
                "search": search
                and {
                    "counts": search.counts,
                    "live_tracks": sorted(search.live_tracks),
                    "score": search.score.totals,
                    "ego": astuple(search.ego),
                },
            }
        )

    @classmethod
    def unpacked(cls, packed: bytes) -> Self | None:
        """From `Start.checkpoint`, which is empty at the start of a run."""
        if not packed:
            return None
        fields = unpack(packed)
        if "tallies" in fields:
            raise RunError("a DSP node of release 0.1 began this run, and only one can resume it")
        if fields.get("version") != VERSION:
            raise MalformedError("a checkpoint is of another version")
        return cls.decode(fields)

    def memory(self, gates: int, channels: int) -> Memory:
        """For `Processor.restore`."""
        if any(beam.gate >= gates for beam in self.beams):
            raise MalformedError("a checkpoint has a beam beyond the gates")
        return Memory(
            seq=self.seq,
            good_weights=[
                {name: unpack_array(w, "<c16", channels) for name, w in beam.good_weights.items()}
                for beam in self.beams
            ],
            pointings=[
                Pointing(**beam.model_dump(exclude={"good_weights"})) for beam in self.beams
            ],
            tracker=self.tracker,
            tracked_s=self.tracked_s,
        )

    def restore(self, beams: BeamStatistics, search: SearchStatistics | None) -> None:
        """Put the totals back."""
        for totals in self.totals:
            plain = totals.model_dump(exclude={"beam", "method", "losses"})
            losses = Counter(dict(totals.losses))
            beams.totals[totals.beam, totals.method] = MethodTotals(**plain, losses=losses)
        if search and self.search:
            search.counts |= self.search.counts
            search.ego = EgoTotals(*self.search.ego)
            search.live_tracks = set(self.search.live_tracks)
            search.score.totals = search.score.totals | self.search.score
