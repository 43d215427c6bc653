import numpy as np
import pytest

from dsp.detection.aperture import aperture_of
from dsp.detection.kernels import inverse_root
from dsp.detection.wave_fit import fit_waves
from tests.dsp.detection.frames import CASCADE, Board, gaussian


@pytest.mark.parametrize("size", [1, 12, 40])
def test_the_inverse_root_whitens(size):
    rng = np.random.default_rng(0)
    mixing = gaussian(rng, size, size).astype(complex) * np.logspace(0, 4, size)
    covariance = mixing @ mixing.conj().T + np.eye(size)
    whitener = inverse_root(covariance)
    assert abs(whitener @ covariance @ whitener.conj().T - np.eye(size)).max() < 1e-7


def test_three_waves_in_a_plane_are_fitted_from_nearby():
    aperture = aperture_of(np.indices((4, 4)).reshape(2, -1).T / 2)
    sines = np.array([[[0.1, 0.2], [0.4, 0.1], [-0.5, -0.3]]])
    whitener = np.eye(16) + 0.1 * gaussian(np.random.default_rng(0), 16, 16).astype(complex)
    white = np.array([1, 2j, -0.5]) @ aperture.steer(sines) @ whitener.T
    fit = fit_waves(white, sines + 0.06, aperture.positions, whitener)
    assert fit.sines == pytest.approx(sines, abs=1e-5)
    assert (fit.duals[0] @ white[0]) == pytest.approx([1, 2j, -0.5], abs=1e-4)


@pytest.mark.parametrize("board", [Board(), Board(**CASCADE, pulses=64, gates=104)])
def test_the_bounds_pass_over_no_cell_that_a_whole_scan_finds(board):
    cube = board.frame(np.random.default_rng(0), jammers=[(30, 30)], slope_db=7)
    frame = board.detector(pfa=3e-3)._analyse(cube)
    quick, whole = frame.scan(), frame.scan(whole=True)
    assert np.mean(quick.snr == 0) > 0.1
    assert np.sum(whole.snr > whole.threshold) > 10
    assert np.array_equal(quick.snr > quick.threshold, whole.snr > whole.threshold)
