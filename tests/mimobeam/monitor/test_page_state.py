import pytest

from dsp.beams.following import Pointing
from mimobeam import run_scenario, subscribe
from mimobeam.monitor.page_settings import controls, difference
from mimobeam.monitor.page_state import POINTS, Cursor, PageState
from mimobeam.settings.overrides import parse_overrides
from mimobeam.settings.steering import spelt_out, steered
from mimobeam.sources.loading import scenario_of
from mimobeam.wire import displays, topics
from mimobeam.wire.network import Network
from mimobeam.wire.publisher import Publisher
from mimobeam.wire.subscriber import Subscriber
from tests.support import RADAR, SMALL, until


def test_history_is_bounded_and_sent_once():
    result = run_scenario("paper", SMALL | {"pulses": 5099, "dsp.update_every": 1, "prf_hz": 10})
    state, cursor = PageState(), Cursor()
    state.take(topics.RunStarted(run="", settings=result.scenario.table()))
    for update in result.updates:
        state.take(update)
    assert [point[3] for point in state.frame(cursor)["points"]] == list(result.sinr_db[-POINTS:])
    assert len(state.frame(cursor)["points"]) == 1


def test_a_quick_run_is_thinned_to_cover_its_length():
    result = run_scenario("paper", SMALL | {"pulses": 5099, "dsp.update_every": 1})
    state = PageState()
    state.take(topics.RunStarted(run="", settings=result.scenario.table()))
    for update in result.updates:
        state.take(update)
    assert [point[3] for point in state.frame(Cursor())["points"]] == list(result.sinr_db[::5])


def test_spectra_are_wanted_only_while_someone_subscribes_to_them():
    with Network() as network:
        publisher = Publisher(network, "127.0.0.1:*")
        with subscribe(publisher.address):
            until(lambda: publisher.serve() or publisher.wants(topics.UPDATE))
            assert not publisher.wants(displays.SPECTRUM)
        with Network() as other:
            Subscriber(other, publisher.address, [displays.SPECTRUM])
            until(lambda: publisher.serve() or publisher.wants(displays.SPECTRUM))
        until(lambda: publisher.serve() or not publisher.wants(displays.SPECTRUM))


UNAIMED = {key: value for key, value in RADAR.items() if key != "beams"}
PLANAR = {"array.rx": {"positions": [[0, 0], [0.5, 0], [0, 0.5], [0.5, 0.5]]}}
SEARCH = {key: UNAIMED[key] for key in ("radar", "array", "detect")}
ENTRIES = {"follow": "nearest", "angle": 31, "elevation": 7, "gate": 9, "method": "lsmi"}
ENTRIES |= {"argument": "probability=0.8", "training": "window", "pfa": 0.001}


@pytest.mark.parametrize(
    ("scenario", "changes", "lacking"),
    [
        (RADAR, {}, {"elevation"}),
        (UNAIMED, PLANAR, set()),
        (SEARCH, {}, set(ENTRIES) - {"pfa"}),
        ("paper", SMALL | {"dsp.forgetting": 0.9}, set(ENTRIES) - {"angle", "method", "argument"}),
    ],
)
def test_each_control_that_is_offered_sends_a_command_that_the_node_takes(
    scenario, changes, lacking
):
    scenario = scenario_of(scenario, changes)
    keys = controls(scenario, 0)["keys"]
    assert set(keys) == set(ENTRIES) - lacking
    pointings = [Pointing(3, 0.0)] * len(scenario.active_beams)
    for name, key in keys.items():
        asked = parse_overrides([key + "=" * (name != "argument") + str(ENTRIES[name])])
        after = steered(scenario, spelt_out(asked, scenario, pointings, set()))
        assert str(ENTRIES[name]).split("=")[-1] in difference(scenario, after)
