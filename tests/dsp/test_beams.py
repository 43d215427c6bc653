"""Several beams on a cube, against NumPy and against one beam on one gate."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from beamformer import METHODS, InputError, MimoArray, Pulses, Radar
from beamformer.model.radar import Timing
from dsp import Beam, Detections, DetectSettings, DspSettings, Processor, Tracks
from dsp.beams.following import Pointing, follow
from dsp.frames import FrameAssembler
from mimobeam import load_scenario, run_scenario
from sim import Simulator
from tests.support import RADAR, gaussian, sample_covariance

ARRAY = MimoArray(tx={"positions": [[0, 0], [1, 0.5]]}, rx={"elements": 3})
SMI = {"smi": METHODS["smi"]()}


def updates_of(processor, samples, size):
    blocks = (samples[at : at + size] for at in range(0, len(samples), size))
    return [update for block in blocks for window in processor.feed(block) for update in window]


@pytest.mark.parametrize("settings", [{"window": 10}, {"window": 40}, {"forgetting": 0.9}])
def test_each_beam_is_what_its_gate_alone_would_give(settings):
    cube = gaussian(np.random.default_rng(0), 200, 5, 6)
    beams = [Beam(gate=3, angle_deg=10), Beam(gate=1, angle_deg=-5), Beam(gate=3, angle_deg=40)]
    dsp = DspSettings(update_every=25, **settings)
    together = updates_of(
        Processor(ARRAY, dsp, SMI, 1e3, radar=Radar(gates=5), beams=beams), cube, 7
    )
    assert [update.seq for update in together] == list(range(len(together)))
    for index, beam in enumerate(beams):
        alone = Processor(ARRAY, dsp.model_copy(update={"look_deg": beam.angle_deg}), SMI, 1e3)
        expected = [update.weights for update in updates_of(alone, cube[:, beam.gate], 200)]
        assert np.array_equal([u.weights for u in together if u.beam == index], expected)


def test_a_beam_has_its_elevation_and_the_phase_of_its_doppler():
    cube, radar = gaussian(np.random.default_rng(1), 100, 2, 6), Radar(gates=2, multiplex="tdm")
    beam = Beam(gate=1, angle_deg=20, elevation_deg=-15, doppler_hz=200)
    processor = Processor(ARRAY, DspSettings(), SMI, 1000, radar=radar, beams=[beam])
    (update,) = updates_of(processor, cube, 100)
    azimuth, elevation = np.deg2rad([20, -15])
    x, z, turn = np.array([0, 0.5, 1, 1, 1.5, 2]), np.repeat([0, 0.5], 3), np.repeat([0, 0.5], 3)
    d = np.exp(2j * np.pi * (x * np.cos(elevation) * np.sin(azimuth) + z * np.sin(elevation)))
    d *= np.exp(2j * np.pi * 0.2 * turn)
    w = np.linalg.solve(sample_covariance(cube[:, 1]), d)
    np.testing.assert_allclose(update.weights, w / np.vdot(d, w))
    assert update.look_gain == pytest.approx(1)


@pytest.mark.parametrize("wrap", [np.asarray, "pulses"])
def test_the_callers_buffer_may_be_refilled(wrap):
    rows, dsp = gaussian(np.random.default_rng(2), 300, 6), DspSettings(window=100, update_every=50)
    processor, buffer, pending = Processor(ARRAY, dsp, SMI, 1e3), np.empty((75, 6), complex), []
    for at in range(0, 300, 75):
        buffer[:] = rows[at : at + 75]
        windows = processor.feed(Pulses(at, buffer) if wrap == "pulses" else buffer)
        buffer[:] = 0
        pending += [update.weights for (update,) in windows]
    expected = updates_of(Processor(ARRAY, dsp, SMI, 1e3), rows, 300)
    assert np.array_equal(pending, [update.weights for update in expected])
    with pytest.raises(InputError, match=r"not \(pulses, 6\)"):
        processor.feed(rows[:, :5])


def test_sinr_counts_the_other_target_as_interference():
    targets = [
        {"range_m": 4.0, "angle_deg": 10, "snr_db": 0, "velocity_m_s": 0},
        {"range_m": 4.5, "angle_deg": 20, "snr_db": 20, "velocity_m_s": 0},
    ]
    beams = [{"gate": 8, "angle_deg": 10}, {"gate": 9, "angle_deg": 20}, {"gate": 20}]
    table = RADAR | {"targets": targets, "beams": beams, "jammers": [], "pulses": 32}
    result = run_scenario(table, {"beamformer.method": "conventional"})
    first, second = result.scenario.array.steering([10, 20])
    leak = abs(np.vdot(first, second)) ** 2 / 12 / 4  # a Hann window halves the next gate
    expected = 10 * np.log10([12 / (1 + 100 * leak), 1200 / (1 + leak)])
    conventional = run_scenario(result.scenario, {"dsp.training": "window"}).updates
    assert [update.sinr_db for update in conventional[:2]] == pytest.approx(expected)
    assert conventional[2].sinr_db is None


def test_a_gap_flags_the_frames_that_it_touches_and_shifts_no_other():
    clock = np.r_[0:13, 14:22, 35:50]
    assembler, frames, edges = FrameAssembler(Timing(100.0, 10, 0.5)), [], [0, 4, 13, 21, 36]
    for first, stop in pairwise(edges):
        cube = clock[first:stop, None, None] + 0j
        frames += assembler.add(Pulses(first, cube, None, int(clock[first] - first)))
    assert [(f.number, f.fault and f.fault[0]) for f in frames] == [
        *((0, None), (1, "1"), (2, "8"), (3, "5"), (4, None))
    ]
    assert list(frames[-1].cube.ravel()) == list(range(40, 50))
    assert frames[-1].time_s == pytest.approx(4 * 0.6 + 0.045)


def test_two_frames_that_end_at_one_pulse_are_one_step():
    """A checkpoint between them could not tell which had been done."""
    processor = load_scenario(RADAR).processor()
    cube = gaussian(np.random.default_rng(3), 11, 32, 12)
    assert not list(processor.steps(Pulses(0, cube[:10])))
    (step,) = processor.steps(Pulses(10, cube[10:], lost=53))
    assert [found.frame for found in step.found] == [0, 0, 1, 1]


def results_of(processor, cube, truthless_sizes, first=0):
    found, edges = [], [*range(first, len(cube), truthless_sizes), len(cube)]
    for start, stop in pairwise(edges):
        for event in processor.process(Pulses(start, cube[start:stop])):
            if isinstance(event, Detections | Tracks):
                found.append(
                    (event.pulse, vars(event).get("points", vars(event).get("rows")).tobytes())
                )
            else:
                found += [(u.pulse, u.seq, u.track, u.weights.tobytes()) for u in event]
    return found


def test_results_do_not_depend_on_blocks_threads_or_a_restart():
    scenario = load_scenario(RADAR, {"dsp.window": 48, "dsp.update_every": 20})
    cube = np.concatenate([block.cube for block in Simulator(scenario)])
    whole = results_of(scenario.processor(), cube, len(cube))
    assert any(len(row) == 4 and row[2] is not None for row in whole)
    with ThreadPoolExecutor(3) as pool:
        assert results_of(scenario.processor(executor=pool), cube, 150) == whole
    before = scenario.processor()
    head = results_of(before, cube[:333], 7)
    after = scenario.processor(first=270, done=333)
    after.restore(before.memory())
    assert head + results_of(after, cube, 50, first=270) == whole


def track(number, x_m, y_m, snr_db=20.0):
    rest = {"vx_m_s": 0.0, "vy_m_s": 2.0, "covariance": 0.04 * np.eye(4), "elevation_deg": np.nan}
    return SimpleNamespace(number=number, x_m=x_m, y_m=y_m, snr_db=snr_db, **rest)


def aim(rule, last, *tracks):
    return follow(rule, last, tracks, Radar(carrier_ghz=30, gates=99, gate_m=0.5), 1.0, 0.0, True)


def test_a_beam_takes_its_gate_direction_doppler_and_doubt_from_its_track():
    found = aim(4, Pointing(0, 0.0), track(3, 0, 1), track(4, 6, 8))
    assert (found.gate, found.track, found.following) == (20, 4, "tracking")
    assert found.angle_deg == pytest.approx(36.87, abs=0.01)
    assert found.doppler_hz == pytest.approx(2 * 1.6 / 0.01, rel=1e-3)
    assert found.deviation_deg == pytest.approx(np.rad2deg(0.2 / 10))


@pytest.mark.parametrize("rule", ["nearest", 1])
def test_a_beam_that_loses_its_track_says_so_and_takes_it_up_again(rule):
    other, searching = track(2, 0, 30), aim(rule, Pointing(20, 0.0))
    assert searching.following == "searching"
    locked = aim(rule, searching, track(1, 0, 11), other)
    lost = aim(rule, locked, other)
    assert (lost.following, lost.track, lost.gate) == ("lost", 1, 22)
    again = aim(rule, lost, other, track(5, 1, 12))
    assert (again.following, again.track) == ("tracking", 5)


def test_the_strongest_track_takes_over_only_by_a_margin():
    locked = aim("strongest", Pointing(0, 0.0), track(1, 0, 5, 20), track(2, 0, 9, 19))
    assert aim("strongest", locked, track(1, 0, 5, 20), track(2, 0, 9, 22)).track == 1
    assert aim("strongest", locked, track(1, 0, 5, 20), track(2, 0, 9, 24)).track == 2


def test_pulses_are_taken_whether_or_not_their_updates_are_read():
    rows, dsp = gaussian(np.random.default_rng(4), 400, 6), DspSettings(update_every=50)
    expected = [u.weights for u in updates_of(Processor(ARRAY, dsp, SMI, 1e3), rows, 400)]
    processor = Processor(ARRAY, dsp, SMI, 1e3)
    processor.feed(rows[:100])
    assert np.array_equal(processor.solutions["smi"].weights, expected[0])
    unread, half_read = processor.feed(rows[100:200]), processor.feed(rows[200:300])
    windows = [next(half_read)]
    last = list(processor.feed(rows[300:]))
    windows = [*unread, *windows, *half_read, *last]
    assert np.array_equal([update.weights for (update,) in windows], expected[1:])


def test_settings_that_are_refused_leave_the_processor_as_it_was():
    cube, dsp = gaussian(np.random.default_rng(5), 200, 12, 6), DspSettings()
    stages = {"radar": Radar(gates=12), "beams": [Beam(gate=1)], "detect": DetectSettings()}
    processor, twin = (Processor(ARRAY, dsp, SMI, 1e3, **stages) for _ in range(2))
    with pytest.raises(InputError, match="too few"):
        processor.reconfigure(dsp, {}, [Beam(gate=2, angle_deg=-40)], DetectSettings(method="stap"))
    ours, theirs = ([u.weights for u in updates_of(p, cube, 200)] for p in (processor, twin))
    assert len(ours) == 2 and np.array_equal(ours, theirs)


@pytest.mark.parametrize(("coast_s", "following", "x_m"), [(5, "tracking", 1.5), (1, "lost", -1.5)])
def test_a_beam_aims_where_its_track_has_got_to_unless_it_has_ended(coast_s, following, x_m):
    """The target crosses at 1 m/s. It is last seen at 4.5 s, and the next pulses come at 7.5 s."""
    target = {"path": [{"time_s": 0, "x_m": -6, "y_m": 10}, {"time_s": 12, "x_m": 6, "y_m": 10}]}
    changes = {
        "targets": [target | {"snr_db": 20}],
        "jammers": [],
        "radar.frame_period_s": 0.5,
        "pulses": 32 * 16,
        "beams": [{"follow": "strongest"}],
        "track.coast_s": coast_s,
        "dsp.update_every": 16,
    }
    scenario = load_scenario(RADAR, changes)
    cube, processor = np.concatenate([b.cube for b in Simulator(scenario)]), scenario.processor()
    processor.feed(cube[: 32 * 10])
    ((update,),) = processor.feed(Pulses(32 * 10, cube[32 * 15 : -16], lost=32 * 5))
    assert update.time_s == pytest.approx(7.5, abs=0.01)
    assert update.look_deg == pytest.approx(np.rad2deg(np.arctan2(x_m, 10)), abs=2)
    assert update.following == following


def test_a_schedule_of_looks_runs_by_the_radars_clock():
    dsp = DspSettings(window=10, update_every=10, look_waypoints=[{"time_s": 1, "angle_deg": 50}])
    rows = gaussian(np.random.default_rng(6), 10, 6)
    ((update,),) = Processor(ARRAY, dsp, SMI, 1e3).feed(Pulses(0, rows, lost=491))
    assert update.look_deg == pytest.approx(25)
