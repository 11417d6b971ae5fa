"""An operator's shift in Chromium: signed in by name, with a recording of a late clearing and a real monitor."""

import re
from contextlib import ExitStack
from types import SimpleNamespace
from uuid import uuid4

import pytest
from playwright.sync_api import expect

from dashboard.users import new_user, write_users
from monitor.replay import replay
from monitor.storage.journal_export import read_log
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.formats.phasors.recording import write_recording
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid, load_scenario
from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.control import Control, Playback
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.journal import Receipt
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, Assessment, GridModel, GridState, Observed
from swingwatch.processes import Child, free_port
from tests.dashboard.browser import CHROMIUM, PATIENCE_MS, chromium, open_page, start_dashboard, wait_for_monitor
from tests.dashboard.test_page import LOSS, show_grid
from tests.live import MOSQUITTO, Embedded, Feed, Mosquitto, Tap, wait_until

pytestmark = [pytest.mark.skipif(not CHROMIUM, reason="needs Chromium"), pytest.mark.xdist_group("shift")]
expect.set_options(timeout=PATIENCE_MS)

PASSWORD = "correct horse"
DIAGRAM = "document.getElementById('diagram').drawn"


@pytest.fixture(scope="module")
def shift(tmp_path_factory):
    """`late` is the recording, paused. Its events are not announced, so the monitor must infer them."""
    folder = tmp_path_factory.mktemp("shift")
    scenario = load_scenario("ieee9-late").model_copy(update={"duration": 4})
    recorded = [
        Run(t=0, grid=scenario.grid),
        *(m for m in stream(scenario, PmuSettings(rate=30, currents=True)) if isinstance(m, Frame)),
    ]
    write_recording(folder / "late.jsonl", recorded)
    operator = new_user("operator", PASSWORD)
    write_users(folder / "users.json", {"ann": operator, "vic": operator.model_copy(update={"role": "viewer"})})
    with ExitStack() as stack:
        keep = stack.enter_context
        broker = keep(Mosquitto(folder) if MOSQUITTO else Embedded())
        shift = SimpleNamespace(journal=folder / "journal.sqlite", recorded=recorded)
        shift.tap = keep(Tap(broker.url, kinds=[Status, Alarm, Command, Playback]))
        late = ("--broker", broker.url, "--name", "late")
        monitor = keep(Child("monitor", *late, "--journal", shift.journal, env=Feed.ENV))
        options = ("--port", free_port(), "--users", folder / "users.json")
        shift.start_dashboard = lambda: keep(start_dashboard(broker.url, *options))
        shift.dashboard, shift.browser = shift.start_dashboard(), keep(chromium())
        shift.tap.wait_ready("monitor", monitor)
        keep(Child("replay", folder / "late.jsonl", *late, "--wait", "--stay", "--speed", 0.01))
        shift.tap.wait_for(Playback)
        shift.tap.send(Control(id="hold", action="pause"), "late")
        shift.page = open_page(shift.browser, shift.dashboard.url)
        sign_in(shift.page, "ann")
        yield shift


@pytest.fixture
def page(shift):
    show_grid(shift.page, "late")
    shift.page.errors.clear()
    return shift.page


def sign_in(page, name, password=PASSWORD):
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def seek(shift, t):
    name = uuid4().hex
    shift.tap.send(Control(id=name, action="seek", t=t), "late")
    shift.tap.wait_for(Playback, answered=name, state="paused")
    expect(shift.page.locator("#clock")).to_contain_text(re.compile(rf"t = ({t:.1f}|{t - 0.1:.1f})\d s"))


def listed(page):
    """The monitor's alarms. The dashboard adds one of its own if a busy machine holds up the heartbeats."""
    causes_and_states = "rows => rows.map((row) => [row.dataset.cause, row.classList[2]]).sort()"
    return page.eval_on_selector_all('#alarm-list .alarm:not([data-cause="monitor_lost"])', causes_and_states)


def texts(page):
    return page.evaluate(f"() => {DIAGRAM}?.marks.map((mark) => mark.text) ?? []")


def test_after_any_seek_the_paused_page_shows_what_a_straight_replay_showed(shift, page):
    page.click("#tab-events")
    for t in (3, 0.5, 1.5, 2.5):
        said = list(replay([message for message in shift.recorded if message.t <= t]))
        alarms = {one.id: one for one in said if isinstance(one, Alarm)}.values()
        events = {one.id: one.description for one in said if isinstance(one, Applied)}.values()
        seek(shift, t)
        expected = sorted([one.cause, one.state] for one in alarms if one.state != "normal")
        assert (["loss_of_sync", "unacknowledged"] in expected) == bool(events) == (t > 1)
        wait_until(lambda expected=expected: listed(page) == expected, what=lambda e=expected: (e, listed(page)))
        expect(page.locator("#badge")).to_have_text([one for one in said if isinstance(one, Assessment)][-1].type)
        applied = page.locator("#event-list tbody tr").filter(has_not_text="measured")
        expect(applied).to_contain_text(list(events)[::-1], ignore_case=True)
        expect(applied).to_have_count(len(events))
    expect(page.locator(f"{LOSS} .remedy")).to_contain_text(re.compile("Tripping G2.*that time has passed"))
    assert page.errors == []


def test_history_events_and_the_remedy_outlast_a_restart_of_the_dashboard_and_so_does_the_sign_in(shift, page):
    seek(shift, 3)
    shift.dashboard.kill()
    shift.dashboard = shift.start_dashboard()
    page.reload()
    wait_for_monitor(page)
    page.click("#tab-events")
    expect(page.locator("#event-list")).to_contain_text("Fault at bus 7")
    expect(page.locator(f"{LOSS} .remedy")).to_contain_text(re.compile("Tripping G2.*that time has passed"))
    page.click("#tab-history")
    expect(page.locator('#history-list [data-cause="fault"].unacknowledged').first).to_be_attached()
    page.click("#tab-active")


def test_a_double_click_acts_once_and_a_note_on_an_alarm_that_has_just_closed_is_kept(shift, page):
    seek(shift, 3)
    fault = page.locator('#alarm-list [data-cause="fault"].returned')
    name = fault.get_attribute("data-id")
    fault.get_by_title("Note or shelve").click()
    page.fill("#note", "crew sent")
    shift.tap.send(Command(id="first", action="acknowledge", alarm=name), "late")
    expect(page.locator("#dialog-title")).to_contain_text("normal")
    page.dblclick("#add-note")
    expect(page.locator("#toast")).to_have_text("Note added: Fault.")
    page.click("#tab-history")
    expect(page.locator("#history-list")).to_contain_text("ann: crew sent")
    page.click("#tab-active")

    page.locator(LOSS).get_by_title("Acknowledge").dblclick(delay=100)
    expect(page.locator("#toast")).to_have_text("Acknowledged: Loss of synchronism.")
    page.dblclick("#pause", delay=100)
    expect(page.locator("#toast")).to_have_text("Playing.")
    page.click("#pause")
    expect(page.locator("#toast")).to_have_text("Paused.")
    with read_log(shift.journal) as rows:
        actions = [row["state"] for row in rows if (row["kind"], row.get("operator")) == ("command", "ann")]
    assert actions == ["note", "acknowledge"]


def test_another_grids_critical_alarm_sounds_and_stays_after_it_has_returned(shift, page):
    seek(shift, 0.5)
    expect(page.locator("#alarm-list .critical")).to_have_count(0)
    page.evaluate(
        "() => { beeps = []; OscillatorNode.prototype.stop = function () { beeps.push(this.frequency.value); }; }"
    )
    page.click("#sound")
    facts = {"t": 1, "id": "far", "cause": "voltage_collapse", "priority": "critical", "type": "I", "message": "Cedar"}
    shift.tap.send(Alarm(state="returned", **facts), "north")
    row = page.locator('#alarm-list [data-id="far"]')
    expect(row).to_contain_text("northVoltage collapse")
    expect(page.locator("#grids [name=north]")).to_contain_text("1 to ack")
    page.wait_for_function("() => beeps.filter((hertz) => hertz === 988).length > 4")
    page.click("#sound")
    row.get_by_title("Acknowledge").click()
    expect(page.locator("#toast")).to_have_text("Not sent: the monitor is not running.")
    shift.tap.send(AlarmList(t=2, alarms=[]), "north")
    expect(row).to_have_count(0)


def test_a_list_keeps_a_pressed_button_until_its_click_and_then_shows_what_came_meanwhile(page):
    shown = page.evaluate("""async () => {
        const { element, fill } = await import('./assets/modules/dom.mjs');
        const list = document.body.appendChild(element('div', { id: 'changing' }));
        const shown = [];
        for (const end of ['click', null]) {
            fill('changing', [element('button', {}, 'old')]);
            const button = list.firstChild;
            button.dispatchEvent(new PointerEvent('pointerdown', { bubbles: true }));
            fill('changing', ['new']);
            shown.push(button.isConnected);
            if (end) button.click();
            await new Promise((done) => setTimeout(done, end ? 0 : 1000));
            shown.push(list.textContent);
        }
        list.remove();
        return shown;
    }""")
    # A press that is never released holds the list for a second.
    assert shown == [True, "new"] * 2


def test_a_correction_that_a_pmu_contradicts_is_withdrawn_with_its_reason(shift, page):
    seek(shift, 0.5)
    page.click("#correct")
    page.fill("#corrected", "Branch 1-4")
    page.click("#send-correction")
    expect(page.locator("#correction-dialog")).to_be_hidden()
    seek(shift, 0.9)
    expect(page.locator("#notices")).to_contain_text(re.compile(r"correction by ann was withdrawn.*reads \d+ MVA"))
    page.click("#tab-events")
    expect(page.locator("#event-list s")).to_have_text("Branch 1-4 opened")
    assert page.errors == []


def test_parallel_circuits_stand_apart_and_are_swapped_by_one_correction(shift, page):
    shift.tap.send(GridModel(grid=load_grid("two-area")), "areas")
    shift.tap.send(GridState(t=0, topology=Topology(opened=["7-8:1", "8-9:1", "8-9:2"])), "areas")
    show_grid(page, "areas")
    wait_until(lambda: "8-9 circuit 2 open" in texts(page))
    apart = f"""() => {{ const {{ frame, marks }} = {DIAGRAM}, {{ x, y }} = marks.find((mark) => mark.name === 'gaps');
        return Math.hypot(frame.x(x[1]) - frame.x(x[2]), frame.y(y[1]) - frame.y(y[2])); }}"""
    assert page.evaluate(apart) > 6
    page.click("#correct")
    page.fill("#corrected", "Branch 7-8")
    page.click("#add-correction")
    page.fill("#corrected", "Branch 7-8 circuit 2")
    shift.tap.send(Status(service="monitor", state="ready"), "areas")
    expect(page.locator("#lamp-monitor")).to_have_text(re.compile("ready|silent"))
    page.get_by_role("button", name="Send 2 changes together").click()
    command = shift.tap.wait_for(Command, lambda command: len(command.events) > 1)
    assert [(one.kind, one.circuit) for one in command.events] == [("close_branch", "1"), ("trip_branch", "2")]
    shift.tap.send(Receipt(id=command.id, refusal="circuit 2 carries 200 MW"), "areas")
    expect(page.locator("#correction-outcome")).to_have_text("Refused: circuit 2 carries 200 MW")
    page.click("#correction-close")


def test_find_goes_to_a_branch_in_either_order_and_a_bus_in_alarm_keeps_its_label_in_a_crowd(shift, page):
    grid = load_grid("ieee118")
    still = [0] * len(grid.machines)
    low = Alarm(t=1, id="v", cause="voltage", priority="high", state="acknowledged", type="I", message="", buses=[95])
    shift.tap.send(GridModel(grid=grid), "large")
    shift.tap.send(low, "large")
    shift.tap.send(Observed(t=1, angles=still, speeds=still, voltages=[0.92] * 118), "large")
    show_grid(page, "large")
    wait_until(lambda: "95 · 0.92 pu" in texts(page))
    where = f"""() => {{ const {{ frame, marks }} = {DIAGRAM}, {{ x, y }} = marks.find((mark) => mark.name === 'found');
        return Math.abs((frame.x(x[0]) - frame.left) / frame.width - 0.5)
            + Math.abs((frame.y(y[0]) - frame.top) / frame.height - 0.5); }}"""
    for words, label in (("17-16", "16-17"), ("89-90:2", "89-90 circuit 2"), ("16 - 17", "16-17")):
        page.fill("#search", words)
        page.keyboard.press("Enter")
        wait_until(lambda label=label: label in texts(page))
        assert page.evaluate(where) < 0.01

    show_grid(page, "late")
    wait_until(lambda: "G2" in texts(page))
    for key in "++++":
        page.locator("#diagram").press(key)
    page.fill("#search", "G1")
    page.keyboard.press("Enter")
    wait_until(lambda: texts(page).count("G1") == 2 and page.evaluate(where) < 0.01)
    assert page.errors == []


def test_a_viewer_is_told_of_a_wrong_password_is_offered_no_action_and_signs_out(shift):
    seek(shift, 3)
    page = open_page(shift.browser, f"{shift.dashboard.url}?grid=late")
    sign_in(page, "vic", "a wrong one")
    expect(page.get_by_role("alert")).to_have_text("The name or the password is wrong.")
    sign_in(page, "vic")
    expect(page.locator("#user")).to_have_text("vic (viewer)")
    expect(page.locator(LOSS)).to_be_visible()
    for control in (page.locator(LOSS).get_by_title("Note or shelve"), page.locator("#correct")):
        expect(control).to_be_hidden()
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Password")).to_be_visible()
    assert page.request.get(f"{shift.dashboard.url}api/update").status == 401
    page.close()
