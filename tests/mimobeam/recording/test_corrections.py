"""Verifying a recording of release 0.2, some of whose stages have been corrected since."""

import json
import logging
import re
from pathlib import Path

import msgpack
import numpy as np
import pytest
from mcap.reader import NonSeekingReader
from mcap.writer import Writer

from beamformer import METHODS, Pulses
from dsp import Detector, Tracker
from mimobeam import Recording, load_scenario
from mimobeam.nodes.pipeline.job import Job
from mimobeam.nodes.pipeline.pipeline import Pipeline
from mimobeam.nodes.pipeline.running import run_job
from mimobeam.nodes.pipeline.tally import Tally
from mimobeam.recording import revisions
from mimobeam.recording.environment import environment
from mimobeam.recording.verify import Verifier
from mimobeam.recording.writer import Recorder
from mimobeam.settings.adjusting import REPLAY_KEYS, adjusted
from mimobeam.support.errors import RunError
from mimobeam.wire.control import Command
from mimobeam.wire.topics import Summary
from tests.support import RADAR, succeed

OLD = Path(__file__).parents[2] / "fixtures/steered-0.2.mcap"


def edited(folder, topic, edit, source=OLD):
    """A copy with sound checksums, in which `edit` has changed the messages of one topic."""
    with source.open("rb") as old, (path := folder / f"{topic}.mcap").open("wb") as new:
        writer, channels = Writer(new), {}
        writer.start()
        for _, channel, message in NonSeekingReader(old).iter_messages(log_time_order=False):
            data, as_json = message.data, channel.message_encoding == "json"
            if channel.topic == topic:
                edit(fields := json.loads(data) if as_json else msgpack.unpackb(data))
                data = json.dumps(fields).encode() if as_json else msgpack.packb(fields)
            if channel.id not in channels:
                channels[channel.id] = writer.register_channel(
                    channel.topic, channel.message_encoding, 0
                )
            writer.add_message(channels[channel.id], message.log_time, data, message.publish_time)
        writer.finish()
    return path


def scaling(key, factor, **where):
    """An edit that scales a number, or the first of an array, in the messages that match."""

    def edit(fields):
        if where.items() <= fields.items() and isinstance(array := fields[key], dict):
            values = np.frombuffer(array["data"], array["dtype"]).copy()
            values[0] *= factor
            array["data"] = values.tobytes()
        elif where.items() <= fields.items():
            fields[key] *= factor

    return edit


@pytest.fixture
def verify(caplog):
    """Replays a recording in this process, and returns what the verifier says."""

    def verify(path=OLD, changes=None):
        recording = Recording(path)
        scenario = adjusted(recording.scenario, changes or {}, REPLAY_KEYS)
        pipeline = Pipeline(Job(scenario, commands=list(recording.commands())))
        verifier = Verifier(recording, lambda: pipeline)
        for step in (step for block in recording.blocks() for step in pipeline.steps(block)):
            if not isinstance(step, Command):
                for found in step.found:
                    verifier.frame(found)
                verifier.updates(step.updates)
        with caplog.at_level(logging.INFO, "mimobeam"):
            verifier.finish(complete=True)
        return caplog.text

    return verify


@pytest.fixture
def corrected(monkeypatch):
    """Stands in for corrections: points turn by a degree, and `selfcal` gives other weights."""
    environment()  # which is cached, so must not see the stand-ins
    detect = Detector.detect

    def turned(self, *arguments):
        found = detect(self, *arguments)
        found.points["angle_deg"] += 1
        found.points["x_m"] += found.points["y_m"] * np.radians(1)
        return found

    monkeypatch.setattr(Detector, "detect", turned)
    monkeypatch.setattr(METHODS["selfcal"], "solve", METHODS["lsmi"]().solve)
    monkeypatch.setitem(revisions.REVISIONS, "selfcal", revisions.REVISIONS["selfcal"] + 1)


def test_the_command_names_the_corrected_stages_and_verifies_the_rest():
    said = succeed("replay", OLD, "--verify").stderr
    for stage in "the detector", "the tracker":
        assert f"{stage} has been corrected since this recording (release 0.2.0)" in said
    assert int(re.search(r"verified (\d+) updates", said)[1]) >= 24  # chebyshev's, on both beams


def test_what_a_correction_changes_is_checked_by_other_means(verify, corrected):
    said = verify()
    assert "the points of 12 of 12 frames now differ" in said
    assert "the tracks of 10 of 12 frames now differ, and were not checked" in said
    assert re.search("selfcal has been corrected .* the weights of 24 of 24 updates now", said)
    assert "8 updates of beams that follow were verified at their recorded aim" in said
    assert "verified 24 updates to within" in said


@pytest.mark.parametrize(
    ("topic", "edit", "complaint"),
    [
        ("update", scaling("weights", 1.01, pulse=112, beam=0), "112: the chebyshev weights diff"),
        ("update", scaling("weights", 1.01, pulse=112, beam=1), "112: .* weights of beam 1 differ"),
        ("update", scaling("look_deg", 1.01, pulse=144, beam=1), "144: .* of beam 1 differ"),
        ("update", scaling("weights", 1.1, pulse=48, method="selfcal"), "48: .* output power"),
        ("pulses", scaling("snapshots", 1e4), "at pulse 16"),
        ("detections", scaling("range_m", 1.1, frame_number=5), "x_m of frame 5 contradicts"),
        ("detections", scaling("velocity_m_s", 2, frame_number=5), "velocity_m_s of frame 5"),
        ("tracks", scaling("frame_time_s", 2, frame_number=5), "frame 5 was recorded at another"),
    ],
)
def test_a_tampered_recording_still_fails(verify, corrected, tmp_path, topic, edit, complaint):
    with pytest.raises(RunError, match=complaint):
        verify(edited(tmp_path, topic, edit))


def test_a_correction_does_not_excuse_the_users_own_settings(verify):
    with pytest.raises(RunError, match=r"frame 0 has \d+ points, and had 2|of frame 0 differ"):
        verify(changes={"detect.method": "conventional"})


def stamped(folder, source=OLD, **numbers):
    """The recording, as if made at today's revisions but for these."""
    own = revisions.stored() | {f"revision of {stage}": str(n) for stage, n in numbers.items()}
    return edited(folder, "header", lambda header: header["environment"].update(own), source)


def test_stored_revisions_decide_and_not_the_release(verify, corrected, tmp_path):
    with pytest.raises(RunError, match="points of frame 0 differ"):
        verify(stamped(tmp_path, selfcal=1))
    assert "the tracker is older here than in this recording" in verify(
        stamped(tmp_path, detector=1, tracker=99, selfcal=1)
    )


def test_an_unchanged_tracker_is_checked_on_the_recorded_points(verify, corrected, tmp_path):
    scenario = Recording(OLD).scenario
    tracker = Tracker(radar=scenario.radar, array=scenario.array, prf_hz=scenario.prf_hz)
    frames = Recording(OLD).detections()

    def by_todays_tracker(fields):
        found = next(frames)
        rows = tracker.update(found.points, found.time_s, found.frame)
        for name in rows.dtype.names:
            fields[name] = {"dtype": rows[name].dtype.str, "shape": [len(rows)]}
            fields[name]["data"] = rows[name].tobytes()

    sound = edited(tmp_path, "tracks", by_todays_tracker, stamped(tmp_path, detector=1, selfcal=1))
    assert re.search(r"tracks of \d+ frames were verified from the recorded points", verify(sound))
    moved = scaling("y_m", 1.1, frame_number=7)
    with pytest.raises(RunError, match="tracks of frame 7 differ in y_m"):
        verify(edited(tmp_path, "tracks", moved, sound.rename(tmp_path / "sound.mcap")))


def any_summary():
    (recording := Recording(OLD)).load()
    return Summary(**recording.summary)


@pytest.mark.parametrize("training", ["window", "target-free"])
def test_a_tracks_unrecorded_deviation_is_fitted(verify, monkeypatch, tmp_path, training):
    """Without a mismatch of the user's own, the weights depend on that deviation."""
    scenario = load_scenario(RADAR, {"pulses": 256, "dsp.training": training})
    recorder = Recorder(path := tmp_path / "a.mcap", "r", scenario, 0)
    with monkeypatch.context() as earlier:
        update = Tracker.update

        def shifted(self, points, *arguments):
            points = points.copy()
            points["angle_deg"] += 1
            points["x_m"] += points["y_m"] * np.radians(1)
            return update(self, points, *arguments)

        earlier.setattr(Tracker, "update", shifted)
        for event in run_job(Job(scenario), None, Tally(scenario)):
            recorder.add(*((event, []) if isinstance(event, Pulses) else (None, [event])))
    recorder.close(any_summary())
    path = stamped(tmp_path, path, tracker=1)
    said = verify(path)
    assert "6 updates of beams that follow were verified at their recorded aim" in said
    assert "verified 16 updates and 8 frames to within" in said
    with pytest.raises(RunError, match="weights of beam 1 differ"):
        verify(edited(tmp_path, "update", scaling("weights", 1.002, pulse=192, beam=1), path))


def test_release_0_1_had_an_earlier_selfcal():
    assert revisions.changes_since({"mimobeam": "0.1.0"})["selfcal"]
    assert not revisions.changes_since(environment())
