"""What `swingwatch replay` says of recordings that it used to misjudge."""

import json
import re
from itertools import islice

import numpy as np
import pytest

from launcher.commands.replay import replay
from launcher.replay_text import ReplayText
from monitor.feed.aligner import Aligner, Instant
from monitor.feed.quality import Quality
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.feeds.source import open_source
from swingwatch.loading.lookup import load_scenario
from swingwatch.messages.feed import Frame
from swingwatch.messages.measurements import Measured
from swingwatch.messages.verdicts import Assessment
from tests.measurements.feeds import Watched
from tests.oscillations import signals


@pytest.fixture
def text(capsys, shared):
    def run(name, **options):
        replay(shared / name, **options)
        return capsys.readouterr().out

    return run


@pytest.fixture
def said(text):
    def run(name):
        records = [json.loads(line) for line in text(name, as_json=True).splitlines()]
        last = {record["id"]: record for record in records if record["kind"] == "detected"}
        return lambda kind: list(last.values()) if kind == "detected" else [r for r in records if r["kind"] == kind]

    return run


def checked(grid, messages):
    quality = Quality(grid, 1.6, Aligner(0.1))
    heard = (quality.check(Instant(f.t, {f.pmu: f}, set()), 0.04) for f in messages if isinstance(f, Frame))
    return filter(None, heard)


def test_frames_that_are_sent_again_repeat_no_alarm_and_no_advice(said):
    of = said("faults/frames-sent-again/recording.jsonl.gz")
    first = [alarm["cause"] for alarm in of("alarm") if alarm["sequence"] == 0]
    assert (first[:2], len(set(first)), len(of("remedy"))) == (["fault", "loss_of_sync"], len(first), 1)
    assert "normal" not in {alarm["state"] for alarm in of("alarm")}


def test_the_models_own_mode_after_a_trip_is_natural_and_no_plant_is_blamed(shared):
    scenario = load_scenario(shared / "faults/natural-called-forced/one_unit.toml").model_copy(update={"duration": 55})
    heard = checked(scenario.grid, stream(scenario, PmuSettings(realistic=True, rate=25, seed=1)))
    watched = signals.Watched(heard, scenario.grid)
    assert watched.mode(0.38).evidence == "sustained"
    told = [mode for record in watched.said for mode in getattr(record, "modes", ())]
    assert {(mode.forced, mode.source_bus) for mode in told} == {(False, None)}


def test_with_voltages_alone_no_source_is_named(said):
    mode = said("faults/source-is-first-column/abc.csv")("modes")[-1]["modes"][0]
    assert mode["source_bus"] is None and "widest at Cedar" in mode["description"]


def test_a_fault_with_no_model_is_a_dip(said):
    (dip,) = said("faults/no-event-without-model/fault.csv")("detected")
    assert (dip["what"], dip["place"], dip["began_t"]) == ("voltage_dip", "Alder", pytest.approx(5, abs=0.04))
    assert dip["pu"] == pytest.approx(0.68, abs=0.005)


def test_a_split_with_no_model_is_islanding(text):
    words = text("faults/no-event-without-model/split.csv")
    assert re.findall(r"ALARM +(\w+)", words) == ["islanding"]
    assert "Cedar separated" in words and re.search(r"highest 60\.30\d Hz", words)


def test_the_frequency_alarm_is_announced_again_as_it_deepens(said):
    alarms = said("faults/frequency-alarm-text/deepens.csv")("alarm")
    assert len({alarm["id"] for alarm in alarms}) == 1 < len({alarm["raised_t"] for alarm in alarms})
    assert "58.50 Hz" in alarms[-1]["message"]


def test_the_frequency_alarm_quotes_the_value_that_left_the_band_and_its_place(said):
    (alarm,) = said("faults/frequency-alarm-text/inside_band.csv")("alarm")
    assert "59.46 Hz at Cedar" in alarm["message"]


def test_a_terminals_flow_has_the_terminals_name(shared):
    source = open_source(shared / "faults/summary-loses-the-peak/swell.csv")
    watched = Watched(islice(checked(source.grid, source.messages()), 20), source.grid)
    megawatts = pytest.approx(3 * 133_010 * 751.8 / 1e6, abs=1)
    assert [(flow.name, flow.mw) for flow in watched.readings.flows] == [("Alder", megawatts), ("Cedar", megawatts)]


def test_the_summary_has_an_oscillations_peak(text):
    (peak,) = re.findall(r"mode .*±(\d+) MW at its largest", text("faults/summary-loses-the-peak/swell.csv"))
    assert int(peak) == pytest.approx(60, abs=2)


def test_an_alarm_names_stations_and_not_our_numbers(said):
    (alarm, *_) = said("faults/alarm-names-a-number/many.csv")("alarm")
    assert "SiteW and SiteX" in alarm["message"] and "23" not in alarm["message"]


def test_a_real_forced_oscillation_stays_forced_while_it_grows_and_keeps_its_peak(shared):
    source = open_source(shared / "files/real/iso_ne_case3.csv.gz")
    watched = signals.Watched(islice(checked(source.grid, source.messages()), 0, 135 * 30, 3), source.grid)
    mode = watched.mode(1.14, 0.01)
    assert (mode.forced, mode.peak_mw) == (True, pytest.approx(63, rel=0.1))
    assert not any("Natural" in told.message for told in watched.raised)
    assert watched.raised[-1].message.endswith("from beyond Sub:2:Ln:2")


def test_a_real_loss_of_generation_is_detected_with_the_event_that_follows(shared):
    source = open_source(shared / "files/real/brazil_2022.csv.gz")
    loss, second = Watched(checked(source.grid, source.messages()), source.grid).detected()
    assert (loss.what, loss.hz, loss.began_t % 60) == ("generation_loss", 58.5, pytest.approx(37.4, abs=0.2))
    assert second.began_t % 60 == pytest.approx(16.5, abs=0.5)


def test_a_real_fault_is_detected_and_a_pmu_in_another_system_is_no_separation(shared):
    source = open_source(shared / "files/real/brazil_2024.csv.gz")
    watched = Watched(islice(checked(source.grid, source.messages()), 80 * 60), source.grid)
    dip, loss = watched.detected()
    assert "C. PAULISTA" in dip.place and (dip.pu, dip.began_t % 60) == pytest.approx((0.68, 59.9), abs=0.05)
    assert (loss.what, loss.hz, watched.causes) == ("load_loss", 60.21, set())


@pytest.mark.parametrize("name", ["voltage-collapse", "voltage-holds"])
def test_another_simulators_collapse_is_told_45_seconds_ahead_and_only_where_it_comes(shared, name):
    run = shared / "outside/runs" / name
    source, truth = (
        open_source(run / "pmu.csv.gz", run / "scenario.toml"),
        json.loads((run / "expected.json").read_text()),
    )
    watched = Watched(islice(checked(source.grid, source.messages()), 125 * 25), source.grid)
    assert watched.causes == ({"voltage", "voltage_collapse"} if truth["collapse"] else set())
    for cause, deadline in (
        ("voltage_collapse", (truth["loss_of_sync_t"] or np.inf) - 45),
        ("voltage", truth["low_voltage_t"]),
    ):
        assert all(told.t < deadline for told in watched.held(cause)[:1])


def test_the_text_never_leaves_type_one_standing_alone_over_a_low_voltage():
    low = {"frequency_hz": 60, "rocof": 0, "out_of_band": ["voltage"], "concern": "Voltage is low: 0.76 pu at Alder"}
    calm = Assessment(t=1, id="a", trigger="event", type="I")
    for messages in ([Measured(t=0, **low), calm], [calm, *(Measured(t=t, **low) for t in (2, 3, 4))]):
        story = ReplayText()
        lines = [line for message in messages for line in story.tell(message)]
        assert lines[-1].endswith("0.76 pu at Alder") and "0.76 pu at Alder" in story.summary()
