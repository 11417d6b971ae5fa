"""The system's Chromium, and pages that keep their errors."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from swingwatch.processes import Child

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 60_000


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


def start_dashboard(broker_url, *arguments, env=None):
    """A running `swingwatch dashboard`, with its address as `.url`."""
    child = Child("dashboard", "--broker", broker_url, "--port", 0, *arguments, env=env)
    child.wait_for_output("is ready at ")
    child.url = child.output().partition("is ready at ")[2].split()[0]
    return child
