"""Commands to a live run: their stamps, their record, and each guard."""

from operator import attrgetter

import numpy as np
import pytest
import zmq

from beamformer import InputError
from dsp.beams.following import Pointing
from mimobeam import Recording, load_scenario, run_scenario, steer
from mimobeam.nodes.dsp.steering import BURST, Steering
from mimobeam.settings.steering import spelt_out, steered
from mimobeam.wire.codec import unpack_versioned
from mimobeam.wire.control import Reply, Request, reply_topic
from mimobeam.wire.keys import make_keys
from mimobeam.wire.network import Network
from mimobeam.wire.publisher import Publisher
from tests.support import RADAR, free_address, scenario_file, sets, succeed, until

ENDLESS = "--pulses", 10**7
SCENARIO = load_scenario(RADAR)
POINTINGS = [Pointing(10, 12.0), Pointing(21, -19.5, following="tracking", track=2)]


def test_a_steered_run_whose_node_is_killed_verifies_on_replay(start, tmp_path):
    still = {"targets": [target | {"velocity_m_s": 0.3} for target in RADAR["targets"]]}
    scenario, path, address = (
        scenario_file(tmp_path, RADAR | still),
        tmp_path / "a.mcap",
        free_address(),
    )
    source = start("sim", scenario, "--bind", "127.0.0.1:*", *ENDLESS)
    command = "dsp", "--connect", source.address(), "--publish", address, "--control", "--json"
    node = start(*command, "--record", path)
    node.prints(40)
    turned = steer(address, {"beams.0.angle_deg": 30, "beamformer.method": "lsmi"}, timeout=60)
    with pytest.raises(InputError, match=r"beams\.0\.gate = 99 is beyond"):
        steer(address, {"beams.0.angle_deg": 0, "beams.0.gate": 99})
    node.prints(20)
    loosened = steer(address, {"detect.pfa": 1e-3, "dsp.training": "window"})
    node.kill()
    node = start(*command, "--record", path)
    odd = {"beams.1.gate": 3, "beams.1.elevation_deg": 20, "beams.1.doppler_hz": 1e9}
    said, warned = attrgetter("stdout", "stderr")(
        succeed("steer", address, *sets(odd), "--timeout", 60)
    )
    assert "horizontal line" in warned and "beyond the ±7500 Hz" in warned
    node.prints(20)
    source.process.terminate()
    assert node.finish().summary["commands"] == 3

    result, held = Recording(path).load(), int(said.split()[-1])
    assert [command.pulse for command in result.commands] == [turned, loosened, held]
    for update in result.updates:
        assert update.method == ("lsmi" if update.pulse >= turned else "chebyshev")
        if update.beam == 0:
            assert update.look_deg == (30 if update.pulse >= turned else 12)
        else:
            assert (update.following is None and update.gate == 3) == (update.pulse >= held)
    assert len(result.weights) == len(result.cube) // 32
    assert "bit for bit" in succeed("replay", path, "--verify").stderr
    assert np.array_equal(run_scenario(path).beam_weights, result.beam_weights)
    assert {u.method for u in run_scenario(path, {"beamformer.method": "smi"}).updates} == {"smi"}


def command(changes, scenario=SCENARIO, pointings=POINTINGS):
    return steered(scenario, spelt_out(changes, scenario, pointings, {1, 2}))


def test_a_beam_that_is_pointed_by_hand_stops_following_and_keeps_its_gate():
    beam = command({"beams[1].angle_deg": 5}).beams[1]
    assert (beam.follow, beam.gate, beam.angle_deg) == (None, 21, 5)
    assert command({"dsp.look_deg": 7}).beams[0].angle_deg == 7
    assert command({"beams.0.gate": 4}).beams[0].range_m is None


def test_the_look_direction_replaces_a_schedule():
    scenario = load_scenario("paper", {"dsp.look_waypoints": [{"time_s": 1, "angle_deg": 9}]})
    assert command({"dsp.look_deg": -4}, scenario, POINTINGS[:1]).dsp.look_at(2.0) == -4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dsp.window": 10}, "cannot be steered"),
        ({"capture.file": "a.npy"}, "cannot be steered"),
        ({"beams.2.gate": 1}, "there is no beam 2"),
        ({"beams.0.follow": 7}, "no confirmed track 7; there are: 1, 2"),
        ({"beamformer.method": "os.system"}, "unknown method"),
        ({"beamformer.loading": 1}, "not an argument of chebyshev"),
        ({"detect.pfa": 2}, "detect.pfa = 2"),
        ({"beams.0.angle_deg": float("nan")}, "angle_deg"),
        ({"dsp.look_deg": 100}, "^dsp.look_deg = 100"),
        ({"dsp.look_deg": 1, "beams.0.angle_deg": 2}, "give one"),
        ({}, "changes nothing"),
    ],
)
def test_a_bad_command_is_refused_with_its_reason(changes, message):
    with pytest.raises(InputError, match=message):
        command(changes)


def answers(payloads, *, control=True, node_keys=None, keys=None):
    """What a node without a run says to these changes."""
    with Network(node_keys) as own, Network(keys) as other:
        publisher = Publisher(own, "127.0.0.1:*")
        steering, socket = (
            Steering(publisher, None, control),
            other.connect(zmq.XSUB, publisher.address),
        )
        socket.send(b"\x01" + reply_topic("t"))
        for changes in payloads:
            socket.send(Request(token="t", changes=changes).encode())

        def reply():
            until(lambda: publisher.serve() or steering.serve(None) or socket.poll(0))
            return Reply.decode(unpack_versioned(socket.recv_multipart()[1])).refusal

        return [reply() for _ in payloads]


LOOK = {"dsp.look_deg": 1}


def test_without_control_nothing_can_be_steered():
    assert "--control" in answers([LOOK], control=False)[0]


def test_a_monitors_key_is_not_enough(tmp_path):
    make_keys(tmp_path)
    assert (
        "may only watch"
        in answers([LOOK], node_keys=tmp_path / "dsp", keys=tmp_path / "monitor")[0]
    )
    assert "has no run" in answers([LOOK], node_keys=tmp_path / "dsp", keys=tmp_path / "steer")[0]


def test_beyond_loopback_control_needs_keys(monkeypatch):
    monkeypatch.setattr("mimobeam.wire.publisher.is_local", lambda address: False)
    with pytest.raises(InputError, match="--insecure is not enough"):
        answers([LOOK])


def test_commands_have_a_size_and_a_rate_limit():
    huge = {"beamformer.method": "x" * 20_000}
    assert "over the limit of 16 KiB" in answers([huge])[0]
    with pytest.raises(InputError, match="over the limit of 16 KiB"):
        steer(free_address(), huge)
    refusals = answers([LOOK] * 10 * BURST)
    assert BURST <= sum("has no run" in text for text in refusals) < 5 * BURST
    assert any("rate limit" in text for text in refusals)


def test_a_beam_that_stops_following_keeps_its_doppler_unless_it_leaves_its_target():
    pointings = [POINTINGS[0], POINTINGS[1]._replace(doppler_hz=-1027.0)]
    window = load_scenario(RADAR, {"dsp.training": "window"})
    for changes, scenario, doppler_hz in (
        ({"beams.1.follow": None}, window, -1027),
        ({"beams.1.follow": None}, SCENARIO, -1027),
        ({"beams.1.angle_deg": -18}, window, -1027),
        ({"beams.1.angle_deg": 40}, SCENARIO, None),
        ({"beams.1.gate": 3}, window, None),
    ):
        beam = command(changes, scenario, pointings).beams[1]
        assert (beam.follow, beam.doppler_hz) == (None, doppler_hz)
