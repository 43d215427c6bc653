"""Stand-ins for the nodes of a release, which say to a real node what those once said.

A message is its list of frames. Only plain sockets, msgpack and HTTP are used.
"""

import asyncio
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import aiohttp
import msgpack
import zmq

from tests.support import Node, free_address, scenario_file, sets

SCENES = {
    "0.1": {
        "pulses": 40,
        "array.tx.elements": 2,
        "array.rx.elements": 2,
        "interferers": [{"angle_deg": 40, "inr_db": 20, "rate_deg_s": 5}],
        "jammers": [{"angle_deg": -20, "inr_db": 10}],
        "errors": {"channel_gain_db": 1},
        "waveform": {"kind": "phase-codes", "samples": 8},
        "dsp": {"window": 20, "update_every": 20},
        "beamformer": {"method": "chebyshev", "mismatch_tx": 0.01, "mismatch_rx": 0.01},
        "compare": ["lsmi"],
        "link.pulses_per_message": 20,
    },
    "0.2": {
        "name": "yard",
        "seed": 3,
        "pulses": 96,
        "prf_hz": 5000,
        "radar": {
            "carrier_ghz": 77,
            "gates": 12,
            "gate_m": 0.5,
            "first_gate_m": 4,
            "frame_pulses": 16,
            "frame_period_s": 0.05,
            "multiplex": "tdm",
        },
        "array": {"tx": {"positions": [0, 2]}, "rx": {"elements": 4}},
        "errors": {"gain_db": 0.3, "phase_deg": 3},
        "targets": [
            {"range_m": 5, "velocity_m_s": 0.6, "angle_deg": 12, "snr_db": 12},
            {"range_m": 8.5, "velocity_m_s": -2, "angle_deg": -20, "snr_db": 6},
        ],
        "jammers": [{"angle_deg": -55, "inr_db": 15}],
        "detect": {},
        "track": {},
        "beams": [{"range_m": 5, "angle_deg": 12}, {"follow": "strongest"}],
        "beamformer": {"method": "chebyshev", "mismatch_tx": 0.01, "mismatch_rx": 0.01},
        "link.pulses_per_message": 16,
    },
}
STEERED_AFTER, CHANGES = 32, {"beams.0.angle_deg": 14}  # in release 0.2's scene
DISPLAYS = "spectrum", "doppler", "maps", "truth"
PATIENCE_MS = 120_000


def fields(frame):
    return msgpack.unpackb(frame)


@contextmanager
def plain_socket(kind):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.rcvtimeo, socket.linger = PATIENCE_MS, 0
        yield socket


@contextmanager
def running(*arguments):
    node = Node(*arguments)
    try:
        yield node
    finally:
        node.kill()


def as_dsp(scene, requests):
    """Fetch a run from `mimobeam sim`. Returns all that it said, by type."""
    address, heard = free_address(), {}

    def ask(socket, request, until):
        socket.send(requests[request])
        while True:
            frames = socket.recv_multipart()
            heard.setdefault(kind := fields(frames[0])["type"], []).append(frames)
            if kind == until:
                return

    with (
        tempfile.TemporaryDirectory() as folder,
        running("sim", *_scenario(scene, folder), "--bind", address, "--pace", "max") as source,
        plain_socket(zmq.DEALER) as first,
        plain_socket(zmq.DEALER) as second,
    ):
        first.connect(address)
        second.connect(address)
        ask(first, "hello", until="start")
        ask(first, "ping", until="alive")
        requests = requests | {"other": msgpack.packb(fields(requests["hello"]) | {"node": "b"})}
        ask(second, "other", until="refusal")
        ask(first, "ack", until="end")
        first.send(requests["bye"])
        source.finish()
    return heard


def _scenario(scene, folder):
    """A scene without a radar is a set of changes to the paper's."""
    return [scenario_file(Path(folder), scene)] if "radar" in scene else ["paper", *sets(scene)]


def as_source(said, commands=(), *options):
    """Serve a run to `mimobeam dsp`, and send it each command after the pulse that is its key.

    Returns its first request of each type, all that it published, its replies and its JSON lines.
    """
    heard, monitor_address = SimpleNamespace(requests={}, published={}, replies=[]), free_address()
    start, alive = said["start"][0], fields(said["alive"][0][0])
    with plain_socket(zmq.ROUTER) as source, plain_socket(zmq.XSUB) as monitor:
        source.bind("tcp://127.0.0.1:*")
        monitor.connect(monitor_address)
        monitor.send(b"\x01")
        peer, sent = None, None

        def serve_until(condition):
            nonlocal peer
            while not condition():
                ready, _, _ = zmq.select([source, monitor], [], [], PATIENCE_MS / 1000)
                assert ready, node.err
                if source in ready:
                    peer, request = source.recv_multipart()
                    heard.requests.setdefault(kind := fields(request)["type"], request)
                    if kind == "ping":
                        answer = alive | {"next": sent, "echo": fields(request).get("echo")}
                        source.send_multipart([peer, msgpack.packb(answer)])
                if monitor in ready:
                    topic, message = monitor.recv_multipart()
                    heard.published.setdefault(topic.decode(), []).append(message)

        def steer(command):
            topic = f"reply.{fields(command)['token']}"
            serve_until(lambda: sent in [fields(m)["pulse"] for m in published.get("update", ())])
            monitor.send(command)
            serve_until(lambda: topic in published)
            heard.replies += published.pop(topic)

        published, requests = heard.published, heard.requests
        options += ("--publish", monitor_address, "--json", *["--control"] * bool(commands))
        with running("dsp", "--connect", source.last_endpoint.decode(), *options) as node:
            serve_until(lambda: "status" in published and "hello" in requests)  # it has both peers
            source.send_multipart([peer, *start])
            sent = 0
            serve_until(lambda: "ack" in requests)
            for frames in said["block"]:
                source.send_multipart([peer, *frames])
                sent += fields(frames[0])["count"]
                if sent in commands:
                    steer(commands[sent])
            displays = DISPLAYS if "radar" in fields(start[0])["settings"] else ["spectrum"]
            serve_until(lambda: "ping" in requests and published.keys() >= set(displays))
            source.send_multipart([peer, *said["end"][0]])
            serve_until(lambda: "bye" in requests and "end" in published)
            heard.lines = node.finish().out
    return heard


@contextmanager
def as_publisher(published, reply=None):
    """Yields a node's `address`, the commands that it gets as `requests`, and `end`.

    It publishes its run once a monitor has come, except for the end, which waits for `end.set()`.
    Every command gets the same reply.
    """
    node = SimpleNamespace(requests=[], end=threading.Event())
    leaving = threading.Event()

    def publish(topics):
        for topic in topics:
            for message in published[topic]:
                socket.send_multipart([topic.encode(), message])

    def serve():
        waiting, begun, ended = {b"run", b"update", b"end"}, False, False
        while not leaving.is_set():
            if socket.poll(10):
                message = socket.recv()
                if message[0] == 1:
                    waiting = {topic for topic in waiting if not topic.startswith(message[1:])}
                elif message[0] != 0:
                    node.requests.append(message)
                    socket.send_multipart([f"reply.{fields(message)['token']}".encode(), reply])
            elif not (waiting or begun):
                begun = True
                publish(["run", *(topic for topic in published if topic not in ("run", "end"))])
            elif begun and node.end.is_set() and not ended:
                ended = True
                publish(["end"])

    with plain_socket(zmq.XPUB) as socket:
        socket.bind("tcp://127.0.0.1:*")
        node.address = socket.last_endpoint.decode()
        (thread := threading.Thread(target=serve)).start()
        try:
            yield node
        finally:
            leaving.set()
            thread.join()


def as_browser(messages, files):
    """What each route of `mimobeam monitor --web` gives, while a release's node publishes."""

    async def live(session, route):
        """All that it has said by the end of the run."""
        frame = {}
        async with session.ws_connect(route) as stream:
            while str(frame.get("state")).lower() != "ended":
                news = await stream.receive_json()
                frame |= {key: value for key, value in news.items() if value or key not in frame}
                if "patterns" in frame and not node.end.is_set():
                    await steer(session)
                    node.end.set()
        return frame

    async def steer(session):
        if "reply" in messages:
            body = {"set": [f"{key}={value}" for key, value in CHANGES.items()]}
            async with session.post("/steer", json=body, headers={"Origin": url}) as answer:
                found["POST /steer"] = await answer.json()

    async def visit():
        async with aiohttp.ClientSession(url) as session:
            await live(session, "/live")
            for route in "/live", "/live?beam=1":  # as a late joiner, who gets it all at once
                found[route] = await live(session, route)
            for name in files:
                async with session.get(f"/{name}") as answer:
                    found[f"/{name}"] = [answer.status, answer.content_type]

    found = {}
    with (
        as_publisher(messages["published"], messages.get("reply")) as node,
        running("monitor", node.address, "--web", 0) as monitor,
    ):
        url = monitor.address("the live page is at").rstrip("/")
        asyncio.run(visit())
    assert "malformed" not in "".join(monitor.err)
    assert [fields(request)["changes"] for request in node.requests] in ([], [CHANGES])
    return outline(found)


def outline(value):
    """Only the first item of a list of lists or tables, and the first two of any other."""
    if isinstance(value, dict):
        return {key: outline(item) for key, item in value.items()}
    if isinstance(value, list):
        nested = value and isinstance(value[0], list | dict)
        return [outline(item) for item in value[: 1 if nested else 2]]
    return value[:40] if isinstance(value, str) else value
