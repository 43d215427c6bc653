"""Cubes, several beams, detections and tracks through the nodes, a recording and its exports."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from beamformer import InputError
from dsp.points import POINT_DTYPE, TRACK_DTYPE
from mimobeam import Recording, load_scenario, run_scenario
from mimobeam.recording.export import export
from mimobeam.recording.header import read_header
from mimobeam.recording.verify import Verifier
from mimobeam.sources.recording import span_of
from mimobeam.support.errors import RunError
from tests.support import RADAR, json_lines, scenario_file, succeed


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A real-time run's recording, and its JSON lines."""
    folder = tmp_path_factory.mktemp("radar")
    options = "--json", "--compare", "lsmi", "--record", folder / "a.mcap"
    done = succeed("run", scenario_file(folder, RADAR), *options)
    return folder / "a.mcap", *json_lines(done.stdout)


@pytest.fixture(scope="module")
def expected():
    return run_scenario(RADAR, {"compare": ["lsmi"]})


def test_a_live_run_records_what_a_script_computes(live, expected):
    result = Recording(live[0]).load()
    assert result.cube.dtype == np.complex64
    assert np.array_equal(result.cube, expected.cube)
    assert np.array_equal(result.beam_weights, expected.beam_weights)
    assert result.points.tobytes() == expected.points.tobytes()
    assert result.tracks.tobytes() == expected.tracks.tobytes()
    assert read_header(live[0]).format_version == 2


def test_json_lines_have_each_frames_columns_and_the_summary_scores_them(live, expected):
    _, lines, summary = live
    for kind, rows in ("detections", expected.points), ("tracks", expected.tracks):
        messages = [line for line in lines if line["type"] == kind]
        assert [message["frame_number"] for message in messages] == list(range(20))
        for name in rows.dtype.names:
            column = np.array([value for message in messages for value in message[name]], float)
            np.testing.assert_array_equal(column, rows[name])
    found = summary["detection"]
    assert (found["frames"], found["points"], found["tracks"]) == (20, len(expected.points), 2)
    assert found["found_share"] == 1
    for method in summary["methods"]:
        own = expected.of(method["method"], method["beam"])
        loss_db = own.optimum_sinr_db - own.sinr_db
        assert method["median_loss_db"] == pytest.approx(np.nanmedian(loss_db), abs=0.03)
        assert method["worst_loss_db"] == pytest.approx(np.nanmax(loss_db))


def test_the_following_beam_goes_to_the_stronger_target(expected):
    last = [update for update in expected.updates if update.beam == 1][-1]
    assert (last.following, last.gate) == ("tracking", round((11 - 2 * 0.39) / 0.5))
    assert last.look_deg == pytest.approx(-20, abs=1)
    assert last.doppler_hz == pytest.approx(-2 * 2 * 77e9 / 299_792_458, rel=0.05)


def test_replay_verifies_beams_points_and_tracks(live):
    done = succeed("replay", live[0], "--verify")
    assert "verified 80 updates and 20 frames, bit for bit" in done.stderr


def test_verification_notices_a_point_that_moved(live, expected):
    found = expected.frames[0]
    moved = type(found)(**vars(found) | {"points": found.points.copy()})
    moved.points["angle_deg"] += 1e-9
    with pytest.raises(RunError, match="points of frame 0 differ in angle_deg"):
        Verifier(Recording(live[0]), lambda: None).frame(moved)


def test_a_recording_takes_new_beams_on_any_gate(live):
    changes = {"beams": [{"gate": 17, "angle_deg": -3}], "dsp.training": "window"}
    again = run_scenario(live[0], changes)
    assert np.array_equal(again.weights, run_scenario(RADAR, changes).weights)
    assert np.array_equal(again.snapshots, again.cube[:, 17])


def test_replay_takes_a_span_of_time(live):
    span = "--from", 0.101, "--to", 0.2, "--speed", 4
    lines, summary = json_lines(succeed("replay", live[0], "--json", *span).stdout)
    assert [line["frame_number"] for line in lines if line["type"] == "detections"] == [
        *range(5, 10)
    ]
    assert summary["pulses"] == 160
    recording = Recording(live[0])
    with pytest.raises(InputError, match=r"the recording ends at 0\.386"):
        span_of(recording, recording.scenario, 5.0, None)


@pytest.mark.parametrize("ending", [".npz", ".mat"])
def test_exports_hold_the_cube_and_every_beam_and_method(live, expected, tmp_path, ending):
    export(Recording(live[0]), tmp_path / f"a{ending}", False)
    if ending == ".npz":
        arrays = dict(np.load(tmp_path / "a.npz"))
        assert (arrays["points"].dtype, arrays["tracks"].dtype) == (POINT_DTYPE, TRACK_DTYPE)
    else:
        arrays = loadmat(tmp_path / "a.mat", simplify_cells=True)
    cube, weights, gates = arrays["cube"], arrays["beam_weights"], arrays["beam_gate"]
    assert (cube.shape, weights.shape) == ((640, 32, 12), (2, 20, 12))
    assert np.array_equal(arrays["snapshots"], cube[:, 10])
    assert np.array_equal(arrays["points"]["range_m"], expected.points["range_m"])
    applied = np.maximum(np.arange(640) // 32 - 1, 0)
    for beam in 0, 1:
        rows = cube[np.arange(640), gates[beam, applied]]
        output = np.vecdot(weights[beam, applied], rows)
        np.testing.assert_allclose(arrays["beam_output"][beam], output, atol=1e-9)
    assert list(arrays["methods"]) == ["chebyshev", "lsmi"]
    assert np.array_equal(arrays["method_weights"][1], expected.of("lsmi").weights)
    assert arrays["tx_positions"].tolist() == [[0, 0], [2, 0], [4, 0]]


def test_format_version_2_opens_whole_and_can_be_processed_again():
    recording = Recording(Path(__file__).parents[1] / "fixtures/format-2.mcap")
    result = recording.load()
    assert result.cube.shape == (96, 12, 4)
    assert result.cube.sum() == pytest.approx(382.6409 - 251.0642j)
    assert result.beam_weights.sum() == pytest.approx(85.037735 + 10.099321j)
    assert [(c.pulse, c.changes) for c in result.commands] == [(33, {"detect.pfa": 1e-4})]
    assert (len(result.updates), len(result.points), len(result.tracks)) == (12, 14, 5)
    assert np.array_equal(result.points["ground_velocity_m_s"], result.points["velocity_m_s"])
    again = run_scenario(recording)
    np.testing.assert_allclose(again.beam_weights[1], result.beam_weights[1], rtol=1e-4)
    assert again.commands == result.commands


def test_two_beams_part_the_real_frames_movers(shared):
    output = run_scenario(shared / "scenarios/two_beams.toml").beam_output
    power = np.abs(np.fft.fft(output * np.hanning(128))) ** 2
    slow, fast = (power[:, [line - 1, line, line + 1]].sum(axis=1) for line in (7, -10))
    assert min(10 * np.log10([fast[0] / slow[0], slow[1] / fast[1]])) > 20


def test_a_beam_follows_a_crossing_target():
    turn = np.deg2rad(np.linspace(-8, 8, 9))
    path = [
        {"time_s": n / 4, "x_m": 10 * np.sin(a), "y_m": 10 * np.cos(a)} for n, a in enumerate(turn)
    ]
    changes = {
        "pulses": 40 * 64,
        "radar.frame_pulses": 64,
        "radar.frame_period_s": 0.05,
        "errors": {"gain_db": 0.5, "phase_deg": 5},
        "targets": [{"path": path, "snr_db": 5}],
        "beams": [{"follow": "nearest"}, {"range_m": 10, "angle_deg": -8}],
        "beamformer.method": "selfcal",
    }
    result = run_scenario(RADAR, changes)
    following, fixed = (r.optimum_sinr_db - r.sinr_db for r in (result, result.of(beam=1)))
    assert following[5:].max() < 1 < fixed[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radar.gates": 200_000}, "radar.gates = 200000 is over the limit"),
        ({"radar.gates": 100_000, "radar.frame_pulses": 64}, "frame_pulses = 64 is over the limit"),
        ({"beams.0.gate": 32}, "beams.0.gate = 32 is beyond the last gate, 31"),
        ({"beams.0.range_m": 40}, "outside the gates, which reach from 0 to 15.5 m"),
        ({"beams.1.follow": "fastest"}, "'strongest', 'nearest' or a track's number"),
        ({"beams": [{"gate": 1, "angle_deg": 1}], "dsp.look_deg": 3}, "would have no effect"),
        ({"dsp.forgetting": 0.9}, "leave forgetting unset"),
    ],
)
def test_what_cannot_work_is_refused_at_once(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(RADAR, changes)
