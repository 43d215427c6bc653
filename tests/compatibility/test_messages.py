"""Today's nodes against what the nodes of each release said, byte for byte.

Points, tracks and the beams that follow them may be corrected, so only their form is held.
"""

import json

import numpy as np
import pytest

from mimobeam import Detections, Tracks, Update, steer, subscribe
from tests.compatibility import peers
from tests.compatibility.peers import fields
from tests.compatibility.releases import RELEASES, golden

VARYING = {
    *("run", "node", "emitted_at", "checkpoint", "credit", "credit_bytes", "token"),
    *("pulses_per_s", "solve_s", "mean_solve_s", "iterations", "mean_iterations"),
}
ANY_ECHO = {"echo": None}  # which ping comes first is a matter of timing
each_release = pytest.mark.parametrize("release", RELEASES)


def assert_holds(new, old, where=""):
    """`new` has all that `old` has, to rounding. Readers ignore any further key."""
    if isinstance(old, dict) and "shape" in old:
        assert (new["dtype"], new["shape"]) == (old["dtype"], old["shape"]), where
        values = (np.frombuffer(array["data"], old["dtype"]) for array in (new, old))
        np.testing.assert_allclose(*values, rtol=1e-6, atol=1e-7, err_msg=where)
    elif isinstance(old, dict):
        assert not old.keys() - new.keys(), where
        for key, value in old.items():
            if key in VARYING:
                assert type(new[key]) is type(value), f"{where}.{key}"
            elif key == "settings":  # a release refuses a key that it does not know
                assert new[key] == value
            else:
                assert_holds(new[key], value, f"{where}.{key}")
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_holds(new_item, old_item, where)
    else:
        assert new == (pytest.approx(old, rel=1e-5) if isinstance(old, float) else old), where


def assert_same_form(new, old, where=""):
    """`new` has every key that `old` has, with a value of the same type."""
    if isinstance(old, dict) and "shape" in old:
        assert (new["dtype"], len(new["shape"])) == (old["dtype"], len(old["shape"])), where
    elif isinstance(old, dict):
        assert not old.keys() - new.keys(), where
        for key, value in old.items():
            assert_same_form(new[key], value, f"{where}.{key}")
    elif old is not None:
        assert type(new) is type(old), where
        for new_item, old_item in zip(new, old, strict=False) if isinstance(old, list) else ():
            assert_same_form(new_item, old_item, where)


def unpacked(published):
    return {topic: list(map(fields, messages)) for topic, messages in published.items()}


@each_release
def test_the_source_serves_an_old_dsp_node(release):
    then = golden(release, "messages")
    heard = peers.as_dsp(peers.SCENES[release], then["dsp"])
    for kind, messages in then["source"].items():
        for (header, *frames), (old_header, *old_frames) in zip(heard[kind], messages, strict=True):
            assert_holds(fields(header), fields(old_header), kind)
            assert len(frames) == len(old_frames)
            if frames:
                dtype = fields(old_header).get("dtype", "<c16")
                samples = (np.frombuffer(each[0], dtype) for each in (frames, old_frames))
                np.testing.assert_allclose(
                    *samples, *((1e-11, 0) if dtype == "<c16" else (0, 1e-4))
                )
                assert_holds(fields(frames[1]), fields(old_frames[1]), "truth")


@each_release
def test_the_dsp_node_serves_an_old_source_and_old_monitors_and_takes_old_commands(release):
    old = golden(release, "messages")
    commands = {peers.STEERED_AFTER: old["command"]} if "command" in old else {}
    heard = peers.as_source(old["source"], commands)
    for kind, request in old["dsp"].items():
        assert_holds(fields(heard.requests[kind]) | ANY_ECHO, fields(request) | ANY_ECHO, kind)
    assert_holds(list(map(fields, heard.replies)), [fields(old["reply"]) for _ in commands])

    now, then = unpacked(heard.published), unpacked(old["published"])
    for topic in then.keys() - {"status"}:
        assert_same_form(now[topic][-1], then[topic][-1], topic)
    for place in 0, -1:  # at the start, and as steered
        assert_holds(now["run"][place], then["run"][place], "run")
    assert_holds(now["status"][0], then["status"][0], "status")
    for key in "power_db", "eigenvalues_db":
        assert len(now["spectrum"][0][key]) == len(then["spectrum"][0][key])
    if "truth" in then:
        assert_holds(now["truth"][-1], then["truth"][-1], "truth")

    lines, old_lines = ([json.loads(line) for line in text] for text in (heard.lines, old["json"]))
    assert [line["type"] for line in lines] == [line["type"] for line in old_lines]
    for kind, line in {line["type"]: line for line in old_lines}.items():
        assert_same_form([new for new in lines if new["type"] == kind][-1], line, kind)
    results = [*now["update"], *now.get("detections", ()), *now.get("tracks", ()), *now["end"]]
    old_results = [
        *then["update"],
        *then.get("detections", ()),
        *then.get("tracks", ()),
        *then["end"],
    ]
    assert_holds(results + lines, list(map(settled, old_results + old_lines)))


def settled(result):
    """The part of a result that no correction to the detector or the tracker changes."""
    if result.get("following") or "frame_number" in result:
        keys = "version", "type", "seq", "pulse", "beam", "method", "frame_number", "frame_time_s"
        return {key: result[key] for key in keys if key in result}
    if result.get("detection"):
        own, *following = result["methods"]
        methods = [own, *({"updates": method["updates"]} for method in following)]
        return result | {"methods": methods, "detection": {"frames": result["detection"]["frames"]}}
    return result


@each_release
def test_a_subscription_follows_an_old_dsp_node(release):
    published = golden(release, "messages")["published"]
    with peers.as_publisher(published) as node, subscribe(node.address, timeout=60) as run:
        node.end.set()
        results = list(run)
    sent = unpacked(published)
    updates = [result for result in results if isinstance(result, Update)]
    for update, message in zip(updates, sent["update"], strict=True):
        assert update.weights.tobytes() == message["weights"]["data"]
        scalars = message.keys() - {"type", "version", "weights"}
        assert {key: getattr(update, key) for key in scalars} == {k: message[k] for k in scalars}
    for kind, topic, attribute in (Detections, "detections", "points"), (Tracks, "tracks", "rows"):
        frames = [getattr(result, attribute) for result in results if isinstance(result, kind)]
        for rows, message in zip(frames, sent.get(topic, ()), strict=True):
            columns = {key for key, value in message.items() if isinstance(value, dict)}
            for name in columns - {"jammers_deg"}:
                assert rows[name].tobytes() == message[name]["data"]
    assert run.settings == sent["run"][-1]["settings"]
    assert_holds(run.summary | {"version": 1}, sent["end"][0])


def test_an_old_dsp_node_can_be_steered():
    then = golden("0.2", "messages")
    with peers.as_publisher({}, then["reply"]) as node:
        assert steer(node.address, peers.CHANGES) == peers.STEERED_AFTER + 1
    assert_holds(list(map(fields, node.requests)), [fields(then["command"])])


@each_release
def test_the_page_shows_an_old_dsp_node_at_the_same_routes(release):
    messages, routes = golden(release, "messages"), golden("0.2", "routes")
    files = {route: answer for route, answer in routes.items() if isinstance(answer, list)}
    now = peers.as_browser(messages, [route[1:] for route in files])
    assert {route: now[route] for route in files} == files
    if release == "0.1":
        assert now["/live"]["run"]["methods"] == ["chebyshev", "lsmi"]
    else:
        assert_same_form(now, routes)
        assert now["POST /steer"] == routes["POST /steer"]
