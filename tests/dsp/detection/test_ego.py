"""The radar's velocity from anyone's points."""

import math

import numpy as np
import pytest

from beamformer import InputError
from dsp import ego_velocity
from tests.dsp.detection.roads import FOLD_M_S, Things, lorry, scattered


def errors_m_s(draw, folded=None, told=None, ranges=True, trials=12):
    rng, errors = np.random.default_rng(1), []
    for _ in range(trials):
        own = complex(rng.uniform(0, 35), rng.uniform(-2, 2))
        points = draw(rng).points(rng, own, folded)
        if not ranges:
            del points["range_m"]
        vx, vy = ego_velocity(points, told)
        errors.append(abs(complex(vy, vx) - own))
    return np.array(errors)


def traffic(rng):
    return scattered(rng, 30) + scattered(rng, 10, fastest_m_s=20)


@pytest.mark.parametrize("own", [(0, 0), (0, 14), (-3, 0.5), (1, -6)])
def test_exact_points_give_it_exactly_with_their_elevations(own):
    azimuth, elevation = np.linspace(-1, 1, 15), np.resize([0.5, -0.2, 0], 15)
    velocity = -(own[0] * np.sin(azimuth) + own[1] * np.cos(azimuth)) * np.cos(elevation)
    elevation[elevation == 0] = np.nan
    columns = {"angle_deg": np.degrees(azimuth), "elevation_deg": np.degrees(elevation)}
    columns["velocity_m_s"] = np.where(np.arange(15) == 4, np.nan, velocity)
    for points in columns, np.rec.fromarrays(list(columns.values()), names=list(columns)):
        assert ego_velocity(points) == pytest.approx(own, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"ranges": False}, {"folded": FOLD_M_S, "told": FOLD_M_S}])
def test_movers_are_left_out(options):
    assert errors_m_s(traffic, **options).max() < 0.2


def test_a_fold_that_is_not_given_is_fitted():
    errors = errors_m_s(traffic, folded=FOLD_M_S)
    assert np.count_nonzero(errors < 0.5) >= 9
    assert not (errors > 1).any()


def test_a_lorry_with_most_of_the_points_does_not_mislead_it():
    assert errors_m_s(lambda rng: scattered(rng, 20) + lorry(rng)).max() < 0.3


def test_without_ranges_the_ground_spans_more_than_a_lorry():
    def behind(rng):
        back = rng.uniform(6, 7, 100) + 1j * rng.uniform(-1.25, 1.25, 100)
        return scattered(rng, 20) + Things(back, np.full(100, 9))

    assert errors_m_s(behind, ranges=False).max() < 0.3


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: scattered(rng, 0),
        lambda rng: scattered(rng, 2),
        lambda rng: Things(np.linspace(5, 90, 30) * np.exp(0.3j), np.zeros(30)),
        lambda rng: scattered(rng, 40, fastest_m_s=60),
        lorry,
    ],
    ids=["none", "two", "one direction", "all move", "only a lorry"],
)
def test_points_that_do_not_settle_it_give_nan(draw):
    assert np.isnan(errors_m_s(draw, trials=6)).all()


@pytest.mark.parametrize(
    ("points", "fold_m_s", "says"),
    [
        ({"angle_deg": [1]}, None, "angle_deg and velocity_m_s, and have angle_deg"),
        ([1, 2], None, "and have list"),
        (np.zeros((3, 2)), None, "and have ndarray"),
        ({"angle_deg": [1, 2], "velocity_m_s": [1, 2, 3]}, None, "of one length"),
        ({"angle_deg": ["left"], "velocity_m_s": [1]}, None, "lists of numbers"),
        ({"angle_deg": [1], "velocity_m_s": [1]}, math.nan, "fold_m_s is nan"),
    ],
)
def test_what_is_not_points_is_refused(points, fold_m_s, says):
    with pytest.raises(InputError, match=says):
        ego_velocity(points, fold_m_s)
