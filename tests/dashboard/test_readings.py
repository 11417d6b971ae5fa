"""Measured quantities and detected events, with and without a grid model."""

import pytest

from swingwatch.messages.measurements import Detected, FlowReading, Measured, ReadingTable, VoltageReading
from swingwatch.messages.verdicts import GridModel
from tests.dashboard.test_requests import client_of
from tests.oscillations.signals import GRID


def reading(name, bus=1, pu=1, state="normal"):
    return VoltageReading(name=name, bus=bus, pu=pu, kv=345 * pu, degrees=0, hz=60, rocof=0, state=state)


def measured(t, **fields):
    return Measured(t=t, frequency_hz=59.5, rocof=-0.25, lowest_pu=0.75, **fields)


@pytest.mark.parametrize("modelled", [True, False])
def test_the_measured_trend_is_sent_once_with_or_without_a_model(desk, modelled):
    desk.hear(GridModel(grid=desk.grid if modelled else GRID), measured(1))
    first = desk.update()
    desk.hear(measured(1.1))
    second = desk.update(first)
    assert (second.t, second.measures["times"]) == (1.1, [1.1])
    assert list(desk.numbers(second.measures, 1)[0, [0, 1, 4]]) == [59.5, -0.25, 0.75]
    assert second.vitals[0] == ("Frequency", "59.50 Hz", "−0.25 Hz/s")


def test_of_many_channels_the_abnormal_come_first_and_a_search_reaches_the_rest(desk):
    voltages = [*(reading(f"Station {k}") for k in range(150)), reading("Cedar", pu=0.8, state="low")]
    flows = [FlowReading(name="Alder to Cedar", branch="1-2:1", mw=60, mvar=5)]
    desk.hear(measured(1, readings=ReadingTable(voltages=voltages, flows=flows)), measured(1.1))
    client = client_of(desk)
    listed = client.get("/api/readings?grid=g").json["voltages"]
    assert (listed["rows"][0]["kv"], len(listed["rows"]), listed["more"]) == (276, 100, 51)
    found = client.get("/api/readings?grid=g&find=149+station").json
    assert ([row["name"] for row in found["voltages"]["rows"]], found["flows"]["rows"]) == (["Station 149"], [])


def test_with_no_model_the_diagram_gets_the_measured_voltages(desk):
    voltages = [reading("a", 1, 0.68, "low"), reading("b", 2, 0.2, "contradicted")]
    desk.hear(GridModel(grid=GRID), measured(1, readings=ReadingTable(voltages=voltages)))
    assert desk.update().parts["voltages"][:3] == [0.68, None, None]


def test_a_detected_event_is_listed_once_as_last_described_at_the_time_it_began(desk):
    dip = {"id": "d", "began_t": 5, "what": "voltage_dip", "place": "Alder"}
    desk.hear(Detected(t=5.1, description="to 0.8 pu", **dip), Detected(t=5.3, description="to 0.68 pu", **dip))
    assert [(one["t"], one["description"]) for one in desk.update().parts["events"]] == [(5, "to 0.68 pu")]
