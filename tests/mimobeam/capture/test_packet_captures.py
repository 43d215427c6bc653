"""A capture of a DCA1000's packets gives the cube that its raw file gives."""

import tracemalloc
from contextlib import suppress
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mimobeam
from beamformer import InputError
from tests.fuzzing import edited_bytes
from tests.mimobeam.capture import layouts
from tests.mimobeam.capture.card import datagrams, poor_network, touched
from tests.mimobeam.capture.layouts import assert_same, compressed, cube_of, resolved
from tests.mimobeam.capture.sniffer import ARP, LINKS, framed, pcap, pcapng
from tests.mimobeam.capture.test_raw_files import CUBE, DATA, PULSE_BYTES, SDK, with_headers

SENT = datagrams(DATA)
FRAMES = [framed(datagram) for datagram in SENT]
GATES = compressed(CUBE)


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("pcap"), count()
    (folder / "radar.cfg").write_text(SDK)

    def write(*files, **keys):
        paths = [folder / f"{next(numbers)}.bin" for _ in files]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data)
        return {"file": list(map(str, paths)), "config": str(folder / "radar.cfg")} | keys

    return write


def check(keys, clock, pulses=None):
    """The radar's pulses `clock` are delivered, and hold the scene's `pulses`."""
    blocks = layouts.stream(resolved(keys))
    assert [b.first + b.lost + row for b in blocks for row in range(len(b))] == list(clock)
    assert_same(np.concatenate([b.snapshots for b in blocks]), GATES[list(pulses or clock)])


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("writer", "options"),
    [
        (pcap, {}),
        (pcap, {"order": ">", "nanoseconds": True}),
        (pcapng, {}),
        (pcapng, {"order": ">", "simple": True}),
    ],
)
def test_every_format_and_link(capture, caplog, link, writer, options):
    frames = [framed(datagram, link) + b"tail" for datagram in SENT]
    check(capture(writer(frames, LINKS[link][0], **options)), range(192))
    assert not caplog.text


def test_sections_and_files_follow_one_another(capture):
    cooked = [framed(datagram, "cooked", options=bytes(8)) for datagram in SENT[40:90]]
    sections = pcapng(FRAMES[:40]) + pcapng(cooked, 113, ">")
    check(capture(sections, pcap(FRAMES[90:])), range(192))


@settings(max_examples=20)
@given(
    lost=st.sets(st.integers(0, 130), max_size=6),
    seed=st.integers(0, 99),
    writer=st.sampled_from([pcap, pcapng]),
    headers=st.booleans(),
)
def test_a_poor_and_busy_network_shifts_nothing(capture, lost, seed, writer, headers):
    rng, frames = np.random.default_rng(seed), []
    for datagram in poor_network(datagrams(with_headers(DATA) if headers else DATA), lost, seed):
        noise = rng.bytes(rng.integers(1400))
        others = ARP, framed(noise, port=4096), framed(datagram, protocol=6), framed(datagram)
        frames += [framed(datagram), *(other for other in others if rng.random() < 0.2)]
    clock = sorted(set(range(192)) - touched(lost, PULSE_BYTES + 128 * headers))
    check(capture(writer(frames)), clock)


@pytest.mark.parametrize("headers", [False, True])
def test_a_stream_under_way_is_joined_at_its_next_frame(capture, caplog, headers):
    data = with_headers(DATA) if headers else DATA
    sent = datagrams(data, first_number=10**6, first_byte=len(data) * 7000)
    check(capture(pcap(map(framed, sent[15:]))), range(160), range(32, 192))
    assert "from the next whole frame" in caplog.text
    assert "lacks" not in caplog.text


def test_a_restart_of_the_card_begins_a_new_frame(capture, caplog):
    keys = capture(pcap(FRAMES[:30] + FRAMES))  # 30 packets hold 42 pulses
    check(keys, [*range(42), *range(48, 240)], [*range(42), *range(192)])
    assert "1 restart of the card" in caplog.text


@pytest.mark.parametrize("writer", [pcap, pcapng])
def test_a_cut_file_gives_its_whole_frames(capture, caplog, writer):
    check(capture(writer(FRAMES)[:-5000]), range(176))
    assert "is cut short" in caplog.text


def test_a_second_card_and_cut_packets_are_named(capture, caplog):
    other = [framed(d, sender=bytes([10, 0, 0, 2])) for d in datagrams(DATA[::-1])]
    frames = [frame for pair in zip(FRAMES, other, strict=True) for frame in pair]
    frames[100] = frames[100][:200]
    check(capture(pcap(frames)), sorted(set(range(192)) - touched([50], PULSE_BYTES)))
    assert "another, from 10.0.0.2 to 192.168.33.30:4098, is left out" in caplog.text
    assert "kept only the start of 1 packet" in caplog.text
    assert "lacks 1 packet, which costs 2 pulses" in caplog.text


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (pcap(FRAMES, snap=96), {}, "only the start of 136 packets.* snap length"),
        (pcap(FRAMES, snap=48), {}, "only the start of 136 packets.* snap length"),
        (pcap([ARP, framed(bytes(100))] * 20), {}, "no DCA1000's stream among its 40 packets"),
        (pcap([]), {}, "among its 0 packets"),
        (pcap(FRAMES, link=220), {}, "link type 220"),
        (pcap(FRAMES[:9]) + b"\xff" * 99, {}, "damaged at byte 13740"),
        (pcap(FRAMES), {"packet_headers": False}, "is a packet capture; leave the key out"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_is_refused_with_its_cause(capture, data, keys, message):
    with pytest.raises(InputError, match=message):
        resolved(capture(data, **keys))


def test_workers_find_the_points_of_the_raw_file(capture):
    def points(data, workers):
        table = {"capture": capture(data, board="iwr1843")}
        return mimobeam.detect(table, workers=workers)

    expected = points(DATA, 1)
    assert len(expected) >= 36
    assert points(pcapng(FRAMES), 2).tobytes() == expected.tobytes()


def test_memory_does_not_grow_though_no_two_packets_lie_evenly(capture, monkeypatch):
    monkeypatch.setattr("mimobeam.capture.raw.pcap_stream._INDEX_BYTES", 1000)

    def peak_bytes(repeats):
        sent = enumerate(datagrams(DATA * repeats))
        keys = capture(pcap(f for n, d in sent for f in (framed(d), ARP + bytes(n % 9 * 200))))
        tracemalloc.start()
        assert resolved(keys).pulses == 192 * repeats
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(4) + 20_000 > peak_bytes(24)  # a list would take 80 bytes a packet or more


SHORT = [framed(bytes([n + 1, 0, 0, 0, 16 * n, 0, 0, 0, 0, 0]) + DATA[:16]) for n in range(12)]


@given(edited_bytes(pcap(SHORT)) | edited_bytes(pcapng(SHORT)))
def test_a_damaged_capture_is_read_or_refused(capture, data):
    keys = capture(data, config=None, lanes=2, shape=[1, 2, 4, 2])
    with suppress(InputError):
        assert cube_of(resolved(keys)).shape[1:] == (2, 8)
