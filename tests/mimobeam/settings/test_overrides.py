"""What an override does to the keys beside it."""

import pytest

from mimobeam import load_scenario, run_scenario


def test_a_table_that_replaces_another_says_what_it_drops(caplog):
    scenario = load_scenario("paper", {"beamformer": {"probability": 0.8}})
    assert scenario.beamformer.arguments["probability"] == 0.8
    assert "replaces the whole table" in caplog.text and "eta_tx" in caplog.text
    caplog.clear()
    load_scenario("paper", {"beamformer.probability": 0.8, "array.tx": {"positions": [0, 1]}})
    assert not caplog.text


def test_positions_and_elements_take_each_others_place():
    scenario = load_scenario("paper", {"array.tx.positions": [0, 2, 4]})
    assert list(scenario.array.tx.coordinates) == [0, 2, 4]
    assert list(load_scenario(scenario, {"array.tx.elements": 2}).array.tx.coordinates) == [0, 0.5]
    with pytest.raises(ValueError, match="either elements"):
        load_scenario("paper", {"array.tx.positions": [0, 2], "array.tx.elements": 2})


@pytest.mark.parametrize(
    ("key", "value", "warning"),
    [("elevation_deg", 20, "horizontal line"), ("doppler_hz", 15_100, "acts as 100 Hz")],
)
def test_an_aim_that_the_radar_cannot_take_is_warned_of(key, value, warning, caplog):
    load_scenario("walkers", {f"beams.0.{key}": value})
    assert warning in caplog.text


def test_a_run_that_cannot_fit_in_memory_is_refused_at_once():
    with pytest.raises(ValueError, match=r"pulses = 10000000000 would take .* GB"):
        run_scenario("street", {"pulses": 10**10})
