"""Named users: who may watch, who may act, and whose name the journal gets."""

import io

import pytest

from dashboard.app import build_app
from dashboard.service import token_for
from dashboard.sessions import Sessions, SignInRefused
from dashboard.settings import DashboardSettings
from dashboard.users import UsersFile, new_user, read_users, write_users
from launcher.commands.users import users as users_command
from swingwatch.errors import InputError
from tests.dashboard.test_requests import ACKNOWLEDGE, TOKEN, order

PASSWORD = "correct horse"


@pytest.fixture(scope="module")
def people():
    operator = new_user("operator", PASSWORD)
    return {"Åsa": operator, "vic": operator.model_copy(update={"role": "viewer"})}


@pytest.fixture
def file(tmp_path, people):
    write_users(tmp_path / "users.json", people)
    return tmp_path / "users.json"


def client_of(desk, file, token=None):
    return build_app(desk.grids, token, UsersFile(file)).server.test_client()


def sign_in(client, name, password=PASSWORD):
    return client.post("/sign-in?grid=g", data={"name": name, "password": password})


def test_an_operators_command_bears_the_signed_in_name_whatever_it_claims(desk, file):
    client = client_of(desk, file)
    assert order(client).status_code == 401
    assert sign_in(client, "Åsa").location == "./?grid=g"
    assert order(client, ACKNOWLEDGE | {"operator": "vic"}).status_code == 202
    assert [command.operator for command, _ in desk.published] == ["Åsa"]


def test_a_viewer_watches_and_cannot_act(desk, file):
    client = client_of(desk, file)
    sign_in(client, "vic")
    assert client.get("/api/update").json["user"] == {"name": "vic", "role": "viewer", "signed_in": True}
    for body in (ACKNOWLEDGE, {"kind": "control", "action": "pause"}):
        refusal = order(client, body)
        assert (refusal.status_code, "viewer" in refusal.text) == (403, True)
    assert desk.published == []


def test_a_wrong_password_or_token_says_so_and_the_name_stays_text(desk, file):
    client = client_of(desk, file, TOKEN)
    for name in ("vic", '"><b>nobody'):
        refusal = sign_in(client, name, "a wrong one")
        assert (refusal.status_code, "password is wrong" in refusal.text, "<b>" in refusal.text) == (401, True, False)
    assert "token is wrong" in client.post("/sign-in", data={"token": "a wrong one"}).text
    assert client.get("/api/update").status_code == 401


def test_the_token_works_beside_named_users_and_cannot_pass_for_one(desk, file):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    assert order(client_of(desk, file, TOKEN), ACKNOWLEDGE | {"operator": "Åsa"}, headers=headers).status_code == 202
    assert desk.published[0][0].operator == "Åsa (token)"
    assert order(client_of(desk, file), headers={"Authorization": "Bearer "}).status_code == 401
    assert token_for(DashboardSettings(host="0.0.0.0", users_file=file)) is None


def test_a_session_outlasts_a_restart_and_ends_by_signing_out_or_with_its_user(file, people):
    cookie = Sessions(None, UsersFile(file)).sign_in("Åsa", PASSWORD, "here")
    sessions = Sessions(None, UsersFile(file))
    assert sessions.identify(cookie).name == "Åsa"
    assert [sessions.identify(bad) for bad in ("", "é.", "ff.x", cookie[:-4], cookie.partition(".")[0])] == [None] * 5
    file.write_text("{")
    assert sessions.identify(cookie)
    write_users(file, {"vic": people["vic"]})
    assert sessions.identify(cookie) is None
    write_users(file, people)
    sessions.sign_out(cookie)
    assert sessions.identify(cookie) is None


def test_five_wrong_passwords_stop_that_address_for_a_minute(desk, file):
    sessions = Sessions(None, UsersFile(file), lambda: desk.now)
    for password, words in [*[("a wrong one", "is wrong")] * 5, (PASSWORD, "Too many")]:
        with pytest.raises(SignInRefused, match=words):
            sessions.sign_in("vic", password, "here")
    assert sessions.sign_in("vic", PASSWORD, "there")
    desk.now = 61
    assert sessions.sign_in("vic", PASSWORD, "here")


def test_the_command_keeps_a_private_file_with_no_password_in_it(tmp_path, monkeypatch, capsys):
    def run(typed="", **options):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{typed}\n"))
        users_command(file, **options)

    file = tmp_path / "users.json"
    run(PASSWORD, operator="ann")
    assert (capsys.readouterr().out, file.stat().st_mode & 0o077) == ("operator  ann\n", 0)
    assert PASSWORD not in file.read_text()
    for typed, options, words in [
        ("short", {"viewer": "vic"}, "at least 8"),
        (PASSWORD, {"viewer": "ann (token)"}, "a name has"),
        ("", {"remove": "vic"}, "has no user 'vic'"),
    ]:
        with pytest.raises(InputError, match=words):
            run(typed, **options)
    run(remove="ann")
    assert read_users(file) == {}
    file.write_text('{"ann": {"role": "chief"}}')
    with pytest.raises(InputError, match=r"users.json.*role"):
        run()
