"""The page in headless Chromium, behind a stand-in for a DSP node."""

import re
import threading
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from beamformer import InputError
from dsp.beams.following import Pointing
from dsp.points import POINT_DTYPE, TRACK_DTYPE
from dsp.results import Detections, Tracks
from mimobeam.monitor.server import WebMonitor
from mimobeam.settings.steering import spelt_out, steered
from mimobeam.sources.loading import scenario_of
from mimobeam.wire import topics
from mimobeam.wire.codec import unpack_versioned
from mimobeam.wire.control import Reply, Request
from mimobeam.wire.network import Network
from mimobeam.wire.publisher import Publisher
from tests.support import RADAR, until


class StandIn:
    """Repeats its status, publishes what it is given, and judges commands as a node does."""

    def __init__(self, network):
        self.publisher = Publisher(network, "127.0.0.1:*")
        self.publisher.on_request = self.answer
        self.status, self.lag_s, self.scenario, self.commands = None, 0.0, None, []
        self.turn, self.stop = threading.Lock(), threading.Event()

    def serve(self):
        while not self.stop.wait(0.02):
            with self.turn:
                self.publisher.serve()
                if status := self.running() if self.scenario else self.status:
                    self.publisher.publish(topics.STATUS, status)

    def running(self):
        counts = dict.fromkeys(["updates", "lost_pulses", "pulses_per_s", "malformed_messages"], 0)
        rest = {"run": "", "mean_sinr_db": None, "complete": False, "methods": []}
        so_far = topics.Summary(pulses=int(100 * time.monotonic()), **counts, **rest)
        return topics.Status(state="running", lag_s=self.lag_s, so_far=so_far)

    def begin(self, table):
        until(lambda: self.publisher.wants(topics.TRACKS))
        with self.turn:
            self.scenario = scenario_of(table)
            started = topics.RunStarted(run="", settings=self.scenario.table(), control=True)
            self.publisher.publish(topics.RUN, started)

    def show_tracks(self, frame, rows):
        """Rows of number, x, y and their rates."""
        table = np.zeros(len(rows), TRACK_DTYPE)
        table[["track", "x_m", "y_m", "vx_m_s", "vy_m_s"]] = rows
        with self.turn:
            self.publisher.frame(Tracks(frame, 32 * frame, 0.02 * frame, table, ""))

    def answer(self, payload, _):
        request = Request.decode(unpack_versioned(payload))
        pointings = [Pointing(3, 0.0)] * len(self.scenario.active_beams)
        try:
            changes = spelt_out(request.changes, self.scenario, pointings, {1, 2, 3})
            steered(self.scenario, changes).methods()
        except InputError as error:
            self.publisher.answer(request.token, Reply(refusal=str(error)))
        else:
            self.commands.append({key: float(value) for key, value in request.changes.items()})
            self.publisher.answer(request.token, Reply(pulse=len(self.commands)))


@pytest.fixture
def node(page):
    with Network() as network, WebMonitor("127.0.0.1", 0, False) as monitor:
        node = StandIn(network)
        (thread := threading.Thread(target=node.serve)).start()
        try:
            monitor.follow(node.publisher.address, None)
            page.goto(monitor.url)
            yield node
            page.goto("about:blank")
        finally:
            node.stop.set()
            thread.join()


def badge_colour(page):
    return page.locator("#state").evaluate("badge => getComputedStyle(badge).color")


def test_it_advises_starting_a_run_only_while_none_is_on_its_way(node, page):
    notice = expect(page.locator("#empty"))
    notice.to_contain_text("No run yet", use_inner_text=True)
    for preparing, badge, words in [
        (None, "Waiting", "waiting for its source"),
        ("starting", "Starting", "The run is starting"),
        ("compiling", "Compiling", "The run is compiling"),
    ]:
        node.status = topics.Status(state="waiting", preparing=preparing)
        notice.to_contain_text(words, use_inner_text=True)
        assert page.inner_text("#state") == badge and "Start one" not in page.inner_text("body")
    node.begin(RADAR)
    expect(page.locator("#state")).to_have_text("Live")
    notice.to_be_hidden()


def test_a_run_that_lags_is_not_called_live_and_can_still_be_steered(node, page):
    node.begin(RADAR)
    expect(page.locator("#state")).to_have_text("Live")
    green, node.lag_s = badge_colour(page), 40.0
    expect(page.locator("#state")).to_have_text("Behind by 40 s")
    assert badge_colour(page) != green and page.is_enabled("#pfa")
    node.lag_s = 0.2
    expect(page.locator("#state")).to_have_text("Live")


def test_a_tracks_row_takes_a_click_or_a_key_while_frames_keep_coming(node, page):
    node.begin(RADAR)
    one, two, three = ((number, 0, number + 4, 0, 0) for number in (1, 2, 3))
    rows, answer = page.locator("#objects tr"), expect(page.locator("#answer"))
    node.show_tracks(1, [one, two])
    rows.nth(2).locator("td").last.hover()
    page.mouse.down()
    node.show_tracks(2, [one, two, three])
    expect(rows).to_have_count(4)
    page.mouse.up()
    answer.to_contain_text("From pulse 1")

    page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Follow track 3")).to_be_focused()
    node.show_tracks(3, [two, three])
    expect(rows).to_have_count(3)
    page.keyboard.press("Enter")
    answer.to_contain_text("From pulse 2")
    assert node.commands == [{"beams.0.follow": 2}, {"beams.0.follow": 3}]

    page.click("#pause")  # the plan takes no click now either
    expect(page.locator("#objects button")).to_have_count(0)


def test_without_tracks_a_detections_row_aims_the_beam(node, page):
    node.begin({key: value for key, value in RADAR.items() if key != "track"} | {"beams": [{}]})
    points = np.zeros(1, POINT_DTYPE)
    points[["gate", "angle_deg", "snr_db"]] = (21.8, -20.04, 30)
    with node.turn:
        node.publisher.frame(Detections(1, 32, 0.02, points, np.zeros(0), run=""))
    page.locator("#objects tr").nth(1).click()
    expect(page.locator("#answer")).to_contain_text("From pulse 1")
    assert node.commands == [{"beams.0.angle_deg": -20, "beams.0.gate": 22}]


def test_only_a_track_that_moves_has_a_heading(node, page):
    node.begin(RADAR)
    for frame in range(1, 21):
        jitter = 0.8 * np.cos(frame * np.pi / 10)  # across the line of sight, as far tracks have
        rows = [(1, 0, 5, 0.01, 0.01), (2, 0, 14, jitter, 0), (3, 0, 9, 0.2, 0)]
        node.show_tracks(frame, rows + [(4, 0, 7, 0, -1.5)] * (frame == 20))
    headings = page.locator("#objects td:last-child")
    expect(headings).to_have_text(["heading", "–", "–", "90°", "180°"])


def test_a_refusal_is_in_the_pages_own_words(node, page):
    node.begin(RADAR)
    for control, entry, words in [
        ("#angle", "100", "Azimuth = 100"),
        ("#gate", "99", "Gate = 99"),
        ("#pfa", "0.5", "Pfa = 0.5"),
        ("#argument", "probability = 2", "Refused: probability = 2"),
        ("#argument", "probabilty = 0.5", "no argument probabilty; did you mean probability?"),
        ("#argument", "probability 0.5", "write an argument as name = value"),
    ]:
        page.fill(control, entry)
        page.press(control, "Enter")
        expect(page.locator("#answer")).to_contain_text(words)
        assert not re.search(r"\b(beams|beamformer|detect|dsp)[.:]", page.inner_text("#answer"))
