"""The dashboard on `ieee118` at 60 frames a second: plot updates, an alarm's way to the screen, and memory."""

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from swingwatch.processes import Child
from swingwatch.stream.alarms import Alarm
from swingwatch.stream.link import Link
from swingwatch.stream.threaded import LinkThread
from tests.dashboard.browser import chromium, open_page, start_dashboard
from tests.live import Mosquitto

FAULT_EVERY = 6
# The history is a minute long, so memory is compared from the time when it is full.
FULL_AFTER = 90
DRAWS = "() => document.getElementById('angles').drawn?.count"
# A message posted from an animation frame is handled once that frame has been painted.
TIME_ALARMS = """() => {
    window.painted = [];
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


def open_pages(browser, url, count):
    pages = [open_page(browser, url) for _ in range(count)]
    for page in pages:
        page.wait_for_function("() => document.querySelector('#eigenvalues .point')")
    return pages


def measure_speed(pages, published, seconds):
    for page in pages:
        page.evaluate(TIME_ALARMS)
    psutil.cpu_percent()
    before = [(page.evaluate(DRAWS), time.time()) for page in pages]
    pages[0].wait_for_timeout(1000 * seconds)
    rates = [(page.evaluate(DRAWS) - n) / (time.time() - t) for page, (n, t) in zip(pages, before, strict=True)]
    raised = [(at, alarm) for at, alarm in published if at > before[-1][1] and alarm.state == "unacknowledged"]
    busy = psutil.cpu_percent()
    pages[0].wait_for_timeout(2000)
    delays = []
    for page in pages:
        painted = page.evaluate("() => painted")
        for at, alarm in raised:
            shown = (t for name, sequence, t in painted if name == alarm.id and sequence >= alarm.sequence)
            delays.append(1000 * (min(shown, default=np.inf) - at))
    print(
        f"{len(pages)} open: {min(rates):.1f} plot updates a second in the slowest; an alarm on screen after "
        f"{np.median(delays):.0f} ms (median of {len(delays)}), {max(delays):.0f} ms at worst; cores {busy:.0f}% busy"
    )


def measure_memory(page, server, seconds):
    devtools = page.context.new_cdp_session(page)
    devtools.send("Performance.enable")

    def sample():
        devtools.send("HeapProfiler.collectGarbage")
        metrics = {metric["name"]: metric["value"] for metric in devtools.send("Performance.getMetrics")["metrics"]}
        children = psutil.Process().children(recursive=True)
        renderers = [child for child in children if "--type=renderer" in " ".join(child.cmdline())]
        return {
            "server, MB": server.memory_info().rss / 1e6,
            "page's process, MB": max(child.memory_info().rss for child in renderers) / 1e6,
            "page's script heap, MB": metrics["JSHeapUsedSize"] / 1e6,
            "page's nodes": metrics["Nodes"],
        }

    page.wait_for_timeout(1000 * FULL_AFTER)
    samples = [sample()]
    for _ in range(5):
        page.wait_for_timeout(1000 * seconds / 5)
        samples.append(sample())
    for name in samples[0]:
        values = [taken[name] for taken in samples]
        print(f"{name}: {', '.join(f'{value:.1f}' for value in values)}; last over first {values[-1] / values[0]:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="measure for 12 s, not 40")
    parser.add_argument("--memory", type=int, nargs="?", const=600, metavar="SECONDS", help="measure memory instead")
    options = parser.parse_args()
    published = []
    with ExitStack() as stack:
        keep = stack.enter_context
        folder = Path(keep(tempfile.TemporaryDirectory()))
        broker = keep(Mosquitto(folder))
        link = Link(broker.settings, "ieee118", subscribe=[Alarm])
        keep(LinkThread(link, lambda received: published.append((time.time(), received.message))))
        common = ("--broker", broker.url, "--name", "ieee118")
        keep(Child("monitor", *common))
        keep(Child("simulate", write_scenario(folder / "faults.toml", 400 + (options.memory or 0)), *common, "--wait"))
        dashboard, browser = keep(start_dashboard(broker.url)), keep(chromium())
        pages = open_pages(browser, dashboard.url, 1)
        if options.memory:
            measure_memory(pages[0], psutil.Process(dashboard.process.pid), options.memory)
            return
        seconds = 12 if options.short else 40
        measure_speed(pages, published, seconds)
        measure_speed(pages + open_pages(browser, dashboard.url, 4), published, seconds)


if __name__ == "__main__":
    main()
