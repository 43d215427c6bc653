"""A sender of our own on loopback, against the file of the same bytes."""

import logging
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mimobeam
from beamformer import InputError
from mimobeam.capture.live.dca1000 import udp_address
from tests.mimobeam.capture import layouts
from tests.mimobeam.capture.card import datagrams, poor_network, touched
from tests.support import scenario_file, until

PULSE, FRAME = 1024, 16 * 1024  # bytes
STREAM = layouts.dca1000(np.concatenate([layouts.scene()] * 3), 2)
PULSES, PACKETS = len(STREAM) // PULSE, datagrams(STREAM)
LOST = {40, 41, 135, 290}  # 1%; packet 135 spans two frames


@pytest.fixture
def tables(tmp_path):
    """The scenarios of the file and of the live card."""
    (tmp_path / "radar.cfg").write_text(layouts.sdk_config(swap=0))
    (tmp_path / "adc.bin").write_bytes(STREAM)
    keys = {"config": str(tmp_path / "radar.cfg"), "board": "iwr1843", "format": "dca1000"}
    sources = {"file": str(tmp_path / "adc.bin")}, {"address": "udp://127.0.0.1:*"}
    return [{"capture": keys | source, "pulses": PULSES, "detect": {}} for source in sources]


def send(packets, port):
    """No faster than the socket is emptied, so that the only losses are the ones we choose."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as card:
        for number, packet in enumerate(packets):
            card.sendto(packet, ("127.0.0.1", port))
            if number % 32 == 0:
                until(lambda: not unread(port))
        card.setblocking(False)
        with pytest.raises(BlockingIOError):  # nothing has been sent back
            card.recv(1)


def unread(port):
    try:
        with open("/proc/net/udp") as table:  # noqa: PTH123
            return any(
                re.search(f"0100007F:{port:04X} .*:0*[1-9A-F]\\w* 00:", row) for row in table
            )
    except OSError:  # other systems grant a buffer that holds the whole test
        return False


def heard(caplog, work, packets):
    caplog.set_level(logging.INFO, "mimobeam")

    def card():
        send(packets, int(until(lambda: re.search(r"udp://127.0.0.1:(\d+)", caplog.text), 30)[1]))

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(card)
        result = work()
        sending.result()
    return result


def test_untouched_frames_give_the_files_own_points(tables, caplog):
    stored = mimobeam.detect(tables[0])
    packets = [b"stray", *poor_network(PACKETS, LOST)]
    live = heard(caplog, lambda: mimobeam.detect(tables[1]), packets)
    whole = ~np.isin(stored["frame"], list(touched(LOST, FRAME)))
    assert 100 < whole.sum() < len(stored)
    assert live.tobytes() == stored[whole].tobytes()
    until(lambda: "4 packets lost; 1 ignored" in caplog.text, 10)
    assert not any(thread.name == "dca1000" for thread in threading.enumerate())


@pytest.mark.parametrize("keys", [{}, {"remove_clutter": True}])
def test_one_gate_is_the_files_too_and_a_wrong_layout_is_named(tables, caplog, keys):
    keys = keys | {"range_bin": layouts.BIN, "reordered": True}
    stored, live = (
        mimobeam.load_scenario({"capture": table["capture"] | keys, "pulses": 100})
        for table in tables
    )
    blocks = heard(caplog, lambda: layouts.stream(live), PACKETS[:90])
    assert "capture.reordered = false" in caplog.text
    snapshots = np.concatenate([block.snapshots for block in blocks])
    assert np.array_equal(snapshots, layouts.cube_of(stored)[:100])


def test_a_run_counts_the_lost_pulses_flags_their_frames_and_stops_when_told(
    tables, tmp_path, start
):
    chain = start("run", scenario_file(tmp_path, tables[1] | {"pulses": 10**6}), "--json")
    send(poor_network(PACKETS, LOST), int(chain.says("listening").rpartition(":")[2]))
    chain.says("4 packets lost")
    until(lambda: sum('"detections"' in line for line in list(chain.out)) == PULSES // 16)
    chain.process.terminate()
    summary = chain.finish().summary
    assert summary["lost_pulses"] == len(touched(LOST, PULSE))
    assert summary["detection"]["faulty_frames"] == len(touched(LOST, FRAME))


@pytest.mark.parametrize(
    "address", ["card.local:4098", "tcp://127.0.0.1:1", "1.2.3.4", "70000", ""]
)
def test_a_bad_address_is_refused_with_the_usual_one(address):
    with pytest.raises(InputError, match=r"192\.168\.33\.30:4098"):
        udp_address(address)


def test_a_port_in_use_is_refused(tables):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as recorder:
        recorder.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no other recorder"):
            mimobeam.detect(tables[1], {"capture.address": str(recorder.getsockname()[1])})
