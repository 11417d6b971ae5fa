"""The page in Chromium, on a real broker with real monitors, a real simulator and a real player."""

import csv
import re
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import numpy as np
import pytest
from playwright.sync_api import expect

from monitor.replay import replay
from monitor.storage.journal_export import read_log
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.formats.phasors.recording import write_recording
from swingwatch.grid.events import Fault
from swingwatch.grid.model import Bus
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.control import Control
from swingwatch.messages.feed import Run
from swingwatch.messages.measurements import Measured
from swingwatch.messages.review import Disturbances
from swingwatch.messages.screening import Contingency, Screening
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, Candidate, GridState
from swingwatch.processes import Child
from swingwatch.testing.kit import Kit
from tests.dashboard.browser import (
    CHROMIUM,
    PATIENCE_MS,
    STUDY_MS,
    chromium,
    open_page,
    start_dashboard,
    wait_for_diagram,
)
from tests.live import MOSQUITTO, Embedded, Feed, Mosquitto, Tap, wait_until
from tests.oscillations.signals import GRID, frames, samples

pytestmark = [pytest.mark.skipif(not CHROMIUM, reason="needs Chromium"), pytest.mark.xdist_group("page")]
expect.set_options(timeout=PATIENCE_MS)

TOKEN = "sixteen-letters-or-more"
MARKUP = '<img src="x" onerror="window.ran = true"><b>bold</b>'
# At the lowest priority a review would get no time on a machine that runs other tests.
EAGER = {"SWINGWATCH_MONITOR_SCREENING__IDLE": "false"}
MARKS = "document.getElementById('angles').drawn?.marks ?? []"
LOSS = '#alarm-list [data-cause="loss_of_sync"]'


@pytest.fixture(scope="module")
def grids(tmp_path_factory):
    """The grid `sim` is simulated. `tape` is a recording at rest, of a grid whose name is markup."""
    folder = tmp_path_factory.mktemp("room")
    quiet = load_scenario("ieee9").model_copy(update={"events": (), "duration": 100})
    first = Run(t=0, grid=quiet.grid.model_copy(update={"name": MARKUP}), title=MARKUP)
    write_recording(folder / "tape.jsonl", [first, *stream(quiet, PmuSettings(rate=10))])
    with ExitStack() as stack:
        keep = stack.enter_context
        broker = keep(Mosquitto(folder) if MOSQUITTO else Embedded())
        sim, tape = (("--broker", broker.url, "--name", name) for name in ("sim", "tape"))
        grids = SimpleNamespace(journal=folder / "journal.sqlite", broker=broker.url)
        grids.tap = keep(Tap(broker.url, "sim", kinds=[Status, Alarm, Command]))
        monitor = keep(Child("monitor", *sim, "--journal", grids.journal, env=Feed.ENV | EAGER))
        grids.tape_monitor = keep(Child("monitor", *tape, env=Feed.ENV))
        keep(Child("simulate", "oh2019-load-10", *sim, "--wait", "--loop"))
        keep(Child("replay", folder / "tape.jsonl", *tape, "--wait", "--stay"))
        grids.url = keep(start_dashboard(broker.url, env={"SWINGWATCH_DASHBOARD_TOKEN": TOKEN})).url
        grids.browser = keep(chromium())
        grids.tap.wait_ready("monitor", monitor)
        grids.page = open_page(grids.browser, f"{grids.url}?token={TOKEN}")
        yield grids


@pytest.fixture
def page(grids):
    show_grid(grids.page, "sim")
    yield grids.page
    errors, grids.page.errors[:] = list(grids.page.errors), []
    assert errors == []


def show_grid(page, name):
    page.click(f"#grids [name={name}]")
    expect(page.locator("#grids [aria-current=true]")).to_contain_text(name)


def choose(page, menu, option):
    page.click(menu)
    page.get_by_role("option", name=option, exact=True).click()


def on_view(page):
    """The source's title, its run, the run of the verdict, and the time."""
    return page.evaluate("""async () => {
        const { parts: { playback, assessment }, t } = (await import('./assets/modules/stream.mjs')).live;
        return [playback?.title, playback?.run, assessment?.run, t];
    }""")


def play(page, scenario):
    """Returns when the page shows a new run of it."""
    before = wait_until(lambda: on_view(page)[1])
    choose(page, "#scenario", scenario)
    wait_until(lambda: (now := on_view(page))[0] == scenario and before != now[1] == now[2])
    expect(page.locator("#run-title")).to_have_text(scenario)


def show_tape(grids, page):
    """From its start, since it may have run out. Returns when the page shows the new run, which resets any zoom."""
    show_grid(page, "tape")
    before = wait_until(lambda: (now := on_view(page))[3] and now[1] == now[2] and now[1])
    grids.tap.send(Control(id=uuid4().hex, action="seek", t=0), "tape")
    grids.tap.send(Control(id=uuid4().hex, action="resume"), "tape")
    wait_until(lambda: before != (now := on_view(page))[1] == now[2])


def wait_for_mark(page, name, test="mark.x.length > 1"):
    page.wait_for_function(f"() => ({MARKS}).some((mark) => mark.name === '{name}' && {test})")


def picture(page):
    return page.evaluate("() => document.querySelector('#angles canvas').toDataURL()")


def lose_synchronism(page):
    """The row of a new alarm, with the stream paused so that it stays as it is."""
    play(page, "ieee9-late")
    row = page.locator(f"{LOSS}.unacknowledged")
    expect(page.locator("#headline")).to_contain_text(re.compile("Type IV: .*synchronism"))
    page.click("#pause")
    expect(row).to_be_visible()
    expect(page.locator("#notices")).to_contain_text("paused")
    return row


def test_the_curves_move_each_type_appears_and_so_does_the_alarm(page):
    headline = page.locator("#headline")
    play(page, "oh2019-load-100")
    page.wait_for_function("() => document.getElementById('headline').textContent === 'Type I: stable'")
    expect(headline).to_contain_text("Type II:")
    for curve in ("G2 observed", "G2 predicted", "G2 forecast", "band", "now", "events"):
        wait_for_mark(page, curve)
    before = picture(page)
    page.wait_for_function("(before) => document.querySelector('#angles canvas').toDataURL() !== before", arg=before)
    page.click("#tab-modes")
    expect(page.locator("#eigenvalues .point")).to_have_count(6)
    expect(page.locator("#mode-list")).to_contain_text("G2")

    play(page, "oh2019-post-fault")
    expect(headline).to_contain_text("Type III:")
    expect(lose_synchronism(page)).to_contain_text("critical")
    wait_for_mark(page, "loss")
    wait_for_mark(page, "Type IV")


def test_an_operators_actions_reach_a_second_browser_and_the_journal_and_a_note_stays_text(grids, page, tmp_path):
    row = lose_synchronism(page)
    other = open_page(grids.browser, f"{grids.url}?token={TOKEN}&grid=sim")
    expect(other.locator(f"{LOSS}.unacknowledged")).to_be_visible()
    # It joined late, and still has the curves from before the fault.
    other.select_option("#window", "25")
    wait_for_mark(other, "G2 observed", "mark.x[0] < 1")

    row.get_by_title("Note or shelve").click()
    page.fill("#note", MARKUP)
    page.fill("#operator", "desk 2")
    page.click("#add-note")
    expect(other.locator(f"{LOSS} .note")).to_have_text(f"Note: desk 2: {MARKUP}")
    # The dialog takes all keys until its own page has heard of the note, which may be after the other page has.
    expect(page.locator("#alarm-dialog")).to_be_hidden()
    row.get_by_title("Acknowledge").press("Enter")
    expect(other.locator(f"{LOSS}.acknowledged")).to_contain_text("desk 2")
    other.locator(f"{LOSS}.acknowledged").get_by_title("Note or shelve").click()
    other.click("#shelve")
    page.locator(f"{LOSS}.shelved").get_by_title("Unshelve").click()
    expect(other.locator(f"{LOSS}.shelved")).to_have_count(0)
    assert (other.evaluate("() => window.ran"), other.locator("img").count(), other.errors) == (None, 0, [])
    other.close()

    page.click("#tab-history")
    expect(page.locator("#history-list .acknowledged").first).to_contain_text("desk 2")
    page.click("#tab-active")
    with page.expect_download() as download:
        page.click("#export")
    with Child("journal", grids.journal, "--csv", tmp_path / "journal.csv") as export:
        assert export.process.wait(60) == 0
    for table in (Path(download.value.path()), tmp_path / "journal.csv"):
        rows = csv.reader(table.read_text("utf-8-sig").splitlines())
        assert any({"loss_of_sync", "acknowledged", "desk 2"} <= set(row) for row in rows)


def test_a_frozen_view_stands_still_while_a_placed_fault_raises_its_alarm(grids, page):
    play(page, "ieee9")
    wait_for_mark(page, "G2 observed")
    page.evaluate("() => { window.beeps = []; OscillatorNode.prototype.stop = function () { beeps.push(this); }; }")
    page.locator("#angles").press("s")
    page.locator("#angles").press("f")
    expect(page.locator("#notices")).to_contain_text("frozen")
    ends = f"() => ({MARKS}).find((mark) => mark.name === 'now').x[0]"
    before = page.evaluate(ends)
    choose(page, "#fault-bus", "9")
    page.fill("#fault-clearing", "500")
    choose(page, "#fault-branch", re.compile("6-9|9-6"))
    page.click("#place-fault")
    expect(page.locator("#run-title")).to_have_text("Fault at bus 9 for 0.5 s")
    expect(page.locator("#alarm-list")).to_contain_text("Fault at bus 9")
    expect(page.locator(f"{LOSS}.unacknowledged")).to_be_visible()
    assert page.evaluate(ends) == before
    # More than the single beep of switching the sound on.
    page.wait_for_function("() => beeps.length > 4")
    page.click("#sound")
    page.click("#freeze")
    page.wait_for_function(
        "() => document.getElementById('diagram').drawn.marks.some(({ text }) => /^(6-9|9-6) open$/.test(text))"
    )


def test_a_zoom_holds_while_the_curves_stream_and_the_picker_chooses_them(grids, page):
    show_tape(grids, page)
    wait_for_mark(page, "G2 observed")
    expect(page.locator("#page")).to_have_attribute("data-resting", "")
    top = page.locator("#angles").bounding_box()["y"]
    page.mouse.move(200, top + 20)
    page.mouse.down()
    page.mouse.move(400, top + 100, steps=2)
    page.mouse.up()
    drawn = "document.getElementById('angles').drawn"
    page.wait_for_function(f"() => {drawn}.frame.across[1] - {drawn}.frame.across[0] < 4")
    zoomed, count = page.evaluate(f"() => [[{drawn}.frame.across, {drawn}.frame.up], {drawn}.count]")
    page.wait_for_function(f"() => {drawn}.count > {count + 3}")
    assert page.evaluate(f"() => [{drawn}.frame.across, {drawn}.frame.up]") == zoomed
    page.keyboard.press("0")
    page.wait_for_function(f"() => {drawn}.frame.across[1] - {drawn}.frame.across[0] > 7")

    choose(page, "#picker", "G3")
    expect(page.locator("#machines .machine")).to_have_text(["G3"])
    page.get_by_role("option", name="G3").click()
    page.keyboard.press("Escape")
    expect(page.locator("#machines .machine")).to_have_count(3)


def test_a_fault_along_a_line_and_its_open_end_are_drawn_near_their_bus(grids, page):
    show_grid(page, "tape")
    parts = "(await import('./assets/modules/stream.mjs')).live.parts"
    topology = Topology(line_faults=[("5-7:1", 0.8, 0, 0)], open_ends=[("5-7:1", 7)])

    def drawn():
        run = page.evaluate(f"async () => {parts}.assessment?.run") or ""
        grids.tap.send(GridState(t=1, run=run, topology=topology), "tape")
        return page.evaluate("""() => {
            const marks = document.getElementById('diagram').drawn?.marks ?? [];
            const buses = marks.find((mark) => mark.buses)?.x;
            const along = (name) => (marks.find((mark) => mark.name === name).x[0] - buses[4]) / (buses[6] - buses[4]);
            return marks.some((mark) => mark.text === '5-7 open at 7') && [along('faults'), along('gaps')];
        }""")

    fault, gap = wait_until(drawn)
    assert 0.5 < fault < gap < 1


def test_inferred_events_and_the_worst_contingencies_are_listed(grids, page):
    lose_synchronism(page)
    run = grids.tap.all(Status, service="monitor")[-1].run
    other = Candidate(events=[Fault(t=0.5, bus=2)], confidence=0.1)
    guess = {"origin": "inferred", "description": "fault at bus 8", "confidence": 0.85, "runners_up": [other]}
    grids.tap.send(Applied(t=0.5, run=run, id="guess", events=[Fault(t=0.5, bus=8)], **guess))
    worst = Contingency(fault_bus=7, from_bus=7, to_bus=5, circuit="1", stable=False, cct=0.168, islands=1)
    grids.tap.send(Screening(t=0, run=run, clearing=0.2, tried=18, contingencies=[worst]))
    page.click("#tab-events")
    expect(page.locator("#event-list")).to_contain_text("Fault at bus 8inferred, 85% surefault at bus 2 (10%)")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#modes")).to_be_visible()
    expect(page.locator("#contingency-list")).to_contain_text("opening 7-5168 ms / 200 msThe grid would lose")
    for tab, plot in (("validity", "o2"), ("trends", "speeds")):
        page.click(f"#tab-{tab}")
        page.wait_for_function(f"() => document.getElementById('{plot}').drawn?.marks[0].y.some(Number.isFinite)")
    page.click("#tab-modes")


def test_the_insecure_alarm_leads_to_its_remedy(grids, page, tmp_path):
    """Through the fixture's kit, which screens only when it is asked to."""
    (tmp_path / "rest.toml").write_text('case = "ieee39"\nduration = 600')
    (tmp_path / "own.csv").write_text("fault_bus,from_bus,to_bus\n29,28,29\n16,16,17")
    settings = '[monitor.screening]\ncontingencies_file = "own.csv"\n[monitor.feed]\nsilence = 600'
    (tmp_path / "settings.toml").write_text(settings)
    with Kit(grids.broker, tmp_path) as kit:
        run = kit.play("rest.toml", name="plan", config="settings.toml", screening=True)
        assert run.expect_alarm(cause="insecure").machines == ("38:1",)
        show_grid(page, "plan")
        page.click("#tab-events")
        row = page.locator('#alarm-list [data-cause="insecure"]')
        expect(row.locator(".advice")).to_contain_text("Lower G38 by")
        wait_for_diagram(page, buses=39)
        row.get_by_text("Remedy").click()
        expect(page.locator("#contingency-list :focus")).to_contain_text(
            re.compile(r"^A fault at bus 29, cleared by opening 28-29.*Lower G38 by \d+ MW")
        )
        expect(page.locator("#headline")).to_have_text("Type I: at rest, but insecure")
        expect(page.locator("#vitals")).to_contain_text("Frequency60.00 Hz")
        page.wait_for_function("() => document.getElementById('diagram').drawn.marks.some((m) => m.text === 'Bus 29')")


def test_an_alarm_opens_its_review_beside_the_live_view_and_a_new_dashboard_has_the_list(grids, page):
    row = lose_synchronism(page)
    # The story takes the remedy from the journal, as that is when the review is asked for.
    expect(row.locator(".remedy")).to_contain_text("Tripping G2")
    row.get_by_text("Review").click()
    review = page.frame_locator("#review-page")
    expect(review.locator("#story")).to_contain_text("Tripping G2", timeout=STUDY_MS)
    expect(review.locator(".js-line").first).to_be_attached()
    expect(page.locator("#angles")).to_be_in_viewport()
    page.click("#review-close")
    page.click("#tab-past")
    expect(page.locator("#disturbance-list .critical").first).to_contain_text(re.compile(r"20\d\d-\d\d-\d\d .* UTC"))
    page.click("#tab-active")
    with Tap(grids.broker, "sim", kinds=[Disturbances]) as newcomer:
        assert newcomer.wait_for(Disturbances).disturbances[0].cause == "loss_of_sync"


def test_an_operator_corrects_the_topology_and_the_journal_says_who(grids, page):
    lose_synchronism(page)
    page.click("#correct")
    page.fill("#corrected", "Branch 4-6")
    page.fill("#corrector", MARKUP)
    page.get_by_role("button", name="Mark it open").click()
    page.click("#tab-events")
    expect(page.locator("#event-list")).to_contain_text(f"Branch 4-6 openedby {MARKUP}")
    page.wait_for_function("() => document.getElementById('diagram').drawn.marks.some((m) => m.text === '4-6 open')")
    with read_log(grids.journal) as rows:
        assert [row["kind"] for row in rows if row.get("operator") == MARKUP] == ["command", "event"]


def test_a_silent_server_shows_stale_and_no_requests_pile_up_meanwhile(page):
    held = []
    page.route("**/api/update*", lambda route: held.append(route))
    # A slow answer from before also shows as stale. Playwright calls a route's handler only within a call of its own.
    wait_until(lambda: page.title() and held)
    expect(page.locator("#headline")).to_have_text("STALE: the dashboard's server does not answer")
    assert len(held) == 1
    page.unroute("**/api/update*")
    expect(page.locator("#lamp-broker")).to_have_text("connected")


@pytest.mark.parametrize("size", [(3840, 2160), (1366, 768)])
def test_the_page_fits_the_screen_and_loads_nothing_from_elsewhere(grids, page, size):
    page.set_viewport_size({"width": size[0], "height": size[1]})
    page.wait_for_function(
        "() => String([document.documentElement.scrollWidth, document.documentElement.scrollHeight]) === "
        f"'{size[0]},{size[1]}'"
    )
    expect(page.locator("#place-fault")).to_be_in_viewport(ratio=1)
    loaded = page.evaluate("() => performance.getEntriesByType('resource').map(({ name }) => name)")
    assert loaded
    assert all(url.startswith(grids.url) for url in loaded)


def test_a_browser_without_the_token_cannot_send_a_command_until_it_signs_in(grids):
    stranger = open_page(grids.browser, grids.url)
    send = """(alarm) => fetch("api/orders?grid=sim", {method: "POST", headers: {"Content-Type": "application/json"},
        body: JSON.stringify({kind: "command", action: "acknowledge", alarm})}).then(({ status }) => status)"""
    assert stranger.evaluate(send, "refused") == 401
    stranger.get_by_label("token").fill(TOKEN)
    stranger.keyboard.press("Enter")
    expect(stranger.locator("#band")).to_be_visible()
    assert stranger.evaluate(send, "let in") == 202
    stranger.close()
    grids.tap.wait_for(Command, alarm="let in")
    assert not grids.tap.all(Command, alarm="refused")


def test_pmus_with_no_model_show_their_frequency_and_an_oscillation_with_its_source(grids, page):
    t = np.arange(350) / 10
    wave = 30 * np.exp(2j * np.pi * 0.9 * t)
    named = GRID.model_copy(update={"buses": (Bus(bus=1, name=MARKUP), *GRID.buses[1:])})
    said = list(replay([Run(t=0, grid=named), *frames(samples(t, wave.real, lag=wave.imag))]))
    for message in [m for m in said if not isinstance(m, Measured) or m.t > 33]:
        grids.tap.send(message, "bare")
    show_grid(page, "bare")
    expect(page.locator("#oscillation-list .alarming")).to_contain_text(
        re.compile(r"Forced oscillation at 0.90 Hz, ±\d+ MW, from <img")
    )
    page.click("#tab-readings")  # The oscillation has opened its own tab.
    expect(page.locator("#reading-list")).to_contain_text(re.compile(r"kVpuDegreesHzHz/s<img.*60\.0\d\d.*MWMvar"))
    drawn = "([id, name]) => document.getElementById(id).drawn?.marks.find((mark) => mark.name === name)"
    mark = lambda *place: page.wait_for_function(drawn, arg=place).json_value()  # noqa: E731
    assert mark("measured", "Frequency")["y"][-1] == pytest.approx(60.05, abs=0.03)
    page.click("#tab-oscillations")
    assert mark("mode-map", "measured")["x"] == [pytest.approx(0.9, abs=0.005)]
    assert mark("damping-trend", "limit")["y"] == [3, 3]
    assert [[end["bus"] for end in arrow["ends"]] for arrow in mark("diagram", "energy")["arrows"]] in (
        [[1, 2], [2, 3]],
        [[2, 3], [1, 2]],
    )
    assert (page.evaluate("() => window.ran"), page.locator("img").count()) == (None, 0)


def test_a_replay_seeks_its_grids_name_stays_text_and_a_stopped_monitor_shows_stale(grids, page):
    grids.tap.send(Control(id="rest", action="pause"))
    show_tape(grids, page)
    expect(page.locator("#run-title")).to_contain_text(MARKUP)
    assert (page.evaluate("() => window.ran"), page.locator("img, #run-title *").count()) == (None, 0)
    for t in (12, 3):
        page.locator("#seek").fill(str(t))
        expect(page.locator("#toast")).to_have_text(f"Seek to {t}.0 s accepted.")
    page.select_option("#speed", "2")
    expect(page.locator("#headline")).to_have_text("Type I: stable")

    grids.tape_monitor.kill()
    expect(page.locator("#headline")).to_contain_text("STALE: the monitor is offline")
    expect(page.locator("#lamp-monitor")).to_have_text("offline")
