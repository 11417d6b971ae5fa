"""`swingwatch report`, and the page that it writes, in Chromium."""

import json
import re

import numpy as np
import pytest

from launcher.reporting import write_report
from monitor.review.composer import compose
from monitor.settings import CaptureSettings, EngineSettings, TrackingSettings
from monitor.storage.capture import Capture
from monitor.storage.journal import Journal
from swingwatch import assess, critical_clearing_time
from swingwatch.feeds.source import open_source
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.feed import Run
from tests.alarms.streams import Monitor
from tests.dashboard.browser import CHROMIUM, chromium, open_page
from tests.live import wait_until
from tests.monitor.drill import fault, feed, grid, scenario
from tests.study.conftest import cli  # noqa: F401

MARKUP = '<a href="//x">A</a></script><img src=x onerror="ran=1">'
NOON = 1_800_014_400
"""2027-01-15, at 12:00 UTC."""
QUICK = EngineSettings(tracking=TrackingSettings(ensemble=0))


def on_the_calendar(message):
    events = {"events": tuple(map(on_the_calendar, message.events))} if message.kind == "event" else {}
    return message.model_copy(update={"t": message.t + NOON, **events})


@pytest.fixture(scope="module")
def captured(tmp_path_factory):
    """A loss of synchronism at a station whose name is markup, with an operator's note in the journal."""
    folder = tmp_path_factory.mktemp("report")
    buses = tuple(bus.model_copy(update={"name": MARKUP * (bus.bus == 2)}) for bus in grid("ieee9").buses)
    played = scenario(grid("ieee9").model_copy(update={"buses": buses}), fault(7, 0.25, 8), 1.8)
    with Journal(folder / "shift.sqlite") as journal:
        monitor = Monitor(journal=journal, capture=Capture(folder / "shift-captures", CaptureSettings()))
        monitor.hear(map(on_the_calendar, [Run(t=0, grid=played.grid), *feed(played)]))
        alarm = monitor.all(Alarm, cause="loss_of_sync")[0]
        monitor.hear([Command(id="c", action="acknowledge", alarm=alarm.id, operator="desk 2", text=MARKUP)])
        monitor.engine.close()
    (capture,) = (folder / "shift-captures").iterdir()
    return played, capture, write_report(open_source(capture), folder / "page.html", None, None), folder / "page.html"


def test_a_capture_s_report_has_the_story_in_order_with_what_the_operator_did_and_how_near_it_was(captured):
    played, capture, review, _ = captured
    assert capture.name == "capture-000001-2027-01-15T120001Z-fault.jsonl.gz"
    told = [(line.what, line.priority or line.who) for line in review.story if line.what not in ("type", "detected")]
    assert told[:5] == [("event", ""), ("alarm", "high"), ("event", ""), ("alarm", "critical"), ("remedy", "")]
    assert told[-1] == ("operator", "desk 2")
    lost, _, cleared = review.findings
    assert float(re.search(r"at 2027-01-15 12:00:(\S+) UTC", lost)[1]) == pytest.approx(
        assess(played).loss_of_sync_t, abs=0.03
    )
    lasted, could = map(int, re.findall(r"(\d+) ms", cleared)[:2])
    assert (lasted, could) == (250, pytest.approx(1000 * critical_clearing_time(played), abs=2))


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_page_draws_loads_nothing_keeps_names_as_text_and_shows_no_epoch_seconds(captured):
    with chromium() as browser:
        page, asked = open_page(browser, "about:blank"), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(captured[-1].as_uri())
        page.wait_for_function("() => document.querySelectorAll('.plot .scatterlayer .js-line').length >= 8")
        assert [url for url in asked if not url.startswith("data:")] == [captured[-1].as_uri()]
        wait_until(lambda: MARKUP in page.locator(".legendtext").all_text_contents())
        assert (page.evaluate("() => window.ran"), page.locator("img, a[href], a[*|href]").count(), page.errors) == (
            None,
            0,
            [],
        )
        text = page.inner_text("body")
        assert f"desk 2: Acknowledged the loss of sync alarm: {MARKUP}" in text and "18000144" not in text


def test_the_machine_whose_inertia_is_wrong_fits_worst_and_a_fault_that_holds_has_time_to_spare():
    model = grid("ieee39")
    machines = tuple(m.model_copy(update={"h": m.h * (1.6 if m.bus == 34 else 1)}) for m in model.machines)
    played = scenario(model.model_copy(update={"machines": machines}), fault(16, 0.08, 17), 3)
    review = compose([Run(t=0, grid=model), *feed(played, rate=30)], QUICK)
    assert (review.misfits[0].machine, review.misfits[0].inertia) == ("G34", pytest.approx(0.6, abs=0.25))
    assert review.findings[0].startswith("Synchronism held") and review.findings[-1].endswith("63 ms to spare.")
    observed, predicted = (np.array(curve.values, float) for curve in review.charts[0].curves[:2])
    assert 0 < np.nanmax(abs(observed - predicted)) < np.nanmax(observed) - np.nanmin(observed)


def test_a_recording_with_no_grid_gets_its_frequency(cli, tmp_path):  # noqa: F811
    times = np.arange(90) / 30
    rows = [f"{t:.4f},1.01,{-36 * t:.4f},0.98,{-36 * t - 10:.4f}" for t in times]
    (tmp_path / "pmus.csv").write_text("\n".join(["time,bus1_vm,bus1_va,bus2_vm,bus2_va", *rows]))
    status, text, _ = cli("report", tmp_path / "pmus.csv", "--out", tmp_path / "a.html", "--json")
    review = json.loads(text)
    assert status == 0 and "no grid model" in review["notes"][0] and (tmp_path / "a.html").stat().st_size > 1e6
    assert review["charts"][1]["curves"][0]["values"][-1] % 10 == pytest.approx(9.9, abs=0.001)
    status, _, error = cli("report", tmp_path / "pmus.csv", "--out", tmp_path / "pmus.csv")
    assert status == 2 and "would overwrite" in error
