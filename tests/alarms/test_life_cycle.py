import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.alarms.annunciator import Annunciator
from monitor.alarms.book import MAX_STANDING
from monitor.alarms.rules import RULES
from monitor.settings import AlarmSettings
from monitor.signals import Condition
from monitor.storage.journal import Journal
from swingwatch.errors import InputError
from swingwatch.messages.alarms import Alarm, Command


class Desk:
    """The annunciator, with a clock that the test turns."""

    def __init__(self, journal=None):
        self.journal = journal or Journal()
        self.alarms = Annunciator(self.journal, AlarmSettings())
        self.t, self.said, self.commands = 0.0, [], 0

    def keep(self, messages):
        self.said += [message for message in messages if isinstance(message, Alarm)]
        return self

    def on(self, cause, active=True, **facts):
        return self.keep(self.alarms.take(Condition(self.t, cause, active, **facts), self.t, "", "I"))

    def off(self, cause):
        return self.on(cause, False)

    def wait(self, seconds):
        steps = min(round(seconds * 20), 100)
        for _ in range(steps):
            self.t += seconds / steps
            self.keep(self.alarms.tick(self.t, "", "I"))
        return self

    def do(self, action, **fields):
        self.commands += 1
        fields = {"id": f"c{self.commands}", "alarm": self.said[-1].id if self.said else "", **fields}
        return self.keep(self.alarms.obey(Command(action=action, **fields), self.t))

    def restart(self):
        self.alarms = Annunciator(self.journal, AlarmSettings())
        return self

    @property
    def states(self):
        return [alarm.state for alarm in self.said]

    @property
    def raised(self):
        return [alarm.cause for alarm in self.said if alarm.state == "unacknowledged"]

    @property
    def standing(self):
        return self.alarms.listing(self.t, "").alarms


def test_acknowledged_first_it_is_normal_when_the_cause_ends():
    desk = Desk().on("fault").do("acknowledge", operator="night shift").off("fault").wait(1)
    assert desk.states == ["unacknowledged", "acknowledged", "normal"]
    assert [(alarm.sequence, alarm.operator) for alarm in desk.said] == [(0, None), (1, "night shift"), (2, None)]
    assert desk.standing == ()


@pytest.mark.parametrize("cause", ["loss_of_sync", "islanding"])
def test_a_critical_alarm_comes_at_once_and_stays_until_acknowledged(cause):
    desk = Desk().on(cause)
    assert [(alarm.t, alarm.priority) for alarm in desk.said] == [(0, "critical")]
    desk.off(cause).wait(86_400).keep(desk.alarms.end_run(desk.t)).restart()
    assert [alarm.state for alarm in desk.standing] == ["returned"]
    assert desk.do("acknowledge").standing == ()


def test_a_new_run_ends_all_but_unacknowledged_critical_alarms():
    desk = Desk().on("islanding").do("acknowledge").on("fault").on("loss_of_sync")
    desk.keep(desk.alarms.end_run(0))
    assert [(alarm.cause, alarm.state) for alarm in desk.standing] == [("loss_of_sync", "returned")]
    assert len({alarm.id for alarm in desk.on("loss_of_sync").standing}) == 2


@pytest.mark.parametrize("cause", ["loss_of_sync", "model_mismatch", "large_swing", "disturbance", "frequency"])
def test_a_condition_that_flickers_is_one_alarm(cause):
    desk = Desk()
    for _ in range(20):
        desk.on(cause).wait(0.6).off(cause).wait(0.3)
    assert desk.wait(3).states == ["unacknowledged", "returned"]


def test_a_countdown_is_no_news_but_a_second_fault_is():
    desk = Desk().on("fault", message="Fault at bus 7: clear it within 240 ms", subject=7).do("acknowledge")
    desk.on("fault", message="Too late at bus 7", subject=7).on("fault", message="Fault at bus 7", subject=(7, 8))
    assert desk.states == ["unacknowledged", "acknowledged", "unacknowledged"]


@pytest.mark.parametrize(("subject", "state"), [(("unit", 7), "acknowledged"), (("unit", 8), "unacknowledged")])
def test_after_a_restart_only_a_new_subject_is_announced(subject, state):
    desk = Desk().on("model_mismatch", message="first", subject=("unit", 7)).do("acknowledge").restart()
    desk.on("model_mismatch", message="in other words", subject=subject).wait(10)
    assert [alarm.state for alarm in desk.standing] == [state]


def test_a_set_of_subjects_is_announced_when_it_gains_a_member_and_not_when_it_loses_or_regains_one():
    desk, announced = Desk(), []
    for members in ("a", "ab", "a", "ab", "c"):
        announced.append(desk.on("voltage", subject=frozenset(members)).states[-1] == "unacknowledged")
        desk.do("acknowledge").restart()
    assert announced == [True, True, False, False, True]


@pytest.mark.parametrize("origins", [("", "measured"), ("measured", "")])
def test_two_origins_of_one_event_make_one_announcement_that_stands_while_either_holds(origins):
    desk = Desk()
    for origin in origins:
        desk.on("islanding", origin=origin, message=f"by {origin or 'topology'}", subject=origin).wait(1)
    assert ({alarm.raised_t for alarm in desk.said}, desk.said[-1].message) == ({0}, "by topology")
    desk.on("islanding", False, origin="").wait(5)
    assert (desk.said[-1].state, desk.said[-1].message, desk.said[-1].raised_t) == ("unacknowledged", "by measured", 0)
    assert desk.on("islanding", False, origin="measured").wait(5).states[-1] == "returned"


def test_a_second_split_that_both_origins_see_is_announced_once():
    desk = Desk().on("islanding", subject=1).on("islanding", origin="measured", subject=1).wait(20)
    desk.on("islanding", subject=2).wait(1).on("islanding", origin="measured", subject=2).wait(20)
    desk.on("islanding", origin="measured", subject=3)
    assert sorted({round(alarm.raised_t) for alarm in desk.said}) == [0, 20, 41]


def test_a_second_origin_with_a_trouble_of_its_own_is_announced():
    desk = Desk().on("data_quality", message="silent").do("acknowledge")
    assert desk.on("data_quality", origin="measured", message="set aside").states[-1] == "unacknowledged"


def test_the_models_loss_of_synchronism_silences_no_measured_frequency():
    desk = Desk().on("loss_of_sync").on("frequency", origin="forecast").wait(1)
    assert desk.raised == ["loss_of_sync"]
    assert desk.on("frequency", origin="measured").raised[:2] == ["loss_of_sync", "frequency"]


def test_a_time_to_clear_that_comes_after_the_alarm_is_added_once():
    desk = Desk().on("fault").do("acknowledge").on("fault", time_to_clear=0.2).on("fault", time_to_clear=0.1)
    assert [(alarm.state, alarm.time_to_clear) for alarm in desk.said[2:]] == [("acknowledged", 0.2)]


def test_the_first_moment_of_a_large_swing_and_its_dying_down_are_not_alarms_of_their_own():
    desk = Desk().on("disturbance").wait(0.1).off("disturbance").on("large_swing").wait(3)
    desk.off("large_swing").on("disturbance").wait(20).off("disturbance").wait(2)
    assert desk.raised == ["large_swing"]
    assert desk.on("disturbance").wait(1).raised == ["large_swing", "disturbance"]


def test_what_follows_from_a_loss_of_synchronism_does_not_flood():
    desk = Desk().on("fault").on("large_swing").wait(0.25).on("loss_of_sync").off("fault")
    assert desk.on("frequency").on("disturbance").wait(10).raised == ["fault", "loss_of_sync"]


def test_a_recurrence_is_the_same_alarm_soon_after_and_a_new_one_later():
    desk = Desk().on("fault").off("fault").wait(1).on("fault").off("fault").wait(60).on("fault")
    assert [alarm.id for alarm in desk.said if alarm.state == "unacknowledged"] == [
        *["fault@0.000"] * 2,
        "fault@61.000",
    ]
    assert [alarm.id for alarm in desk.standing] == ["fault@61.000"]
    assert [alarm.raised_t for alarm in desk.said[:3]] == pytest.approx([0, 0, 1])


def test_a_shelf_hides_chatter_and_runs_out():
    desk = Desk().on("fault", message="first").do("shelve", seconds=10)
    desk.off("fault").wait(1).on("fault", message="second").wait(8)
    assert desk.states == ["unacknowledged", "shelved"]
    assert (desk.wait(2).states[2:], desk.said[-1].message) == (["unacknowledged"], "second")


def test_a_shelf_runs_out_while_the_stream_is_silent():
    desk = Desk().on("data_quality").do("shelve", seconds=10)
    assert desk.keep(desk.alarms.tick(0, "", "unknown", silent_for=11)).states[-1] == "unacknowledged"


@pytest.mark.parametrize(("cause", "state"), [("fault", "normal"), ("loss_of_sync", "returned")])
def test_an_alarm_that_ends_on_the_shelf_needs_acknowledging_only_if_critical(cause, state):
    assert Desk().on(cause).do("shelve").off(cause).wait(5).do("unshelve").states[-1] == state


def test_a_shelved_alarm_never_hides_a_new_critical_one():
    again = Desk().on("loss_of_sync").do("shelve").off("loss_of_sync").wait(5).on("loss_of_sync")
    wider = Desk().on("loss_of_sync", machines=("2:1",)).do("shelve").on("loss_of_sync", machines=("2:1", "3:1"))
    for desk in (again, wider):
        assert desk.states == ["unacknowledged", "shelved", "unacknowledged"]
        assert desk.said[-1].shelved_until is None


def test_a_repeated_command_does_nothing_even_after_a_restart():
    desk = Desk().on("fault").do("note", id="once", text="crew sent", operator="desk 2")
    desk.do("note", id="once", text="crew sent").restart().do("note", id="once", text="crew sent")
    assert [alarm.notes for alarm in desk.said] == [(), ("desk 2: crew sent",)]


def test_a_command_for_an_alarm_that_never_was_is_refused():
    with pytest.raises(InputError, match="no alarm 'nothing'"):
        Desk().do("acknowledge", alarm="nothing")


def test_after_a_restart_an_alarm_is_not_doubled_and_returns_if_its_cause_has_gone():
    desk = Desk().on("loss_of_sync").on("model_mismatch").restart().on("loss_of_sync").wait(10)
    assert [(alarm.cause, alarm.state) for alarm in desk.said[2:]] == [("model_mismatch", "returned")]


def test_the_list_stays_short_when_nobody_acknowledges():
    desk = Desk()
    for _ in range(MAX_STANDING + 20):
        desk.on("loss_of_sync").on("fault").keep(desk.alarms.end_run(0))
    assert len(desk.on("fault").standing) == MAX_STANDING
    assert len({alarm.id for alarm in desk.said}) == 2 * (MAX_STANDING + 20) + 1


STEPS = st.one_of(
    st.tuples(st.sampled_from(["on", "off"]), st.sampled_from(list(RULES))),
    st.tuples(st.just("wait"), st.sampled_from([0.1, 3, 1000])),
    st.tuples(st.just("do"), st.sampled_from(["acknowledge", "shelve", "unshelve"])),
    st.just(("restart",)),
)


@given(st.lists(STEPS, min_size=20, max_size=60))
def test_whatever_happens_the_records_are_numbered_and_add_up_to_the_list(steps):
    desk = Desk().on("loss_of_sync")
    for name, *arguments in steps:
        getattr(desk, name)(*arguments)
    histories = {}
    for alarm in desk.said:
        histories.setdefault(alarm.id, []).append(alarm)
    for history in histories.values():
        assert [alarm.sequence for alarm in history] == list(range(len(history)))
    last = {history[-1] for history in histories.values() if history[-1].state != "normal"}
    assert set(desk.standing) == set(desk.restart().standing) == last
    assert desk.journal.unconfirmed() == desk.said
