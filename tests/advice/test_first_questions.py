"""What a review says of a loss of generation and of a dip, against signals whose figures are known exactly."""

import re

import numpy as np
import pytest

from monitor.review.channel_traces import ChannelTraces
from monitor.review.composer import compose
from monitor.review.story import tell
from monitor.review.summaries import summarise
from monitor.settings import EngineSettings, TrackingSettings
from swingwatch.feeds.excerpt import excerpt
from swingwatch.feeds.source import open_source
from swingwatch.grid.events import Fault, SwitchBranch
from swingwatch.grid.names import Names
from swingwatch.grid.unmodelled import unmodelled_grid
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.measurements import Detected
from swingwatch.messages.verdicts import Applied
from swingwatch.period import Period
from tests.archive.feeds import STATIONS
from tests.monitor.drill import fault, feed, grid, scenario

QUICK = EngineSettings(tracking=TrackingSettings(ensemble=0))


def figures(summary):
    """The first number of each figure, or its words if it starts with none."""
    numbers = {each.label: re.match(r"[-+]?[\d,.]+", each.value) for each in summary.figures}
    return {f.label: float(n[0].replace(",", "")) if (n := numbers[f.label]) else f.value for f in summary.figures}


def reviewed(event, times, hertz, volts, others=()):
    """The event is reported a second after it began, as a monitor would."""
    traces = ChannelTraces(STATIONS)
    angles = 360 * np.cumsum(hertz - 60) * (times[1] - times[0]) + 8 * (times >= event.began_t)
    for t, angle, vm in zip(times.tolist(), angles.tolist(), volts.tolist(), strict=True):
        traces.add(Frame(t=t, buses=(1, 2), vm=vm, va=(angle, angle - 10)))
        if t == event.t:
            traces.keep_round(event)
    traces.finish()
    (summary,) = summarise([event, *others], traces, STATIONS, Names(STATIONS))
    return summary, traces.charts(Names(STATIONS))


def loss(seconds, mw, *others):
    """From 59.99 Hz at 20 s it falls at 0.1 Hz/s to 59.59 Hz, and has settled at 59.79 Hz 15 s after the event."""
    times = np.arange(30 * seconds) / 30
    hertz = np.interp(times, [20, 24, 25, 35], [59.99, 59.59, 59.59, 59.79])
    event = Detected(t=21, id="a", began_t=20, what="generation_loss", place="Alder", mw=mw)
    return figures(reviewed(event, times, hertz, np.ones((len(times), 2)), others)[0])


def test_a_loss_of_generation_has_its_rate_nadir_settled_frequency_and_response_despite_a_jump_of_the_angles():
    assert loss(120, 1200) == {
        "Size": 1200,
        "Where": "Alder",
        "Frequency before": pytest.approx(59.99, abs=0.001),
        "Rate of change": pytest.approx(-0.1, rel=0.25),
        "Nadir": pytest.approx(59.59, abs=0.001),
        "Settled frequency": pytest.approx(59.79, abs=0.001),
        "Frequency response": pytest.approx(1200 / 2, abs=2),
    }


def test_what_a_short_record_cannot_show_is_said_to_be_unknown():
    found = loss(30, None)
    assert found["Size"].startswith("Not known") and found["Settled frequency"].startswith("Not known")
    assert "Frequency response" not in found


def test_with_no_model_the_size_is_that_of_the_one_flow_that_stopped_with_the_loss():
    def opened(t, mw):
        return Detected(t=21, id=f"{t}", began_t=t, what="line_opened", place="Alder – Birch", mw=mw)

    found = loss(75, None, opened(20.05, 800), opened(12, 300))
    assert (found["Size"], found["Frequency response"]) == (800, pytest.approx(800 / 2, abs=2))
    found = loss(75, None, opened(20.05, 800), opened(20.1, 790))
    assert "(800 MW)" in found["Size"] and found["Frequency response"] == pytest.approx(1000 / 2, abs=2)


def test_a_dip_has_its_depth_length_and_extent_and_stays_in_the_plot_of_a_long_record():
    times = np.arange(30 * 400) / 30
    volts = np.ones((len(times), 2))
    volts[9000:9004] = 0.5, 0.93
    event = Detected(t=301, id="a", began_t=300, what="voltage_dip", place="Alder", pu=0.5, buses=(1,))
    summary, (voltages, *_) = reviewed(event, times, np.full(len(times), 60), volts)
    assert figures(summary) == {
        "Where": "Alder",
        "Depth": 0.5,
        "Length": 133,
        "Extent": 2,
        "Also at": "Birch (0.93 pu)",
    }
    assert "and 1 below 0.9 pu" in summary.figures[3].value
    assert (voltages.unit, min(voltages.curves[0].values)) == ("kV", 345 / 2) and len(voltages.curves[0].values) < 3000


def test_adding_a_model_loses_none_of_what_the_measurements_say():
    model = grid("ieee9")
    frames = [each for each in feed(scenario(model, fault(7, 0.1, 8), 2.5)) if isinstance(each, Frame)]
    bare = unmodelled_grid("PMUs", 60, model.buses, ())
    without, with_model = (compose([Run(t=0, grid=each), *frames], QUICK) for each in (bare, model))
    assert with_model.charts[1:] == without.charts and with_model.charts[0].title.startswith("Rotor angles")
    dips = [figures(each) for review in (without, with_model) for each in review.summaries[:1]]
    assert dips[0] == dips[1] and dips[0]["Length"] == pytest.approx(100, abs=17)


def test_events_are_told_in_the_order_in_which_they_took_effect():
    def applied(heard, event, words):
        return heard, Applied(t=heard, id=words, events=[event], origin="announced", description=words)

    opening = SwitchBranch(t=1.1, kind="trip_branch", from_bus=7, to_bus=8)
    lines, _ = tell([applied(1.2, opening, "opened"), applied(3, Fault(t=1, bus=7), "fault, named late")], [])
    assert [(line.t, line.text) for line in lines] == [(1, "fault, named late"), (1.1, "opened")]


def test_brazil_s_loss_of_generation_is_reviewed_with_no_model(shared):
    source = excerpt(open_source(shared / "files/real/brazil_2022.csv.gz"), Period(4, 19))
    review = compose(source.messages(quiet=True), QUICK)
    (found,) = (each for each in review.summaries if each.what == "generation_loss")
    assert (found.t % 60, figures(found)["Nadir"]) == (pytest.approx(37.4, abs=0.2), pytest.approx(58.5, abs=0.02))
    assert {"kV", "MW", "Hz"} <= {chart.unit for chart in review.charts}
