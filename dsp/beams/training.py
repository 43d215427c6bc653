"""Training without the target, and the mismatch that follows from a track's uncertainty."""

import math
from typing import Annotated

import numpy as np

from beamformer import InputError, LinearArray, Problem
from beamformer.mismatch import ARRAY_ERROR_VARIANCE
from beamformer.model.geometry import virtual
from beamformer.types import Complex, Cube, Matrix, Reals, Vector
from dsp.beams.doppler_band import split_band

# With four snapshots a channel, MVDR loses 1.2 dB on average (Reed, Mallett and Brennan, 1974).
# A window that gives fewer is filled up from other gates.
SNAPSHOTS_PER_CHANNEL = 4
MOST_BORROWED_SAMPLES = 2**22  # snapshots × channels: 64 MiB

# An echo's main lobe reaches three gates to each side under the widest window, Blackman's.
GUARD_GATES = 3

# A gate with this many times its neighbours' median power from the look direction holds a
# reflector there. Training on it would cancel the target.
OUTLIER_GATE = 2.0


def target_free_problem(
    cube: Cube,
    gate: int,
    clock: Annotated[Reals, "pulses"],
    doppler: float,
    steering_tx: Vector,
    steering_rx: Vector,
    frame_pulses: int | None,
) -> Problem:
    """A beam's problem, trained on its gate with the target's Doppler band projected out.

    Where that leaves fewer than `SNAPSHOTS_PER_CHANNEL`, the nearest gates beyond the guard are
    added. The band is taken out of those too, since they hold the target's range sidelobes.
    An echo from another direction whose Doppler falls in the band's flanks is put back.

    Args:
        cube: The window, (pulses, gates, channels).
        gate: The beam's gate.
        clock: Each pulse's number on the radar's clock: rising integers, which may have gaps.
        doppler: The target's, in cycles a pulse.
        steering_tx: a_t, with the phase of transmitters that take turns.
        steering_rx: a_r.
        frame_pulses: The length of the intervals over which an echo is coherent, if it has one.

    Returns:
        A problem whose `target_band` holds what was taken out of the beam's gate.

    Raises:
        InputError: If neither the window nor another gate leaves anything to train on.
    """
    from beamformer.selfcal.band import echoes_from_elsewhere  # it loads SciPy

    centre, flanks, training = split_band(cube[:, gate], clock, doppler, frame_pulses)
    channels = cube.shape[2]
    wanted = min(SNAPSHOTS_PER_CHANNEL * channels, MOST_BORROWED_SAMPLES // channels)
    if len(training) < wanted:
        count = math.ceil((wanted - len(training)) / (len(training) or len(cube)))
        others = _neighbours(cube, gate, count, virtual(steering_tx, steering_rx))
        if len(training):
            others = split_band(others, clock, doppler, frame_pulses).outside
        training = np.concatenate([training, others.reshape(-1, channels)])
    if not len(training):
        raise InputError(
            "target-free training has nothing left to train on: it needs two pulses of one frame "
            f"in dsp.window, or a gate more than {GUARD_GATES} from the beam's"
        )
    band = np.concatenate([centre, flanks])
    problem = Problem.from_samples(training, steering_tx, steering_rx, target_band=band)
    if len(flanks) and len(interference := echoes_from_elsewhere(flanks, problem)):
        training = np.concatenate([training, interference])
        return Problem.from_samples(training, steering_tx, steering_rx, target_band=band)
    return problem


def _neighbours(cube: Cube, gate: int, count: int, steering: Vector) -> Cube:
    """Up to `count` of the nearest gates beyond the guard that hold no reflector in the beam."""
    distance = np.abs(np.arange(cube.shape[1]) - gate)
    nearest = np.argsort(distance, kind="stable")
    candidates = cube[:, nearest[distance[nearest] > GUARD_GATES][: 2 * count + 4]]
    with np.errstate(invalid="ignore", over="ignore"):
        powers = (np.abs(candidates @ steering.conj()) ** 2).sum(axis=0)
    usable = np.isfinite(powers) & (powers > 0)
    if usable.any():
        usable &= powers <= OUTLIER_GATE * np.median(powers[usable])
    return candidates[:, np.flatnonzero(usable)[:count]]


def pointing_mismatch(
    side: LinearArray,
    steering: Annotated[Complex, "elements"],
    angle_deg: float,
    elevation_deg: float,
    deviation_deg: float,
) -> Annotated[Matrix, "elements elements"]:
    """C = E[e·eᴴ] for a Gaussian error in azimuth, plus a floor for the array's own errors.

    To first order, element m's phase is off by k_m·n, where n is standard normal and
    k_m = 2π·(x_m − x̄)·cos(el)·cos(az)·deviation. A common phase changes no gain, hence x̄. So

        C[m, n] = a_m·a_n*·(g(k_m − k_n) − g(k_m) − g(k_n) + 1) + floor·δ,   g(k) = exp(−k²/2)

    Args:
        side: The transmit or the receive array.
        steering: Its presumed vector a.
        angle_deg: The azimuth that `steering` points at.
        elevation_deg: Its elevation.
        deviation_deg: The standard deviation of the azimuth.
    """
    slope = math.cos(math.radians(angle_deg)) * math.cos(math.radians(elevation_deg))
    x = side.coordinates
    k = 2 * np.pi * (x - x.mean()) * slope * math.radians(deviation_deg)
    fade = np.expm1(-(k**2) / 2)
    spread = np.expm1(-(np.subtract.outer(k, k) ** 2) / 2) - np.add.outer(fade, fade)
    return np.outer(steering, steering.conj()) * (spread + ARRAY_ERROR_VARIANCE * np.eye(len(x)))
