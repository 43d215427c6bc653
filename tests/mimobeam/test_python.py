"""The toolbox: subscriptions, a user's own source, arrays and plots."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from queue import SimpleQueue

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import diric

import mimobeam
from beamformer import InputError, Pulses
from dsp import Detections, Tracks, Update
from mimobeam import run_scenario, serve, subscribe
from mimobeam.nodes.dsp.node import DspNode, DspOptions
from mimobeam.wire import topics
from mimobeam.wire.network import Network
from mimobeam.wire.publisher import Publisher
from mimobeam.wire.receiver import Receiver
from tests.support import RADAR, until


@pytest.fixture(scope="module")
def result():
    return run_scenario(RADAR, {"compare": ["conventional"], "name": "<b>yard</b>"})


@pytest.fixture
def publisher():
    with Network() as network:
        yield Publisher(network, "127.0.0.1:*")


def attached(publisher, **options):
    subscription = subscribe(int(publisher.address.rpartition(":")[2]), timeout=60, **options)
    until(lambda: publisher.serve() or all(map(publisher.wants, [topics.END, topics.UPDATE])))
    return subscription


def end(publisher):
    fields = {"pulses": 0, "updates": 0, "lost_pulses": 0, "pulses_per_s": 0, "methods": []}
    summary = topics.Summary(
        run="", mean_sinr_db=None, complete=True, malformed_messages=0, **fields
    )
    publisher.publish(topics.END, summary)


def test_a_subscription_yields_every_kind_to_async_for(publisher, result):
    async def gather(subscription):
        async with subscription:
            return [item async for item in subscription]

    subscription = attached(publisher)
    for item in result.frames[5], result.frames[5], Tracks(5, 192, 0.1, result.tracks[:2]):
        publisher.frame(item)
    publisher.updates(result.updates[:1])
    end(publisher)
    found, tracks, update = asyncio.run(gather(subscription))
    assert (type(found), type(tracks), type(update)) == (Detections, Tracks, Update)
    assert found.points.tobytes() == result.frames[5].points.tobytes()
    assert tracks.rows.tobytes() == result.tracks[:2].tobytes()


def test_latest_skips_to_the_newest_of_each_beam_and_method(publisher, result):
    with attached(publisher, latest=True) as subscription:
        for seq in range(0, 6000, 4):  # more than every queue on the way can hold
            publisher.updates([replace(u, seq=seq + n) for n, u in enumerate(result.updates[:4])])
            if seq % 400 == 0:
                until(lambda seq=seq: subscription.skipped >= seq)
        end(publisher)
        until(lambda: subscription.summary)
        assert [update.seq for update in subscription] == [5996, 5997, 5998, 5999]
        assert subscription.skipped == subscription.missed == 5996


def served(blocks, table):
    """What a DSP node makes of a user's stream."""
    addresses, seen = SimpleQueue(), []
    listener = type("Listener", (), {"updates": seen.extend, "frame": seen.append})
    with ThreadPoolExecutor(1) as pool, Network() as network:
        source = pool.submit(serve, blocks, table, "127.0.0.1:*", on_bound=addresses.put)
        receiver, publisher = (
            Receiver(network, addresses.get(timeout=60)),
            Publisher(network, "127.0.0.1:*"),
        )
        node = DspNode(receiver, publisher, DspOptions(), threading.Event())
        node.listeners.append(listener)
        try:
            node.serve()
        finally:
            source.result(60)
    return seen, node.summary


OWN = {key: RADAR[key] for key in RADAR.keys() - {"targets", "jammers", "pulses"}}
OWN["dsp"] = RADAR["dsp"] | {"look_deg": 12}


def test_a_generator_that_refills_one_buffer_serves_a_dsp_node(result):
    def blocks():
        buffer = np.empty_like(result.cube[:40])
        for part in np.split(result.cube, 16):
            buffer[:] = part
            yield buffer

    seen, _ = served(blocks(), OWN)
    weights = [item.weights for item in seen if isinstance(item, Update) and item.beam == 1]
    assert np.array_equal(weights, result.beam_weights[1])


def test_a_users_gap_flags_its_frame_and_leaves_the_others(result):
    seen, summary = served([result.cube[:70], Pulses(70, result.cube[75:], lost=5)], OWN)
    frames = [item for item in seen if isinstance(item, Detections)]
    assert [frame.frame for frame in frames if frame.fault] == [2]
    assert frames[-1].points.tobytes() == result.frames[-1].points.tobytes()
    assert (summary.lost_pulses, summary.detection.faulty_frames) == (5, 1)


def test_a_users_block_of_the_wrong_shape_is_named():
    with pytest.raises(InputError, match=r"shape \(9, 12\), but .* \(pulses, 32, 12\)"):
        served([np.ones((9, 12))], OWN)


def test_the_arrays_agree_with_closed_forms(result):
    angles, gain_db = mimobeam.beampattern(result.of("conventional"))
    apart = np.sin(np.deg2rad(angles)) - np.sin(np.deg2rad(12))
    np.testing.assert_allclose(10 ** (gain_db / 20), np.abs(diric(np.pi * apart, 12)), atol=1e-8)
    for kind in "bartlett", "capon", "music":
        angles, power_db = mimobeam.spectrum(result.of(beam=1), kind, update=4)
        assert angles[power_db.argmax()] == pytest.approx(-20, abs=1)
    range_m, velocity_m_s, level_db = mimobeam.range_doppler(result, 10)
    line, gate = np.unravel_index(level_db.argmax(), level_db.shape)
    assert (range_m[gate], velocity_m_s[line]) == pytest.approx((10.6, -2), abs=0.3)
    time_s, doppler_hz, level_db = mimobeam.spectrogram(result)
    assert time_s == pytest.approx(0.02 * np.arange(20) + 16 / 5000)
    assert doppler_hz[level_db[:, 0].argmax()] == pytest.approx(2 * 1.5 / 3.893e-3, abs=80)


@pytest.mark.parametrize("name", [name for name in mimobeam.__all__ if name.startswith("plot_")])
def test_each_plot_draws_on_the_axes_that_it_is_given(result, name):
    ax, subject = Figure().subplots(), "physical" if name == "plot_scene" else result
    assert getattr(mimobeam, name)(subject, ax=ax) is ax
    assert ax.has_data()
    assert "(" in ax.get_xlabel()


def test_a_result_shows_itself_in_a_notebook_with_its_name_as_text(result):
    html = result._repr_html_()
    assert "&lt;b&gt;yard" in html
    assert html.count("<tr>") == 5
    assert f"{np.median(result.sinr_db):.1f} dB" in html
