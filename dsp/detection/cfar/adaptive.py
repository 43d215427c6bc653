"""`adaptive`: the adaptive matched filter over angle, with one covariance for the whole frame."""

from typing import Annotated

import numpy as np

from beamformer.types import Complex, Reals
from dsp.detection.aperture import Aperture
from dsp.detection.cfar.scan import Scan
from dsp.detection.cfar.threshold import beam_correlation, known_noise_threshold
from dsp.detection.doppler import Spectrum
from dsp.detection.floor import doppler_levels, gate_levels, share_kept
from dsp.detection.kernels import (
    CHUNK_SAMPLES,
    as_real,
    loop,
    split_energies,
    unit_rows,
)
from dsp.detection.scratch import scratch
from dsp.detection.training import Interference, Training


class _Whitened:
    """Every cell, aligned and reduced.

    Attributes:
        energies: (2, bins, gates), in the quiet dimensions and in the rest.
    """

    def __init__(self, spectrum: Spectrum, reducer: Complex, quiet: int) -> None:
        (bins, gates, channels), size = spectrum.cells.shape, 2 * len(reducer)
        matrix = as_real(reducer.T)
        step = min(max(CHUNK_SAMPLES // (4 * max(gates, 2 * channels) * size), 1), bins)
        white = scratch("white", (bins, gates, size), np.float32)
        self._white = white.reshape(-1, size)
        self.energies = scratch("energies", (2, bins, gates), np.float32)

        cells, parts = spectrum.cells.view(np.float32), self.energies.reshape(2, -1)
        chosen = (np.arange(size) < 2 * quiet).astype(np.float32)
        tdm_phases = spectrum.tdm_phases if spectrum.delays.any() else None
        matrices = matrix[None]
        if tdm_phases is not None:
            matrices = scratch("matrices", (step, *matrix.shape), np.float32)
        for first in range(0, bins, step):
            stop = min(first + step, bins)
            if tdm_phases is not None:
                _aligning(matrix, tdm_phases[first:stop], matrices)
            out = np.matmul(cells[first:stop], matrices[: stop - first], out=white[first:stop])
            span = slice(first * gates, stop * gates)
            split_energies(out.reshape(-1, size), chosen, parts[0, span], parts[1, span])

    def outputs(self, chosen: np.ndarray, table: Reals) -> Annotated[Reals, "outputs cells"]:
        """`table` times each of some cells, which are given by their flat indices."""
        cells = self._white.take(chosen, axis=0)
        return np.matmul(table, cells.T, out=scratch("chunk", (len(table), len(cells)), np.float32))


def adaptive_scan(
    spectrum: Spectrum,
    training: Training,
    interference: Interference,
    aperture: Aperture,
    pfa: float,
    whole: bool,
) -> Scan:
    """The maximum over beams of |dᴴR⁻¹x|² / dᴴR⁻¹d (Robey et al., 1992), over the local floor.

    Noise and jamming need not fall alike over the gates, so each has its own floor, and a beam's
    is the mix that it lets through. A cell's whitened energy bounds every beam's power, so only
    the cells whose energy passes the threshold are scanned, unless `whole` asks for all.
    """
    gates = spectrum.cells.shape[1]
    reducer, quiet = interference.reduction()
    unit = unit_rows(aperture.steering @ reducer.T)
    correlation = beam_correlation(unit, aperture)
    known = known_noise_threshold(pfa, correlation, aperture, training.cell_correlation)
    white = _Whitened(spectrum, reducer, quiet)
    parts = white.energies

    spread = spectrum.bins.spread * training.gate_spread
    floors, shares = np.ones((2, gates), np.float32), np.zeros((2, len(unit)), np.float32)
    variance = 0.0
    for part, span in enumerate([slice(quiet), slice(quiet, None)][: 1 + (quiet < len(reducer))]):
        level = gate_levels(parts[part], len(reducer[span]), spread)
        lowest = spectrum.least_noise * np.vdot(reducer[span], reducer[span]).real
        floors[part] = np.maximum(level.mean, lowest) / len(reducer[span])
        shares[part] = np.vecdot(unit[:, span], unit[:, span]).real
        variance += float(shares[part] @ shares[part]) / len(unit) / level.values
    scales = 1 / (floors * len(reducer))
    bound = parts[0] * scales[0] + parts[1] * scales[1]  # the energy of a dimension, on average
    slope, ridges = doppler_levels(bound, len(reducer), training.gate_spread)

    # A floor's error raises the threshold, unless it is the false peak itself that lifts the floor.
    variance = (variance + 1 / slope.values) * (1 - 2 * share_kept(known, quiet, spread))
    threshold = known * (1 + known * variance / 2)
    threshold *= _training_loss(known, spectrum, training, len(reducer))
    needed = slope.mean * np.float32(0 if whole else threshold / len(reducer))
    chosen = np.flatnonzero(bound >= needed[:, None])
    if not whole and 2 * aperture.columns[..., 0].size < len(unit):
        least = np.outer(threshold * slope.mean, floors[: 1 + (quiet < len(reducer))].min(axis=0))
        chosen = _screened_by_azimuth(white, chosen, least.ravel()[chosen], aperture, reducer)
    snr, beams = _strongest(white, chosen, floors, slope.mean, shares, unit)
    whiteners = [interference.whitener]
    return Scan(snr, beams, threshold, known, whiteners, slope.mean, floors[0], ridges)


def _training_loss(threshold: float, spectrum: Spectrum, training: Training, places: int) -> float:
    """By how much the threshold moves because R comes from K cells, to first order in 1 / K.

    In a cell that was trained on, a beam's power is K times a Beta(1, K − 1) variable. In another
    it follows the law of Robey et al., whose mean the floor takes up only in part.
    """
    cells = training.clean.size / (training.bin_spread * training.gate_spread)
    inside = min(len(training.cells) * spectrum.bins.spread / len(spectrum.cells), 1.0)
    tail = (1 - 2 * inside) * threshold / 2 * (1 - 1 / places)
    return 1 + ((1 - inside) * (places - 1) + tail) / cells


def _screened_by_azimuth(
    white: _Whitened, chosen: np.ndarray, least: Reals, aperture: Aperture, reducer: Complex
) -> np.ndarray:
    """Those of the chosen cells with more than `least` of their energy at some one azimuth.

    The beams at an azimuth span only as many dimensions as the array has rows. For a tall array
    that is far fewer than the beams, and the energy in those dimensions bounds them all.
    """
    bases = np.linalg.qr((aperture.columns @ reducer.T).swapaxes(1, 2))[0]
    table = as_real(bases.conj()).transpose(2, 0, 1).reshape(-1, 2 * len(reducer))
    most, step = np.empty(len(chosen), np.float32), max(CHUNK_SAMPLES // len(table), 512)
    for first in range(0, len(chosen), step):
        parts = white.outputs(chosen[first : first + step], table)
        parts = np.square(parts, out=parts).reshape(-1, len(bases), parts.shape[1])
        most[first : first + step] = parts.sum(axis=0).max(axis=0)
    return chosen[most >= least]


def _strongest(
    white: _Whitened, chosen: np.ndarray, floors: Reals, slope: Reals, shares: Reals, unit: Complex
) -> tuple[Reals, np.ndarray]:
    _, bins, gates = white.energies.shape
    table = np.ascontiguousarray(as_real(unit.conj().T).T)
    powers, which = np.empty(len(chosen), np.float32), np.empty(len(chosen), np.int32)
    step = max(CHUNK_SAMPLES // len(table), 512)
    for first in range(0, len(chosen), step):
        part = slice(first, first + step)
        outputs = white.outputs(chosen[part], table)
        row, gate = np.divmod(chosen[part].astype(np.int32), np.int32(gates))
        local = floors.take(gate, axis=1) * slope.take(row)
        _strongest_beams(outputs, local, shares, powers[part], which[part])
    snr, beams = np.zeros((bins, gates), np.float32), np.zeros((bins, gates), np.int32)
    snr.ravel()[chosen], beams.ravel()[chosen] = powers, which
    return snr, beams


@loop("f4[:, ::1], c8[:, ::1], f4[:, :, ::1]")
def _aligning(matrix: Reals, tdm_phases: Complex, out: Reals) -> None:
    """For each row of phases, the `as_real` matrix that first multiplies the channels by it."""
    for row in range(len(tdm_phases)):
        for channel in range(tdm_phases.shape[1]):
            turn, real, imag = tdm_phases[row, channel], 2 * channel, 2 * channel + 1
            for column in range(matrix.shape[1]):
                a, b = matrix[real, column], matrix[imag, column]
                out[row, real, column] = turn.real * a + turn.imag * b
                out[row, imag, column] = turn.real * b - turn.imag * a


@loop("f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1], i4[::1]")
def _strongest_beams(
    outputs: Reals, floors: Reals, shares: Reals, powers: Reals, beams: np.ndarray
) -> None:
    """For each cell, the beam with the most power over its noise, shares[:, beam]·floors[:, cell].

    `outputs` is (2·beams, cells): each beam's real parts, then its imaginary ones.
    """
    for cell in range(len(powers)):
        powers[cell] = beams[cell] = 0
    for beam in range(shares.shape[1]):
        quiet, jammed = shares[0, beam], shares[1, beam]
        for cell in range(len(powers)):
            real, imag = outputs[2 * beam, cell], outputs[2 * beam + 1, cell]
            power = (real * real + imag * imag) / (
                quiet * floors[0, cell] + jammed * floors[1, cell]
            )
            beams[cell] = beam if power > powers[cell] else beams[cell]
            powers[cell] = max(power, powers[cell])
