"""Pictures of the studies' results. They need no display."""

import html
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swingwatch.arrays import Reals
from swingwatch.errors import InputError
from swingwatch.grid.names import Names
from swingwatch.stability.security import island_frequencies
from swingwatch.study import advice

if TYPE_CHECKING:
    from swingwatch.messages.screening import Contingency
    from swingwatch.study.assessment import Result

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".html")
COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
MOST_BARS = 30
TYPICAL = " (typical machine data)"


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(FORMATS)}")


def save(figure: Figure, path: Path) -> None:
    check_format(path)
    if path.suffix.lower() == ".html":
        page = f'<!doctype html><meta charset="utf-8"><title>{html.escape(path.stem)}</title>{as_svg(figure)}'
        path.write_text(page, encoding="utf-8")
    else:
        figure.savefig(path, dpi=130)


def as_svg(figure: Figure) -> str:
    """An element to put in a page."""
    text = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "<svg" + text.getvalue().partition("<svg")[2]


def about_centre(angles: Reals, inertia: Reals) -> Reals:
    """[time, machine] less the centre of inertia of those that run, or less the infinite buses' mean."""
    weights = np.where(inertia > 0, inertia, 1e12) * ~np.isnan(angles)
    centre = np.nansum(angles * weights, axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
    return np.asarray(angles - centre[:, None])


def liveliest(curves: Reals) -> list[int]:
    movement = np.nan_to_num(np.abs(curves - curves[0])).max(axis=0)
    return sorted(np.argsort(-movement)[: len(COLOURS)].tolist())


def draw_curves(
    axes: Axes, times: Reals, curves: Reals, names: Sequence[str], label: str, named: list[int] | None = None
) -> None:
    """The `named` curves, by default those that move most, have a colour and a name; the rest are grey."""
    named = named or liveliest(curves)
    if len(names) > len(named):
        axes.plot(times, np.delete(curves, named, axis=1), color="0.8", linewidth=0.6)
    for column, colour in zip(named, COLOURS, strict=False):
        axes.plot(times, curves[:, column], color=colour, linewidth=1.2, label=names[column].replace("$", r"\$"))
    axes.set_ylabel(label)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def plot_result(result: "Result") -> Figure:
    """Angles, frequencies and bus voltages. After a loss of synchronism it shows half a second more."""
    run, grid, count = result.run, result.scenario.grid, len(result.machines)
    end = len(run.times) if run.loss_t is None else int(np.searchsorted(run.times, run.loss_t + 0.5))
    stride = max(end // 4000, 1)
    shown = slice(0, end, stride)
    figure = Figure(figsize=(10, 8), layout="constrained")
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    times, names = run.times[shown], [*map(Names(grid).machine, result.machines)]
    angles = about_centre(result.angles[shown], result.system.inertia[:count])
    draw_curves(top, times, angles, names, "Angle from the centre of inertia, °")
    speeds = np.where(np.isnan(angles), np.nan, run.speeds[shown, :count] / (2 * np.pi))
    draw_curves(middle, times, speeds + grid.frequency_hz, names, "Frequency, Hz", liveliest(angles))
    for number, stage in enumerate(run.stages):
        own = stage.t + stage.trajectory.times <= times[-1]
        centres = middle.plot(stage.t + stage.trajectory.times[own], island_frequencies(result.system, stage)[own], "k")
        if not number:
            centres[0].set_label("centre of inertia")
    middle.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if "frequency" in result.violations:
        middle.axhline(result.security.lowest_allowed(grid.frequency_hz), color="red", linewidth=0.8)
    middle.ticklabel_format(axis="y", useOffset=False)
    voltages, first = [], 0
    for stage in run.stages:
        voltages.append(np.abs(stage.trajectory.voltages(stage.network, slice(-first % stride, stage.samples, stride))))
        first += stage.samples
    buses = [f"bus {bus.bus}" for bus in grid.buses]
    draw_curves(bottom, times, np.concatenate(voltages)[: len(times)], buses, "Voltage, pu")
    if "voltage" in result.violations:
        bottom.axhline(result.security.min_vm, color="red", linewidth=0.8)
    bottom.set_xlabel("Time, s")
    for axes in (top, middle, bottom):
        for stage in run.stages[1:100]:
            if stage.t <= times[-1]:
                axes.axvline(stage.t, color="0.3", linestyle=":", linewidth=1)
        if run.loss_t is not None:
            axes.axvline(run.loss_t, color="red", linestyle="--", linewidth=1)
    loss_t = result.followed.run.loss_t
    fate = "the swing keeps growing" if result.followed.growing else "synchronism holds"
    fate = fate if loss_t is None else f"synchronism lost at {loss_t:.2f} s"
    fate += "".join(f"; {one} criterion fails" for one in result.violations if one != "synchronism")
    notice = TYPICAL if grid.typical_machines else ""
    figure.suptitle(f"{result.scenario.name}: Type {result.type}, {fate}{notice}", parse_math=False)
    return figure


def plot_screening(
    contingencies: Sequence["Contingency"], names: Names, title: str, clearing: float, cap: float
) -> Figure:
    worst = contingencies[:MOST_BARS]
    figure = Figure(figsize=(11, 1.6 + 0.26 * len(worst)), layout="constrained")
    axes = figure.subplots()
    lengths = [0 if one.fault_bus is None else cap if one.cct is None else one.cct for one in worst]
    bars = axes.barh(range(len(worst)), lengths, color=["tab:red" if one.failed else "0.6" for one in worst])
    notes = [
        ("no fault" if one.fault_bus is None else f"over {cap:g}" if one.cct is None else f"{one.cct:.3f}")
        + (f", fails on {one.failed[0]}" if one.failed else "")
        + (f", {one.islands} islands" if one.islands > 1 else "")
        for one in worst
    ]
    axes.bar_label(bars, notes, padding=3, fontsize="small")
    labels = [advice.contingency(one, names)[:80] for one in worst]
    axes.set_yticks(range(len(worst)), labels, fontsize="small", parse_math=False)
    axes.axvline(clearing, color="0.2", linestyle="--", linewidth=1)
    axes.invert_yaxis()
    axes.margins(x=0.25, y=0.01)
    axes.set_xlabel(f"Critical clearing time, s (dashed: cleared after {clearing:g} s)")
    figure.suptitle(f"{title}: the worst {len(worst)} of {len(contingencies)} contingencies", parse_math=False)
    return figure
