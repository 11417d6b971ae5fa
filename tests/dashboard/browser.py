"""The system's Chromium, and pages that keep their errors."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from swingwatch.processes import START_TIMEOUT, Child

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 60_000
STUDY_MS = 1000 * START_TIMEOUT
"""For a review or a study, whose process has yet to start, and gets a small share of a busy core."""


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        yield browser
        browser.close()


def open_page(browser, url, width=1366, height=768, theme="light"):
    """A page with cookies and storage of its own. `page.errors` gathers the errors of its console."""
    page = browser.new_page(viewport={"width": width, "height": height}, color_scheme=theme)
    page.set_default_timeout(PATIENCE_MS)
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("console", lambda line: page.errors.append(line.text) if line.type == "error" else None)
    page.goto(url)
    return page


def wait_for_monitor(page):
    """The controls are drawn before they are wired, and wired before the page knows of a grid."""
    expect(page.locator("#lamp-monitor")).to_have_text("ready", timeout=PATIENCE_MS)


def wait_for_diagram(page, buses):
    """A grid is loaded apart from its alarms, and nothing can be found on it before it is drawn."""
    marks = "document.getElementById('diagram').drawn?.marks"
    page.wait_for_function(f"() => {marks}.some((mark) => mark.buses?.length === {buses})")


def start_dashboard(broker_url, *arguments, env=None):
    """A running `swingwatch dashboard`, with its address as `.url`."""
    child = Child("dashboard", "--broker", broker_url, "--port", 0, *arguments, env=env)
    child.wait_for_output("is ready at ")
    child.url = child.output().partition("is ready at ")[2].split()[0]
    return child
