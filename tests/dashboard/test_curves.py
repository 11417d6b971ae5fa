import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dashboard.diagram import draw_grid
from swingwatch.grid.model import Branch, Bus, Grid, Machine
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.verdicts import Assessment, Band, Forecast, GridModel, GridState, ShortExplanation
from swingwatch.stability.reference import Reference
from tests.detailed.rig import with_plant

ANGLES = np.array([[10.0], [40.0], [100.0]])


def chain(inertias, buses=3):
    return Grid(
        name="chain",
        buses=[Bus(bus=k + 1) for k in range(buses)],
        branches=[Branch(from_bus=k, to_bus=k + 1, x=0.1) for k in range(1, buses)],
        machines=[Machine(bus=k + 1, p_mw=0, v_set=1, h=h, xd_prime=0.1) for k, h in enumerate(inertias)],
    )


@given(st.floats(-1e7, 1e7))
def test_angles_stand_about_the_centre_of_inertia_whatever_the_pmus_reference(drift):
    centred = Reference(chain([3, 2, 1]), Topology()).centre(ANGLES + drift)
    assert centred[:, 0] == pytest.approx([-25, 5, 65], abs=1e-6)


@pytest.mark.parametrize(
    ("inertias", "opened", "angles", "expected"),
    [
        ([3, 0, 1], (), [10, 40, 100], [-30, 0, 60]),
        ([1, 2, 1], ("2-3:1",), [10, 40, 5000], [-20, 10, 0]),
        ([1, 2, 9], (), [10, 40, np.nan], [-20, 10, np.nan]),
    ],
    ids=["infinite bus", "islands", "tripped machine"],
)
def test_the_reference_follows_the_state_of_the_grid(inertias, opened, angles, expected):
    centred = Reference(chain(inertias), Topology(opened=opened)).centre(np.array(angles, float)[:, None])
    assert centred[:, 0] == pytest.approx(expected, nan_ok=True)


def test_the_band_is_drawn_about_the_same_reference_as_the_curves(desk):
    # The mean of all is 32.5, and the reference is the infinite bus at 40.
    desk.hear(
        GridModel(grid=chain([3, 0, 1])),
        Forecast(t=0, trigger="latest", step=1, angles=np.tile(ANGLES, 2).tolist()),
        Band(t=0, probability=0.2, members=9, step=1, low=[[-23.5], [7.5], [66.5]], high=[[-21.5], [7.5], [68.5]]),
    )
    band = desk.update().parts["band"]
    assert desk.numbers(band["low"], 3)[:, 0] == pytest.approx([-31, 0, 59])
    assert desk.numbers(band["high"], 3)[:, 0] == pytest.approx([-29, 0, 61])
    desk.hear(Forecast(t=0.1, trigger="event", step=1, angles=np.tile(ANGLES, 2).tolist()))
    assert desk.update().parts["band"] is None


def test_the_prediction_stays_as_it_was_made_and_its_error_is_shown(desk):
    desk.hear(GridModel(grid=chain([1, 1, 1])))
    desk.hear(Forecast(t=1, trigger="event", step=1, angles=[[-10, -20], [0, 0], [10, 20]]))
    desk.hear(Forecast(t=1.4, trigger="latest", step=1, angles=[[0, 0], [0, 0], [0, 0]]))
    desk.observe(1.5, (700 - 19, 700, 700 + 19))
    update = desk.update()
    assert desk.numbers(update.parts["prediction"], 3).tolist() == [[-10, -20], [0, 0], [10, 20]]
    assert desk.numbers(update.trend, 1)[0, 9] == pytest.approx(4)


def test_a_browser_is_sent_only_what_it_lacks_and_only_the_newest_of_it(desk):
    desk.observe(0)
    first = desk.update()
    for k in range(1, 51):
        desk.hear(Assessment(t=k, trigger="periodic", type="I"))
    desk.observe(50)
    second = desk.update(first)
    assert second.trend["times"] == [50]
    assert second.parts["assessment"]["t"] == 50
    third = desk.update(second)
    assert (third.parts, third.trend["times"]) == ({}, [])


@pytest.mark.parametrize("start", [0, 1.8e9])
def test_a_late_browser_gets_the_last_minute_and_no_more(desk, start):
    for frame in range(70 * 60):
        desk.observe(start + frame / 60)
    times = desk.update().trend["times"]
    assert (times[0] - start, times[-1] - start) == pytest.approx((10, 70), abs=0.1)


def test_a_new_run_clears_the_curves_and_ignores_what_the_last_one_left(desk):
    desk.observe(5, run="a")
    desk.hear(Forecast(t=5, run="a", trigger="event", step=1, angles=[[1], [2], [3]]))
    before = desk.update()
    desk.observe(9, run="b")
    desk.hear(Assessment(t=5, run="a", trigger="event", type="IV"))
    after = desk.update(before)
    assert after.epoch != before.epoch
    assert (after.trend["times"], after.parts["prediction"], after.headline["badge"]) == ([9], None, "?")


def test_an_explanation_that_is_repeated_keeps_the_time_when_it_was_made(desk):
    for t, growth in ((1, 2.75), (2, 2.75), (3, None)):
        explanation = growth and ShortExplanation(eigenvalues=[(growth, 6)], modes=())
        desk.hear(Assessment(t=t, trigger="boundary", type="III", explanation=explanation))
    assert desk.update().parts["explanation"]["t"] == 1


def test_a_source_that_restarts_its_time_starts_the_curves_again(desk):
    desk.observe(100)
    desk.hear(Forecast(t=100, trigger="event", step=1, angles=[[1], [2], [3]]))
    desk.observe(0)
    update = desk.update()
    assert (update.trend["times"], update.parts["prediction"]) == ([0], None)


def test_messages_that_do_not_fit_the_grid_leave_the_page_working(desk):
    desk.observe(0)
    desk.observe(1, (1, 2))
    desk.observe(2, voltages=(1,))
    desk.hear(
        Forecast(t=0, trigger="event", step=1, angles=[[1]]),
        Forecast(t=0, trigger="latest", step=1e-300, angles=[[1e308, -1e308], [], [3]]),
        Band(t=1, probability=0, members=0, step=1, low=[[], [], []], high=[[], [], []]),
        GridState(t=0, topology=Topology(opened=("no such",), tripped=("9:9",)), poorly_seen=("9:9",)),
    )
    desk.observe(3, (None, None, None))
    update = desk.update()
    assert (update.trend["times"], update.parts["prediction"]) == ([0, 3], None)


@pytest.mark.parametrize(
    "grid",
    [load_grid("ieee9"), load_grid("ieee118"), chain([1], 1), chain([1, 1]).model_copy(update={"branches": ()})],
    ids=["9 buses", "118 buses", "one bus", "no branches"],
)
def test_the_diagram_keeps_nodes_apart_and_branches_short(grid):
    drawing = draw_grid(grid)
    places = np.array([node["x"] + 1j * node["y"] for node in drawing["buses"] + drawing["machines"]])
    apart = np.abs(places[:, None] - places)
    assert np.all(apart[np.triu_indices(len(places), 1)] > 0.05)
    assert all(apart[branch["ends"]] < 3 for branch in drawing["branches"])


def test_an_inverter_plant_is_drawn_beside_its_bus_and_not_among_the_machines():
    drawing = draw_grid(with_plant(load_grid("ieee9")))
    (plant,), bus = drawing["inverters"], drawing["buses"][4]
    assert (plant["label"], plant["bus"], len(drawing["machines"])) == ("Inverter 5:W", 4, 3)
    assert 0.3 < np.hypot(plant["x"] - bus["x"], plant["y"] - bus["y"]) < 1.2
