"""The dashboard on `ieee118` at 60 frames a second: plot updates, an alarm's way to the screen, and memory."""

import argparse
import json
import os
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from swingwatch.messages.alarms import Alarm
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread
from swingwatch.processes import Child, free_port, listening
from tests.dashboard.browser import CHROMIUM, QUIET, start_dashboard
from tests.live import Mosquitto, wait_until

FAULT_EVERY = 6
# The history is a minute long, so memory is compared from the time when it is full.
FULL_AFTER = 90
SETTLE = 5
PAGE_PERIOD = 0.08
# A message posted from an animation frame is handled once that frame has been painted.
RECORD = """() => {
    if (window.painted) return;
    Object.assign(window, { painted: [], draws: [] });
    setInterval(() => draws.push([Date.now() / 1000, document.getElementById("angles").drawn.count]), 1000);
    const list = document.getElementById("alarm-list");
    new MutationObserver(() => {
        const rows = [...list.querySelectorAll(".alarm")].map(({ dataset }) => [dataset.id, Number(dataset.sequence)]);
        const { port1, port2 } = new MessageChannel();
        port1.onmessage = () => painted.push(...rows.map((row) => [...row, Date.now() / 1000]));
        requestAnimationFrame(() => port2.postMessage(null));
    }).observe(list, { childList: true });
}"""


def write_scenario(path, duration):
    """One long run, with a fault that is cleared in time every few seconds."""
    events = "".join(
        f'[[events]]\nt = {t}\nkind = "fault"\nbus = 8\nx = 0.01\n'
        f'[[events]]\nt = {t + 0.1}\nkind = "clear_fault"\nbus = 8\n'
        for t in range(3, duration, FAULT_EVERY)
    )
    path.write_text(f'case = "ieee118"\nduration = {duration}\n{events}')
    return path


class Browser:
    """A Chromium of its own. Playwright attaches only to read figures: attached, it keeps every answer in the page."""

    def __init__(self, playwright, url, folder):
        self.playwright, self.port = playwright, free_port()
        flags = [*QUIET, "--headless", "--no-first-run", "--window-size=1366,900", f"--user-data-dir={folder}"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags.append("--no-sandbox")
        command = [CHROMIUM, *flags, f"--remote-debugging-port={self.port}", url]
        self.process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        family = [self.process, *self.process.children(recursive=True)]
        self.process.terminate()
        psutil.wait_procs(family, 10)

    @contextmanager
    def page(self):
        wait_until(lambda: listening(self.port))
        attached = self.playwright.chromium.connect_over_cdp(f"http://127.0.0.1:{self.port}")
        context = attached.contexts[0]
        yield context.pages[0] if context.pages else context.wait_for_event("page")
        attached.close()

    def evaluate(self, script):
        with self.page() as page:
            page.wait_for_selector("#eigenvalues .point", state="attached", timeout=300_000)
            return page.evaluate(script)


@contextmanager
def desk(url):
    """Asks for updates as a page does and draws nothing: all that the server sees of a browser on another machine."""
    stop, opener = threading.Event(), build_opener(ProxyHandler({}))

    def ask():
        where, due = {}, time.monotonic()
        while not stop.wait(due - time.monotonic()):
            due = time.monotonic() + PAGE_PERIOD
            with opener.open(f"{url}api/update?{urlencode(where)}") as answer:
                got = json.load(answer)
            where = {"epoch": got["epoch"], "revision": got["revision"], "count": got["trend"]["count"]}
            where["measures"] = got["measures"]["count"]

    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(ask)
        try:
            yield
        finally:
            stop.set()
        asking.result()


def measure_speed(title, browsers, published, seconds):
    for browser in browsers:
        browser.evaluate(RECORD)
    time.sleep(SETTLE)
    psutil.cpu_percent()
    start = time.time()
    time.sleep(seconds)
    end, busy = time.time(), psutil.cpu_percent()
    time.sleep(2)
    raised = [(at, alarm) for at, alarm in published if start < at < end and alarm.state == "unacknowledged"]
    rates, delays = [], []
    for browser in browsers:
        draws, painted = browser.evaluate("() => [draws, painted]")
        (first, before), *_, (last, after) = [draw for draw in draws if start < draw[0] < end]
        rates.append((after - before) / (last - first))
        for at, alarm in raised:
            shown = (t for name, sequence, t in painted if name == alarm.id and sequence >= alarm.sequence)
            delays.append(1000 * (min(shown, default=np.inf) - at))
    print(
        f"{title}: {min(rates):.1f} plot updates a second in the slowest; an alarm on screen after "
        f"{np.median(delays):.0f} ms (median of {len(delays)}), {max(delays):.0f} ms at worst; cores {busy:.0f}% busy"
    )


def measure_memory(browser, server, seconds):
    def sample():
        # No selector is used here: for one, Playwright would leave a script of its own in the page each time.
        with browser.page() as page:
            devtools = page.context.new_cdp_session(page)
            devtools.send("Performance.enable")
            devtools.send("HeapProfiler.collectGarbage")
            metrics = {found["name"]: found["value"] for found in devtools.send("Performance.getMetrics")["metrics"]}
        children = browser.process.children(recursive=True)
        renderers = [child for child in children if "--type=renderer" in " ".join(child.cmdline())]
        return {
            "server, MB": server.memory_info().rss / 1e6,
            "page's process, MB": max(child.memory_info().rss for child in renderers) / 1e6,
            "page's script heap, MB": metrics["JSHeapUsedSize"] / 1e6,
        }

    browser.evaluate("() => null")
    time.sleep(FULL_AFTER)
    samples = [sample()]
    for _ in range(5):
        time.sleep(seconds / 5)
        samples.append(sample())
    for name in samples[0]:
        values = [taken[name] for taken in samples]
        print(f"{name}: {', '.join(f'{value:.1f}' for value in values)}; last over first {values[-1] / values[0]:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="measure for 12 s, not 36")
    parser.add_argument("--memory", type=int, nargs="?", const=600, metavar="SECONDS", help="measure memory instead")
    options = parser.parse_args()
    published = []
    with ExitStack() as stack:
        keep = stack.enter_context
        folder = Path(keep(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        broker = keep(Mosquitto(folder))
        link = Link(broker.settings, "ieee118", subscribe=[Alarm])
        keep(LinkThread(link, lambda received: published.append((time.time(), received.message))))
        common = ("--broker", broker.url, "--name", "ieee118")
        keep(Child("monitor", *common, env={"XDG_STATE_HOME": str(folder)}))
        keep(Child("simulate", write_scenario(folder / "faults.toml", 400 + (options.memory or 0)), *common, "--wait"))
        dashboard, playwright = keep(start_dashboard(broker.url)), keep(sync_playwright())
        first = keep(Browser(playwright, dashboard.url, folder / "first"))
        if options.memory:
            measure_memory(first, psutil.Process(dashboard.process.pid), options.memory)
            return
        seconds = 12 if options.short else 36
        measure_speed("1 browser", [first], published, seconds)
        with ExitStack() as desks:
            for _ in range(4):
                desks.enter_context(desk(dashboard.url))
            measure_speed("1 browser, and 4 that only ask", [first], published, seconds)
        others = [keep(Browser(playwright, dashboard.url, folder / str(k))) for k in range(4)]
        measure_speed("5 browsers", [first, *others], published, seconds)


if __name__ == "__main__":
    main()
