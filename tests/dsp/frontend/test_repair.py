"""Other radars' bursts and clipping, on samples from a model that is not the simulator."""

import numpy as np
import pytest

from beamformer import LinearArray
from dsp.frontend.adc import AdcCheck
from dsp.frontend.bearings import bearings_deg
from dsp.frontend.clipping import clipped
from dsp.frontend.settings import FrontEndSettings
from dsp.frontend.stage import FrontEnd, PulseLayout
from tests.dsp.frontend import adc_model as model
from tests.dsp.frontend.adc_model import Echo, Other, echoes, flat, frame_of, noise

OTHERS = [Other(12, 47, 3, -30, 35), Other(45, 33, 11, 8, 50), Other(-20, 29, 5, 40, 25)]


def checked(samples, front_end=None, receivers=model.ARRAY.rx, **settings):
    """The samples after the check, shaped as they were, and the report if there is one."""
    given = flat(samples)[None]
    given.flags.writeable = False
    layout = PulseLayout(
        given.shape[2], samples.shape[1], samples.shape[3], given.dtype.kind == "f"
    )
    check = AdcCheck(front_end or FrontEnd(layout), receivers, FrontEndSettings(**settings), 256)
    result, reports = check(given)
    assert (result is given) == (not any(report.repaired for report in reports))
    return result.reshape(samples.shape), (reports[0] if reports else None)


def error_db(samples, clean):
    """The power of the difference, under the windows that the detector uses."""
    weights = np.hanning(len(clean))[:, None, None, None] * np.hanning(clean.shape[3])
    return 10 * np.log10(np.mean(abs((samples - clean) * weights) ** 2) / np.mean(weights**2))


def drawn(rng, count, least_db, most_db):
    bounds = [(2, 250), (-0.45, 0.45), (-60, 60), (least_db, most_db)]
    return [Echo(*(rng.uniform(*pair) for pair in bounds)) for _ in range(count)]


def bursts_of(rng, others=OTHERS, pulses=model.PULSES):
    return sum(model.bursts(rng, other, pulses) for other in others)


@pytest.mark.parametrize(
    ("radar", "levels_db", "full_scale_db", "least_found", "most_false"),
    [
        (model.short_radar, [20, 35, 50], None, 0.95, 0.5),
        (model.short_radar, [50, 50, 50], 30, 0.95, 0.5),
        (model.long_radar, [35], None, 0.85, 2),
    ],
)
def test_weak_targets_are_found_again(radar, levels_db, full_scale_db, least_found, most_false):
    rows = []
    for seed in range(500, 503):
        rng = np.random.default_rng(seed)
        others = [radar(rng, level_db) for level_db in levels_db]
        things = model.street(rng, others)
        samples = frame_of(rng, things, others)
        samples = model.clipped(samples, full_scale_db) if full_scale_db else samples
        found, false = model.found(checked(samples)[0], things)
        rows.append([found[:12].mean(), false, model.found(samples, things)[0][:12].mean()])
    found, false, without = np.mean(rows, axis=0)
    assert found >= least_found > 0.6 > without
    assert false <= most_false


def test_the_report_has_the_share_and_the_bearings():
    rng = np.random.default_rng(1)
    bursts = bursts_of(rng)
    _, report = checked(frame_of(rng, drawn(rng, 5, 30, 65)) + bursts)
    assert report.hit_share == pytest.approx(np.mean(abs(bursts) > 2), rel=0.2)
    assert report.bearings_deg == pytest.approx([-30, 8, 40], abs=1)
    assert (report.repaired, report.clipped_share) == (True, 0)


def test_samples_away_from_a_burst_keep_their_bits():
    rng = np.random.default_rng(2)
    bursts = bursts_of(rng)
    samples = frame_of(rng, drawn(rng, 5, 30, 65)) + bursts
    changed = checked(samples)[0] != samples.astype(np.complex64)
    assert changed[abs(bursts) > 5].mean() > 0.99
    assert changed[abs(bursts) < 0.01].mean() < 0.02


def test_bursts_are_found_under_much_stronger_echoes():
    rng = np.random.default_rng(3)
    clean = frame_of(rng, drawn(rng, 4, 85, 95))  # 32 to 42 dB in a sample
    samples = clean + model.bursts(rng, Other(12, 47, 3, -30, 25))
    assert error_db(checked(samples)[0], clean) < -5 < 5 < error_db(samples, clean)


def test_a_real_adc_is_repaired_and_gives_no_bearing():
    rng = np.random.default_rng(4)
    clean = 2048 + 2**0.5 * frame_of(rng, drawn(rng, 5, 30, 65)).real
    repaired, report = checked(clean + bursts_of(rng).real)
    assert error_db(repaired, clean) < -5
    assert report.bearings_deg == ()


def test_coded_transmitters_are_repaired_before_they_are_parted():
    rng, codes = np.random.default_rng(5), np.array([[1, 1, 1], [1, -1, 1], [1, 1, -1]])
    clean = noise(rng) + np.einsum("ct,ptrn->pcrn", codes, echoes(rng, drawn(rng, 5, 30, 60)))
    repaired, report = checked(clean + bursts_of(rng), FrontEnd(model.LAYOUT, tx_codes=codes))
    assert error_db(repaired, clean) < -5
    assert len(report.bearings_deg) == 3


def test_a_receiver_that_is_left_out_does_not_matter_and_calibration_does():
    rng, errors = np.random.default_rng(6), np.exp(1j * np.array([0, 0, 2, -1]))
    samples = (noise(rng) + bursts_of(rng, OTHERS[:1])) * errors[:, None]
    samples[:, :, 0] = np.nan
    front_end = FrontEnd(model.LAYOUT, rx=[1, 2, 3], correction=np.tile(1 / errors[1:], 3))
    _, report = checked(samples, front_end, LinearArray(elements=3))
    assert report.bearings_deg == pytest.approx([-30], abs=1)


def test_frames_are_examined_alike_however_they_are_handed_over():
    rng = np.random.default_rng(7)
    stream = flat(frame_of(rng, drawn(rng, 5, 30, 65), OTHERS, 48)).astype(complex)
    check = AdcCheck(FrontEnd(model.LAYOUT), model.ARRAY.rx, FrontEndSettings(), 16)
    whole, reports = check(stream[None])
    stacked, same = check(stream.reshape(3, 16, 12, -1))
    late, others = check(stream[None, 5:], first=5)
    assert [report.row for report in reports] == [0, 16, 32]
    assert same == reports
    assert [report._replace(row=report.row + 5) for report in others[1:]] == list(reports[1:])
    assert stacked.tobytes() == whole.tobytes()
    assert late[0, 11:].tobytes() == whole[0, 16:].tobytes()


def jammed_later(rng):
    jamming = 30 * noise(rng)[:, :, :1] * np.exp(0.6j * np.pi * model.RX)[:, None]
    return noise(rng) + jamming * (np.arange(64) > 40)[:, None, None, None]


def with_lost_packets(rng):
    samples = frame_of(rng, drawn(rng, 5, 70, 90))
    for at in rng.integers(0, samples.size, 10):
        samples.reshape(-1)[at : at + 364] = 0
    return samples


def in_step(rng):
    """Equal reflectors in a row, whose sum is a train of impulses."""
    tones = np.exp(2j * np.pi * np.outer(np.arange(20, 200, 4), np.arange(256)) / 256)
    return noise(rng) + 3 * tones.sum(axis=0) * np.exp(0.8j * np.arange(64))[:, None, None, None]


def flickering(rng, gains):
    return noise(rng) + echoes(rng, drawn(rng, 3, 70, 90)) * gains[:, None, None, None]


CLEAN = {
    "dense": lambda rng: frame_of(rng, drawn(rng, 300, 20, 60)),
    "strong": lambda rng: frame_of(rng, drawn(rng, 5, 70, 120)),
    "leaky": lambda rng: frame_of(rng, [Echo(0.15, 0, 0, 100), *drawn(rng, 5, 20, 60)]),
    "a car": lambda rng: frame_of(rng, [Echo(80 + n / 3, 0.2 + n / 2e3, 9, 80) for n in range(20)]),
    "a moving row": in_step,
    "a jammer comes on": jammed_later,
    "targets come on": lambda rng: flickering(rng, np.arange(64) > 30),
    "targets flicker": lambda rng: flickering(rng, noise(rng)[:, 0, 0, 0]),
    "lost packets": with_lost_packets,
    "no noise": lambda rng: echoes(rng, drawn(rng, 3, 40, 80)),
    "noise under one count": lambda rng: np.round(0.3 * frame_of(rng, drawn(rng, 3, 20, 40))),
    "one pulse": lambda rng: frame_of(rng, drawn(rng, 12, 50, 90), pulses=1),
    "zeros": lambda rng: 0 * noise(rng),
    "not a number": lambda rng: np.where(abs(values := noise(rng)) > 3, np.nan, values),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_frame_without_bursts_is_left_alone(name):
    assert checked(CLEAN[name](np.random.default_rng(600)))[1] is None


def test_clipped_echoes_are_counted_and_left_alone():
    rng = np.random.default_rng(8)
    samples = frame_of(rng, drawn(rng, 6, 70, 80))
    over = np.maximum(abs(samples.real), abs(samples.imag)) > 10 ** (28 / 20)
    _, report = checked(model.clipped(samples, 28))
    assert report.overloaded_share == report.clipped_share == pytest.approx(over.mean(), rel=1e-3)
    assert (report.hit_share, report.repaired) == (0, False)


def test_clipped_bursts_overload_only_if_they_are_left_in():
    rng = np.random.default_rng(9)
    samples = model.clipped(noise(rng) + bursts_of(rng), 30)
    repaired, left = checked(samples)[1], checked(samples, repair=False)[1]
    assert repaired.clipped_share == left.clipped_share == left.overloaded_share > 0.01
    assert repaired.overloaded_share == left.hit_share == 0


@pytest.mark.parametrize(("least", "most"), [(-32768, 32767), (-1e9, 20000), (-20000, 1e9)])
def test_either_limit_of_an_adc_is_found(least, most):
    counts = np.round(np.random.default_rng(10).normal(0, 12000, (8, 4, 256)))
    found = clipped(counts.clip(least, most))
    np.testing.assert_array_equal(found, (counts <= least) | (counts >= most))
    assert clipped(counts) is None


@pytest.mark.parametrize("amplitude", [1, 7.4, 100.49, 2000])
def test_a_tone_without_noise_has_not_clipped(amplitude):
    tone = amplitude * np.exp(2j * np.pi * np.outer([8, 9.3], np.arange(256)) / 256)
    for samples in tone, np.round(tone):
        assert clipped(np.tile(samples, (16, 1, 1))) is None


def test_bearings_are_azimuths_for_receivers_in_a_plane():
    square = LinearArray(positions=[[0, 0], [0.5, 0], [0, 0.5], [0.5, 0.5]])
    samples = square.steering(np.repeat([-35, 20], 20), np.repeat([25, -10], 20))
    assert bearings_deg(samples, square) == pytest.approx([-35, 20], abs=1.5)
    assert bearings_deg(samples[:, :1], LinearArray(elements=1)) == ()
