"""Whatever is written reads back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamformer import Pulses
from mimobeam import Recording, load_scenario
from mimobeam.recording import writer
from mimobeam.recording.header import read_header
from mimobeam.wire.truth import TruthCodec
from sim import Simulator
from tests.support import RADAR, SMALL

DRIFT = {"target.mismatch.power": 0, "target.mismatch.drift_s": 1}  # equal truths, row by row
SCENARIOS = [
    load_scenario("paper", SMALL | {"pulses": 200}),
    load_scenario("paper", SMALL | {"pulses": 200} | DRIFT),
    load_scenario("paper", SMALL | {"pulses": 200, "target.rate_deg_s": 5}),
    load_scenario(RADAR, {"pulses": 200}),
]


def record(path, scenario, pieces, chunk_every=1, updates=()):
    """As a DSP node does: each piece's truth has been over the link."""
    recorder, codec = (
        writer.Recorder(path, "r", scenario, 0, overwrite=True),
        TruthCodec(scenario.array),
    )
    for number, piece in enumerate(pieces, start=1):
        truth = codec.decode(TruthCodec(scenario.array).encode(piece.truth), len(piece))
        recorder.add(Pulses(piece.first, piece.snapshots, truth, piece.lost), ())
        if number % chunk_every == 0:
            recorder.flush()
    recorder.add(None, updates)
    recorder.flush()
    recorder.settle(0)
    return Recording(path)


def pieces_of(scenario, size, lost_each=0):
    spans = [(b, at) for b in Simulator(scenario) for at in range(b.first, b.stop, size)]
    parts = [block.between(at, at + size) for block, at in spans]
    return [Pulses(p.first, p.snapshots, p.truth, n // 3 * lost_each) for n, p in enumerate(parts)]


def by_pulse(blocks):
    rows = [block.between(at, at + 1) for block in blocks for at in range(block.first, block.stop)]
    return [
        (r.first, r.lost, r.snapshots.tobytes(), r.truth.emitters[0].tx.tobytes()) for r in rows
    ]


@settings(max_examples=25)
@given(
    scenario=st.sampled_from(SCENARIOS),
    size=st.integers(1, 70),
    chunk_every=st.integers(1, 9),
    lost_each=st.sampled_from([0, 5]),
    start=st.integers(0, 199),
)
def test_every_pulse_and_its_truth_read_back_from_any_start(
    tmp_path_factory, scenario, size, chunk_every, lost_each, start
):
    pieces = pieces_of(scenario, size, lost_each)
    recording = record(tmp_path_factory.getbasetemp() / "trip.mcap", scenario, pieces, chunk_every)
    assert by_pulse(recording.blocks()) == by_pulse(pieces)
    assert by_pulse(recording.blocks(start)) == by_pulse(pieces)[start:]


def test_a_later_start_does_not_read_what_comes_before(tmp_path):
    path = record(tmp_path / "a.mcap", SCENARIOS[3], pieces_of(SCENARIOS[3], 32)).path
    data = bytearray(path.read_bytes())
    data[len(data) // 4] ^= 1
    path.write_bytes(data)
    assert sum(map(len, Recording(path).blocks(150))) == 50
    with pytest.raises(ValueError, match="damaged"):
        list(Recording(path).blocks())


def test_blocks_that_release_0_1_merged_under_one_truth_open_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_continues", lambda head, block: head.truth is block.truth)
    pieces = pieces_of(SCENARIOS[1], 10)
    assert by_pulse(record(tmp_path / "a.mcap", SCENARIOS[1], pieces, 7).blocks()) == by_pulse(
        pieces
    )


@pytest.mark.parametrize(
    ("changes", "version"),
    [
        ({}, 1),
        ({"beamformer.method": "selfcal"}, 1),
        ({"beamformer.method": "selfcal", "beamformer.combine_multipath": True}, 2),
        ({"beams": [{"angle_deg": 3}]}, 2),
        ({"array.tx": {"positions": [[0, 0], [1, 0]]}}, 2),
    ],
)
def test_format_1_is_written_where_release_0_1_can_replay_it(tmp_path, changes, version):
    recording = record(tmp_path / "a.mcap", load_scenario("paper", SMALL | changes), [])
    assert read_header(recording.path).format_version == version


@pytest.mark.parametrize(("release", "known"), [("0.1.0", False), ("0.2.0", True)])
def test_the_default_prf_that_release_0_1_wrote_is_not_the_captures(
    tmp_path, monkeypatch, release, known
):
    monkeypatch.setattr(writer, "environment", lambda: {"mimobeam": release})
    np.save(tmp_path / "a.npy", np.ones((100, 12), complex))
    table = {"prf_hz": 2000, "capture": {"file": tmp_path / "a.npy"}, "array": RADAR["array"]}
    assert record(tmp_path / "a.mcap", load_scenario(table), []).scenario.prf_known == known
