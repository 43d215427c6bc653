"""Running totals of a run's results, which a checkpoint can carry."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from beamformer.model.block import AdcReport
from beamformer.model.truth import Truth
from dsp.beams.score import decibels
from dsp.detection.score import DetectionScore
from dsp.results import GHOSTS, Detections, Tracks, Update
from mimobeam.settings.scenario import Scenario
from mimobeam.wire.topics import DetectionSummary, FrontEndSummary, MethodSummary

# Losses are counted in bins of ln(1 + dB), which gives their median to 0.25% of 1 + dB.
_BINS_PER_NEPER = 200
_MOST_DB = 3000  # where a linear value would overflow


@dataclass
class MethodTotals:
    """Of one method on one beam."""

    updates: int = 0
    scored: int = 0
    sinr: float = 0.0
    optimum: float = 0.0
    solve_s: float = 0.0
    iterations: int = 0
    not_converged: int = 0
    fallbacks: int = 0
    faults: int = 0
    heard: int = 0  # updates in `look_power`
    look_power: float = 0.0
    worst_loss_db: float = 0.0
    losses: Counter[int] = field(default_factory=Counter)

    def add(self, update: Update) -> None:
        """Count one more."""
        self.updates += 1
        self.solve_s += update.solve_s
        self.iterations += update.iterations
        self.not_converged += not (update.converged or update.fault)
        self.fallbacks += update.fallback is not None
        self.faults += update.fault is not None
        if update.output_power and update.look_gain:
            self.heard += 1
            self.look_power = min(
                self.look_power + abs(update.output_power / update.look_gain), 1e300
            )
        if update.sinr_db is not None and update.optimum_sinr_db is not None:
            self.scored += 1
            self.sinr += 10 ** (min(update.sinr_db, _MOST_DB) / 10)
            self.optimum += 10 ** (min(update.optimum_sinr_db, _MOST_DB) / 10)
            loss_db = min(max(update.optimum_sinr_db - update.sinr_db, 0.0), _MOST_DB)
            self.worst_loss_db = max(self.worst_loss_db, loss_db)
            self.losses[round(_BINS_PER_NEPER * math.log1p(loss_db))] += 1

    def summary(self, beam: int, method: str, latest: Update | None) -> MethodSummary:
        """The figures so far."""
        return MethodSummary(
            method=method,
            beam=beam,
            updates=self.updates,
            sinr_db=latest.sinr_db if latest else None,
            optimum_sinr_db=latest.optimum_sinr_db if latest else None,
            output_power=latest.output_power if latest else None,
            mean_sinr_db=decibels(self.sinr / max(self.scored, 1)),
            mean_optimum_sinr_db=decibels(self.optimum / max(self.scored, 1)),
            median_loss_db=min(self._median_loss_db(), self.worst_loss_db) if self.losses else None,
            worst_loss_db=self.worst_loss_db if self.losses else None,
            mean_look_power=self.look_power / self.heard if self.heard else None,
            mean_solve_s=self.solve_s / max(self.updates, 1),
            mean_iterations=self.iterations / max(self.updates, 1),
            not_converged=self.not_converged,
            fallbacks=self.fallbacks,
            faults=self.faults,
        )

    def _median_loss_db(self) -> float:
        bins = sorted(self.losses)
        counts = list(accumulate(self.losses[number] for number in bins))
        middle = (bins[bisect_left(counts, (counts[-1] + odd) // 2)] for odd in (1, 2))
        return sum(math.expm1(number / _BINS_PER_NEPER) for number in middle) / 2


class BeamStatistics:
    """Of every beam and method."""

    def __init__(self) -> None:
        self.totals: dict[tuple[int, str], MethodTotals] = {}
        self._latest: dict[tuple[int, str], Update] = {}

    def add(self, updates: Iterable[Update]) -> None:
        """Count these."""
        for update in updates:
            key = update.beam, update.method
            if key not in self.totals:
                self.totals[key] = MethodTotals()
            self.totals[key].add(update)
            self._latest[key] = update

    def summaries(self, beams: int = 0, names: Sequence[str] = ()) -> list[MethodSummary]:
        """By beam: these methods first, whether or not they have run yet, then any others."""
        keys = dict.fromkeys(
            [*((beam, name) for beam in range(beams) for name in names), *self.totals]
        )
        return [
            self.totals.get(key, MethodTotals()).summary(*key, self._latest.get(key))
            for key in sorted(keys, key=lambda key: key[0])
        ]


@dataclass
class EgoTotals:
    """Of the radar's own velocity, over the frames for which it was estimated."""

    settled: int = 0
    unsettled: int = 0
    vx_m_s: float = 0.0  # the sum over those that are settled, like the next
    vy_m_s: float = 0.0

    def add(self, velocity_m_s: tuple[float, float] | None) -> None:
        """Count a frame's estimate, if it has one."""
        if velocity_m_s is None:
            return
        if math.isfinite(sum(velocity_m_s)):
            self.settled += 1
            self.vx_m_s += velocity_m_s[0]
            self.vy_m_s += velocity_m_s[1]
        else:
            self.unsettled += 1

    def summary(self) -> dict[str, Any]:
        """As `DetectionSummary` has it."""
        mean = [self.vx_m_s / self.settled, self.vy_m_s / self.settled] if self.settled else None
        return {"ego_velocity_m_s": mean, "unsettled_frames": self.unsettled}


class SearchStatistics:
    """Of every frame."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.radar is not None
        self.counts = dict.fromkeys(
            ["frames", "faulty_frames", "lost_frames", "points", "tracks", "next_frame", *GHOSTS], 0
        )
        self.live_tracks: set[int] = set()
        self.ego = EgoTotals()
        self.score = DetectionScore(
            scenario.radar, scenario.array, scenario.prf_hz, scenario.detect
        )
        self._tracking = scenario.track is not None
        self._searched = False  # the latest frame, whose tracks follow its points

    def add(self, found: Detections | Tracks, truth: Truth | None) -> None:
        """Count a frame's points, given the truth at its middle, or its tracks."""
        if isinstance(found, Tracks):
            if found.fault:
                self.counts["faulty_frames"] += self._searched
                return
            numbers = set(found.rows["track"].tolist())
            self.counts["tracks"] += len(numbers - self.live_tracks)
            self.live_tracks = numbers
            return
        self._searched = found.fault is None
        self.counts["frames"] += 1
        self.counts["faulty_frames"] += found.fault is not None
        self.counts["points"] += len(found.points)
        self.ego.add(found.ego_velocity_m_s)
        for kind in GHOSTS:
            self.counts[kind] += found.ghosts.get(kind, 0)
        lost = max(found.frame - (self.counts["next_frame"] or found.frame), 0)
        self.counts["lost_frames"] += lost
        self.counts["next_frame"] = found.frame + 1
        # A faulty frame has no points, so its targets are missed, like those of a lost one.
        self.score.add_unseen(lost + (found.fault is not None and truth is None))
        self.score.add(found.points, truth)

    def summary(self) -> DetectionSummary:
        """The figures so far."""
        untracked = {} if self._tracking else {"tracks": None}
        figures = self.counts | untracked | self.ego.summary() | self.score.summary()
        return DetectionSummary.model_validate(figures)


class FrontEndStatistics:
    """Of every frame that the front end had something to say of.

    Attributes:
        summary: The figures so far, or None before the first report. It is all of the state.
    """

    def __init__(self) -> None:
        self.summary: FrontEndSummary | None = None

    def add(self, reports: Iterable[AdcReport]) -> None:
        """Count these."""
        for report in reports:
            now = self.summary = (self.summary or FrontEndSummary()).model_copy()
            if report.hit_share:
                now.burst_frames += 1
                now.repaired_frames += report.repaired
                now.hit_share += (report.hit_share - now.hit_share) / now.burst_frames
                now.bearings_deg = list(report.bearings_deg) or now.bearings_deg
            if report.clipped_share:
                now.clipped_frames += 1
                now.overloaded_frames += report.overloaded_share > 0
                now.clipped_share += (report.clipped_share - now.clipped_share) / now.clipped_frames


def summarise(updates: Iterable[Update]) -> list[MethodSummary]:
    """A summary for each beam and method among the updates."""
    statistics = BeamStatistics()
    statistics.add(updates)
    return statistics.summaries()
