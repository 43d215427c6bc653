"""The page and the report, in headless Chromium, behind a real chain."""

import signal
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from beamformer import METHODS
from dsp.spectra.displays import ANGLES_DEG
from mimobeam import Recording, run_scenario
from mimobeam.monitor.report import render_report
from tests.support import RADAR, free_address, scenario_file, sets, succeed, until

HOSTILE = "<img src=x onerror=alert(1)></script><!--"
ENDLESS = "--pulses", 10**7


def plotted(page, chart):
    return [
        np.array(series, dtype=float)
        for series in page.evaluate(f"view.charts.{chart}.data.map(series => [...series])")
    ]


def wait_for_points(page, count):
    page.wait_for_function("count => view.charts.sinr?.data[0].length >= count", arg=count)


def state(page):
    return expect(page.locator("#state"))


def test_it_plots_what_is_published_through_every_state(start, page, tmp_path):
    address, path = free_address(), tmp_path / "a.mcap"
    page.goto(start("monitor", address, "--web", 0).address("http://"))
    state(page).to_have_text("Waiting")

    source = start(
        "sim", "paper", "--bind", "127.0.0.1:*", "--pulses", 10**5, *sets({"name": HOSTILE})
    )
    start(
        "dsp",
        "--connect",
        source.address(),
        "--publish",
        address,
        "--compare",
        "lsmi",
        "--record",
        path,
    )
    state(page).to_have_text("Live")
    wait_for_points(page, 10)
    source.process.send_signal(signal.SIGSTOP)
    state(page).to_contain_text("Stale: no data for")
    source.process.send_signal(signal.SIGCONT)
    state(page).to_have_text("Live")
    source.process.terminate()
    state(page).to_have_text("Ended early")

    page.reload()  # a late joiner gets the history
    wait_for_points(page, 10)
    assert page.inner_text("#name") == HOSTILE
    assert page.locator("img").count() == 0
    result = Recording(path).load()
    time_s, *series = plotted(page, "sinr")
    numbers = np.searchsorted(result.update_pulse, (time_s * 2000).round())
    assert numbers[-1] == len(result.weights) - 1
    for shown, published in zip(
        series, (result.sinr_db, result.of("lsmi").sinr_db, result.optimum_sinr_db), strict=True
    ):
        assert np.array_equal(shown, published[numbers])
    angles, own, _ = plotted(page, "joint")
    gain = np.abs(result.scenario.array.steering(angles) @ result.weights[-1].conj())
    np.testing.assert_allclose(own, np.maximum(20 * np.log10(gain / gain.max()), -80), atol=0.006)
    window = result.snapshots[result.update_pulse[-1] - 100 : result.update_pulse[-1]]
    largest = np.linalg.norm(window, 2) ** 2 / 100
    assert plotted(page, "eigenvalues")[1][0] == pytest.approx(10 * np.log10(largest), abs=0.006)

    start("run", "jammer", *ENDLESS, "--publish", address)
    expect(page.locator("#name")).to_have_text("jammer")
    state(page).to_have_text("Live")


def test_it_pauses_gives_values_and_reconnects_to_a_restarted_chain(start, page):
    chain = start("run", *ENDLESS, "--web", 0)
    page.goto(url := chain.address("http://"))
    wait_for_points(page, 3)
    assert not page.is_visible("#controls-panel")  # there is no --control
    page.click("#pause")
    page.evaluate("new Promise(requestAnimationFrame)")
    frozen = plotted(page, "sinr")
    chain.prints(2)
    assert len(plotted(page, "sinr")[0]) == len(frozen[0])
    page.hover("#sinr .u-over", position={"x": 1, "y": 30})
    expect(page.locator("#sinr .u-legend")).to_contain_text(f"{frozen[1][0]:.1f} dB")
    page.click("#pause")
    wait_for_points(page, len(frozen[0]) + 1)
    assert not page.troubles

    chain.kill()
    state(page).to_contain_text("Disconnected")
    start("run", "moving", *ENDLESS, "--web", urlsplit(url).port)
    expect(page.locator("#name")).to_have_text("moving")
    state(page).to_have_text("Live")
    page.troubles[:] = [
        text for text in page.troubles if "WebSocket" not in text
    ]  # while it was away


def test_a_click_on_a_track_moves_the_published_beam_and_the_report_shows_it(start, page, tmp_path):
    targets = [target | {"velocity_m_s": 0} for target in RADAR["targets"]]
    scene = RADAR | {"targets": targets, "pulses": 10**7, "beams": [{"gate": 2}, {"gate": 3}]}
    scene["radar"] = RADAR["radar"] | {"frame_period_s": 0.1}
    path = tmp_path / "a.mcap"
    options = "--web", 0, "--control", "--json", "--record", path
    chain = start("run", scenario_file(tmp_path, scene), *options)
    page.set_viewport_size({"width": 1400, "height": 900})
    page.goto(chain.address("http://"))
    page.wait_for_function("() => view.model?.at('tracks')?.rows.length === 2 && view.plan?.scale")

    def published(beam, **wanted):
        def latest():
            updates = [update for update in chain.updates if update["beam"] == beam]
            return updates and wanted.items() <= updates[-1].items() and updates[-1]

        return until(latest)

    def click(range_m, angle_deg):
        place = range_m * np.sin(np.deg2rad(angle_deg)), range_m * np.cos(np.deg2rad(angle_deg))
        x, y = page.evaluate("place => view.plan.toScreen(place)", place)
        page.click("#plan canvas", position={"x": x, "y": y})

    click(11, -20)
    update = published(0, following="tracking", gate=22)
    assert update["look_deg"] == pytest.approx(-20, abs=1)
    expect(page.locator("#answer")).to_contain_text(f"beams.0.follow = {update['track']}")
    expect(page.locator("#pointing")).to_contain_text(f"on track {update['track']}")
    page.wait_for_function("() => Math.abs(view.patterns.look_deg + 20) < 1")
    angles, gains = plotted(page, "joint")
    assert angles[gains.argmax()] == pytest.approx(-20, abs=2)

    page.fill("#pfa", "0.5")
    page.press("#pfa", "Enter")
    expect(page.locator("#answer")).to_contain_text("Refused: Pfa = 0.5")
    expect(page.locator("#pfa")).to_have_value("1e-6")

    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 375")
    page.set_viewport_size({"width": 1400, "height": 900})
    page.select_option("#beam", "1")
    page.wait_for_function("() => view.model.run.beam === 1")
    click(14, 40)
    assert published(1, gate=28)["look_deg"] == pytest.approx(40, abs=0.5)
    page.select_option("#beam", "0")
    page.wait_for_function("() => view.model.run.beam === 0")
    page.select_option("#follow", "none")
    published(0, following=None, gate=22)
    page.select_option("#method", "lsmi")
    published(1, method="lsmi", gate=28)
    expect(page.locator("#sinr .u-legend")).to_contain_text("lsmi")
    chain.process.send_signal(signal.SIGINT)
    assert chain.finish().summary["commands"] == 4

    page.goto("about:blank")
    open_report(page, path)
    assert 'beamformer.method = "lsmi"' in page.inner_text("#remarks")
    assert page.inner_text("#pointing").endswith("11.00 m")
    page.press("#cursor", "Home")
    assert page.inner_text("#pointing").startswith("at 12.0°, 1.00 m")
    assert page.locator("#objects tr").count() == 1  # no track is confirmed yet
    page.troubles[:] = [text for text in page.troubles if "WebSocket" not in text]


def open_report(page, path):
    html = path.with_suffix(".html")
    html.write_text(render_report(Recording(path)), encoding="utf-8")
    page.goto(html.as_uri())


def drag(page, selector, start, stop):
    box = page.locator(selector).bounding_box()
    for share, button in ((start, page.mouse.down), (stop, page.mouse.up)):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + share * box["height"], steps=2)
        button()


def test_the_report_is_one_file_in_which_text_stays_text_and_whole(page, tmp_path):
    changes = {
        "name": HOSTILE,
        "pulses": 3000,
        "compare": list(METHODS),
    }
    succeed("run", "jammer", "--pace", "max", "--record", tmp_path / "a.mcap", *sets(changes))
    succeed("report", tmp_path / "a.mcap", "-o", tmp_path / "a.html")
    page.set_viewport_size({"width": 360, "height": 700})
    page.emulate_media(color_scheme="dark")
    page.goto((tmp_path / "a.html").as_uri())
    assert page.inner_text("#name") == HOSTILE
    assert "dsp.window = 100" in page.inner_text("#settings")
    assert page.locator("img").count() == 0
    assert np.array_equal(plotted(page, "sinr")[1], run_scenario("jammer", changes).sinr_db)
    before, after = page.evaluate("[0, 29].map(n => view.model.spectra[n].power_db[2 * (90 - 25)])")
    assert after > before + 15  # the jammer, at −25°
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    cut = "cell => cell.getBoundingClientRect().right > 360 || cell.scrollWidth > cell.clientWidth"
    assert not page.locator("#methods td").evaluate_all(f"cells => cells.some({cut})")
    assert page.inner_text("#methods").count(" dB") == 5 * len(METHODS)
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        colours = page.evaluate("view.model.settings.methods.map(m => methodStyle(m).stroke)")
        assert len(set(colours) - {""}) == len(METHODS) >= 8


def test_two_recordings_stand_side_by_side_under_one_cursor_and_zoom(recording, page, tmp_path):
    other = tmp_path / "b.mcap"
    succeed("replay", recording, "--record", other, *sets({"dsp.look_deg": 10}))
    page.set_viewport_size({"width": 1400, "height": 900})
    succeed("report", other, recording, "-o", tmp_path / "both.html")
    page.goto((tmp_path / "both.html").as_uri())
    left, right = (page.locator(name).bounding_box() for name in ("#sinr-panel", "#b-sinr-panel"))
    assert left["y"] == right["y"] and left["x"] + left["width"] < right["x"]
    assert page.locator("#settings .differs").all_inner_texts() == ["dsp.look_deg = 10.0"]
    cells = page.locator("#differences td")
    assert cells.all_inner_texts() == ["setting", "A", "B", "dsp.look_deg", "10.0", "3.0"]
    assert cells.last.bounding_box()["y"] < left["y"] < 400

    page.press("#cursor", "Home")
    page.press("#cursor", "ArrowRight")
    for side, path in enumerate((other, recording)):
        result = Recording(path).load()
        charts = f"shared.views[{side}].charts"
        gain = np.abs(result.scenario.array.steering(ANGLES_DEG) @ result.weights[1].conj())
        pattern_db = np.maximum(20 * np.log10(gain / gain.max()), -80)
        np.testing.assert_allclose(
            page.evaluate(f"[...{charts}.joint.data[1]]"), pattern_db, atol=0.006
        )
        largest_db = 10 * np.log10(np.linalg.norm(result.snapshots[100:200], 2) ** 2 / 100)
        assert page.evaluate(f"{charts}.eigenvalues.data[1][0]") == pytest.approx(
            largest_db, abs=0.006
        )
        assert f"{result.sinr_db[1]:.1f} dB" in page.inner_text(f"#{'b-' * side}sinr .u-legend")

    limits = "(({min, max}) => [min, max])(shared.views[1].charts.waterfall.scales.x)"
    drag(page, "#sinr .u-over", 0.25, 0.75)
    assert page.evaluate(limits) == pytest.approx([0.05 + 1.45 / 4, 1.5 - 1.45 / 4], abs=0.01)
    assert page.evaluate("shared.time") == 0.1  # a drag is no click
    page.click("#unzoom")
    assert page.evaluate(limits) == [0.05, 1.5]
    page.click("#sinr .u-over")
    assert page.evaluate("shared.time") == pytest.approx(0.775, abs=0.03)


def test_a_capture_shows_its_output_power_and_why(shared, page, tmp_path):
    succeed("run", shared / "scenarios/two_movers.toml", "--record", tmp_path / "a.mcap")
    open_report(page, tmp_path / "a.mcap")
    assert "PRF not known" in page.inner_text("#setup")
    assert "duration" not in page.inner_text("#health")
    cycles, own, conventional = plotted(page, "doppler")
    assert cycles[0] == -0.5
    line = own.argmax()
    other = np.where(np.abs(cycles - cycles[line]) > 0.03, conventional, 0).argmax()
    assert own[line] == pytest.approx(conventional[line], abs=2)
    assert own[other] < conventional[other] - 10  # the other mover leaks into the conventional beam
    assert "real capture" in page.inner_text("#without-sinr")
    result = Recording(tmp_path / "a.mcap").load()
    gain = np.vdot(result.weights[0], result.scenario.array.steering(-15.9))
    power_db = 10 * np.log10(np.mean(np.abs(result.output / gain) ** 2))
    assert f"{power_db:.1f} dB" in page.inner_text("#methods")
