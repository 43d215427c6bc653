"""The tracker against Stone Soup's: an update with 50 tracks and 100 points, and accuracy."""

import time
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Row, interleaved, microseconds
from benchmarks.trackers.scenes import PointModel, gospa, identities, states_along
from benchmarks.trackers.stone_soup import StoneSoupTracker
from dsp.tracking import Tracker, TrackSettings
from mimobeam.nodes.pipeline.job import open_search
from mimobeam.nodes.pipeline.running import run_search
from mimobeam.nodes.pipeline.tally import Tally

ROUNDS, SETTLING_FRAMES, PERIOD_S = 7, 8, 0.05
TARGETS = 50
SEEDS = range(1, 6)
# Stone Soup is given the best pair of these for each seed. The walkers keep straight, so its
# process noise goes down to none. Its errors are the true ones, or wider, which loosens its gate.
DENSITIES_M2_S3, WIDENINGS = (0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2), (1, 2, 4)
NOISE_SHARE = 0.8  # of a point's variance follows its SNR. The rest is the array's errors.
ACCELERATIONS_M_S2 = 0.03, 0.1, 0.3, 1, 3
MODEL = PointModel(angle_error_deg=0.3, found_share=1, false_points=0, depth_m=100)


def frames(count: int) -> list[np.ndarray]:
    """Fifty targets on a grid, each with a course of its own, among as many false points."""
    rng = np.random.default_rng(0)
    places = np.mgrid[-36:37:8, 30:71:10].reshape(2, TARGETS).T
    velocities = rng.normal(0, 1.5, (TARGETS, 2))

    def points(time_s: float) -> np.ndarray:
        false = rng.uniform((-60, 5, -10, -10), (60, 100, 10, 10), (TARGETS, 4))
        return MODEL.points(np.r_[np.c_[places + velocities * time_s, velocities], false], rng)

    return [points(frame * PERIOD_S) for frame in range(count)]


def stepper(update: Callable[[object, float], np.ndarray], given: list) -> Callable[[], float]:
    """A measure: the CPU time of the next frame, once every target has its track."""
    waiting = enumerate(given)

    def step() -> float:
        frame, points = next(waiting)
        began = time.process_time()
        tracks = update(points, frame * PERIOD_S)
        spent = time.process_time() - began
        if frame >= SETTLING_FRAMES and not TARGETS <= len(tracks) <= 1.2 * TARGETS:
            raise RuntimeError(f"{update} holds {len(tracks)} tracks of {TARGETS} targets")
        return spent

    for _ in range(SETTLING_FRAMES):
        step()
    return step


class Accuracy(NamedTuple):
    """Mean GOSPA on `walkers`. Names with `xy` are of trackers that are given x and y alone."""

    ours: float
    theirs: float
    ours_xy: float
    theirs_xy: float
    ours_tuned: float  # with its best `acceleration_m_s2`
    worst_m: float  # our largest error
    tracks: int  # how many numbers we used


def accuracy(seed: int) -> Accuracy:
    """Ours has its defaults. Stone Soup's has the true errors, and the seed's best settings."""
    job = open_search("walkers", {"seed": seed})
    scenario, tally = job.scenario, Tally(job.scenario)
    results = list(run_search(job, 1, None, tally))
    found, rows = [each.points for each in results[::2]], [each.rows for each in results[1::2]]
    times = np.array([scenario.timing.frame_time_s(frame) for frame in range(len(found))])
    paths = [[(p.time_s, p.x_m, p.y_m) for p in target.path] for target in scenario.targets]
    truth, score = states_along(paths, times), tally.search.summary()
    usual_noise = np.mean(10 ** (-np.concatenate(found)["snr_db"] / 10))

    def mean_gospa(update: Callable[[np.ndarray, float], np.ndarray]) -> float:
        frames = zip(truth[..., :2], found, times, strict=True)
        return np.mean([gospa(places, update(points, time_s)) for places, points, time_s in frames])

    def ours(columns: list[str], acceleration_m_s2: float | None = None) -> float:
        settings = TrackSettings(acceleration_m_s2=acceleration_m_s2)
        radar = {"radar": scenario.radar, "array": scenario.array, "prf_hz": scenario.prf_hz}
        tracker = Tracker(settings, **radar)

        def update(points: np.ndarray, time_s: float) -> np.ndarray:
            tracks = tracker.update(points[columns], time_s)
            return np.c_[tracks["x_m"], tracks["y_m"]]

        return mean_gospa(update)

    def theirs(everything: bool, density: float, widening: float) -> float:
        errors = score.range_error_m, score.angle_error_deg
        velocity = score.velocity_error_m_s if everything else None
        peer = StoneSoupTracker(*errors, density, velocity_error_m_s=velocity)

        def update(points: np.ndarray, time_s: float) -> np.ndarray:
            noise = 10 ** (-points["snr_db"] / 10) / usual_noise if everything else 1
            scales = widening * np.sqrt(NOISE_SHARE * noise + 1 - NOISE_SHARE)
            return peer.update(peer.detections(points, time_s, scales), time_s)

        return mean_gospa(update)

    def best(everything: bool) -> float:
        return min(theirs(everything, *each) for each in product(DENSITIES_M2_S3, WIDENINGS))

    errors, every = identities(truth, rows), list(found[0].dtype.names)
    return Accuracy(
        *(ours(every), best(True), ours(["x_m", "y_m"]), best(False)),
        min(ours(every, acceleration) for acceleration in ACCELERATIONS_M_S2),
        max(np.hypot(*error[:, :2].T).max() for error in errors.values()),
        len(errors),
    )


def measure() -> Iterator[Row]:
    given = frames(SETTLING_FRAMES + ROUNDS)
    peer = StoneSoupTracker(MODEL.range_error_m, MODEL.angle_error_deg)
    detections = [peer.detections(points, n * PERIOD_S) for n, points in enumerate(given)]
    ours, theirs = interleaved(
        ROUNDS, stepper(Tracker().update, given), stepper(peer.update, detections)
    )
    name = "tracker with 50 tracks and 100 points, times quicker than Stone Soup's"
    yield Row(name, microseconds(ours, theirs), theirs / ours, at_least=30)

    scores = Accuracy(*np.array([accuracy(seed) for seed in SEEDS]).T)

    def row(
        name: str, ours: np.ndarray, theirs: np.ndarray, more: str = "", **target: float
    ) -> Row:
        figures = f"{ours.mean():.3f} m against {theirs.mean():.3f} m{more}"
        return Row(name, figures, ours / theirs, **target)

    more = (
        f"; at most {scores.tracks.max():.0f} tracks, never over {scores.worst_m.max():.2f} m off"
    )
    name = "GOSPA on `walkers` over Stone Soup's, both given velocities and SNR"
    yield row(name, scores.ours, scores.theirs, more, at_most=1.1)
    yield row("the same with our acceleration tuned too", scores.ours_tuned, scores.theirs)
    yield row("both given x and y alone", scores.ours_xy, scores.theirs_xy)
    yield row("only ours given velocities and SNR", scores.ours, scores.theirs_xy)
