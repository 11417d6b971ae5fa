"""A report as text for a terminal."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

_MOST_ROWS = 30


def in_words(report: dict[str, Any]) -> str:
    """Control characters in a file's names never reach the terminal."""
    return "\n".join("".join(c if c.isprintable() else " " for c in line).rstrip() for line in _lines(report))


def _lines(report: dict[str, Any]) -> Iterator[str]:
    if "buses" in report:
        live = sorted((bus for bus in report["buses"] if bus["vm"]), key=lambda bus: bus["vm"])
        yield (
            f"{report['name']}: {len(report['buses'])} buses, {len(report['branches'])} branches in service, "
            f"{len(report['machines'])} machines, {report['load_mw']:,.0f} MW of load, {report['frequency_hz']:g} Hz"
        )
        low, high = (f"{bus['vm']:.4f} pu at bus {bus['bus']}" for bus in (live[0], live[-1]))
        yield f"The power flow solves, from {low} to {high}. Machine data are on 100 MVA."
        yield from table_lines(report["machine_data"])
        plants = f" It has {len(report['inverters'])} inverter plants." if report["inverters"] else ""
        yield from ("", f"Every model is simulated for {report['modelled_share']:.1%} of the generated MW.{plants}")
        yield from table_lines(
            [{"lacking": row["model"], "MW": round(row["mw"])} for row in report["not_modelled"][:20]]
        )
        if report["motors"]:
            yield from ("", f"Induction motors that can stall: {report['motors']}.")
        if (left_out := sum(row["records"] for row in report["relays_not_simulated"])) or report["relays"]:
            yield from (
                "",
                f"Relay stages and schemes simulated: {report['relays']}. Relay records left out: {left_out}.",
            )
            yield from table_lines(report["relays_not_simulated"])
    elif "channels" in report:
        span = f", {_time(report['start'])} to {_time(report['end'])}" if report["start"] is not None else ""
        yield f"A {report['kind']} of {len(report['channels'])} phasors{span}"
        if "frequency_hz" in report:
            yield f"With no grid model, the nominal frequency is taken as {report['frequency_hz']:g} Hz."
        columns = ("name", "id", "nominal_hz", "frames", "digitals")
        yield from table_lines(
            [{column: station[column] for column in columns} for station in report.get("stations", ())]
        )
        yield from table_lines(report["channels"], width=110)
    elif "models" in report:
        yield "A dynamics file. Give it as --dynamics with its case to see what becomes of each record."
        yield from table_lines([{"model": model, "records": count} for model, count in report["models"].items()])
    for name in ("grid", "time_columns", "frequency_columns", "status_columns", "other_columns"):
        if report.get(name):
            title = "Other columns, which are left out" if name == "other_columns" else name.replace("_", " ")
            yield from ("", f"{title.capitalize()}: {_cell(report[name], 1000)}")
    yield from table_lines([{"event": event} for event in report.get("events", ())])
    mapped = (
        ", ".join(f"{name} = {_cell(value)}" for name, value in entry.items()) for entry in report.get("mapped", ())
    )
    yield from table_lines([{"channel": entry} for entry in mapped], width=200)
    if report["warnings"]:
        yield from ("", *(f"Warning: {warning}" for warning in report["warnings"]))
    if report.get("channel_map"):
        yield from ("", f"# A channel map to start from. {map_summary(report['proposed'])}")
        yield from report["channel_map"].split("\n")


def map_summary(proposed: list[dict[str, Any]]) -> str:
    placed = [entry for entry in proposed if "bus" in entry or "digital" in entry]
    doubtful = sum(bool(entry["check"]) for entry in placed)
    return f"{len(placed)} of {len(proposed)} channels are placed, and {doubtful} of those are marked to be checked."


def table_lines(rows: list[dict[str, Any]], width: int = 60, most: int = _MOST_ROWS) -> Iterator[str]:
    if not rows:
        return
    cells = [list(rows[0]), *([_cell(value, width) for value in row.values()] for row in rows[:most])]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    yield ""
    yield from ("  ".join(map(str.ljust, row, widths)) for row in cells)
    if len(rows) > most:
        yield f"… and {len(rows) - most} more; --json lists them all"


def _cell(value: Any, width: int = 60) -> str:
    text = (
        ", ".join(value)
        if isinstance(value, list | tuple)
        else f"{value:.6g}"
        if isinstance(value, float)
        else str(value)
    )
    return text if len(text) <= width else f"{text[: width - 1]}…"


def _time(t: float) -> str:
    return f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M:%S.%f} UTC" if t > 1e8 else f"{t:.3f} s"
