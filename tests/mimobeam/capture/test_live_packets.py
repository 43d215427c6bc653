"""Reassembly of a DCA1000's stream, without sockets."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimobeam.capture.raw.packets import Framing, Packet, PulseCutter, Reorderer
from tests.mimobeam.capture.card import PAYLOAD, datagrams, poor_network, touched

PULSE, FRAME = 2048, 10
STREAM = np.random.default_rng(0).bytes(600 * PULSE)
PACKETS = datagrams(STREAM)


class Receiver:
    def __init__(self, packets=(), pulse_bytes=PULSE, around=()):
        self.order, self.cutter = Reorderer(), PulseCutter(Framing(pulse_bytes, FRAME, *around))
        self.size, self.pulses = pulse_bytes, {}
        self.hear(packets).pause()

    def hear(self, packets, host="card"):
        for packet in filter(None, (Packet.parse(datagram, host) for datagram in packets)):
            self._cut(self.order.add(packet))
        return self

    def pause(self):
        self._cut(self.order.flush())
        self._keep(self.cutter.flush())
        return self

    def _cut(self, chunks):
        for chunk in chunks:
            self._keep(self.cutter.add(chunk))

    def _keep(self, blocks):
        for clock, data in blocks:
            assert clock > next(reversed(self.pulses), -1)
            assert clock % FRAME + len(data) / self.size <= FRAME
            self.pulses |= pulses(data, self.size, first=clock)


def pulses(stream, size=PULSE, without=(), first=0):
    numbers = (n for n in range(len(stream) // size) if n not in without)
    return {first + n: stream[n * size : (n + 1) * size] for n in numbers}


@settings(max_examples=40)
@given(
    lost=st.sets(st.integers(0, len(PACKETS) - 2), max_size=40),
    size=st.sampled_from([256, PAYLOAD, 2048, 12288]),
    seed=st.integers(0, 99),
    reach=st.sampled_from([0, 5, 200]),
)
def test_exactly_the_pulses_that_a_loss_touches_are_missing(lost, size, seed, reach):
    lost -= {7}  # or else it might seem to have joined in mid-stream
    heard = Receiver(poor_network(PACKETS, lost, seed, reach), size)
    assert heard.pulses == pulses(STREAM, size, touched(lost, size))
    assert (heard.cutter.lost_packets, heard.order.ignored) == (len(lost), 0)


def test_a_long_outage_is_counted_and_shifts_nothing():
    lost = set(range(100, 700))
    heard = Receiver(poor_network(PACKETS, lost))
    assert heard.pulses == pulses(STREAM, without=touched(lost, PULSE))
    assert (heard.cutter.lost_packets, heard.cutter.streams) == (600, 1)


@pytest.mark.parametrize("joined", [30, 500])
def test_joining_in_mid_stream_waits_for_a_frame_and_loses_nothing(joined):
    heard = Receiver(PACKETS[joined:])
    first_frame = -(-joined * PAYLOAD // (FRAME * PULSE))
    assert heard.pulses == pulses(STREAM[first_frame * FRAME * PULSE :])
    assert heard.cutter.lost_packets == 0


def test_the_sequence_number_may_wrap():
    before = 2**32 - 100
    before -= before % (FRAME * PULSE // 16)  # so that a frame begins here
    stream = STREAM * 3
    packets = datagrams(stream, before + 1, before * PAYLOAD)
    assert packets[-1][3] == 0
    heard = Receiver(packets)
    assert heard.pulses == pulses(stream)
    assert (heard.cutter.lost_packets, heard.cutter.streams) == (0, 1)


@pytest.mark.parametrize("sent", [20, 500])
def test_a_restarted_card_begins_a_new_frame(sent):
    heard = Receiver(PACKETS[:sent] + poor_network(datagrams(STREAM[::-1]), {2}, reach=4))
    before = pulses(STREAM[: sent * PAYLOAD])
    first = -(-len(before) // FRAME) * FRAME
    assert heard.pulses == before | pulses(STREAM[::-1], without=touched({2}, PULSE), first=first)
    assert (heard.cutter.lost_packets, heard.cutter.streams) == (1, 2)


def test_strays_repeats_and_latecomers_change_nothing():
    late = set(range(300, 320))
    absurd = [b"", b"hello", b"\xff" * 1466, bytes(1466), bytes(9000), PACKETS[5][:-1]]
    absurd += datagrams(bytes(PAYLOAD), 10**6, (10**6 - 1) * PAYLOAD)
    absurd += datagrams(bytes(PAYLOAD), 210, 2**47)
    heard = Receiver(absurd).hear(PACKETS[:200] + absurd + PACKETS[150:200]).pause()
    heard.hear(datagrams(bytes(300 * PAYLOAD)), host="another card")
    heard.hear(PACKETS[200:300] + PACKETS[320:700] + PACKETS[300:320] + PACKETS[700:]).pause()
    assert heard.pulses == pulses(STREAM, without=touched(late, PULSE))
    assert (heard.cutter.lost_packets, heard.cutter.streams) == (20, 1)


def test_a_packet_that_is_cut_short_spoils_only_its_own_pulses():
    heard = Receiver([*PACKETS[:50], PACKETS[50][:12], *PACKETS[51:]])
    assert heard.pulses == pulses(STREAM, without=touched({50}, PULSE))


@pytest.mark.parametrize("size", [64, PULSE])
def test_the_bytes_of_other_subframes_are_left_out_and_their_loss_is_harmless(size):
    before, after, inside = 3000, 100, FRAME * size
    frames = [STREAM[n * inside : (n + 1) * inside] for n in range(20)]
    packets = datagrams(b"".join(bytes(before) + frame + bytes(after) for frame in frames))
    heard = Receiver(poor_network(packets, {1}), size, (before, after))
    assert heard.pulses == pulses(b"".join(frames), size)
    assert heard.cutter.lost_packets == 1


@given(
    st.lists(
        st.tuples(
            st.integers(0, 40) | st.integers(0, 2**32 - 1),
            st.integers(0, 40).map(PAYLOAD.__mul__) | st.integers(0, 2**47),
            st.integers(1, 12),
        ),
        max_size=8,
    )
)
def test_any_bursts_give_whole_pulses_in_order(bursts):
    heard = Receiver()  # it checks the order, and that no block spans two frames
    for number, offset, packets in bursts:
        heard.hear(datagrams(STREAM[: packets * PAYLOAD], number, offset))
        if packets % 3 == 0:
            heard.pause()
    assert len(heard.pulses) * PULSE <= sum(burst[2] for burst in bursts) * PAYLOAD
    assert min(heard.cutter.lost_packets, heard.order.ignored) >= 0


def test_memory_is_bounded_under_junk_and_steady_loss():
    rng, order, cutter = np.random.default_rng(1), Reorderer(), PulseCutter(Framing(PULSE, 10**6))
    tracemalloc.start()
    for n in range(0, 4000, 2):
        for datagram in (*datagrams(STREAM[:PAYLOAD], n + 1, n * PAYLOAD), rng.bytes(1466)):
            if (packet := Packet.parse(datagram)) and (n > 20 or packet.number == n + 1):
                for chunk in order.add(packet):
                    list(cutter.add(chunk))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cutter.lost_packets > 1800
    assert peak < 2**20
