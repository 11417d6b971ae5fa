"""The archive in Chromium, with a real broker, monitor and dashboard."""

import json
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from swingwatch.feeds.source import open_source
from swingwatch.messages.feed import Run
from swingwatch.messages.review import Disturbances, Recall
from swingwatch.messages.status import Status
from swingwatch.processes import Child
from tests.archive.feeds import NIGHT, STATIONS, frame
from tests.dashboard.browser import (
    CHROMIUM,
    PATIENCE_MS,
    STUDY_MS,
    chromium,
    open_page,
    start_dashboard,
    wait_for_monitor,
)
from tests.live import MOSQUITTO, Embedded, Feed, Mosquitto, Tap, wait_until
from tests.study.conftest import cli  # noqa: F401

pytestmark = [pytest.mark.skipif(not CHROMIUM, reason="needs Chromium"), pytest.mark.xdist_group("archive page")]
expect.set_options(timeout=PATIENCE_MS)

MARKUP = '<img src=x onerror="ran=1">Birch'


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A monitor that heard 30 s from 03:12, with a dip to 0.6 pu at Alder from 03:12:10 for 100 ms."""
    folder = tmp_path_factory.mktemp("night")
    buses = (STATIONS.buses[0], STATIONS.buses[1].model_copy(update={"name": MARKUP}))
    with ExitStack() as stack:
        keep = stack.enter_context
        broker = keep(Mosquitto(folder) if MOSQUITTO else Embedded())
        night = SimpleNamespace(tap=keep(Tap(broker.url, "north", kinds=[Status, Disturbances, Recall])))
        env = Feed.ENV | {"XDG_STATE_HOME": str(folder)}
        night.start = lambda: keep(Child("monitor", "--broker", broker.url, "--name", "north", env=env))
        night.monitor = night.start()
        url = keep(start_dashboard(broker.url)).url
        night.tap.wait_ready("monitor", night.monitor)
        night.tap.send(Run(t=NIGHT, run="night", grid=STATIONS.model_copy(update={"buses": buses})))
        night.tap.wait_for(Status, run="night")
        for k in range(900):
            sent = frame(NIGHT + k / 30, run="night")
            night.tap.send(sent.model_copy(update={"vm": (0.6, 0.8), "im": (5,)}) if 300 <= k < 303 else sent)
            night.tap.flush()
        night.tap.wait_for(Status, lambda status: (status.t or 0) > NIGHT + 29.8)
        night.page = open_page(keep(chromium()), url)
        wait_for_monitor(night.page)
        yield night
        assert night.page.evaluate("() => window.ran") is None


def curve(page, plot, name, start):
    """Its points, once the plot shows the period that begins at `start`."""
    drawn = f"document.getElementById('archive-{plot}').drawn"
    found = f"{drawn}?.range[0] === {start} && {drawn}.marks.find((mark) => mark.name === {json.dumps(name)})"
    return page.wait_for_function(f"() => {{ const m = {found}; return m && [m.x, m.y]; }}").json_value()


def test_from_a_time_typed_in_to_its_plot_to_a_downloaded_file_that_replays(night, cli, tmp_path):  # noqa: F811
    page = night.page
    page.click("#archive")
    expect(page.locator("#archive-extent")).to_contain_text("2027-01-15 03:12:00 UTC to")
    expect(page.locator("#archive-chosen")).to_contain_text(MARKUP)
    page.fill("#archive-from", "last night")
    page.click("#archive-show")
    expect(page.locator("#archive-status")).to_contain_text("'last night' is not a time")
    expect(page.locator("#archive-download")).to_be_disabled()

    page.fill("#archive-from", "2027-01-15 03:12:05")
    page.fill("#archive-to", "2027-01-15 03:12:15")
    page.press("#archive-to", "Enter")
    times, kv = curve(page, "voltage", "Alder", NIGHT + 5)
    assert (len(times), min(kv), max(kv)) == (301, pytest.approx(0.6 * 345), pytest.approx(1.02 * 345))
    assert times[kv.index(min(kv))] == pytest.approx(NIGHT + 10, abs=1e-3, rel=0)
    assert curve(page, "frequency", "Alder", NIGHT + 5)[1][0] == pytest.approx(60.05, abs=1e-3)
    expect(page.locator("#archive-marks")).to_contain_text("03:12:10")
    expect(page.locator("#alarms-panel")).to_be_in_viewport()

    for ending in ("csv", "jsonl.gz"):
        page.select_option("#archive-format", ending)
        with page.expect_download() as download:
            page.click("#archive-download")
        assert download.value.suggested_filename == f"north-2027-01-15T031205Z.{ending}"
        download.value.save_as(path := tmp_path / f"cut.{ending}")
        assert len([each for each in open_source(path).messages() if each.kind == "frame"]) == 301
        status, text, _ = cli("replay", path, "--json")
        dips = [line for line in map(json.loads, text.splitlines()) if line.get("what") == "voltage_dip"]
        assert status == 0 and dips[-1]["pu"] == pytest.approx(0.6, abs=0.01)

    page.press("#archive-voltage", "+")
    expect(page.locator("#archive-from")).to_have_value("2027-01-15 03:12:06.500")
    page.get_by_role("button", name="Week").click()
    expect(page.locator("#archive-status")).to_contain_text("mean and range of 7 min")
    page.click("#archive-close")
    assert page.errors == []


def test_a_detected_event_is_found_by_place_and_kind_and_its_review_outlives_a_restart_of_the_monitor(night):
    page, rows = night.page, night.page.locator("#disturbance-list .detection")
    page.click("#tab-past")
    page.select_option("#disturbance-kind", "voltage_dip")
    page.fill("#disturbance-place", "nowhere")
    expect(page.locator("#disturbance-list")).to_have_text("No disturbance matches.")
    page.fill("#disturbance-place", "alder")
    page.fill("#disturbance-to", "2027-01-15")
    expect(rows).to_have_count(1)

    rows.click()
    wait_until(lambda: night.tap.all(Recall))
    night.monitor.kill()
    expect(page.locator("#review-wait")).to_contain_text("the monitor is not running")
    night.monitor = night.start()
    summary = page.frame_locator("#review-page").locator(".summary")
    expect(summary).to_contain_text("100 ms below 0.90 pu", timeout=STUDY_MS)
    page.click("#review-plots")
    assert min(curve(page, "voltage", "Alder", NIGHT)[1]) == pytest.approx(0.6 * 345)
