"""Bodies: the points that they draw, their extents and rates, and their reflections.

A body gives one point, which the filter predicts, and a Poisson number of others around it. Those
follow Student's t, whose scale is the body's extent and whose tails are its stray points. A body's
`sizes` are how far a person and a vehicle reach: across the course, and along it.
"""

import math
from typing import Any

import numpy as np
from numba import float64, int64, void

from beamformer.compiled import kernel
from beamformer.types import Reals
from dsp.tracking import measurements as m
from dsp.tracking.kernels import Row, Rows, Tracks, wrapped
from dsp.tracking.measurements import Measurements
from dsp.tracking.priors import (
    FRAMES,
    GATE,
    RARE,
    SIGMAS,
    STILL_M_S,
    WALKING_M_S,
)
from dsp.tracking.state import TrackStates

Triple = tuple[float, float, float]
Reach = tuple[float, float, float, float, float]


@kernel(exact=True, allocates=False)
def reach_of(vx: float, vy: float, top_speed: float, sizes: Reals) -> Reach:
    """How far a body reaches across its course, along it and in velocity; and the course."""
    vehicle = min(max(top_speed / WALKING_M_S - 1, 0), 1)
    across = sizes[0, 0] + vehicle * (sizes[1, 0] - sizes[0, 0])
    along = sizes[0, 1] + vehicle * (sizes[1, 1] - sizes[0, 1])
    speed, course = math.sqrt(vx * vx + vy * vy), math.atan2(vx, vy)
    # A foot swings at thrice the pace. A vehicle's parts differ only by their bearings.
    limbs = WALKING_M_S / 2 + 2 * min(speed, WALKING_M_S) * (1 - vehicle) + vehicle * speed / 4
    return across, along, limbs, math.sin(course), math.cos(course)


@kernel(exact=True)
def distance_in(reach: Reach, dx: float, dy: float, dv: float) -> float:
    """Squared, in units of the reach."""
    across, along, limbs, sin, cos = reach
    flat = ((cos * dx - sin * dy) / across) ** 2 + ((sin * dx + cos * dy) / along) ** 2
    return max(flat, (dv / limbs) ** 2)


@kernel(exact=True, allocates=False)
def further_points(track: Any) -> float:
    """How many points, besides each frame's first, the track's extent rests on."""
    return float((track.rate - 1) * min(track.hits, FRAMES))


@kernel(exact=True, allocates=False)
def _offsets(points: Measurements, point: int, origin: int, fold_m_s: float) -> Triple:
    """In x, y and radial velocity. The last is 0 where there is none."""
    dv = wrapped(points[point, m.VELOCITY] - points[origin, m.VELOCITY], fold_m_s)
    dx, dy = points[point, m.X] - points[origin, m.X], points[point, m.Y] - points[origin, m.Y]
    return dx, dy, 0.0 if math.isnan(dv) else dv


@kernel(void(Rows, Rows, int64[:]), exact=True)
def find(points: Measurements, sizes: Reals, labels: Reals) -> None:
    """New bodies: in turn, the point with the most neighbours labels the free ones in its reach."""
    density = np.zeros(len(points))
    for claiming in range(2):
        for turn in range(len(points)):
            i = int(np.argmax(density)) if claiming else turn
            if density[i] < 0:
                break
            speed = abs(points[i, m.GROUND]) / points[i, m.LEVEL]
            speed, bearing = speed if speed > 0 else 0.0, math.atan2(points[i, m.X], points[i, m.Y])
            reach = reach_of(speed * math.sin(bearing), speed * math.cos(bearing), speed, sizes)
            for j in range(len(points)):
                if abs(points[j, m.Y] - points[i, m.Y]) <= reach[1] and density[j] >= 0:
                    dx, dy, dv = _offsets(points, j, i, 0.0)
                    nearness = max(1 - distance_in(reach, dx, dy, dv), 0)
                    if not claiming:
                        density[i] += nearness**2
                    elif nearness:
                        labels[j], density[j] = i, -1


@kernel(void(Tracks, Rows, int64[:], Rows, float64, int64[:]), exact=True)
def share(
    tracks: TrackStates,
    points: Measurements,
    first: Reals,
    sizes: Reals,
    fold_m_s: float,
    labels: Reals,
) -> None:
    """Label each point with the `first` point of the likeliest track that reaches it, unless
    it is likelier false.

    To every other track, a body's points are false: their intensity is added to `CLUTTER`.
    """
    best = points[:, m.CLUTTER].copy()
    for index, track in enumerate(tracks):
        origin = first[index]
        reach = reach_of(track.course_m_s[0], track.course_m_s[1], track.top_speed_m_s, sizes)
        across, along, limbs, sin, cos = reach
        # The inverse-Wishart mean. The prior, which fills the reach, counts as a point a frame.
        learnt = 1 - FRAMES / (FRAMES + further_points(track))
        prior, noise = (1 - learnt) / GATE, points[origin, m.ALONG_VAR]
        xx = learnt * track.extent[0] + prior * ((across * cos) ** 2 + (along * sin) ** 2) + noise
        xy = learnt * track.extent[1] + prior * (along**2 - across**2) * sin * cos
        yy = learnt * track.extent[2] + prior * ((across * sin) ** 2 + (along * cos) ** 2) + noise
        vv = learnt * track.extent[3] + prior * limbs**2 + points[origin, m.VELOCITY_VAR]
        area, timed = xx * yy - xy * xy, not math.isnan(points[origin, m.VELOCITY])
        peak = (track.rate - 1 + RARE) / math.sqrt(area * vv**timed * (2 * math.pi) ** (2 + timed))
        for point in range(len(points)):
            if abs(points[point, m.Y] - points[origin, m.Y]) < SIGMAS * along and point != origin:
                dx, dy, dv = _offsets(points, point, origin, fold_m_s)
                distance = distance_in(reach, dx, dy, dv)
                squares = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / area + dv * dv / vv
                # Four degrees of freedom.
                intensity = peak / (1 + squares / 4) ** (3 + timed / 2) if distance < GATE else 0.0
                points[point, m.CLUTTER] += intensity
                if distance < 1 and intensity > best[point]:
                    best[point], labels[point] = intensity, origin
    for origin in first:
        labels[origin] = origin


@kernel(void(Rows, int64[:], float64, Rows), exact=True)
def gather(points: Measurements, labels: Reals, fold_m_s: float, bodies: Measurements) -> None:
    """Make each labelling point's row of `bodies`, a copy of `points`, the mean of its points.

    They are weighted by accuracy.
    """
    sums = np.zeros((len(points), 11))
    for point, body in enumerate(labels):
        if body >= 0:
            dx, dy, dv = _offsets(points, point, body, fold_m_s)
            along, across, radial = points[point, m.ALONG_VAR : m.VELOCITY_VAR + 1]
            terms = dx, dy, dv, along, across, radial, dx * dx, dx * dy, dy * dy, dv * dv, 1.0
            for i, term in enumerate(terms):
                sums[body, i] += term / across
            bodies[body, m.COUNT] += 1
            bodies[body, m.SNR_DB] = np.fmax(bodies[body, m.SNR_DB], points[point, m.SNR_DB])
    for index, body in enumerate(bodies):
        if body[m.COUNT] > 1:
            count, mean = body[m.COUNT], sums[index] / sums[index, 10]
            for i in range(3):
                body[i], body[m.ALONG_VAR + i] = body[i] + mean[i], mean[3 + i] / count
            body[m.GROUND] += mean[2]
            for i, (a, b) in enumerate(((0, 0), (0, 1), (1, 1), (2, 2))):
                body[m.SPREAD + i] = (mean[6 + i] - mean[a] * mean[b]) * count


@kernel(exact=True)
def _smoothed(mean: float, value: float, count: int) -> float:
    mean = value if math.isnan(mean) else mean
    return mean if math.isnan(value) else mean + (value - mean) / min(count, FRAMES)


@kernel(void(Tracks, Rows, Rows, Row, float64, float64), exact=True)
def learn(
    tracks: TrackStates,
    bodies: Measurements,
    mean: Reals,
    learns: Reals,
    fold_m_s: float,
    time_s: float,
) -> None:
    """Update each track's rate, extent and scatter with the body in its row, unless that is NaN.

    Two successive centres differ, less the motion between them, by the sum of their variances.
    Unlike an innovation, that holds little of a manoeuvre. `mean` has the tracks' estimates.
    """
    for index, track in enumerate(tracks):
        body, vx, vy = bodies[index], mean[index, 2], mean[index, 3]
        if math.isnan(body[m.X]):
            track.misses += 1
            continue
        track.hits, track.misses = track.hits + 1, 0
        track.rate = _smoothed(track.rate, body[m.COUNT], track.hits)
        track.snr_db = _smoothed(track.snr_db, body[m.SNR_DB], track.hits)
        track.elevation_deg = _smoothed(track.elevation_deg, body[m.ELEVATION_DEG], track.hits)
        moves = 0.0 if abs(body[m.GROUND]) <= STILL_M_S else 1.0
        track.moving = _smoothed(track.moving, moves, track.hits)
        if track.hits <= FRAMES:  # its course is still unsure
            track.top_speed_m_s = _smoothed(track.top_speed_m_s, abs(body[m.GROUND]), track.hits)
        freedom = max(further_points(track), 1)
        for i in range(4):
            news = body[m.SPREAD + i] - (body[m.COUNT] - 1) * track.extent[i]
            track.extent[i] += news / freedom

        bearing, step_s = math.atan2(body[m.X], body[m.Y]), time_s - track.hit_s
        sin, cos, track.hit_s = math.sin(bearing), math.cos(bearing), time_s
        # As if it were level, so that errors in elevation show in the velocity's scatter.
        body[m.VELOCITY] += (1 - body[m.LEVEL]) * (sin * vx + cos * vy)
        dx, dy = body[m.X] - track.last[0] - vx * step_s, body[m.Y] - track.last[1] - vy * step_s
        dv = wrapped(body[m.VELOCITY] - track.last[2], fold_m_s)
        xx, xy, yy, vv = track.extent
        along = sin * sin * xx + 2 * sin * cos * xy + cos * cos * yy
        for i, step in enumerate((sin * dx + cos * dy, cos * dx - sin * dy, dv)):
            stated = (body[m.ALONG_VAR + i] + track.last[3 + i]) / 2
            if learns[i] and track.hits > 1 and not math.isnan(step):
                excess = min(step**2 / 2, GATE / 2 * (stated + track.scatter[i])) - stated
                track.scatter[i] = _smoothed(track.scatter[i], excess, track.hits)
            least = (along, xx + yy - along, vv)[i] * (track.rate - 1) / track.rate**2
            track.scatter[i] = max(track.scatter[i], least, 0)
            track.last[i], track.last[3 + i] = body[i], body[m.ALONG_VAR + i]
