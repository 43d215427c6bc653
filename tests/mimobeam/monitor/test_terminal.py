import copy
import io
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numba.core import event
from rich.console import Console

from mimobeam import run_scenario
from mimobeam.monitor.live_view import live_view
from mimobeam.monitor.run_state import RunState
from mimobeam.monitor.subscriber import show_runs
from mimobeam.monitor.terminal import display, summary_text
from mimobeam.nodes.dsp.node import DspNode, DspOptions
from mimobeam.nodes.pipeline.statistics import SearchStatistics, summarise
from mimobeam.nodes.source.node import SourceNode
from mimobeam.recording import description
from mimobeam.sources.feed import open_feed
from mimobeam.sources.loading import scenario_of
from mimobeam.wire import topics
from mimobeam.wire.network import Network
from mimobeam.wire.publisher import Publisher
from mimobeam.wire.receiver import Receiver
from mimobeam.wire.subscriber import Subscriber
from tests.support import RADAR, SMALL, json_lines, until


def summary_of(updates, **more):
    counts = {"pulses": 640, "updates": len(updates), "lost_pulses": 0, "malformed_messages": 0}
    rest = {"run": "", "pulses_per_s": 123456, "mean_sinr_db": None, "complete": True}
    return topics.Summary(**counts, **rest, methods=summarise(updates), **more)


@pytest.fixture(scope="module")
def state():
    scenario = scenario_of(RADAR, {"compare": ["conventional"]})
    state, search, updates = RunState(), SearchStatistics(scenario), []
    state.take(topics.RunStarted(run="", settings=scenario.table()))
    processor = scenario.processor()
    for step in (step for block in open_feed(scenario) for step in processor.steps(block)):
        updates += step.updates
        for found in step.found:
            search.add(found, processor.detection.truths[found.frame])
        for result in (*step.found, *step.updates):
            state.take(result)
    so_far = summary_of(updates, detection=search.summary())
    state.take(topics.Status(state="running", pulses_per_s=123456, lag_s=0.01, so_far=so_far))
    return state


@pytest.mark.parametrize("width", [30, 40, 59, 80, 120])
def test_no_width_cuts_a_figure(state, width):
    console = Console(file=io.StringIO(), width=width)
    console.print(live_view(state, width))
    live, ending = console.file.getvalue(), summary_text(state.so_far, width)
    assert "…" not in live
    assert max(map(len, (live + ending).splitlines())) <= width
    assert "Jamming from -50°" in live and "on track" in live
    for method in state.so_far.methods:
        assert re.search(rf"{method.method} +{method.beam} +{method.sinr_db:.1f} dB", live)
        for level in (method.mean_sinr_db, method.median_loss_db, method.worst_loss_db):
            assert f"{level:.1f} dB" in ending
    assert "100.0% of targets found" in " ".join(ending.split())


def test_a_pipe_gets_every_beam_and_the_search_in_a_line(state, capsys):
    state.take(
        state.status.model_copy(update={"so_far": state.so_far.model_copy(update={"pulses": 9})})
    )
    with display(state) as show:
        show()
    (line,) = capsys.readouterr().out.splitlines()
    assert re.search(r"in 20 frames, beam 0: chebyshev SINR .*beam 1: .*beam 1 on track \d", line)


def screen(state):
    console = Console(file=io.StringIO(), width=80)
    console.print(live_view(state, 80))
    return console.file.getvalue()


def test_a_run_that_lags_is_not_called_live(state, capsys):
    state, so_far = copy.copy(state), state.so_far.model_copy(update={"pulses": 11})
    state.take(topics.Status(state="running", lag_s=40, so_far=so_far))
    assert screen(state).startswith("yard  behind by 40 s")
    with display(state) as show:
        show()
    assert capsys.readouterr().out.endswith("behind by 40 s\n")


def test_a_monitor_that_joins_while_the_node_compiles_is_told_so(monkeypatch):
    compiled, state = threading.Event(), RunState()

    def compile_until_seen(_):
        with event.trigger_event("numba:compile", data={"dispatcher": None}):
            compiled.wait(90)

    monkeypatch.setattr("mimobeam.nodes.dsp.session.warm_up_stages", compile_until_seen)
    scenario, stop = scenario_of("paper", SMALL | {"pulses": 200}), threading.Event()
    with Network() as network, ThreadPoolExecutor(2) as threads:
        source = SourceNode(network, "127.0.0.1:*", open_feed(scenario), False)
        publisher = Publisher(network, "127.0.0.1:*")
        node = DspNode(Receiver(network, source.address), publisher, DspOptions(), stop)
        ends = threads.submit(source.serve, stop), threads.submit(node.serve)
        try:
            monitor = Subscriber(network, publisher.address, topics.DECODERS)
            until(lambda: state.take(monitor.receive(0.1)) or "is compiling" in screen(state))
            assert state.idle_node.state == "waiting"  # which older monitors know
            compiled.set()
            until(lambda: state.take(monitor.receive(0.1)))
            assert "is starting" in screen(state)  # it is announced, and has no status yet
            until(lambda: not state.take(monitor.receive(0.1)) and state.ended)
        finally:
            compiled.set()
            stop.set()
    assert [end.result() for end in ends] == [None, None]
    assert state.so_far.pulses == 200 and "compiling" not in screen(state)


def test_a_monitor_prints_detections_and_tracks_as_json(state, capfd):
    with Network() as network, ThreadPoolExecutor(1) as thread:
        publisher, stop = Publisher(network, "127.0.0.1:*"), threading.Event()
        done = thread.submit(show_runs, publisher.address, None, stop, as_json=True, forever=False)
        try:
            until(lambda: publisher.serve() or publisher.wants(topics.TRACKS))
            publisher.frame(state.detections)
            publisher.frame(state.tracks)
            publisher.publish(topics.END, state.so_far)
            done.result(60)
        finally:
            stop.set()
    (points, tracks), summary = json_lines(capfd.readouterr().out)
    assert (points["type"], tracks["type"]) == ("detections", "tracks")
    assert sorted(points["angle_deg"]) == pytest.approx([-20, 12], abs=1)
    assert (sorted(tracks["track"]), summary["detection"]["frames"]) == ([1, 2], 20)


def test_output_powers_compare_at_equal_gain():
    """MVDR is by definition the least power at unit gain, though its weights may be scaled up."""
    changes = {"pulses": 100, "link.truth": False, "compare": ["smi", "conventional"]}
    updates = run_scenario("paper", SMALL | changes).updates
    for update in updates:
        update.sinr_db = None
    _, smi, conventional = updates
    scale = 10 * conventional.output_power / smi.output_power
    smi.output_power, smi.look_gain = scale * smi.output_power, scale * smi.look_gain
    heading, *rows = description.summary_table(summarise(updates))
    assert heading[1] == "output power at equal gain"
    assert min(rows, key=lambda row: float(row[1].split()[0]))[0] == "smi"


def test_the_live_view_says_what_the_front_end_found():
    found = topics.FrontEndSummary(
        burst_frames=3, repaired_frames=2, hit_share=0.04, clipped_frames=1, clipped_share=0.002
    )
    state, console = RunState(), Console(file=io.StringIO(), width=120)
    state.take(topics.Status(state="running", so_far=summary_of([], front_end=found)))
    console.print(live_view(state, 120))
    live = console.file.getvalue()
    assert "bursts in 3 frames, 4% of the samples hit, 2 repaired, 1 no better" in live
    assert "ADC clipping: in 1 frame, 0.2% of the samples, only in bursts" in live
