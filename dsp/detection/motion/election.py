"""Which of the motions that a frame's points agree on is that of the ground.

Pairs of points propose motions, and the best are refined. A vehicle's points agree with each other
just as well as the ground's do. So a motion is judged by its support outside the one place where a
lorry could be.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from beamformer.types import Reals
from dsp.detection.motion.sightings import (
    FAR,
    FASTEST_M_S,
    SETTLED_M_S,
    SINE_ERROR,
    STILL_DEVIATIONS,
    UNFOLDED,
    Motions,
    Sightings,
    refined,
)

_LORRY_M = 20.0, 3.0  # its length and width
_SAME_THING_M = 1.0  # points that are this near, in metres and in m/s, share one vote
_NOMINAL_RANGE_M = 30.0  # for points without one: a lorry then spans 37°
_WIDER = 1.5  # without ranges, the ground must span this much more angle than a rival
_SURE = math.log(100)  # the log-odds by which the answer must beat chance, and any rival
_PAIRS = 128  # if a quarter of the votes are the ground's, one frame in 4,000 has no pair of them
_STILL_SHARES = np.array([[0.1], [0.3], [0.6], [0.95]])  # of the points; the likeliest is taken
_MOST_FOLDS, _RIVALS = 4, 3  # either way; and proposals that are refined. These bound the cost


class _Candidate(NamedTuple):
    motion: Motions
    support: Annotated[Reals, "points"]  # each one's log-odds for it
    total: float
    outside: float  # the log-odds against chance, without the best place for a lorry
    spread_m: float  # of the points that agree


class Election:
    """Finds the motion that the ground votes for.

    Attributes:
        votes: (points,), each one's share of the one vote of its place.
    """

    def __init__(self, seen: Sightings, fold_m_s: float | None) -> None:
        self._seen, self._fold_m_s = seen, fold_m_s
        likeliest = np.arange(len(seen.shares)), seen.shares.argmax(axis=1)
        self._rows = np.stack([seen.across, seen.ahead, seen.velocity_m_s], axis=-1)
        across, ahead, velocity_m_s = self._rows[likeliest].T
        range_m = seen.range_m[:, 0]
        self._ranged = np.isfinite(range_m).all() and np.ptp(range_m) > 0
        self._places = (across + 1j * ahead) * (range_m if self._ranged else _NOMINAL_RANGE_M)
        apart = np.abs(self._places[:, None] - self._places)
        apart = np.maximum(apart, np.abs(velocity_m_s[:, None] - velocity_m_s))
        self.votes = 1 / (apart < _SAME_THING_M).sum(axis=1)
        # Points that have nothing to do with the ground are taken to lie evenly over this span.
        spread_m_s = max(np.ptp(np.append(seen.velocity_m_s, 0)), 40 * seen.error_m_s)
        self._span_m_s = min(fold_m_s or UNFOLDED, spread_m_s)

    def winner(self) -> Motions:
        """NaN unless one motion beats both chance and its rivals."""
        proposals = self._proposals()
        support = np.log1p(self._odds(proposals)) * self.votes
        candidates = self._best(proposals, support.sum(axis=1))
        if not candidates:
            return np.full(3, math.nan)
        # A lorry could take every place on that list, so the other points have a list too.
        others = candidates[0].support < self.votes
        candidates += self._best(proposals, support[:, others].sum(axis=1))
        best = self._widest(candidates) if not self._ranged else None
        best = best or max(candidates, key=lambda each: each.outside)
        best = max((each for each in candidates if _alike(each, best)), key=lambda x: x.total)
        beaten = all(self._beats(best, rival) for rival in candidates)
        return best.motion if beaten and best.outside > _SURE else np.full(3, math.nan)

    @staticmethod
    def _widest(candidates: list[_Candidate]) -> _Candidate | None:
        """Without ranges, a near lorry can span any angle. But the ground then spans more."""
        sure = [each for each in candidates if each.outside > _SURE]
        return max(sure, key=lambda each: each.spread_m, default=None)

    def _beats(self, best: _Candidate, rival: _Candidate) -> bool:
        if math.dist(rival.motion[:2], best.motion[:2]) < 2 * SETTLED_M_S:
            return True
        if _alike(best, rival):  # but the lead must not come from a lorry alone
            return best.total > rival.total + _SURE and best.outside > rival.outside - _SURE
        if not self._ranged and rival.outside > _SURE:
            return best.spread_m > _WIDER * rival.spread_m
        return best.outside > rival.outside + _SURE

    def _proposals(self) -> Motions:
        """The motions that pairs of points give, under each fold that they could share."""
        chances = (self._seen.shares * self.votes[:, None]).ravel()
        rng = np.random.default_rng(0)  # the same points always give the same answer
        drawn = rng.choice(len(chances), (_PAIRS, 3), p=chances / chances.sum())
        rows = self._rows.reshape(-1, 3)[drawn]
        motions = _from_pairs(rows[:, :2], self._fold_m_s or UNFOLDED)
        if self._fold_m_s is None:  # three points also give an offset, which is so many folds
            slopes = np.concatenate([rows[..., :2], np.ones((_PAIRS, 3, 1))], axis=-1)
            triples = (np.linalg.pinv(slopes) @ -rows[..., 2:])[..., 0]
            triples[:, 2] = np.abs(triples[:, 2])
            folded = np.concatenate([triples / (1, 1, n + 1) for n in range(_MOST_FOLDS)])
            motions = np.concatenate([motions, folded[self._could_fold(folded)]])
        return motions[np.hypot(*motions.T[:2]) < FASTEST_M_S]

    def _could_fold(self, motions: Motions) -> Any:
        """Folded velocities lie within half the span, give or take its error."""
        return motions[..., 2] > max(
            1.9 * np.abs(self._seen.velocity_m_s).max(), self._span_m_s / 2
        )

    def _odds(self, motions: Motions) -> Annotated[Reals, "*motions points"]:
        """How much likelier each point is if it stands still."""
        ground, _, errors = self._seen.over_ground(motions)
        density = np.exp(-np.minimum((ground / errors) ** 2, FAR) / 2) / errors
        return (density * self._seen.shares).sum(axis=-1) * self._span_m_s / math.sqrt(2 * math.pi)

    def _price(self, motions: Motions) -> Any:
        """In log-odds: a fold that was not given must be plain to see."""
        return 2 * _SURE * ((motions[..., 2] < UNFOLDED) & (self._fold_m_s is None))

    def _best(self, proposals: Motions, totals: Reals) -> list[_Candidate]:
        """The proposals with the most support, refined, and each away from those before it."""
        candidates, totals = [], totals - self._price(proposals)
        for _ in range(_RIVALS):
            if not np.isfinite(totals).any():
                break
            start = proposals[totals.argmax()]
            motion, _ = refined(self._seen, start, self.votes[:, None], self._fold_m_s is None)
            if self._fold_m_s or self._could_fold(motion):
                candidates.append(self._judged(motion))
            for taken in start, motion:
                totals[np.hypot(*(proposals - taken).T[:2]) < 4 * SETTLED_M_S] = -math.inf
        return candidates

    def _judged(self, motion: Motions) -> _Candidate:
        odds, price = self._odds(motion), self._price(motion)
        support = np.log1p(odds) * self.votes
        outside = ~self._lorry(support, odds > 1)
        odds = np.minimum(odds, math.exp(_SURE))  # any one point may be a stray
        mixtures = np.log1p(_STILL_SHARES * (odds[outside] - 1)) @ self.votes[outside]
        mixtures += 2 * np.log(_STILL_SHARES[:, 0])  # most of what a radar sees is usually still
        spread_m = math.sqrt(np.cov(self._places, aweights=support, ddof=0).real)
        return _Candidate(motion, support, support.sum() - price, mixtures.max() - price, spread_m)

    def _lorry(self, support: Reals, agreeing: np.ndarray) -> np.ndarray:
        """The points in that outline of a lorry which holds the most support."""
        if not agreeing.any():
            return agreeing
        length_m, width_m = _LORRY_M
        headings = np.exp(1j * np.arange(0, math.pi, math.pi / 16))
        turned = headings[:, None] * self._places[agreeing]
        # Each point in turn is at the outline's end: in the middle, or at one of the corners.
        ends = np.concatenate([turned + 1j * side * width_m / 2 for side in (-1, 0, 1)], axis=1)
        offsets = turned[:, None] - (ends[..., None] + length_m / 2)
        error_m = STILL_DEVIATIONS * SINE_ERROR * np.abs(turned[0]) * self._ranged
        inside = np.abs(offsets.real) <= length_m / 2 + error_m
        inside &= np.abs(offsets.imag) <= width_m / 2 + error_m
        inside = inside.reshape(-1, turned.shape[1])
        covered = agreeing.copy()
        covered[agreeing] = inside[(inside @ support[agreeing]).argmax()]
        return covered


def _from_pairs(pairs: Annotated[Reals, "pairs 2 3"], fold_m_s: float) -> Motions:
    """From two points' x, y and velocity, which are taken to differ by under half a fold."""
    velocities = pairs[..., 2] - fold_m_s * np.rint((pairs[..., 2] - pairs[:, :1, 2]) / fold_m_s)
    most = round(min(FASTEST_M_S / fold_m_s, _MOST_FOLDS))
    velocities = velocities[..., None] + fold_m_s * np.arange(-most, most + 1)
    solved = (np.linalg.pinv(pairs[..., :2]) @ -velocities).swapaxes(1, 2).reshape(-1, 2)
    return np.column_stack([solved, np.full(len(solved), fold_m_s)])


def _alike(one: _Candidate, other: _Candidate) -> bool:
    """Whether they explain the same points, as two folds of one motion do."""
    shared = np.minimum(one.support, other.support).sum()
    return bool(2 * shared >= max(one.support.sum(), other.support.sum()))
