import csv
import io

import pytest

from dashboard.app import build_app
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.status import Status

TOKEN = "sixteen-letters-or-more"
ACKNOWLEDGE = {"kind": "command", "action": "acknowledge", "alarm": "a"}


def client_of(desk, token=None):
    return build_app(desk.grids, token).server.test_client()


def order(client, body=ACKNOWLEDGE, **request):
    return client.post("/api/orders?grid=g", json=body, **request)


def test_with_a_token_set_nothing_is_shown_or_sent_without_it(desk):
    client = client_of(desk, TOKEN)
    for path in ("/", "/?token=wrong", "/?token=é", "/api/update", "/api/alarms.csv", "/_dash-layout"):
        assert client.get(path).status_code == 401
    assert client.post("/_dash-update-component", json={}).status_code == 401
    assert order(client).status_code == 401
    assert order(client, headers={"Authorization": "Bearer wrong"}).status_code == 401
    assert desk.published == []
    assert order(client, headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 202
    [(command, name)] = desk.published
    assert (command.action, command.alarm, name) == ("acknowledge", "a", "g")


def test_a_link_with_the_token_signs_in_and_leaves_the_address_bar_clean(desk):
    client = client_of(desk, TOKEN)
    answer = client.get(f"/?token={TOKEN}&grid=g")
    assert answer.location == "./?grid=g"
    assert TOKEN not in answer.headers["Set-Cookie"]
    assert order(client).status_code == 202


@pytest.mark.parametrize("token", [None, TOKEN])
@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://localhost:9999"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_another_sites_page_cannot_send_commands_even_in_a_signed_in_browser(desk, token, headers):
    client = client_of(desk, token)
    client.get(f"/?token={token}")
    assert order(client, headers=headers).status_code == 403
    assert client.post("/_dash-update-component", json={}, headers=headers).status_code == 403
    assert desk.published == []
    assert order(client, headers={"Origin": "http://localhost"}).status_code == 202


def test_without_a_token_a_foreign_name_that_points_here_is_refused(desk):
    client = client_of(desk)
    for host, status in {
        "other.example": 403,
        "127.0.0.1.example": 403,
        "[::1]:80": 200,
        "127.0.0.1:8050": 200,
    }.items():
        assert client.get("/api/update", headers={"Host": host}).status_code == status


def test_a_bad_order_is_refused_with_its_cause(desk):
    client = client_of(desk)
    refusal = order(client, ACKNOWLEDGE | {"action": "shelve", "seconds": -1})
    assert (refusal.status_code, "seconds" in refusal.text) == (400, True)
    for body in ("[]", "{", "[" * 5000, '{"kind": "frame"}', '{"kind": "command", "alarm": "\\ud800"}'):
        assert client.post("/api/orders?grid=g", data=body, content_type="application/json").status_code == 400
    assert order(client, ACKNOWLEDGE | {"text": "x" * 100_000}).status_code == 413
    assert desk.published == []


def test_an_order_that_nobody_would_receive_is_refused(desk):
    client = client_of(desk)
    assert "no simulator or player" in order(client, {"kind": "control", "action": "pause"}).text
    desk.hear(Status(service="monitor", state="offline"))
    assert "monitor is not running" in order(client).text
    desk.connected = False
    assert "broker is unreachable" in order(client).text
    assert desk.published == []


def test_the_export_is_safe_to_open_in_a_spreadsheet(desk):
    words = {"message": "Tromsø, 59.2 Hz", "operator": "@desk", "notes": ["=1+1"]}
    desk.hear(Alarm(t=-1.5, id="a", cause="frequency", priority="high", state="acknowledged", type="I", **words))
    table = client_of(desk).get("/api/alarms.csv?grid=g").data.decode("utf-8-sig")
    [row] = csv.DictReader(io.StringIO(table))
    assert [row[key] for key in ("t", "message", "operator", "notes")] == ["-1.5", words["message"], "'@desk", "'=1+1"]
