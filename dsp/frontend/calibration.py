"""Channel factors from one reflector in a known direction."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from beamformer import InputError, MimoArray
from beamformer.types import Complex, Cube, Reals, Vector

# Under this SNR in each channel, after integration, noise alone turns a factor by over 7°.
MIN_SNR_DB = 15.0
# A second source with its own Doppler bends the eigenvector by about its share of the power.
MAX_SECOND_SOURCE = 0.1
# Errors of antennas leave tx × rx of rank one. Two reflectors in a gate do not.
MIN_SEPARABLE = 0.9
SURELY_SEPARABLE = 0.97
# Two reflectors also beat across the array: the gains ripple by 2 dB at a ratio of −10 dB.
FLAT_GAINS_DB, MAX_GAIN_SPREAD_DB = 1.5, 3.5

_CANDIDATES = 12
_CLEAR_LEAD_DB = 6.0  # by which the reflector must stand over its rivals, to be picked unasked
_ROUGH_FIT = 0.5  # a board with moderate errors fits its reflector's direction at least so well
_OVER_CHANCE = 8.0  # a large array need only fit by this over N, as chance does once in 3,000
_COHERENT = 0.5  # correlation from pulse to pulse above which an echo has a Doppler frequency
_GATES_FOR_A_FLOOR = 8


class Echo(NamedTuple):
    """The strongest source in a gate, and the signs that it is alone there."""

    gate: int
    vector: Annotated[Complex, "channels"]  # less the phase of transmitters that take turns
    power: float
    snr_db: float  # in a channel, after integration; NaN where the noise cannot be told
    second_source: float  # the next one's power over its own
    separable: float  # the share of its power in the nearest a_t ⊗ a_r
    gain_spread_db: float

    @property
    def objection(self) -> str | None:
        """Why this is not one reflector, if it is not."""
        if not self.power or self.snr_db < MIN_SNR_DB:
            return f"nothing in it stands {MIN_SNR_DB:g} dB over the noise of each channel"
        if self.second_source > MAX_SECOND_SOURCE:
            under_db = -10 * math.log10(self.second_source)
            return f"a second source is only {under_db:.1f} dB under the first"
        if self.separable < MIN_SEPARABLE and self.gain_spread_db > FLAT_GAINS_DB:
            return (
                f"only {self.separable:.0%} of it is one transmit pattern times one receive "
                "pattern, as with several reflectors or leakage"
            )
        if self.gain_spread_db > MAX_GAIN_SPREAD_DB:
            return (
                f"the channels' levels spread by {self.gain_spread_db:.1f} dB, as with several "
                "reflectors or a dead channel"
            )
        return None


def plane_wave_fit(vector: Vector, steering: Vector) -> float:
    """|dᴴy|² / (‖d‖²·‖y‖²): the share of y's power that a wave with steering vector d explains."""
    return float(abs(np.vdot(steering, vector)) ** 2 / _energy(steering) / (_energy(vector) or 1))


def channel_factors(vector: Vector, steering: Vector) -> Annotated[Complex, "channels"]:
    """The factors c = d / y, which turn the measured vector y into the steering vector d.

    Their common gain and phase mean nothing, and are set so that they change the data least.
    """
    factors = steering / vector
    return factors / np.exp(np.log(np.abs(factors)).mean() + 1j * np.angle(factors.sum()))


def measure_echo(cube: Cube, gate: int, array: MimoArray, delays: Reals, frame_pulses: int) -> Echo:
    """The principal eigenvector of a gate's covariance, which fluctuation does not disturb.

    Eigenvalues count as sources by their excess over σ²·(1 + √(N/K))², the largest that noise
    gives in K pulses of N channels (Marchenko and Pastur, 1967).

    Args:
        cube: Consecutive pulses from a frame's start, (pulses, gates, channels).
        gate: Where the reflector is.
        array: The presumed array; only its size matters.
        delays: Each transmitter's turn as a share of the pulse interval, (Mt,).
        frame_pulses: Pulses in a coherent interval.
    """
    rows = cube[:, gate].astype(complex)
    pulses, channels = rows.shape
    signals, values, vectors = np.linalg.svd(rows, full_matrices=False)
    powers = np.append(values**2 / pulses, 0)
    noise = _noise(cube, powers)
    edge = np.nan_to_num(noise) * (1 + math.sqrt(channels / pulses)) ** 2 * (pulses > 1)
    first, second = np.maximum(powers[:2] - edge, 0)
    turns = _doppler(signals[:, 0], frame_pulses) * np.repeat(delays, array.rx.size)
    vector = vectors[0] * np.exp(-2j * np.pi * turns)
    pairs = np.linalg.svd(vector.reshape(array.tx.size, -1), compute_uv=False) ** 2
    with np.errstate(all="ignore"):
        snr_db = 10 * np.log10(first * pulses / channels / noise)
        spread_db = np.std(20 * np.log10(np.maximum(np.abs(vector), 1e-9)))
    share = second / first if first else 0
    return Echo(gate, vector, first, snr_db, share, pairs[0] / pairs.sum(), spread_db)


def find_reflector(
    cube: Cube, array: MimoArray, steering: Vector, delays: Reals, frame_pulses: int, skip: int = 0
) -> list[Echo]:
    """The lone reflectors that could be the one in the given direction, the strongest first.

    More than one means that the data cannot tell: a wall is as good a plane wave as a corner
    reflector, and channel errors may hide the direction of both. The first `skip` gates, which hold
    an FMCW radar's leakage, are passed over. The other arguments are those of `measure_echo`.

    Raises:
        InputError: If no gate holds a lone reflector.
    """
    power = _profile(cube)
    around = np.pad(power, 1, mode="wrap")
    peaks = np.flatnonzero((power >= around[:-2]) & (power > around[2:]))
    gates = sorted(peaks[peaks >= skip], key=lambda gate: -power[gate])[:_CANDIDATES]
    echoes = [measure_echo(cube, int(gate), array, delays, frame_pulses) for gate in gates]
    if not (lone := [echo for echo in echoes if not echo.objection]):
        why = f": in the strongest, {gates[0]}, {echoes[0].objection}" if echoes else ""
        raise InputError(f"no gate holds one reflector{why}")
    least = min(_ROUGH_FIT, _OVER_CHANCE / array.channels)
    aimed = [echo.gate for echo in lone if plane_wave_fit(echo.vector, steering) > least]
    strong = [echo for echo in lone if echo.power * 10 ** (_CLEAR_LEAD_DB / 10) > lone[0].power]
    both = [echo for echo in strong if echo.gate in aimed]
    return both or strong + [echo for echo in lone if echo.gate in aimed[:1]]


def _energy(vector: Vector) -> float:
    return float(np.vdot(vector, vector).real)


def _profile(cube: Cube) -> Reals:
    return np.vecdot(cube, cube).real.mean(axis=0, dtype=float) / cube.shape[2]


def _noise(cube: Cube, powers: Reals) -> float:
    """From what two sources leave of the gate; with too few pulses or channels, from all gates."""
    pulses, gates, channels = cube.shape
    if min(pulses, channels) > 2:
        return float(powers[2:].sum() * pulses / (pulses - 2) / (channels - 2))
    if gates >= _GATES_FOR_A_FLOOR:
        return float(np.median(_profile(cube)))
    return float(powers[1]) if pulses > channels == 2 else math.nan


def _doppler(signal: Vector, frame_pulses: int) -> float:
    """Cycles a pulse, by the pulse-pair estimator. Zero for an echo that is not coherent."""
    within = np.arange(1, len(signal)) % frame_pulses != 0
    pairs = (signal[1:] * signal[:-1].conj())[within]
    coherent = abs(pairs.sum()) > _COHERENT * np.abs(pairs).sum()
    return float(np.angle(pairs.sum()) / (2 * np.pi)) if coherent else 0.0
