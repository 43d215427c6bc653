"""Replays of part of a recording."""

import numpy as np
import pytest

from mimobeam import Recording, run_scenario
from mimobeam.recording.writer import Recorder
from mimobeam.wire.topics import Summary
from tests.support import RADAR, json_lines, scenario_file, succeed

# The far target is alone at first. A run that began later would take the near one for both beams.
TARGETS = [RADAR["targets"][0] | {"on_s": 0.1, "snr_db": 20}, RADAR["targets"][1]]
BEAMS = [{"follow": 1}, {"follow": "nearest"}]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stretches")
    scenario = scenario_file(folder, RADAR | {"targets": TARGETS, "beams": BEAMS})
    succeed("run", scenario, "--pace", "max", "--record", folder / "run.mcap")
    return folder / "run.mcap"


def test_a_stretch_keeps_the_tracks_numbers_and_counts_its_pulses_from_its_start(path, tmp_path):
    clip = tmp_path / "clip.mcap"
    done = succeed("replay", path, "--from", 0.2, "--pulses", 160, "--json", "--record", clip)
    lines, summary = json_lines(done.stdout)
    assert summary["pulses"] == 160
    looks = [line["look_deg"] for line in lines if line["type"] == "update"]
    assert looks == pytest.approx([-20] * 10, abs=1)
    tracks = Recording(path).load().tracks
    assert np.array_equal(Recording(clip).load().tracks, tracks[tracks["frame"] // 5 == 2])
    assert "bit for bit" in succeed("replay", clip, "--verify").stderr

    # Under a mirrored array, what is remembered of the time before would be ghosts.
    array = Recording(path).scenario.array
    mirrored = {
        f"array.{name}.positions": (-side.points[:, 0]).tolist()
        for name, side in (("tx", array.tx), ("rx", array.rx))
    }
    options = [f"--set={key}={value}" for key, value in mirrored.items()]
    done = succeed("replay", path, "--from", 0.2, "--pulses", 160, "--json", *options)
    assert "the array has changed" in done.stderr
    assert json_lines(done.stdout)[1]["detection"]["tracks"] == 2
    assert set(run_scenario(clip, mirrored).tracks["track"]) == {1, 2}


def test_a_later_part_alone_says_what_it_lacks(path, tmp_path):
    recording, part = Recording(path), tmp_path / "run.part2.mcap"
    recorder = Recorder(part, "0" * 16, recording.scenario, 0, continues=path)
    for block in recording.blocks():
        recorder.add(block, [])
    recorder.close(Summary(**recording.summary))
    assert "continues run.mcap" in succeed("replay", part, "--pulses", 64).stderr
