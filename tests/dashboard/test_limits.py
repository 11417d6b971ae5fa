"""Transfer limits and what-if studies in Chromium, against a real broker, monitor, simulator and dashboard."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from swingwatch.messages.alarms import Alarm
from swingwatch.messages.screening import Screening, TransferLimits, WhatIfAnswer
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, GridState
from swingwatch.processes import START_TIMEOUT, Child
from tests.dashboard.browser import PATIENCE_MS, STUDY_MS, chromium, open_page, start_dashboard, wait_for_diagram
from tests.live import MOSQUITTO, Embedded, Feed, Mosquitto, Tap

pytestmark = pytest.mark.xdist_group("limits")
expect.set_options(timeout=PATIENCE_MS)

BINDING = "the <b>slow</b> breaker at 7"
LIST = f"fault_bus,from_bus,to_bus,clearing,name\n7,5,7,0.12,{BINDING}\n9,6,9,,\n"
SETTINGS = """
[monitor.screening]
contingencies_file = "own.csv"
delay = 0
interval = 3600

[[monitor.corridors]]
name = "Out of G2"
branches = ["7-5", "7-8"]

[[monitor.corridors]]
name = "Metered"
branches = ["Sub:1:Ln:2"]
"""


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, text in {
        "own.csv": LIST,
        "settings.toml": SETTINGS,
        "rest.toml": 'case = "ieee9"\nduration = 3000',
    }.items():
        (folder / name).write_text(text)
    with ExitStack() as stack:
        keep = stack.enter_context
        broker = keep(Mosquitto(folder) if MOSQUITTO else Embedded())
        where = ("--broker", broker.url, "--name", "plan")
        tap = keep(Tap(broker.url, "plan", kinds=[Status, Alarm, Applied, GridState, Screening, TransferLimits]))
        env = Feed.ENV | {"SWINGWATCH_MONITOR_SCREENING__ENABLED": "1"}
        monitor = keep(Child("monitor", *where, "--config", folder / "settings.toml", env=env))
        keep(Child("simulate", folder / "rest.toml", *where, "--wait", "--rate", 20))
        page = open_page(keep(chromium()), keep(start_dashboard(broker.url)).url)
        tap.wait_ready("monitor", monitor)
        tap.wait_for(TransferLimits, timeout=START_TIMEOUT)
        wait_for_diagram(page, buses=9)
        yield SimpleNamespace(page=page, tap=tap, url=broker.url)
        assert page.errors == []


def test_a_corridor_s_limit_leads_to_the_contingency_that_sets_it(live):
    page = live.page
    page.click("#tab-contingencies")
    corridor = page.locator("#limit-list .corridor", has_text="Out of G2")
    expect(corridor.locator("button")).to_have_text(re.compile(rf"Out of G2: 16\d of \d+ MW, limited by {BINDING}$"))
    expect(page.locator("#limit-list")).to_contain_text("Metered: no limit was found")
    expect(page.locator("#contingency-list")).to_contain_text("The largest loss, G2 with 16")
    corridor.locator("button").click()
    expect(corridor.locator(".details")).to_contain_text(re.compile(r"Beyond the limit, after .* raise G2 by \d+ MW"))
    expect(page.locator("#contingency-list :focus")).to_contain_text("The <b>slow</b> breaker at 7")
    page.wait_for_function("() => document.getElementById('diagram').drawn.marks.some((m) => m.text === 'Bus 7')")


def test_a_contingency_keeps_the_focus_when_a_new_screening_comes(live):
    page = live.page
    page.click("#tab-contingencies")
    row = page.locator("#contingency-list tbody").first
    row.focus()
    before = row.element_handle()
    live.tap.send(live.tap.wait_for(Screening, complete=True))
    page.wait_for_function("(row) => !row.isConnected", arg=before)
    expect(row).to_be_focused()


def test_a_what_if_shows_an_insecure_grid_and_leaves_the_live_verdict_untouched(live):
    page, tap = live.page, live.tap
    expect(page.locator("#headline")).to_have_text("Type I: at rest and secure")
    # The form is emptied when the grid is first shown, in the same turn as this list is filled.
    expect(page.locator("#contingency-list")).to_contain_text("None of 2 contingencies fails")
    page.click("#tab-what-if")
    page.fill("#what-if-choice", "Open 8-9")
    page.click("#what-if-add")
    page.fill("#what-if-choice", "Move G2")
    page.fill("#what-if-mw", "20")
    page.click("#what-if-study")
    result = page.locator("#what-if-result")
    expect(result).to_have_attribute("data-state", "done", timeout=STUDY_MS)
    expect(result).to_contain_text("Study only, not the live grid. Open 8-9; Move G2 by +20 MW.")
    expect(result.locator("tbody.lost").first).to_be_visible()
    expect(result.locator(".corridor").first).to_contain_text(re.compile(r"Out of G2: 18\d"))

    expect(page.locator("#headline")).to_have_text("Type I: at rest and secure")
    expect(page.locator("#contingency-list")).to_contain_text("None of 2 contingencies fails")
    assert not tap.all(Applied) and not [alarm for alarm in tap.all(Alarm) if alarm.cause == "insecure"]
    assert {state.topology.opened for state in tap.all(GridState)} == {()}
    assert {screening.insecure for screening in tap.all(Screening)} == {0}


def test_the_command_line_gets_the_same_study_or_the_reason_why_not(live):
    def cli(*words):
        done = subprocess.run([sys.executable, "-m", "launcher", *words], capture_output=True, text=True, timeout=300)
        return done.returncode, done.stdout, done.stderr

    status, text, _ = cli("whatif", "--move", "2=100", "--broker", live.url, "--json")
    answer = json.loads(text)
    assert (status, answer["screening"]["contingencies"][0]["violations"][0]) == (0, "synchronism")
    assert answer["limits"][0]["flow_mw"] == pytest.approx(263, abs=3) and answer["limits"][0]["binding"] == BINDING
    status, _, error = cli("whatif", "--open", "2-7", "--broker", live.url, "--name", "plan")
    assert (status, "would split the grid" in error) == (2, True)


def test_a_study_whose_monitor_has_gone_is_shown_as_failed(desk):
    def state():
        with desk.grids.viewing("g") as view:
            return view.what_ifs.find("q", view.monitor).state

    desk.hear(Status(service="monitor", state="ready", started=1), WhatIfAnswer(id="q", state="running"))
    assert state() == "running"
    desk.hear(Status(service="monitor", state="ready", started=2))
    assert state() == "failed"
