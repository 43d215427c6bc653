"""The front end on plain arrays, against NumPy's FFT."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsp.frontend.stage import FrontEnd, PulseLayout

PULSE = PulseLayout(channels=6, tx=2, samples=32)
FRAME = np.random.default_rng(0).normal(size=(8, 6, 32, 2)) @ [1, 1j]
CUBE = np.fft.fft(FRAME * np.hanning(32)).transpose(0, 2, 1)


@pytest.mark.parametrize("gates", [slice(None), slice(5), 7])
def test_gates_are_bins_of_the_windowed_fft(gates):
    assert_allclose(FrontEnd(PULSE)(FRAME, gates), CUBE[:, gates], atol=1e-12)


def test_channels_are_chosen_and_corrected():
    factors = np.array([1, 2j, 3, 4j])
    front_end = FrontEnd(
        PULSE, tx=[1, 0], rx=[0, 2], correction=factors, doppler_cycles=0.5, range_bias_bins=2
    )
    expected = np.roll(CUBE, -2, axis=1)[..., [3, 5, 0, 2]] * factors * [-1j, -1j, 1, 1]
    assert_allclose(front_end(FRAME), expected, atol=1e-12)
    assert front_end.delays.tolist() == [0.5, 0]


def test_a_frame_in_pieces_loses_the_clutter_of_the_whole():
    front_end, pieces = FrontEnd(PULSE, remove_clutter=True), np.split(FRAME[None], [3], axis=1)
    clutter = front_end.clutter(pieces, 7)
    joined = np.concatenate([front_end(piece, 7, clutter) for piece in pieces])
    for found in joined, front_end(FRAME, 7):
        assert_allclose(found, CUBE[:, 7] - CUBE[:, 7].mean(axis=0), atol=1e-12)
