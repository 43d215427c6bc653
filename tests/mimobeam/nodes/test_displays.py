"""What the DSP node publishes for displays, against the scene that it was given."""

from unittest.mock import Mock

import numpy as np
import pytest

from beamformer import Pulses
from dsp.frames import Frame
from dsp.spectra.displays import ANGLES_DEG, beampatterns, doppler_spectra
from mimobeam.monitor.page_state import Cursor, PageState
from mimobeam.nodes.dsp.display_data import RecentPulses, maps_of
from mimobeam.nodes.dsp.displays import Displays
from mimobeam.sources.feed import open_feed
from mimobeam.sources.loading import scenario_of
from mimobeam.wire import displays, topics
from mimobeam.wire.codec import MalformedError, unpack
from tests.support import RADAR, gaussian

LINE_M_S = 299_792_458 / 77e9 / 2 * 5000 / 32


class Listener:
    """In place of a publisher: keeps each message as a subscriber would decode it."""

    def __init__(self, wanted):
        self.wants, self.messages = wanted.__contains__, {}

    def publish(self, topic, message):
        self.messages.setdefault(topic, []).append(topics.DECODERS[topic](unpack(message.encode())))


def shown(scenario, wanted=displays.MODELS, samples=None):
    listener, processor, results = Listener(wanted), scenario.processor(), []
    node, latest = Displays(scenario, ""), []
    node.serve(listener, processor)
    for block in open_feed(scenario, samples=samples):
        node.add(block)
        for step in processor.steps(block):
            results += (*step.found, *step.updates)
            if step.updates:
                node.note(processor, latest := step.updates)
    node.finish(listener, processor, latest)
    return listener.messages, results


@pytest.fixture(scope="module")
def messages():
    return shown(scenario_of(RADAR, {"jammers.0.inr_db": 40}))[0]


def test_adaptation_uncovers_the_targets_where_they_are(messages):
    maps = messages[displays.MAPS][-1]
    before, after = (
        maps.low_db + maps.step_db * np.frombuffer(side, np.uint8).reshape(maps.lines, maps.gates)
        for side in (maps.before, maps.after)
    )
    *targets, jammer = messages[displays.TRUTH][-1].sources
    assert (jammer.kind, jammer.angle_deg, jammer.range_m) == ("jammer", -50, None)
    for target, given in zip(targets, RADAR["targets"], strict=True):
        range_m = given["range_m"] + given["velocity_m_s"] * maps.time_s
        assert target.range_m == pytest.approx(range_m, abs=0.01)
        cell = 16 + round(given["velocity_m_s"] / LINE_M_S), round(range_m / 0.5)
        assert after[cell] > np.median(after) + 15
        assert before[cell] < np.median(before) + 10


def test_each_beam_hears_its_own_target_over_less_jamming_than_the_conventional_beam(messages):
    for beam, target in enumerate(RADAR["targets"]):
        own = [spectra for spectra in messages[displays.DOPPLER] if spectra.beam == beam]
        assert len(own) > 1
        power_db = np.array(own[-1].methods["chebyshev"])
        velocity = (power_db.argmax() / len(power_db) - 0.5) * 32 * LINE_M_S
        assert velocity == pytest.approx(target["velocity_m_s"], abs=LINE_M_S / 2)
        assert np.median(power_db) < np.median(own[-1].conventional) - 10
    last = messages[displays.SPECTRUM][-1]
    assert [source.angle_deg for source in last.sources] == pytest.approx([-20, -50])


def test_only_what_is_subscribed_to_is_computed(monkeypatch):
    unwanted = Mock()
    for name in ("maps_of", "spectrum_of", "truth_of"):
        monkeypatch.setattr(f"mimobeam.nodes.dsp.display_data.{name}", unwanted)
    scenario = scenario_of(RADAR, {"pulses": 64})
    assert list(shown(scenario, {displays.DOPPLER})[0]) == [displays.DOPPLER]
    assert not shown(scenario, ())[0]
    unwanted.assert_not_called()


def test_a_subscriber_that_joins_at_the_end_gets_the_last_frame():
    scenario, listener = scenario_of(RADAR, {"pulses": 64}), Listener(displays.MODELS)
    node, processor = Displays(scenario, ""), scenario.processor()
    for block in open_feed(scenario):
        node.serve(Listener(()), processor)
        node.add(block)
        (latest,) = processor.feed(block)
    node.finish(listener, processor, latest)
    assert {topic: m[-1].pulse for topic, m in listener.messages.items()} == dict.fromkeys(
        displays.MODELS, 64
    )


def test_a_tone_from_the_look_direction_peaks_at_its_power_whatever_the_weights():
    rng = np.random.default_rng(0)
    steering = np.exp(2j * np.pi * rng.random(6))
    tone = 10 * np.exp(2j * np.pi * -0.125 * np.arange(50))[:, None] * steering
    power_db = doppler_spectra(tone, 7 * gaussian(rng, 3, 6), steering, 128)
    assert list(power_db.argmax(axis=1)) == [64 - 16] * 3
    np.testing.assert_allclose(power_db.max(axis=1), 20)


def test_a_planar_arrays_patterns_are_cut_through_the_look_direction():
    square = [[x / 2, z / 2] for x in range(3) for z in range(3)]
    array = scenario_of(RADAR, {"array.rx": {"positions": square}}).array
    patterns = beampatterns(array.steering(20, -35), array, 20, -35)
    assert [ANGLES_DEG[patterns[side].argmax()] for side in ("joint", "vertical")] == [20, -35]


def test_a_large_map_is_pooled_without_losing_a_target():
    radar = {"gates": 700, "frame_pulses": 8}
    table = {"array": {"tx": {"elements": 1}, "rx": {"elements": 2}}, "radar": radar, "detect": {}}
    cube = gaussian(np.random.default_rng(0), 8, 700, 2)
    cube[:, 500] += 30
    maps = maps_of(scenario_of(table), "", Frame(0, len(cube), 0.0, cube, None), None)
    assert (maps.gates, maps.gates_pooled, maps.lines_pooled) == (234, 3, 1)
    assert divmod(int(np.frombuffer(maps.before, np.uint8).argmax()), 234) == (4, 500 // 3)
    with pytest.raises(MalformedError):
        displays.Maps.decode(maps.model_dump() | {"gates": 233})


def test_only_a_whole_frame_is_shown():
    recent, pulses = RecentPulses(scenario_of(RADAR)), np.zeros((100, 32, 12))
    recent.add(Pulses(0, pulses[:40]))
    assert [(part.first, part.stop) for part in recent.before()] == [(0, 32)]
    recent.add(Pulses(40, pulses[:30], lost=5))  # the second frame has a gap
    assert recent.before() == []
    recent.add(Pulses(70, pulses[:30], lost=5))
    assert [(part.first, part.stop) for part in recent.before()] == [(59, 70), (70, 91)]


def test_a_search_in_unknown_units_is_shown_in_gates_and_pulses():
    samples = gaussian(np.random.default_rng(0), 64, 32, 3, 4)
    array = scenario_of(RADAR).array
    samples[:, 20] += 3 * array.steering(30).reshape(3, 4)
    table = {
        "array": RADAR["array"],
        "capture": {"axes": ["pulse", "gate", "tx", "rx"]},
        "detect": {},
    }
    scenario = scenario_of(table, samples=samples)
    messages, results = shown(scenario, samples=samples)
    state = PageState()
    for event in (topics.RunStarted(run="", settings=scenario.table()), *results):
        state.take(event)
    state.take(messages[displays.MAPS][-1])
    frame = state.frame(Cursor())
    run, (found,) = frame["run"], frame["detections"]
    assert [run[axis]["label"] for axis in ("clock", "radar")] == ["Pulse", "Gate"]
    assert (run["doppler"]["unit"], run["beams"]) == ("cycles a pulse", 0)
    assert found["time_s"] == frame["maps"][0]["time_s"] == 64
    assert found["points"][0][:3] == pytest.approx([10, 17.32, 20], abs=0.3)
