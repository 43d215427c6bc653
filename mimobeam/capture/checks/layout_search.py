"""Finding the layout under which a capture's samples look most like a radar's.

Echoes are tones in fast time. Words that are read in the wrong order keep their energy, but scatter
it over ghosts, so the right layout is the one with the sharpest range profile. Noise is equally
flat under every layout, and so never suggests another.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from beamformer import InputError
from beamformer.types import Reals, Tensor, Vector
from dsp.frontend.compression import matched_filter, taper
from dsp.spectra.directions import sample_covariance
from mimobeam.capture.reader import CaptureReader
from mimobeam.settings.capture import Capture
from mimobeam.settings.text import Table

_TRIAL_PULSES = 16
_LAST_SAMPLES = 4
_MIN_SAMPLES = 16  # a shorter profile has no room for ghosts
_GHOST_DB = 25.0  # summed over the bins: what one ghost of 12 dB costs
_WIDER = 1.15  # and the energy must spread over this many times the bins
_FARTHER = 3.0  # a jump in the chirps flattens a profile, but leaves its energy near
_JAMMER_DB = 4.0  # real captures differ by less from one layout to another
_PEAKED_DB = 3.0  # a profile whose mean is this far over its geometric mean is not noise
_MIRRORED_DB = 6.0
_LEAKAGE_DB = 10.0  # over the median bin
_MATCHED_DB = 3.0  # echoes that merely overlap do not favour a wrong replica by as much
_NARROWER = 0.6  # moving the sign bit of sound words, even at full scale, shrinks them less
_CLIPPED = 0.2  # this share of words at the very limits is an overdriven receiver


class Sharpness(NamedTuple):
    """Measures of a power profile, none of which depends on its scale."""

    peaked_db: float  # Σ log(mean / bin): the Gaussian likelihood over that of white noise
    width: float  # exp(entropy): the number of bins that share the energy
    offset: float  # its mean distance from zero frequency; ghosts lie farther out than echoes

    @classmethod
    def of(cls, bins: Tensor) -> "Sharpness":
        """Bins over 120 dB down hold only rounding, and are raised to that."""
        profile = _median_power(bins)
        shares = np.maximum(profile / (profile.sum() or 1), 1e-12)
        peaked_db = -10 * np.log10(shares / shares.mean()).sum()
        offset = shares @ np.abs(np.fft.fftfreq(len(shares)))
        return cls(float(peaked_db), float(np.exp(-shares @ np.log(shares))), float(offset))

    def beats(self, other: "Sharpness") -> bool:
        """Whether it is narrower, and also more peaked or nearer to zero, by more than chance."""
        likelier = self.peaked_db > other.peaked_db + _GHOST_DB
        return self.width * _WIDER < other.width and (
            likelier or self.offset * _FARTHER < other.offset
        )


def range_bins(chirps: Tensor, centred_along: int = 2) -> Tensor:
    """The Hann-windowed FFT of (pulses, channels, samples), less the mean along an axis."""
    varying = chirps - chirps.mean(axis=centred_along, keepdims=True)
    return np.fft.fft(varying * taper("hann", chirps.shape[2]))


def _jammed_db(chirps: Tensor, receivers: int) -> float:
    """The receivers' strongest eigenvalue over their second, in the median bin.

    It is taken from what varies between pulses, and so is small unless a jammer fills the bins.
    """
    bins = range_bins(chirps, centred_along=0)
    covariances = sample_covariance(bins.reshape(-1, receivers, bins.shape[2]).transpose(2, 0, 1))
    values = np.maximum(np.linalg.eigvalsh(covariances), 1e-30)
    return float(np.median(10 * np.log10(values[:, -1] / values[:, -2:][:, 0])))


def as_toml(keys: Table) -> str:
    """A remedy, as it is written in a scenario."""
    return ", ".join(f"capture.{key} = {json.dumps(value)}" for key, value in keys.items())


def better_raw_layout(reader: CaptureReader, chirps: Tensor) -> str | None:
    """Of raw words: the keys of a layout that fits clearly better than the declared one."""
    capture, receivers = reader.capture, reader.array.rx.size
    keys = _word_keys(capture, chirps)
    chirps = reader.changed(keys).head(_TRIAL_PULSES) if keys else chirps[:_TRIAL_PULSES]
    if chirps.shape[2] >= _MIN_SAMPLES:
        best = declared = Sharpness.of(range_bins(chirps))
        # A jammer is flat. A wrong layout turns its bearing into a tone, but loses its rank of one.
        flat = declared.peaked_db < _PEAKED_DB * chirps.shape[2]
        least_db = _jammed_db(chirps, receivers) - _JAMMER_DB
        for order in [keys | order for order in _other_orders(capture)]:
            with suppress(InputError):  # the file's size rules it out
                reordered = reader.changed(order).head(_TRIAL_PULSES)
                rival = Sharpness.of(range_bins(reordered))
                sharper = rival.beats(declared) and (
                    best is declared or rival.peaked_db > best.peaked_db
                )
                if sharper and (not flat or _jammed_db(reordered, receivers) > least_db):
                    best, keys, chirps = rival, order, reordered
    if not keys:
        return None
    if _is_mirrored(chirps):
        keys = keys | {"iq_swap": not capture.iq_swap}
    return (
        "the words do not look like radar data in the layout declared, so the returns may be "
        f"ghosts. They do with {as_toml(keys)}"
    )


def better_axis(capture: Capture, chirps: Tensor) -> str | None:
    """Of an array: is its last axis sparse before the range FFT, or only after it?"""
    axes, samples, chirps = capture.axes, chirps.shape[2], chirps[:_TRIAL_PULSES]
    if capture.replica or not axes or samples < _MIN_SAMPLES or not np.iscomplexobj(chirps):
        return None
    if "sample" in axes:  # a real board's last samples may hold a spike, which is no range peak
        chirps = chirps[..., :-_LAST_SAMPLES]
    stored = Sharpness.of(chirps)
    transformed = Sharpness.of(np.fft.fft(chirps))
    mine, other = (stored, transformed) if "gate" in axes else (transformed, stored)
    if not other.beats(mine) or other.peaked_db < max(_PEAKED_DB * samples, mine.peaked_db):
        return None
    remedy = as_toml({"axes": [{"gate": "sample", "sample": "gate"}.get(a, a) for a in axes]})
    if "gate" in axes:
        profile = _median_power(np.fft.fft(chirps))
        if profile.max() < np.quantile(profile, 0.75) * 10 ** (_LEAKAGE_DB / 10):
            return None  # no tones: transforming gates of noise only brings their window back
        return f"the gate axis holds tones, as if the range FFT were yet to be done: try {remedy}"
    return f"the sample axis holds peaks, as if the range FFT were done already: try {remedy}"


def mirrored_range(capture: Capture, chirps: Tensor) -> str | None:
    """A radar hears its own leakage in the first bins. With I and Q swapped it is in the last."""
    tones = "gate" not in (capture.axes or ()) and not capture.replica
    if not (tones and _is_mirrored(chirps[:_TRIAL_PULSES])):
        return None
    return (
        "I and Q may be swapped: the farthest range bins are much stronger than the nearest, as if "
        f"the range axis were mirrored. Try {as_toml({'iq_swap': not capture.iq_swap})}"
    )


def mismatched_replica(capture: Capture, replica: Vector | None, chirps: Tensor) -> str | None:
    """Of replicas with one energy, the echoes' own gives the highest peak (Cauchy–Schwarz)."""
    if replica is None:
        return None
    own, *others = (
        _median_power(matched_filter(chirps[:_TRIAL_PULSES], form))
        for form in (replica, replica.conj(), replica[::-1].conj(), replica[::-1])
    )
    best = max(others, key=np.max)
    floor = np.median(best[best > 0]) * 10 ** (_LEAKAGE_DB / 10) if best.any() else 0
    if best.max() <= max(own.max() * 10 ** (_MATCHED_DB / 10), floor):
        return None
    return (
        "the echoes compress better with capture.replica conjugated or reversed. It must be the "
        "pulse as sent, and not its matched filter's coefficients. If it is, I and Q may be "
        f"swapped: try {as_toml({'iq_swap': not capture.iq_swap})}"
    )


def _is_mirrored(chirps: Tensor) -> bool:
    if chirps.shape[2] < _MIN_SAMPLES or not np.iscomplexobj(chirps):
        return False
    profile, near = _median_power(range_bins(chirps)), max(chirps.shape[2] // 16, 2)
    first, last = profile[1 : near + 1].mean(), profile[-near:].mean()
    floor = np.median(profile) * 10 ** (_LEAKAGE_DB / 10)
    return bool(last > max(first * 10 ** (_MIRRORED_DB / 10), floor))


def _median_power(values: Tensor) -> Reals:
    """Each bin's power in the median pulse, so that a few damaged pulses do not count."""
    return np.median((np.abs(values) ** 2).mean(axis=1, dtype=float), axis=0)


def _word_keys(capture: Capture, chirps: Tensor) -> Table:
    """With the sign in the wrong bit, small values lie at both ends of the words' range."""
    words = np.stack([chirps.real, chirps.imag]) if np.iscomplexobj(chirps) else chirps
    words, half = words[words != 0].astype(float), 2 ** ((capture.bits or 16) - 1)
    if not len(words):
        return {}
    clipped = (np.abs(words) >= half - 1).mean() > _CLIPPED
    if not clipped and np.std(words % (2 * half)) < _NARROWER * words.std():
        return {"offset_binary": not capture.offset_binary}
    for bits in (12, 14):
        half = 2 ** (bits - 1)
        if words.min() >= 0 and half <= words.max() < 2 * half:
            signed = (words + half) % (2 * half)
            return {"bits": bits} if signed.std() < _NARROWER * words.std() else {}
    return {}


def _other_orders(capture: Capture) -> Iterator[Table]:
    """The other layouts, as the keys that differ. Of two equally good, the earlier is named."""
    for real, lanes, reordered in list(product((False, True), repeat=3))[1:]:
        keys: Table = {"lanes": 4 if capture.lanes == 2 else 2} if lanes else {}
        keys |= {"reordered": not capture.reordered} if reordered else {}
        keys |= {"real": not capture.real} if real else {}
        yield keys | ({"iq_swap": False} if real and capture.iq_swap else {})
