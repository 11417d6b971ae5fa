"""Who may see the page and send commands."""

import ipaddress
from urllib.parse import urlencode, urlsplit

from flask import Flask, g, redirect, render_template, request
from werkzeug import Response

from dashboard.sessions import Identity, Sessions, SignInRefused

COOKIE_SECONDS = 365 * 86_400


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def identity() -> Identity:
    """Who made the request that is being served."""
    found: Identity = g.identity
    return found


def guard(server: Flask, sessions: Sessions, script_hashes: list[str]) -> None:
    """Without a sign-in only loopback names are served, which is what defeats DNS rebinding."""
    policy = (
        f"default-src 'self'; script-src 'self' {' '.join(script_hashes)}; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'"
    )

    def admit() -> Response | None:
        if request.method not in ("GET", "HEAD") and _from_another_site():
            return _refusal(403, "Another site's page may not send commands.")
        if not (sessions.has_token or sessions.has_users):
            g.identity = Identity(None)
            if is_loopback(_hostname(request.host)):
                return None
            return _refusal(403, "Without a token or users this dashboard answers only as localhost or 127.0.0.1.")
        if request.path == "/health":
            return None
        cookie = request.cookies.get(sessions.cookie_name, "")
        if (request.method, request.path) == ("POST", "/sign-out"):
            sessions.sign_out(cookie)
            response = redirect(f"./{_query()}", 303)
            response.delete_cookie(sessions.cookie_name)
            return response
        if (request.method, request.path) == ("POST", "/sign-in") or (request.path == "/" and "token" in request.args):
            return _sign_in(sessions)
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        g.identity = Identity(None) if sessions.is_token(bearer) else sessions.identify(cookie)
        if request.path == "/sign-in" or (request.path == "/" and not g.identity):
            return _form(sessions)
        return None if g.identity else _refusal(401, "You are not signed in. Reload the page to sign in.")

    # Ahead of Dash's own hooks, so that nothing runs for a stranger.
    server.before_request_funcs.setdefault(None, []).insert(0, admit)

    @server.after_request
    def confine(response: Response) -> Response:
        response.headers.setdefault("Content-Security-Policy", policy)
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["Cross-Origin-Resource-Policy"] = "same-origin"
        return response


def _sign_in(sessions: Sessions) -> Response:
    name = request.form.get("name", "").strip()
    try:
        if "token" in request.values:
            cookie = sessions.sign_in_by_token(request.values["token"])
        else:
            cookie = sessions.sign_in(name, request.form.get("password", ""), request.remote_addr or "")
    except SignInRefused as refusal:
        return _form(sessions, refusal, name)
    # The redirect takes a token out of the address bar.
    response = redirect(f"./{_query()}", 303)
    secure = request.headers.get("Origin", "").startswith("https:")
    response.set_cookie(sessions.cookie_name, cookie, COOKIE_SECONDS, httponly=True, samesite="Lax", secure=secure)
    return response


def _form(sessions: Sessions, refusal: SignInRefused | None = None, name: str = "") -> Response:
    page = render_template("sign_in.html", sessions=sessions, refusal=refusal, name=name, query=_query())
    return Response(page, refusal.status if refusal else 401, {"Cache-Control": "no-store"}, mimetype="text/html")


def _query() -> str:
    return f"?{urlencode({'grid': request.args['grid']})}" if "grid" in request.args else ""


def _from_another_site() -> bool:
    """Browsers say where a request comes from. A program that says nothing is no page of another site."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("Host")


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _refusal(status: int, reason: str) -> Response:
    return Response(reason, status, mimetype="text/plain")
