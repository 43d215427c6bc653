"""Jammers' bearings, from the covariance of a frame's interference."""

from functools import lru_cache
from typing import Annotated

import numpy as np

from beamformer.types import Complex, Covariance, Reals
from dsp.detection.aperture import Aperture, Sines, aperture_of
from dsp.detection.training import JAMMED
from dsp.detection.wave_fit import GOOD_FIT, LONGEST_STEP_RAD, fit_waves

_COHERENT = 3.0  # the strongest mix of the transmitters over the next
_ALIKE = 0.99  # |ρ| from which two beams have descended to the same null
_STEPS = 3  # of Gauss–Newton, for each axis


def jammer_bearings(
    covariance: Covariance,
    live: np.ndarray,
    receivers: Annotated[Reals, "receivers 2"],
    cells: float,
    echoes: bool,
) -> Annotated[Reals, "jammers"]:
    """The azimuths of noise jammers in degrees, in ascending order, by MUSIC (Schmidt, 1986).

    A jammer does not share the transmitters' waveforms, so only the receivers tell its direction,
    and Mr of them can place Mr − 1 jammers.

    Args:
        covariance: Of the live channels.
        live: (transmitters·receivers,), which those are.
        receivers: Their x and z, in wavelengths.
        cells: How many independent cells the covariance rests on.
        echoes: Whether returns, or their sidelobes, may be left among them.
    """
    places, aperture = _layout(live.tobytes(), receivers.tobytes())
    if not len(places) or 0 not in aperture.axes:
        return np.zeros(0)
    values, vectors = np.linalg.eigh(covariance[places[:, :, None], places[:, None]].sum(axis=0))
    # Few cells spread the noise's own eigenvalues (Marchenko and Pastur, 1967).
    ratio = min(len(values) / (cells * len(places)), 0.8) ** 0.5
    noise = np.count_nonzero(
        values <= values[0] * max(JAMMED, 1.5 * ((1 + ratio) / (1 - ratio)) ** 2)
    )
    if noise == len(values):
        return np.zeros(0)
    lone = noise == len(values) - 1
    sines = _lone(vectors[:, -1], aperture) if lone else _nulls(vectors[:, :noise].conj(), aperture)
    if echoes and len(places) > 1 and len(sines):
        chosen = covariance[np.ix_(places.ravel(), places.ravel())].reshape(2 * places.shape)
        sines = sines[_incoherent(chosen, np.linalg.pinv(aperture.steer(sines).T), cells)]
    return np.sort(aperture.angles_deg(sines)[0])


def _incoherent(
    covariance: Annotated[Complex, "tx rx tx rx"],
    beams: Annotated[Complex, "beams rx"],
    cells: float,
) -> np.ndarray:
    """Which receive beams hold noise, which is independent between transmitters as echoes are not.

    One reflector makes one mix of the transmitters stand out. Many do not, but the other
    transmitters' channels then predict most of a beam's output. What they leave is a Schur
    complement. By chance, each of those channels also predicts one cell's worth of noise.
    """
    tx, rx = covariance.shape[:2]
    mixes = np.einsum("jr,trus,js->jtu", beams, covariance, beams.conj())
    powers = np.linalg.eigvalsh(mixes)
    inverse = np.linalg.inv(covariance.reshape(tx * rx, -1)).reshape(covariance.shape)
    own = np.linalg.inv(np.einsum("trts->trs", inverse))
    left = np.einsum("jr,trs,js->j", beams, own, beams.conj()).real / powers.sum(axis=1)
    return (powers[:, -1] < _COHERENT * powers[:, -2]) & (2 * left > 1 - (tx - 1) * rx / cells)


def _lone(vector: Complex, aperture: Aperture) -> Sines:
    """For one jammer, MUSIC is the plane wave nearest to its eigenvector, and quicker so."""
    start = aperture.sines[np.abs(aperture.steering @ vector.conj()).argmax()]
    fit = fit_waves(
        vector[None], start[None, None], aperture.positions, np.eye(len(vector), dtype=complex)
    )
    return fit.sines[np.vecdot(fit.residue, fit.residue).real <= 1 - GOOD_FIT, 0]


def _nulls(null: Annotated[Complex, "receivers noise"], aperture: Aperture) -> Sines:
    """The directions that the noise's eigenvectors come nearest to nulling."""
    size, noise = null.shape
    # Every beam descends to its nearest null, since two jammers may be closer than two beams.
    outside = np.abs(aperture.steering @ null) ** 2 @ np.full(noise, 1 / size)
    sines = aperture.sines[outside < 2 * (1 - GOOD_FIT)]
    slopes = np.hstack(
        [null, *(2j * np.pi * along[:, None] * null for along in aperture.positions.T)]
    )
    longest = LONGEST_STEP_RAD / aperture.widths
    for _ in range(_STEPS * len(aperture.axes)):
        steering = aperture.steer(sines)
        parts = (steering @ slopes).view(float).reshape(len(sines), 1 + len(longest), 2 * noise)
        powers = np.vecdot(parts, parts)
        step = np.vecdot(parts[:, 1:], parts[:, :1]) / (powers[:, 1:] + 1e-9)
        sines = sines - np.minimum(np.maximum(step, -longest), longest)
    outside, unit = powers[:, 0] / size, steering / size**0.5
    alike = np.abs(unit @ unit.conj().T) > _ALIKE
    chosen: list[int] = []
    for index in np.argsort(outside, kind="stable"):
        if outside[index] > 1 - GOOD_FIT or len(chosen) == size - noise:
            break
        if not any(alike[index, other] for other in chosen):
            chosen.append(index)
    return sines[chosen]


@lru_cache(maxsize=8)
def _layout(live: bytes, receivers: bytes) -> tuple[Annotated[np.ndarray, "tx rx"], Aperture]:
    """The working receivers' live channels, for each transmitter that has them all."""
    points = np.frombuffer(receivers).reshape(-1, 2)
    heard = np.frombuffer(live, bool).reshape(-1, len(points))
    working = heard.any(axis=0)
    numbers = np.cumsum(heard).reshape(heard.shape) - 1
    return numbers[heard[:, working].all(axis=1)][:, working], aperture_of(points[working])
