"""The studies' results as text for a terminal. Names from users' files are never read as markup."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names, listed
from swingwatch.messages.screening import Contingency
from swingwatch.messages.verdicts import Assessment
from swingwatch.study import advice

if TYPE_CHECKING:
    from swingwatch.stability.explain import Eigenmode
    from swingwatch.study.assessment import Result
    from swingwatch.study.explanation import Explanation

MOST_ROWS = 10


def say(text: str = "", style: str | None = None) -> None:
    Console(markup=False, highlight=False, emoji=False).print(text, style=style, soft_wrap=True)


def print_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for head in heads:
        table.add_column(head, overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False, emoji=False).print(table)


def print_notice(grid: Grid) -> None:
    if grid.typical_machines:
        say("The machine data are typical values, not this grid's own: take the verdict as an illustration.", "yellow")


def print_result(result: "Result") -> None:
    scenario, names = result.scenario, Names(result.scenario.grid)
    say(
        f"{scenario.name}: Type {result.type}, {advice.TYPES[result.type]}",
        "bold red" if result.type == "IV" else "bold",
    )
    if result.loss_of_sync_t is None:
        say(f"The machines of each island keep synchronism for all {scenario.duration:g} s.")
    else:
        say(f"Synchronism is lost at {result.loss_of_sync_t:.3f} s.")
        if remedy := result.remedy:
            say(f"Tripping {advice.tripping(remedy.trip, remedy.mw, names)} by {remedy.by:.3f} s saves the rest.")
        elif not result.lost_on_fault:
            say("No tripping of machines was found that saves the rest.")
    if (islands := result.assessments[-1].islands) != 1:
        say(f"The grid ends as {islands} islands." if islands else "No machine is left running.", "bold red")
    print_notice(scenario.grid)
    if scenario.malfunctions:
        say("This leaves out the scenario's malfunctions, which only `simulate` and `demo` play.", "yellow")
    rows = [
        (
            f"{one.t:g}",
            "\n".join(names.events([event]) for event in stage.events) or "at rest",
            one.type,
            f"{one.lambda_max:.3f}",
            f"{one.growing_amplitude:.4f}",
            "\n".join(_outlook(one, names)),
        )
        for stage, one in zip(result.run.stages, result.assessments, strict=True)
    ]
    print_table(("t, s", "Change", "Type", "λmax, 1/s", "Growing, rad", "If nothing else happens"), rows)
    say(f"{result.method}: {result.run.segments} segments in {result.solve_seconds * 1000:.2f} ms", "dim")


def _outlook(one: Assessment, names: Names) -> list[str]:
    lines = [f"holds for {one.t_op:g} s"]
    if one.loss_of_sync_t is not None:
        verb = "parts" if len(one.parting) == 1 else "part"
        lines = [f"{names.machines(one.parting, 3)} {verb} at {one.loss_of_sync_t:.3f} s"]
    if one.worst_branch and one.worst_time_to_clear is not None:
        lines.append(f"protection has {one.worst_time_to_clear:.3f} s if {names.branch(one.worst_branch)} opens")
        lines += [] if one.time_to_clear is None else [f"{one.time_to_clear:.3f} s if no branch does"]
    elif one.time_to_clear is not None:
        lines.append(f"protection has {one.time_to_clear:.3f} s")
    if one.islands != 1:
        lines.append(f"{one.islands} islands")
    if one.stalled:
        lines.append(f"motors stall at {listed([names.bus(bus) for bus in one.stalled], 3)}")
    return lines


def print_explanation(explanation: "Explanation") -> None:
    modes, bounds, split = explanation.modes, explanation.bounds, explanation.split
    heads = ("Re λ, 1/s", "Hz", "Damping", "Size, rad", "Machines")
    if natural := explanation.natural_modes:
        say(f"\nNatural modes once the grid is at rest again{_of(natural)}", "bold")
        say("With exciters, stabilisers and governors, the least damped first. PMUs would show these.")
        shown = (
            (f"{m.frequency_hz:.3f}", f"{m.damping_ratio:z.1%}", ", ".join(m.machines)) for m in natural[:MOST_ROWS]
        )
        print_table(("Hz", "Damping", "Machines"), shown)
    say(f"\nElectromechanical modes at {explanation.t:g} s{_of(explanation.swing_modes)}", "bold")
    say("These are of the swing equations alone, linearised about that instant.")
    print_table(heads, map(_mode, explanation.swing_modes[:MOST_ROWS]))
    say(f"Modes of T{_of(modes)}", "bold")
    say("One marked * comes from relaxing |w| = E: the rotors have no such mode.")
    rows = [
        (*_mode(mode), f"{mode.condition:.2g}", f"{radius:.2g}")
        for mode, radius in zip(modes[:MOST_ROWS], bounds.gershgorin, strict=False)
    ]
    print_table((*heads, "s(λ)", "Disc, 1/s"), rows)
    margin = "no mode grows" if explanation.margin is None else f"1/λmax − T_op = {explanation.margin:+.2f} s"
    say(f"Margin: {margin}.")
    say(f"Eq. 35: ‖T_sys‖ = {split.system_norm:.4g}, ‖T_op‖ = {split.operating_norm:.4g},")
    say(f"  and T_sys alone has λmax = {split.system_lambda_max:.3g}/s.")
    say(f"Inside the validity region ‖δT‖ ≤ {bounds.perturbation:.3g}: each eigenvalue stays in one of the")
    say(f"  Gershgorin discs above, and within {bounds.bauer_fike:.3g}/s of one of T (Bauer–Fike).")
    say("\nWhat lowers the critical eigenvalue of T most", "bold")
    if modes[0].relaxation:
        say("It is a relaxation mode, so these are no advice: `screen --remedies` gives that.")
    for rank, one in enumerate(explanation.sensitivities[:MOST_ROWS], 1):
        say(f"{rank:3}. {one}")


def _of(modes: Sequence[object]) -> str:
    return f" ({MOST_ROWS} of {len(modes)}; --json has all)" if len(modes) > MOST_ROWS else ""


def _mode(mode: "Eigenmode") -> tuple[str, ...]:
    return (
        f"{mode.growth:+z.3f}{' *' if mode.relaxation else ''}",
        f"{mode.frequency_hz:.3f}",
        f"{mode.damping_ratio:z.1%}",
        f"{mode.amplitude:.4f}",
        ", ".join(f"{name} {share:.0%}" for name, share in list(mode.participation.items())[:3]),
    )


def print_screening(
    grid: Grid, found: Sequence[Contingency], clearing: float, cap: float | None, most: int, remedies: bool
) -> None:
    lost, splitting = [one for one in found if one.lost], sum(bool(one.cut_off) for one in found)
    when = "as listed" if any(one.clearing for one in found) else f"after {clearing:g} s"
    say(f"{grid.name}: {len(lost)} of {len(found)} faults lose synchronism if cleared {when}", "bold")
    if splitting:
        say(f"{splitting} cut machines off. Synchronism is judged within each island; its balance is not.")
    print_notice(grid)
    names = Names(grid)
    rows = [
        (
            f"{names.bus(one.fault_bus)}" + (f" ({one.name})" if one.name else ""),
            names.branch(one.branch),
            "not sought" if cap is None else f"over {cap:g}" if one.cct is None else f"{one.cct:.3f}",
            f"{one.clearing or clearing:.3f}",
            f"LOST: {names.machines(one.parting, 2)}" if one.lost else advice.outcome(one, names),
        )
        for one in found[:most]
    ]
    print_table(("Fault at", "Opened", "Critical, s", "Cleared, s", "Outcome"), rows)
    if len(found) > most:
        say(f"These are the {'first' if cap is None else 'worst'} {most}; --csv and --json have all.", "dim")
    for one in lost if remedies else ():
        say(f"For {advice.contingency(one, names)}:", "bold")
        say(f"  {advice.redispatch(one.remedy, names) if one.remedy else advice.NO_REDISPATCH}.")
    if lost and not remedies:
        say("--remedies finds the least redispatch that cures each.", "dim")
