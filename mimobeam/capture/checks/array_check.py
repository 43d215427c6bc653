"""Whether a capture's strong returns are plane waves on the array as it is described."""

from itertools import permutations

import numpy as np

from beamformer import MimoArray
from beamformer.model.geometry import LinearArray
from beamformer.types import Cube, Matrix, Reals, Vector
from dsp.detection.doppler import doppler_spectrum
from dsp.frontend.stage import PulseLayout
from dsp.spectra.plane_waves import best_fit
from mimobeam.capture.antennas import antennas
from mimobeam.capture.checks.layout_search import as_toml
from mimobeam.capture.reader import CaptureReader
from mimobeam.settings.boards import board
from mimobeam.settings.capture import Capture

LEAKAGE_GATES = 3  # an FMCW radar hears its own transmitters in these, and not as a plane wave

_STRONG_DB = 20.0  # over the median cell, so that noise takes under 1% of the fit
_ALONE = 0.95  # the share of a gate's power that makes a source the only one
_ALIASES = 4
_MIN_CHANNELS = 4  # fewer fit some direction whatever they hold
_FLAT_DB = 2.0  # several sources in a cell make the channels' levels ripple by more than this
_BETTER_FIT = 0.15
_PLANE_WAVE = 0.9  # what real boards reach when they are described rightly
_EXPLAINED = 0.97  # what a cause must reach, on the average, to be certain
_POOR_FIT = 0.8  # under this, no mixture with such flat levels is to blame
_SAME_MISFIT = 3.0  # the ratio within which noise alone may part two explanations
_ROUNDING = 1e-4  # a misfit that the search over angle may leave

CALIBRATE = "`mimobeam calibrate` measures the factors for capture.calibration"


def with_heights(capture: Capture, array: MimoArray, pulse: PulseLayout) -> MimoArray:
    """For a run of one gate, a board's raised transmitter is put in line. This raises it again."""
    if capture.board is None or array.planar:
        return array
    layout, (tx, _) = board(capture.board), antennas(capture, pulse, array)
    on_board = max(tx.kept) < len(layout.tx)
    if not on_board or list(array.tx.coordinates) != layout.positions("tx", tx.kept, False):
        return array
    raised = LinearArray.model_validate({"positions": layout.positions("tx", tx.kept)})
    return MimoArray(tx=raised, rx=array.rx)


def wrong_array(reader: CaptureReader, cube: Cube, returns: int) -> str | None:
    """The simplest cause for which the strongest `returns` do not fit the array, if they do not.

    A mover's phase advances while the transmitters take turns, and by more if its Doppler is
    aliased. A misfit that some such advance removes is not reported.
    """
    capture, array, front_end = reader.capture, reader.array, reader.front_end
    if array.channels < _MIN_CHANNELS:
        return None
    array = with_heights(capture, array, front_end.pulse)
    lone = _strong_cells(cube, returns)
    if cube.shape[1] == 1:  # a source that fluctuates has no Doppler line
        _, values, vectors = np.linalg.svd(cube[:, 0], full_matrices=False)
        lone = lone or [(0, vectors[0])] * bool(values[0] ** 2 > _ALONE * values @ values)
    lone = [(line, v) for line, v in lone if np.std(20 * np.log10(np.abs(v) + 1e-30)) < _FLAT_DB]
    if not lone:
        return None
    stored = antennas(capture, front_end.pulse, array)[0].stored
    cycles = np.array([line for line, _ in lone]) / len(cube)
    timings = [cycles + alias * (cycles != 0) for alias in range(min(front_end.slots, _ALIASES))]
    takes_turns = capture.chirp.period_us and capture.velocity_m_s is None
    timings.insert(1 if takes_turns else 0, 0 * cycles)
    matrices = np.array([vector for _, vector in lone]).reshape(len(lone), array.tx.size, -1)
    turned = [
        list(matrices * np.exp(-2j * np.pi * np.outer(timing, front_end.delays))[:, :, None])
        for timing in (timings if cycles.any() else timings[:1])
    ]
    cause = _cause(turned[0], array, capture, stored)
    if cause and any(_fits(other, array).min() > _POOR_FIT for other in turned[1:]):
        return None
    return cause


def _strong_cells(cube: Cube, most: int) -> list[tuple[int, Vector]]:
    """The Doppler bins and channels of the map's strongest peaks, beyond the leakage."""
    spectrum = doppler_spectrum(cube, np.zeros(cube.shape[2]))
    around = power = np.vecdot(spectrum.cells, spectrum.cells).real
    for axis in (0, 1):
        around = np.max([np.roll(around, shift, axis) for shift in (-1, 0, 1)], axis=0)
    floor = max(float(np.median(power)), spectrum.least_noise)
    peaks = (power == around) & (power > floor * 10 ** (_STRONG_DB / 10))
    peaks[:, : min(LEAKAGE_GATES, cube.shape[1] // 8)] = False
    cells = np.argwhere(peaks)[np.argsort(-power[peaks], kind="stable")[:most]]
    return [(spectrum.bins.numbers[at[0]], spectrum.cells[*at].astype(complex)) for at in cells]


def _cause(lone: list[Matrix], array: MimoArray, capture: Capture, stored: list[int]) -> str | None:
    """From returns as (Mt, Mr): the antennas' order, or a phase offset between transmitters."""
    declared = _fits(lone, array)
    if declared.min() > 1 - _BETTER_FIT:
        return None
    offsets = _tx_offsets(lone, array)
    turned = _fits([v * offsets.conj()[:, None] for v in lone], array)

    def explains(fits: Reals) -> bool:
        """A change of order has no free parameter, so it wins if it fits nearly as well."""
        gains, misfit = fits - declared, 1 - fits.mean()
        return bool(
            gains.max() > _BETTER_FIT > -3 * gains.min()
            and misfit < min(1 - _PLANE_WAVE, _SAME_MISFIT * (1 - turned.mean()) + _ROUNDING)
        )

    def change(fits: Reals) -> str:
        clearest = (fits - declared).argmax()
        return f"a return fits a plane wave to {fits[clearest]:.2f}, not {declared[clearest]:.2f}"

    by_order = {o: _fits([v[list(o)] for v in lone], array) for o in _orders(array.tx.size)}
    order = max(by_order, key=lambda order: by_order[order].mean())
    if explains(by_order[order]):
        remedy = as_toml({"tx_order": _relabelled(capture, order, stored)})
        return f"the transmitters may be swapped: with {remedy}, {change(by_order[order])}"
    if capture.format != "dca1000" and min(array.tx.size, array.rx.size) > 1:
        for exchanged in ([v.reshape(array.rx.size, -1).T for v in lone], [v.T for v in lone]):
            if explains(fits := _fits(exchanged, array)):
                return (
                    f"tx and rx may be stored the other way round: read so, {change(fits)}. "
                    "Exchange them in capture.axes and capture.shape"
                )
    poor = declared.max() < _POOR_FIT
    certain = turned.mean() > _EXPLAINED and (turned - declared).mean() > _BETTER_FIT
    if certain or (poor and turned.mean() > _PLANE_WAVE):
        degrees = ", ".join(f"{phase:+z.0f}°" for phase in np.angle(offsets, deg=True))
        return (
            f"the transmitters have constant phase offsets ({degrees}), which bend every angle: "
            f"without them {change(turned)}. {CALIBRATE}"
        )
    if poor:
        return (
            f"no return fits a steering vector well (at best {declared.max():.2f}): check "
            f"capture.board or [array], and the axes. If they are right, {CALIBRATE}"
        )
    return None


def _fits(matrices: list[Matrix], array: MimoArray) -> Reals:
    return np.array([best_fit(matrix.ravel(), array).fit for matrix in matrices])


def _orders(transmitters: int) -> list[tuple[int, ...]]:
    given = tuple(range(transmitters))
    return list(permutations(given)) if transmitters <= 4 else [given, given[::-1]]


def _tx_offsets(matrices: list[Matrix], array: MimoArray) -> Matrix:
    """Each transmitter's mean phase over what the direction, by the receivers alone, implies."""
    receivers = MimoArray(tx=LinearArray(elements=1), rx=array.rx)
    total = np.zeros(array.tx.size, complex)
    for matrix in matrices:
        angle_deg, elevation_deg, _ = best_fit(np.linalg.svd(matrix)[2][0], receivers)
        wave = array.steering(angle_deg, elevation_deg).reshape(matrix.shape)
        residues = np.vecdot(wave, matrix)
        total += np.exp(1j * np.angle(residues * residues[0].conj()))
    return np.exp(1j * np.angle(total))


def _relabelled(capture: Capture, order: tuple[int, ...], stored: list[int]) -> list[int]:
    """`tx_order`, if the row that is now `order[i]` is really the array's transmitter i."""
    kept = list(capture.select_tx or sorted(stored))
    really = {kept[row]: kept[i] for i, row in enumerate(order)}
    return [really.get(number, number) for number in stored]
