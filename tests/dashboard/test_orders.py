"""Every order says whether it took effect, and the journal fills in what the dashboard did not hear."""

import pytest

from dashboard.grids import Undeliverable
from swingwatch.grid.events import Fault
from swingwatch.messages.alarms import AlarmList, Command
from swingwatch.messages.control import Control, Playback
from swingwatch.messages.journal import JournalEntry, JournalExtract, Receipt
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied
from tests.dashboard.test_requests import client_of
from tests.dashboard.test_status import alarm

ACKNOWLEDGE = Command(id="o", action="acknowledge", alarm="a")
FAULT = Control(id="o", action="fault", bus=7, clearing=0.1)
PLAYING = Playback(t=0, source="simulator", state="playing")


def outcome(desk):
    return desk.update(awaited=["o"]).outcomes["o"]


def extract(*records):
    return JournalExtract(id="", entries=[JournalEntry(written=k, t=1, record=one) for k, one in enumerate(records)])


@pytest.mark.parametrize(("refusal", "result"), [(None, ("done", "")), ("no such", ("failed", "Refused: no such"))])
def test_a_command_is_repeated_until_the_monitor_answers_and_a_second_post_is_no_second_command(desk, refusal, result):
    desk.hear(alarm("a"))
    desk.grids.send("g", ACKNOWLEDGE)
    desk.grids.send("g", ACKNOWLEDGE)
    desk.passes(2, beating=True)
    assert outcome(desk).state == "pending"
    desk.hear(Receipt(id="o", refusal=refusal))
    desk.passes(5, beating=True)
    assert (desk.published, outcome(desk)) == ([(ACKNOWLEDGE, "g")] * 3, result)


def test_a_lost_acknowledgement_does_not_answer_an_alarm_that_was_raised_again(desk):
    desk.hear(alarm("a"))
    desk.grids.send("g", ACKNOWLEDGE)
    desk.hear(alarm("a", sequence=1, raised_t=5))
    desk.passes(3, beating=True)
    assert (len(desk.published), "raised again" in outcome(desk).reason) == (1, True)


def test_a_correction_is_never_repeated_and_fails_with_no_answer(desk):
    desk.grids.send("g", Command(id="o", action="correct", events=[Fault(t=0, bus=7)]))
    desk.passes(11, beating=True)
    assert (len(desk.published), outcome(desk)) == (1, ("failed", "The monitor did not answer within 10 s."))


def test_a_fault_is_placed_only_by_a_simulator_that_runs_and_says_so(desk):
    desk.hear(PLAYING, Status(service="simulator", state="offline"))
    with pytest.raises(Undeliverable, match="no simulator"):
        desk.grids.send("g", FAULT)
    assert not desk.update().drivable
    desk.hear(Status(service="simulator", state="ready"))
    desk.grids.send("g", FAULT)
    desk.hear(PLAYING.model_copy(update={"answered": "another"}))
    assert outcome(desk).state == "pending"
    desk.hear(PLAYING.model_copy(update={"answered": "o", "refusal": "there is no bus 7"}))
    assert outcome(desk) == ("failed", "Refused: there is no bus 7")


def test_an_order_from_before_a_restart_of_the_dashboard_does_not_wait_for_ever(desk):
    assert "restarted" in outcome(desk).reason


def test_the_journal_is_asked_for_until_it_comes_and_again_whenever_records_may_have_been_missed(desk):
    def asked_after(seconds):
        desk.queries.clear()
        desk.passes(seconds, beating=True)
        desk.hear(extract())
        return len(desk.queries)

    assert (asked_after(6), asked_after(20)) == (2, 0)
    desk.hear(AlarmList(t=1, alarms=[alarm("unheard")]))
    assert asked_after(1) == 1
    desk.connected = False
    desk.passes(1)
    desk.connected = True
    assert asked_after(1) == 1
    desk.hear(Status(service="monitor", state="ready", started=5))
    assert asked_after(1) == 1


def test_history_export_and_events_come_from_the_journal_with_a_note_on_a_closed_alarm(desk):
    raised, closed, live = alarm("a"), alarm("a", state="normal", sequence=1), alarm("live")
    note = Command(id="n", action="note", alarm="a", operator="ann", text="crew sent")
    event = Applied(t=1, id="e", events=[Fault(t=1, bus=7)], origin="inferred", description="fault at bus 7")
    desk.hear(live)
    desk.hear(*[extract(event, raised, closed, note)] * 2)
    client = client_of(desk)
    history = [(one["id"], one["state"], one["notes"]) for one in client.get("/api/history?grid=g").json]
    assert history == [
        ("live", "unacknowledged", []),
        ("a", "normal", ["ann: crew sent"]),
        ("a", "normal", []),
        ("a", "unacknowledged", []),
    ]
    assert "ann: crew sent" in client.get("/api/alarms.csv?grid=g").text
    parts = desk.update().parts
    assert ([one["id"] for one in parts["alarms"]], len(parts["events"])) == (["live"], 1)
