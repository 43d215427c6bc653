"""Whether a raw stream has the chirps and pulses that its configuration gives it.

A stream does not describe itself, so another capture's configuration may fit its size. But echoes
are tones that jump in phase where a chirp begins, and that repeat from pulse to pulse.
"""

import numpy as np

from beamformer.types import Reals, Tensor
from mimobeam.capture.checks.layout_search import range_bins
from mimobeam.capture.reader import CaptureReader

_MOST_VALUES = 2**16
_ORDER = 8  # of the predictor, which then follows that many tones
_FEWEST_SAMPLES, _MOST_SAMPLES = 16, 4096
_FEWEST_JUMPS = 12
_CERTAIN = 6.0  # standard deviations, which chance gives once in 10⁹ lengths
_MOST_CHIRPS = 4  # of a pulse, in the search for its length
_LIKE_A_JUMP, _SMOOTH = 0.5, 0.05  # errors, as shares of the mean jump
_STRONG_DB, _SIDELOBE_DB = 15.0, -45.0  # over the median bin, and over the strongest
_SEVERAL = 3
_REPEATS = 0.98  # the correlation of a pulse with the next, where each bin has one Doppler
_WORSE = 10.0


def other_shape(reader: CaptureReader) -> tuple[str, int] | None:
    """A warning, and the samples that a chirp seems to have; or None if all seems well."""
    capture, segment, pulse = reader.capture, reader.segments[0], reader.front_end.pulse
    with segment.open() as read:  # the first pulses, before any channel is chosen
        stored = np.concatenate(read(*next(segment.groups()).pieces[0]))
    samples, receivers = stored.shape[2], pulse.channels // (pulse.tx or 1)
    if samples < _FEWEST_SAMPLES or capture.chirp_header_bytes:  # headers prove the length
        return None
    # With four lanes a receiver's chirps follow one another; with two, the receivers take turns.
    lanes = receivers if capture.lanes == 4 else 1
    rows = stored.reshape(-1, lanes, samples)[: max(_MOST_VALUES // lanes // samples, 1)]
    rows, declared = rows.astype(complex), pulse.channels // lanes
    if length := _other_length(rows.transpose(1, 0, 2).reshape(lanes, -1), samples):
        found = f"its chirps seem to have {length} samples, not {samples}"
    elif period := _other_period(rows, declared, _MOST_CHIRPS * 4 // lanes):
        found = f"its pulses seem to have {period * lanes} channels (tx × rx), not {pulse.channels}"
    else:
        return None
    source = capture.config or f"capture.shape = {list(capture.shape or ())}"
    warning = (
        f"the raw data and {source} may not belong together: {found}. The returns would then be "
        "ghosts; give the configuration that it was recorded with"
    )
    return warning, length or samples


def _other_length(streams: Tensor, samples: int) -> int | None:
    """The spacing of the jumps, if it is not the declared one.

    A jump is where a linear predictor fails. The errors are ranked, so that their distribution is
    known, and a few bursts count for little.
    """
    errors = _prediction_errors(streams)
    ranks = (errors.argsort().argsort() / len(errors) - 0.5) * np.sqrt(12)
    lengths = range(_FEWEST_SAMPLES, min(len(ranks) // _FEWEST_JUMPS, _MOST_SAMPLES) + 1)
    scores = {n: ranks[n::n].sum() / np.sqrt(len(ranks[n::n])) for n in lengths}
    length = max(scores, key=scores.__getitem__, default=samples)
    if length == samples or scores[length] < _CERTAIN:
        return None
    found, declared = (np.arange(n, len(errors), n) for n in (length, samples))
    if length % samples:  # still echoes leave small errors that repeat, and those rank high too
        unexpected = errors[np.setdiff1d(found, declared)].mean()
        return length if unexpected > _LIKE_A_JUMP * errors[found].mean() else None
    # One tone may run on into the next receiver without a jump, if its angle makes up for its
    # frequency. Several tones do not do so by chance.
    smooth = errors[np.setdiff1d(declared, found)].mean() < _SMOOTH * errors[found].mean()
    tones = _peaks(streams[:, : found[-1]].reshape(-1, 1, length)).shape[2]
    return length if smooth and tones >= _SEVERAL else None


def _prediction_errors(streams: Tensor) -> Reals:
    """The power of each sample's error, summed over the streams."""
    windows = np.lib.stride_tricks.sliding_window_view(streams, _ORDER + 1, axis=1)
    windows = windows.reshape(-1, _ORDER + 1)
    products = windows.conj().T @ windows
    weights = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0]
    errors = np.abs(windows @ np.append(-weights, 1)).reshape(len(streams), -1) ** 2
    return np.pad(errors.sum(axis=0), (_ORDER, 0), "median")


def _peaks(rows: Tensor) -> Tensor:
    """The range bins at the strong peaks of the profile, as (rows, lanes, peaks)."""
    bins = range_bins(rows)
    power = np.square(np.abs(bins)).mean(axis=(0, 1))
    least = max(np.median(power) * 10 ** (_STRONG_DB / 10), power.max() * 10 ** (_SIDELOBE_DB / 10))
    return bins[..., (power > least) & (power > np.roll(power, 1)) & (power >= np.roll(power, -1))]


def _other_period(rows: Tensor, declared: int, most: int) -> int | None:
    """After how many rows the strong returns repeat, if they do not after the declared number."""
    peaks = _peaks(rows)
    if not peaks.size or len(peaks) < 4 * max(most, declared):
        return None

    def misfits(lag: int) -> Reals:
        early, late = (part.reshape(-1, part.shape[2]).T for part in (peaks[:-lag], peaks[lag:]))
        powers = np.vecdot(early, early).real * np.vecdot(late, late).real
        return 1 - np.abs(np.vecdot(early, late)) / np.sqrt(np.maximum(powers, 1e-300))

    own = misfits(declared)
    for lag in range(2, most + 1):
        better = (own > 1 - _REPEATS) & (misfits(lag) < np.minimum(1 - _REPEATS, own / _WORSE))
        # Two movers in a bin may come back into step after a few pulses, but not in several bins.
        if better.mean() > 0.5 and better.sum() >= (1 if lag % declared else _SEVERAL):
            return lag
    return None
