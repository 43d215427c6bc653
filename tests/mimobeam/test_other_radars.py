"""The front end's repair and its reports, from each kind of source to each thing that says them."""

import json
import logging
from dataclasses import replace

import numpy as np
import pytest

import mimobeam
from beamformer import InputError, Pulses
from beamformer.model.block import AdcReport
from mimobeam.capture import segment
from mimobeam.cli.app import invoke
from mimobeam.monitor.report_data import report_data
from mimobeam.nodes.dsp.session import Session
from mimobeam.nodes.pipeline import spans
from mimobeam.nodes.pipeline.job import Job, open_search
from mimobeam.nodes.pipeline.running import run_search
from mimobeam.nodes.pipeline.statistics import FrontEndStatistics
from mimobeam.nodes.pipeline.tally import Tally
from mimobeam.recording.description import front_end_lines
from mimobeam.sources.feed import open_feed
from mimobeam.wire import link
from mimobeam.wire.codec import MalformedError
from mimobeam.wire.receiver import Delivery
from mimobeam.wire.reports import decode_reports
from tests.dsp.frontend import adc_model as model
from tests.mimobeam.capture import layouts
from tests.mimobeam.capture.card import datagrams
from tests.mimobeam.capture.test_live_dca1000 import heard
from tests.sim.physical.scenes import BUDGET
from tests.support import json_lines, scenario_file, succeed

OTHER = {"angle_deg": 20, "slope_mhz_us": 12, "period_us": 47, "inr_db": 40, "on_s": 0.04}
SCENE = BUDGET | {
    "pulses": 64,
    "radar": BUDGET["radar"] | {"frame_pulses": 16},
    "sensor": BUDGET["sensor"] | {"bits": 12, "full_scale_db": 30},
    "other_radars": [OTHER],
}
BURSTS = "Other radars: bursts in 3 frames, "
CLIPPING = "ADC clipping: in 3 frames, "
ARRAY = {"tx": {"positions": [0, 2, 4]}, "rx": {"elements": 4}}
AXES = ["pulse", "tx", "rx", "sample"]


@pytest.fixture(scope="module")
def counts():
    """48 pulses of a 16-bit ADC with another radar, and the same without it."""
    rng = np.random.default_rng(0)
    clean = model.frame_of(rng, [model.Echo(50, 0.1, 10, 45)], pulses=48)
    bursts = model.bursts(rng, model.Other(12, 47, 3, -30, 40), 48)
    return np.round(20 * (clean + bursts)), np.round(20 * clean)


def reports_of(blocks):
    return [item._replace(row=block.first + item.row) for block in blocks for item in block.reports]


def totals(scenario):
    statistics = FrontEndStatistics()
    statistics.add(reports_of(open_feed(mimobeam.load_scenario(scenario))))
    return statistics.summary


def test_a_run_its_replay_and_its_recording_all_say_the_same(tmp_path, capsys):
    file, recording = scenario_file(tmp_path, SCENE), tmp_path / "run.mcap"
    options = "--pace", "max", "--publish", "127.0.0.1:*"
    cut = "--set", "link.pulses_per_message=7"
    ran = json_lines(succeed("run", file, *options, *cut, "--json", "--record", recording).stdout)
    assert ran[-1]["front_end"] == totals(SCENE).model_dump()
    assert ran[-1]["front_end"]["bearings_deg"] == pytest.approx([20], abs=1)
    lines = front_end_lines(totals(SCENE))
    assert lines[0].startswith(BURSTS) and lines[1].startswith(CLIPPING)
    assert set(lines) <= set(succeed("replay", recording, *options).stdout.splitlines())
    assert set(lines) <= set(report_data(mimobeam.Recording(recording))["frames"][0]["remarks"])
    for command in ["inspect"], ["detect", "-o", str(tmp_path / "points.csv")]:
        invoke([*command, str(recording)])
        assert set(lines) <= set(capsys.readouterr().out.splitlines())


def test_workers_count_each_frame_once(monkeypatch):
    monkeypatch.setattr(spans, "_LOCAL_SAMPLES", 1)
    job = open_search(SCENE)
    tally = Tally(job.scenario)
    list(run_search(job, 2, None, tally))
    assert tally.front_end.summary == totals(SCENE)


@pytest.mark.parametrize("stop", [32, 33])
def test_a_successor_counts_each_frame_once(stop):
    scenario = mimobeam.load_scenario(SCENE)

    def session(first, last, checkpoint=b""):
        start = link.Start(
            run="r", settings={}, first=0, next=first, credit=9, checkpoint=checkpoint
        )
        worker = Session(start, Job(scenario), None, [])
        for block in open_feed(scenario, start=first, stop=last):
            header = link.Block(run="r", first=0, count=1, lost=0, emitted_at=0.0, late_s=None)
            list(worker.work(Delivery(block, header, False)))
        return worker

    before = session(0, stop)
    done, checkpoint = before.checkpoint()
    after = session(before.keep_from(done), 64, checkpoint)
    assert after.summary(True, 0).front_end == totals(SCENE)


def test_inspect_speaks_of_a_captures_first_frame_and_warns_of_clipping(tmp_path, capsys, counts):
    np.save(tmp_path / "adc.npy", model.clipped(counts[0], 34))
    table = {"capture": {"file": "adc.npy", "axes": AXES}, "array": ARRAY, "radar": {}}
    invoke(["inspect", str(scenario_file(tmp_path, table)), "--set", "frontend.repair=false"])
    assert "so expect false points in 1 frame" in capsys.readouterr().out
    np.save(tmp_path / "adc.npy", counts[0])
    invoke(["inspect", str(scenario_file(tmp_path, table))])
    assert "% of the samples hit, repaired, from -30°" in capsys.readouterr().out


def test_clipped_echoes_are_warned_of_once(caplog):
    mimobeam.detect(SCENE, {"targets.0.rcs_dbsm": 33, "other_radars": []})
    (warning,) = (r.message for r in caplog.records if r.levelno == logging.WARNING)
    assert warning.startswith("the ADC clips") and "false points" in warning


@pytest.mark.parametrize("radar", [{"frame_pulses": 16}, None])
def test_a_file_is_repaired_alike_in_any_pieces_and_from_any_start(monkeypatch, counts, radar):
    capture = {"axes": AXES} | ({} if radar else {"range_bin": 50})
    scenario = layouts.resolved(capture, counts[0], array=ARRAY, radar=radar)
    whole = layouts.stream(scenario, counts[0])
    cube, clean = layouts.cube_of(scenario, counts[0]), layouts.cube_of(scenario, counts[1])
    assert np.mean(abs(cube - clean) ** 2) < 0.2 * 20**2 * 96  # of the noise in a gate
    monkeypatch.setattr(segment, "_PIECE_VALUES", 7 * 12 * 256)
    monkeypatch.setattr(segment, "_FRAME_VALUES", 20 * 12 * 256)
    late = layouts.stream(scenario, counts[0], start=5)
    assert np.concatenate([block.snapshots for block in late]).tobytes() == cube[5:].tobytes()
    assert reports_of(late) == reports_of(whole)[1:]
    assert [report.row for report in reports_of(whole)] == ([0, 16, 32] if radar else [0])


def test_a_live_board_is_repaired_as_its_file_is(tmp_path, caplog, counts):
    stream = layouts.dca1000(counts[0][:32], 2)
    (tmp_path / "adc.bin").write_bytes(stream)
    keys = {"format": "dca1000", "lanes": 2, "shape": [16, 3, 4, 256], "range_bin": 50}
    stored, live = (
        mimobeam.load_scenario({"capture": keys | source, "array": ARRAY, "pulses": 32})
        for source in ({"file": str(tmp_path / "adc.bin")}, {"address": "udp://127.0.0.1:*"})
    )
    blocks = heard(caplog, lambda: layouts.stream(live), datagrams(stream))
    assert np.array_equal(np.concatenate([b.snapshots for b in blocks]), layouts.cube_of(stored))
    assert reports_of(blocks) == reports_of(layouts.stream(stored))
    assert [report.repaired for report in reports_of(blocks)] == [True, True]


def test_public_captures_have_nothing_to_repair(shared):
    def capture(name, **keys):
        return {"capture": {"file": str(shared / "data" / name), **keys}, "detect": {}}

    config = str(shared / "data/iwr6843_2lane/mmwaveDevice.mmwave.json")
    single = {"array": {"tx": {"elements": 1}, "rx": {"elements": 4}}}
    for scenario in (
        shared / "scenarios/two_movers.toml",
        capture("iwr6843_2lane/adc_data.bin", config=config, board="iwr6843isk"),
        capture("awr1443_4lane/frame_1.bin", lanes=4, shape=[10, 1, 4, 128]) | single,
        capture("awr1443_4lane/frame_4.bin", lanes=4, shape=[10, 1, 4, 128]) | single,
    ):
        assert totals(scenario) is None


@pytest.mark.parametrize("value", [True, False])
@pytest.mark.parametrize(
    ("keys", "shape", "reason"),
    [
        ({"axes": ["pulse", "channel"]}, (8, 12), "holds range gates"),
        ({"axes": ["pulse", "channel", "gate"]}, (8, 12, 64), "holds range gates"),
        ({"axes": AXES}, (8, 3, 4, 16), "32 samples or more"),
        ({"axes": AXES, "replica": "replica.npy"}, (8, 3, 4, 64), "capture.replica"),
        (None, (1,), r"only a scene with \[sensor\]"),
    ],
)
def test_the_key_is_refused_where_it_cannot_act(tmp_path, keys, shape, reason, value):
    np.save(tmp_path / "a.npy", np.ones(shape, complex))
    np.save(tmp_path / "replica.npy", np.exp(0.2j * np.arange(8) ** 2))
    table = {"capture": {"file": "a.npy", **keys}, "array": ARRAY, "radar": {}} if keys else None
    scenario = scenario_file(tmp_path, table) if table else "paper"
    mimobeam.load_scenario(scenario)
    with pytest.raises(InputError, match=f"frontend.repair would have no effect: .*{reason}"):
        mimobeam.load_scenario(scenario, {"frontend.repair": value})


def test_the_key_stays_out_of_the_settings_until_it_is_off():
    on, off = (mimobeam.load_scenario(SCENE, {"frontend.repair": v}) for v in (True, False))
    assert "frontend" not in on.table()
    assert off.table()["frontend"] == {"repair": False}
    assert (totals(off).burst_frames, totals(off).overloaded_frames) == (0, 3)


def test_a_report_goes_with_its_own_pulse():
    block = Pulses(10, np.zeros((8, 1)), reports=(AdcReport(0, 0.1), AdcReport(4, 0.2)))
    assert block.between(11, 14).reports == ()
    assert replace(block, first=0).between(3, 8).reports == (AdcReport(1, 0.2),)


@pytest.mark.parametrize(
    "text", ["{}", "[1]", '[{"row": 8}]', '[{"row": 0, "hit_share": 2}]', '[{"row": -1}]']
)
def test_malformed_reports_are_refused(text):
    with pytest.raises(MalformedError):
        decode_reports(json.loads(text), 8)
