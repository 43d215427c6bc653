"""Whatever arrives is decoded, or dropped and counted."""

from contextlib import suppress

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from dsp import Detections
from dsp.beams.score import Scorer
from dsp.points import POINT_DTYPE
from mimobeam import load_scenario, run_scenario, subscribe
from mimobeam.monitor.page_state import Cursor, PageState
from mimobeam.nodes.dsp.checkpoint import Checkpoint
from mimobeam.nodes.pipeline.statistics import BeamStatistics
from mimobeam.wire import link, results, topics
from mimobeam.wire.codec import MalformedError, pack, unpack_versioned
from mimobeam.wire.truth import TruthCodec
from sim import Simulator
from tests.fuzzing import edited_bytes, edited_tree
from tests.support import SMALL

SCENARIO = load_scenario(
    "jammer", SMALL | {"pulses": 300, "compare": [], "waveform.kind": "phase-codes"}
)
RESULT = run_scenario(SCENARIO)
RESULT.updates[0].run = "r"
START = link.Start(run="r", settings=SCENARIO.table(), first=0, next=0, credit=9, checkpoint=b"")
BLOCK = link.Block(run="r", first=0, count=300, lost=0, emitted_at=1.0, late_s=None)
END = link.End(run="r", next=300, lost=0, complete=True)
JUNK = [
    b"",
    b"\xc1",
    b"\x91" * 5000,
    b"\xdd\xff\xff\xff\xff",
    msgpack.packb({"version": 2, "type": "ping"}),
]


def damaged(payload):
    return edited_bytes(payload) | edited_tree(msgpack.unpackb(payload)).map(msgpack.packb)


@given(
    st.sampled_from(
        [START, BLOCK, END, link.Hello(node="n"), link.Ack(received=1, keep=0, checkpoint=b"")]
    ).flatmap(lambda m: damaged(m.encode()))
)
def test_link_messages(payload):
    with suppress(MalformedError):
        message = link.decode(payload, link.TO_DSP | link.TO_SOURCE)
        assert type(link.decode(message.encode(), link.TO_DSP | link.TO_SOURCE)) is type(message)


@given(damaged(TruthCodec(SCENARIO.array).encode(next(iter(Simulator(SCENARIO))).truth)))
def test_truth_that_decodes_can_be_scored(payload):
    with suppress(MalformedError):
        truth = TruthCodec(SCENARIO.array).decode(payload, 300)
        sinr_db = truth and Scorer(truth).sinr_db(RESULT.weights[0])
        assert sinr_db is None or np.isfinite(sinr_db)


def test_an_update_is_sent_with_exactly_the_keys_of_its_schema():
    assert list(results.scalars(RESULT.updates[0])) == ["type", "version", *results.SCALAR_KEYS]


def checkpoint():
    processor, statistics = SCENARIO.processor(), BeamStatistics()
    statistics.add(RESULT.updates)
    list(processor.feed(RESULT.snapshots))
    return Checkpoint.packed(300, "s", None, None, processor.memory(), statistics, None)


@given(damaged(checkpoint()))
def test_checkpoints_that_decode_can_be_summarised(payload):
    with suppress(MalformedError):
        statistics, found = BeamStatistics(), Checkpoint.unpacked(payload)
        if found:
            found.restore(statistics, None)
            assert all(len(w) == 12 for by in found.memory(1, 12).good_weights for w in by.values())
        assert all(summary.updates >= 0 for summary in statistics.summaries())


FOUND = Detections(3, 256, 0.1, np.ones(2, POINT_DTYPE), np.array([-40.0]), run="r")


@given(damaged(pack(results.frame_fields(FOUND))))
def test_detections_that_decode_can_be_sent_again(payload):
    with suppress(MalformedError):
        found = results.decode_detections(unpack_versioned(payload))
        again = results.decode_detections(unpack_versioned(pack(results.frame_fields(found))))
        assert again.points.tobytes() == found.points.tobytes()


@given(
    damaged(results.encode_update(RESULT.updates[0])),
    damaged(topics.RunStarted(run="r", settings=SCENARIO.table()).encode()),
)
def test_what_a_monitor_decodes_it_can_show(update, run):
    sound_run = topics.RunStarted(run="r", settings=SCENARIO.table())
    with suppress(MalformedError):
        assert (
            show(sound_run, results.decode_update(unpack_versioned(update)))["state"] == "waiting"
        )
    with suppress(MalformedError):
        odd_run = topics.RunStarted.decode(unpack_versioned(run))
        assert show(odd_run, RESULT.updates[0])["state"] == "waiting"


def show(*events):
    page = PageState()
    for event in events:
        page.take(event)
    return page.frame(Cursor())


@pytest.fixture
def socket_of():
    context = zmq.Context()
    context.rcvtimeo = 60_000
    yield context.socket
    context.destroy(0)


def test_a_source_outlives_junk(start, socket_of):
    source = start("sim", "paper", "--bind", "127.0.0.1:*", "--pulses", 300)
    peer = socket_of(zmq.DEALER)
    peer.connect(source.address())
    for frames in [*([junk] for junk in JUNK), [b"two", b"frames"], [link.Ping().encode()]]:
        peer.send_multipart(frames)
    peer.recv()
    assert start("dsp", "--connect", source.address(), "--json").finish().summary["pulses"] == 300
    source.finish().says("dropped 6 malformed")


def test_a_dsp_node_outlives_junk(start, socket_of):
    source = socket_of(zmq.ROUTER)
    port = source.bind_to_random_port("tcp://127.0.0.1")
    node = start("dsp", "--connect", port, "--json")
    peer = source.recv_multipart()[0]
    rows = RESULT.snapshots.tobytes()
    messages = [
        [START.model_copy(update={"settings": {"array": 3}}).encode()],
        [START.model_copy(update={"checkpoint": b"\x01"}).encode()],
        [START.encode()],
        *([junk] for junk in JUNK),
        [BLOCK.encode()],
        [BLOCK.encode(), rows[:-16], b""],
        [BLOCK.encode(), rows, b"\x01"],
        [BLOCK.encode(), rows, b""],
        [END.encode()],
    ]
    for frames in messages:
        source.send_multipart([peer, *frames])
    summary = node.finish().summary
    assert (summary["pulses"], summary["updates"], summary["malformed_messages"]) == (300, 3, 10)


def test_a_block_that_is_always_malformed_ends_the_run(start, socket_of):
    source = socket_of(zmq.ROUTER)
    node = start("dsp", "--connect", source.bind_to_random_port("tcp://127.0.0.1"), "--json")
    peer = source.recv_multipart()[0]
    source.send_multipart([peer, START.encode()])
    for _ in range(5):
        source.send_multipart([peer, BLOCK.encode(), b"short", b""])
    node.finish(1).says("pulse 0 cannot be read")


def test_a_subscriber_outlives_junk(socket_of):
    publisher = socket_of(zmq.XPUB)
    with subscribe(str(publisher.bind_to_random_port("tcp://127.0.0.1"))) as updates:
        while publisher.recv() != b"\x01update":
            pass
        for junk in JUNK:
            publisher.send_multipart([b"update", junk])
        fields = msgpack.unpackb(results.encode_update(RESULT.updates[0]))
        publisher.send_multipart([b"update", msgpack.packb(fields | {"from_the_future": 1})])
        assert np.array_equal(next(updates).weights, RESULT.weights[0])
