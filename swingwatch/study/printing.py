"""The studies' results as text for a terminal. Names from users' files are never read as markup."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names, listed
from swingwatch.messages.screening import Contingency, Redispatch, Screening, TransferLimit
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
    elif grid.frequency_source == "assumed":
        assumed = f"The grid's files state no frequency, so it is taken as {grid.frequency_hz:g} Hz."
        say(f"{assumed} For another, give --frequency or the scenario's frequency_hz.", "yellow")


def print_result(result: "Result") -> None:
    scenario, names = result.scenario, Names(result.scenario.grid)
    say(f"{scenario.name}: Type {result.type}{_verdict(result)}", "bold red" if result.violations else "bold")
    if result.loss_of_sync_t is None:
        say(_after_the_end(result) or f"The machines of each island keep synchronism for all {scenario.duration:g} s.")
    else:
        say(f"Synchronism is lost at {result.loss_of_sync_t:.3f} s.")
        if remedy := result.remedy:
            say(f"Tripping {advice.tripping(remedy.trip, remedy.mw, names)} by {remedy.by:.3f} s saves the rest.")
        elif not result.lost_on_fault:
            say("No tripping of machines was found that saves the rest.")
    if (islands := result.assessments[-1].islands) != 1:
        say(f"The grid ends as {islands} islands." if islands else "No machine is left running.", "bold red")
    _print_extremes(result, names)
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
            "\n".join(_outlook(one, names, result.followed.growing and one is result.assessments[-1])),
        )
        for stage, one in zip(result.run.stages, result.assessments, strict=True)
    ]
    print_table(("t, s", "Change", "Type", "λmax, 1/s", "Growing, rad", "If nothing else happens"), rows)
    say(f"{result.method}: {result.run.segments} segments in {result.solve_seconds * 1000:.2f} ms", "dim")


def _verdict(result: "Result") -> str:
    """The type describes the time after the last event, and its usual words must not hide what else happens."""
    if result.type == "IV" or result.followed.in_step:
        return f", {advice.TYPES[result.type]}"
    if result.followed.growing:
        return f", {advice.GROWING}"
    return f" for the {result.criteria.t_op:g} s after the last event, but synchronism is lost outside that time"


def _after_the_end(result: "Result") -> str:
    ends = f"The scenario ends at {result.scenario.duration:g} s with the machines still in step"
    if (loss_t := result.followed.run.loss_t) is not None:
        return f"{ends}, but synchronism is lost at {loss_t:.3f} s."
    if result.followed.growing:
        return f"{ends}, but the swing has not died down by {result.followed.run.times[-1]:.0f} s. That is not stable."
    return ""


def _print_extremes(result: "Result", names: Names) -> None:
    worst, until = result.extremes, "The" if result.loss_of_sync_t is None else "Until the loss, the"
    say(f"{until} frequency ranges from {worst.lowest_hz:.2f} to {worst.highest_hz:.2f} Hz.")
    if worst.lowest_vm is not None and worst.lowest_bus is not None:
        lowest = f"{worst.lowest_vm:.2f} pu, at {names.bus(worst.lowest_bus)}"
        say(f"From 1 s after the last event, the lowest voltage is {lowest}.")
    for criterion in (one for one in result.violations if one != "synchronism"):
        why = f", though {advice.NO_GOVERNOR}" if criterion == "frequency" and not worst.governed else ""
        say(
            f"The {criterion} criterion fails: {advice.violation(criterion, worst, names, 'falls', 'carries')}{why}.",
            "red",
        )
    for operation in result.operated[:MOST_ROWS]:
        say(f"At {operation.t:.3f} s, {operation.relay} operates: {names.events(operation.events)}.")
    if len(result.operated) > MOST_ROWS:
        say(f"{len(result.operated) - MOST_ROWS} more operations follow; --json has all.", "dim")


def _outlook(one: Assessment, names: Names, growing: bool) -> list[str]:
    lines = ["the swing keeps growing" if growing else f"in step for {one.t_op:g} s"]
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


def print_screening(grid: Grid, screening: Screening, cap: float | None, most: int, remedies: bool) -> None:
    """`cap` is None where no critical times were sought."""
    names, found = Names(grid), screening.contingencies
    count = f"{screening.insecure or 'none'} of {screening.tried} contingencies"
    lost = f", {screening.lost} by loss of synchronism" if screening.lost else ""
    say(f"{grid.name}: {count} {'fail' if screening.insecure > 1 else 'fails'}{lost}", "bold")
    if overloads := advice.base_case_overloads(found, names):
        say(overloads, "red")
    if splitting := sum(bool(one.cut_off) for one in found):
        say(f"{splitting} cut machines off. Each island is then judged by itself.")
    if screening.largest_loss:
        say(advice.largest_loss(screening.largest_loss, names))
    if any(one.events for one in found) and all(one.fault_bus is None for one in found):
        say("These are outages with no fault. --add-faults puts a fault before each opening.", "yellow")
    print_notice(grid)

    def times(one: Contingency) -> tuple[str, str]:
        if one.fault_bus is None:
            return "", ""
        critical = "not sought" if cap is None else f"over {cap:g}" if one.cct is None else f"{one.cct:.3f}"
        return critical, f"{one.clearing or screening.clearing:.3f}"

    rows = [
        (
            advice.contingency(one, names),
            *times(one),
            "" if one.lost or one.lowest_hz is None else f"{one.lowest_hz:.2f}",
            "" if one.lost or one.lowest_vm is None else f"{one.lowest_vm:.2f}",
            ("LOST: " if one.lost else "FAILS: " if one.failed else "") + advice.outcome(one, names),
        )
        for one in found[:most]
    ]
    print_table(("Contingency", "Critical, s", "Cleared, s", "Lowest Hz", "Lowest pu", "Outcome"), rows)
    if screening.tried > len(rows):
        say(f"These are the {'first' if cap is None else 'worst'} {len(rows)} of {screening.tried}.", "dim")
    for one in (one for one in found if remedies and one.failed):
        say(f"For {advice.contingency(one, names)}:", "bold")
        say(f"  {advice.redispatch(one.remedy, names) if one.remedy else advice.NO_REDISPATCH}.")
    if screening.combined and screening.insecure > 1:
        say("For all of them together, in place of the above:", "bold")
        say(f"  {advice.combined(screening.combined, screening.uncured, names)}.")


def print_limit(grid: Grid, limit: TransferLimit) -> None:
    names = Names(grid)
    say(f"{limit.name}: {advice.transfer_limit(limit)}", "bold red" if limit.exceeded else "bold")
    if limit.exceeded and limit.limit_mw is not None and limit.flow_mw is not None:
        say(f"The flow is {abs(limit.flow_mw - limit.limit_mw):,.0f} MW over its limit.")
    if limit.contingency:
        when = "After it" if limit.limit_mw is None else "Beyond the limit"
        say(f"{when}, {advice.outcome(limit.contingency, names)}.")
    if limit.redispatch:
        say(f"{advice.redispatch(Redispatch(redispatch=limit.redispatch), names)}. That leads to the limit.")
    if limit.set_aside:
        say(f"{advice.set_aside(limit)} The worst is {limit.set_aside[0]}.", "yellow")
