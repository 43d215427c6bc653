import numpy as np
import pytest
from scipy import stats

from dsp.detection.aperture import aperture_of
from dsp.detection.cfar.threshold import (
    beam_correlation,
    for_estimated_noise,
    known_noise_threshold,
)
from dsp.detection.floor import column_means
from dsp.detection.kernels import unit_rows
from tests.dsp.detection.frames import RAISED, Board, along_x, gaussian, square

JAMMED = {"jammers": [(-40, 30), (25, 30)], "errors": True}
SLOPED = {"slope_db": 7}
SCENES = {"noise": {}, "jammed": JAMMED, "sloped": SLOPED}


def false_points(board, frames, rates, scene, **settings):
    """For each rate: the points, and how many were asked for."""
    rng = np.random.default_rng(5)
    detectors = [board.detector(pfa=pfa, **settings) for pfa in rates]
    cubes = (board.frame(rng, **scene) for _ in range(frames))
    found = zip(*([each.detect(cube).points for each in detectors] for cube in cubes), strict=True)
    return [
        (np.concatenate(points), each.settings.pfa * each.cells * frames)
        for points, each in zip(found, detectors, strict=True)
    ]


@pytest.mark.parametrize("scene", SCENES)
def test_the_rate_holds_on_the_board_and_at_its_edges(scene):
    (many, asked), (few, rarely) = false_points(Board(), 50, [1e-3, 1e-4], SCENES[scene])
    assert 0.75 < len(many) / asked < 1.25
    assert 0.5 < len(few) / rarely < 1.5
    assert 0.5 < np.sum(abs(many["gate"] - 63.5) > 56) / (asked / 8) < 1.5
    assert 0.5 < np.sum(abs(many["doppler_hz"]) > 28) / (asked / 8) < 1.5
    assert 0.4 < np.mean(many["gate"] < 64) < 0.6


@pytest.mark.parametrize("scene", SCENES)
def test_the_rate_holds_on_ten_by_ten(scene):
    [(points, asked)] = false_points(square(10), 8, [1e-3], SCENES[scene])
    assert 0.5 < len(points) / asked < 1.5


def test_the_rate_holds_where_each_cell_is_much_of_its_own_training():
    """A cell that was trained on whitens itself. The threshold must allow for that."""
    [(points, asked)] = false_points(Board(pulses=8), 500, [3e-3], {})
    assert len(points) / asked == pytest.approx(1, abs=0.08)  # three deviations of the count


@pytest.mark.parametrize(
    ("board", "scene", "settings"),
    [
        (Board(), JAMMED | SLOPED, {}),
        (Board(window="none"), {}, {"declared": "hann"}),
        (Board(window="blackman"), {}, {"declared": "none"}),
        (Board(tx=RAISED), JAMMED, {}),
        (Board(tx=[(0, 0)]), SLOPED | {"jammers": [(10, 30)]}, {}),
        (Board(tx=[(0, 0)], rx=[(0, 0)]), SLOPED, {}),
        (Board(tx=[(0, 0)], rx=along_x([0, 1, 2, 3])), {}, {}),
        (Board(), SLOPED, {"method": "conventional"}),
        (Board(), JAMMED, {"method": "conventional"}),
        (Board(), SLOPED, {"method": "stap"}),
    ],
)
def test_the_rate_holds_for_other_arrays_windows_and_methods(board, scene, settings):
    [(points, asked)] = false_points(board, 6, [3e-3], scene, **settings)
    assert 0.5 < len(points) / asked < 1.5


@pytest.mark.parametrize("board", [Board(gates=1), Board(pulses=1), Board(pulses=16, gates=16)])
def test_a_loaded_frame_errs_on_the_safe_side(board):
    frames = 12_000 // (board.pulses * board.gates)
    [(points, asked)] = false_points(board, frames, [1e-2], JAMMED)
    assert 0.35 < len(points) / asked < 1.2


@pytest.mark.parametrize(
    ("clutter", "method"), [((10, 0), "adaptive"), ((40, 32), "adaptive"), ((40, 32), "stap")]
)
def test_clutter_brings_no_flood(clutter, method):
    scene = {"clutter": clutter, "jammers": [(-40, 30)]}
    [(points, asked)] = false_points(Board(), 4, [1e-3], scene, method=method)
    assert len(points) < 1.5 * asked


def test_a_floor_that_slopes_over_doppler_is_followed():
    rng, board = np.random.default_rng(1), Board()
    shape = 10 ** (0.175 * np.cos(2 * np.pi * np.arange(64) / 64))[:, None, None]
    cubes = [np.fft.ifft(np.fft.fft(board.frame(rng), axis=0) * shape, axis=0) for _ in range(10)]
    count = sum(len(board.detector(pfa=1e-3).detect(cube).points) for cube in cubes)
    assert 0.5 < count / 81.92 < 1.5


def test_the_threshold_gives_the_rate_of_the_strongest_beam():
    aperture = aperture_of(np.array(along_x(np.arange(12) / 2)))
    unit = unit_rows(aperture.steering)
    correlation = beam_correlation(unit, aperture)
    threshold = known_noise_threshold(1e-2, correlation, aperture, (0, 0))
    powers = abs(gaussian(np.random.default_rng(0), 100_000, 12) @ unit.T.astype("c8")) ** 2
    assert np.mean(powers.max(axis=1) > threshold) == pytest.approx(1e-2, rel=0.12)


def test_cell_averaging_has_the_textbook_threshold():
    assert for_estimated_noise(np.log(1e3), 20) == pytest.approx(8.2508, abs=1e-4)


@pytest.mark.parametrize("dimensions", [1, 4, 100])
def test_a_level_is_the_mean_of_the_noise_whatever_lies_among_it(dimensions):
    energy = stats.gamma(dimensions, scale=1e-7).rvs((4000, 3), random_state=0)
    energy[::10, 1] *= 1e4
    energy[::3, 2] = 0
    assert column_means(energy, dimensions) == pytest.approx(1e-7 * dimensions, rel=0.05)
