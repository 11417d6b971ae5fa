from pathlib import Path
from typing import Annotated, Literal

import typer

from launcher.options import Dynamics, Frequency, Json
from launcher.studies import (
    MaxLoading,
    MinHz,
    MinVm,
    OperatorTime,
    Plot,
    ScenarioName,
    check_outputs,
    from_options,
    print_json,
    security_criteria,
)


def assess(
    scenario: ScenarioName,
    method: Annotated[Literal["series", "modal", "rk4"], typer.Option(help="What solves the trajectory.")] = "series",
    json: Json = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the angles and bus voltages.")] = None,
    plot: Plot = None,
    explain: Annotated[bool, typer.Option("--explain", help="Add the modes and their sensitivities.")] = False,
    dynamics: Dynamics = None,
    frequency: Frequency = None,
    operating_point: Annotated[
        Path | None,
        typer.Option(metavar="CAPTURE", help="Try the scenario's events on this capture's operating point."),
    ] = None,
    min_hz: MinHz = None,
    min_vm: MinVm = 0.7,
    max_loading: MaxLoading = 1,
    t_op: OperatorTime = 10,
    small_amplitude: Annotated[float, typer.Option(metavar="RAD", help="Type II up to this, then Type III.")] = 0.2,
    o1_limit: Annotated[float, typer.Option(metavar="SHARE", help="The validity region's limit on O1.")] = 0.1,
    o2_limit: Annotated[float, typer.Option(metavar="SHARE", help="The validity region's limit on O2.")] = 0.01,
) -> None:
    """Solve a scenario, classify it as Type I-IV, and judge it by the four criteria of security."""
    from swingwatch.loading.captures import on_captured_grid
    from swingwatch.loading.lookup import load_scenario
    from swingwatch.stability.criteria import Criteria
    from swingwatch.study import assessment
    from swingwatch.study.progress import progress_bar

    criteria = from_options(Criteria, t_op=t_op, small_amplitude=small_amplitude, o1_limit=o1_limit, o2_limit=o2_limit)
    check_outputs(csv, plot)
    security, loaded = security_criteria(min_hz, min_vm, max_loading), load_scenario(scenario, dynamics, frequency)
    loaded = on_captured_grid(loaded, operating_point) if operating_point else loaded
    with progress_bar("Assessing each change") as progress:
        result = assessment.assess(loaded, method=method, criteria=criteria, security=security, progress=progress)
    with progress_bar("Seeking a remedy, and preparing the results") as progress:
        progress(0, 3)
        summary = result.summary()
        progress(1, 3)
        if csv:
            result.write_csv(csv)
        if plot:
            from swingwatch.study import plots

            plots.save(plots.plot_result(result), plot)
        progress(2, 3)
        reasons = None
        if explain:
            from swingwatch.study import explanation

            reasons = explanation.explain(result)
    if json:
        print_json(summary | ({"explanation": reasons.summary()} if reasons else {}))
        return
    from swingwatch.study import printing

    printing.print_result(result)
    if reasons:
        printing.print_explanation(reasons)
