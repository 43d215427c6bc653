"""A whole run as arrays."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from beamformer import InputError, Pulses
from beamformer.types import Complex, Cube, Reals, Snapshots
from dsp import Detections, Tracks, Update, beamform
from dsp.beams.window import radar_clock
from dsp.frames import FrameAssembler
from dsp.points import POINT_DTYPE, TRACK_DTYPE, TRUTH_DTYPE, Points, TrackRows, TruthRows
from mimobeam.recording.frames import truth_rows
from mimobeam.settings.scenario import Scenario
from mimobeam.support.formatting import counted, level
from mimobeam.wire.control import Command

Event = Pulses | Update | Detections | Tracks | Command


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run's samples and results. The arrays are of one `method` and one `beam`; see `of`.

    Attributes:
        scenario: The settings at the start.
        method: The run's own, unless chosen with `of`. In a steered run, its own method's arrays
            go on with whichever method a command put in its place.
        snapshots: The beam's gate. A beam that moves takes each pulse from the gate of the
            weights that apply to it.
        updates: Of all beams and methods.
        first_pulse: The index of the first pulse.
        beam: The beam's index.
        frames: Each frame's `Detections`, which also have the jammers' bearings and any fault.
        commands: What steered the run.
    """

    scenario: Scenario
    method: str
    snapshots: Snapshots
    updates: list[Update]
    first_pulse: int = 0
    beam: int = 0
    frames: list[Detections] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    _tracks: list[Tracks] = field(default_factory=list)
    _cube: Cube | None = None
    _gaps: Sequence[tuple[int, int]] = ()  # see `radar_clock`
    _truth: Sequence[TruthRows] = ()

    def __repr__(self) -> str:
        parts = [f"{len(self.cube)} pulses", f"{len(self.own_updates)} updates"]
        parts += [counted(len(self.points), "point")] if self.scenario.detect else []
        parts += [counted(len(set(self.tracks["track"])), "track")] if self.scenario.track else []
        return f"<Result of {self.method}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        """For notebooks: the run in a line, and a row for each beam and method."""
        rows = [["beam", "method", "updates", "median SINR", "median loss", "worst loss"]]
        for beam in range(self._beams):
            for result in (self.of(method, beam) for method in self.methods):
                sinr_db = result.sinr_db
                scored = np.isfinite(loss_db := result.optimum_sinr_db - sinr_db)
                figures = (np.median, sinr_db), (np.median, loss_db), (np.max, loss_db)
                levels = [
                    level(of(values[scored]) if scored.any() else None) for of, values in figures
                ]
                rows.append([str(beam), result.method, str(len(sinr_db)), *levels])
        head, *body = ([html.escape(cell) for cell in row] for row in rows)
        lines = [f"<tr><th>{'</th><th>'.join(head)}</th></tr>"] if body else []
        lines += [f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body]
        name, counts = html.escape(self.scenario.name or "Result"), repr(self).rpartition(": ")[2]
        return f"<p><b>{name}</b>: {counts[:-1]}</p><table>{''.join(lines)}</table>"

    def of(self, method: str | None = None, beam: int | None = None) -> "Result":
        """The same run as another method, or another beam, saw it."""
        method, beam = method or self.method, self.beam if beam is None else beam
        if method not in self.methods:
            raise InputError(f"{method!r} did not run; {', '.join(self.methods)} did")
        if beam == self.beam:
            return replace(self, method=method)
        if not 0 <= beam < self._beams:
            raise InputError(f"there is no beam {beam}: the run has {self._beams}, counted from 0")
        snapshots = _gate_of_beam(self.cube, self.updates, beam, self.first_pulse)
        return replace(self, method=method, beam=beam, snapshots=snapshots)

    @property
    def methods(self) -> list[str]:
        """The names of all that ran, the run's own first."""
        return list(dict.fromkeys([*self.scenario.method_names, *(u.method for u in self.updates)]))

    @property
    def cube(self) -> Cube:
        """Every gate that travelled."""
        return self.snapshots[:, None] if self._cube is None else self._cube

    @property
    def clock(self) -> Annotated[NDArray[np.int64], "pulses"]:
        """Each pulse's number by the radar's own count, which skips the lost ones."""
        return radar_clock(self._gaps, self.first_pulse, self.first_pulse + len(self.cube))

    @property
    def time_s(self) -> Annotated[Reals, "pulses"]:
        """When each pulse was sent; NaN for a capture that does not tell its PRF."""
        return self.scenario.timing.time_s(self.clock) * (1 if self.scenario.prf_known else np.nan)

    @property
    def weights(self) -> Annotated[Complex, "updates channels"]:
        """w, whose output is wᴴy."""
        rows = np.array([update.weights for update in self.own_updates], dtype=complex)
        return rows.reshape(-1, self.scenario.array.channels)

    @property
    def update_pulse(self) -> Annotated[NDArray[np.int64], "updates"]:
        """Where each update's window ends."""
        return self.column("pulse", np.int64)

    @property
    def sinr_db(self) -> Annotated[Reals, "updates"]:
        """NaN without truth or a target."""
        return self.column("sinr_db")

    @property
    def optimum_sinr_db(self) -> Annotated[Reals, "updates"]:
        """The most that any weights could have given."""
        return self.column("optimum_sinr_db")

    @property
    def output(self) -> Annotated[Complex, "pulses"]:
        """The beamformed signal: each pulse under the latest weights before it."""
        return beamform(self.snapshots, self.weights, self.update_pulse, self.first_pulse)

    @property
    def beam_weights(self) -> Annotated[Complex, "beams updates channels"]:
        """`weights`, for every beam."""
        weights = [self.of(beam=beam).weights for beam in range(self._beams)]
        return np.array(weights) if weights else np.empty((0, *self.weights.shape), complex)

    @property
    def beam_output(self) -> Annotated[Complex, "beams pulses"]:
        """`output`, for every beam."""
        outputs = [self.of(beam=beam).output for beam in range(self._beams)]
        return np.array(outputs, dtype=complex).reshape(self._beams, len(self.cube))

    @property
    def points(self) -> Points:
        """Every frame's detections, as a structured array."""
        return np.concatenate([np.empty(0, POINT_DTYPE), *(frame.points for frame in self.frames)])

    @property
    def tracks(self) -> TrackRows:
        """A row for each confirmed track and frame, as a structured array."""
        return np.concatenate([np.empty(0, TRACK_DTYPE), *(frame.rows for frame in self._tracks)])

    @property
    def truth(self) -> TruthRows:
        """A row for each frame and each target that is switched on at its middle, for `score`.

        `target` is its index in the scenario. `snr_db` is summed over the frame and the array,
        before any window. There are no rows without `[radar]`, or without truth.
        """
        return np.concatenate([np.empty(0, TRUTH_DTYPE), *self._truth])

    @property
    def own_updates(self) -> list[Update]:
        """The updates of this method and beam."""
        return self._own

    def column(self, name: str, dtype: Any = float) -> Annotated[NDArray[Any], "updates"]:
        """Any scalar of `Update`, such as `"look_deg"` or `"gate"`. None becomes NaN."""
        return np.array([getattr(update, name) for update in self.own_updates], dtype=dtype)

    @property
    def _beams(self) -> int:
        return len(self.scenario.active_beams)

    @cached_property
    def _own(self) -> list[Update]:
        if self.commands and self.method == self.scenario.beamformer.method:
            return _leading(self.updates, self.beam)
        return [u for u in self.updates if u.method == self.method and u.beam == self.beam]


def _leading(updates: list[Update], beam: int) -> list[Update]:
    """A beam's first update of each window, which is that of the run's own method."""
    by_pulse = {update.pulse: update for update in reversed(updates) if update.beam == beam}
    return list(by_pulse.values())[::-1]


def _gate_of_beam(cube: Cube, updates: list[Update], beam: int, first: int) -> Snapshots:
    if cube.shape[1] == 1:
        return cube[:, 0]
    if not (own := _leading(updates, beam)):
        return cube[:0, 0]
    pulses = np.arange(len(cube))
    applied = np.searchsorted([update.pulse for update in own[1:]], first + pulses, "right")
    return cube[pulses, np.array([update.gate for update in own])[applied]]


def collect(scenario: Scenario, events: Iterable[Event], spool: BinaryIO | None = None) -> Result:
    """Gather a stream. With `spool`, the samples go to that file and are mapped from it."""
    shape = scenario.gates, scenario.array.channels
    blocks: list[Cube] = []
    gaps: list[tuple[int, int]] = []
    found: dict[type, list[Any]] = {Update: [], Detections: [], Tracks: [], Command: []}
    precision: np.dtype[Any] = np.dtype(complex)
    assembler, truth = FrameAssembler(scenario.timing, samples=False), []
    for event in events:
        if not isinstance(event, Pulses):
            found[type(event)].append(event)
            continue
        precision = precision if gaps else event.cube.dtype
        if not gaps or gaps[-1][1] != event.lost:
            gaps.append((event.first, event.lost))
        if scenario.radar and event.truth:
            truth += [truth_rows(scenario, f.truth, f.number) for f in assembler.add(event)]
        if spool:
            spool.write(np.ascontiguousarray(event.cube, precision).data)
        else:
            blocks.append(event.cube)
    cube = np.concatenate([np.empty((0, *shape), precision), *blocks])
    if spool and spool.tell():
        spool.flush()
        cube = np.memmap(spool, precision, "r").reshape(-1, *shape)
    first, updates = gaps[0][0] if gaps else 0, found[Update]
    return Result(
        scenario,
        scenario.beamformer.method,
        _gate_of_beam(cube, updates, 0, first),
        updates,
        first,
        frames=found[Detections],
        commands=found[Command],
        _tracks=found[Tracks],
        _cube=cube,
        _gaps=gaps,
        _truth=truth,
    )
