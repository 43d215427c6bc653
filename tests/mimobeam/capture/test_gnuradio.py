"""A stand-in for GNU Radio's ZMQ sinks, which bind and send raw complex64 items."""

import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import zmq

from beamformer import InputError
from mimobeam import Recording
from mimobeam.capture.live.gnuradio import receive_snapshots
from mimobeam.settings.capture import Capture
from tests.mimobeam.capture.layouts import gated, scenario, scene
from tests.support import sets, until

ROWS = gated(scene()).astype("<c8")


@pytest.fixture
def attach(start, tmp_path):
    context = zmq.Context()
    context.sndtimeo = context.rcvtimeo = 60_000

    def attach(sink, more="", *arguments):
        socket = context.socket(zmq.XPUB if sink == "pub" else zmq.PUSH)
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        capture = (
            f"format = 'gnuradio'\naddress = 'tcp://127.0.0.1:{port}'\nsink = '{sink}'\n{more}"
        )
        chain = start("run", scenario(tmp_path, capture), "--json", *arguments)
        if sink == "pub":
            socket.recv()
        return socket, chain

    yield attach
    context.destroy(0)


@pytest.mark.parametrize(("sink", "key"), [("push", []), ("pub", []), ("pub", [b"radar"])])
def test_vectors_arrive_whole_and_junk_is_dropped(attach, tmp_path, sink, key):
    socket, chain = attach(
        sink, "key = 'radar'" * len(key), "--pulses", 192, "--record", tmp_path / "a.mcap"
    )
    for rows in np.split(ROWS, [1, 8, 100]):
        socket.send_multipart([*key, rows.tobytes()])
        socket.send_multipart([*key, b"junk"])
    chain.finish().says("malformed")
    assert np.array_equal(Recording(tmp_path / "a.mcap").load().snapshots, ROWS)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (struct.pack("<HBQQ", 0x5FF0, 1, 0, 0) + ROWS.tobytes(), "Pass Tags"),
        (ROWS.tobytes()[:-8], "vector length to 8"),
        (ROWS.real[:3].tobytes(), "must be complex64"),
        (gated(scene())[:2].tobytes(), "complex128.*must be complex64"),
        (ROWS.astype("<c16").tobytes(), "complex128.*must be complex64"),
        (ROWS.round().astype("<c16").tobytes(), "complex128.*must be complex64"),
        (ROWS.view("<f4").astype("<i2").tobytes(), "integers.*must be complex64"),
    ],
    ids=["tags", "length", "floats", "doubles", "widened", "whole", "shorts"],
)
def test_a_sink_that_is_set_up_wrongly_is_refused(message, cause):
    with pytest.raises(InputError, match=cause):
        first_block(message)


@pytest.mark.parametrize("scale", [0, 1e-12, 1e9, 1j, np.nan])
def test_complex64_of_any_level_is_taken(scale):
    rows = (ROWS.real * scale).astype("<c8")
    assert np.array_equal(first_block(rows.tobytes()), rows, equal_nan=True)


def test_a_refusal_ends_the_run(attach):
    socket, chain = attach("push")
    socket.send(ROWS.astype("<c16").tobytes())
    chain.finish(2).says("complex64")


def first_block(message):
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink, ThreadPoolExecutor() as pool:
        address = f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"
        pool.submit(sink.send, message)
        with closing(receive_snapshots(Capture(format="gnuradio", address=address), 8)) as blocks:
            return next(blocks)


def test_a_source_that_cannot_be_slowed_has_its_drops_counted(attach):
    socket, chain = attach("pub", "", *sets({"dsp.update_every": 1}))
    flood = np.tile(ROWS, (100, 1)).tobytes()
    until(lambda: socket.send(flood) or any("has dropped" in line for line in chain.err))
    chain.process.terminate()
    assert chain.finish().summary["lost_pulses"] > 0
