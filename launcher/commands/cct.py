from launcher.options import Dynamics, Frequency, Json
from launcher.studies import Cap, OperatorTime, ScenarioName, from_options, print_json


def cct(
    scenario: ScenarioName,
    json: Json = False,
    dynamics: Dynamics = None,
    frequency: Frequency = None,
    t_op: OperatorTime = 10,
    cap: Cap = 2,
) -> None:
    """Find how long a scenario's fault may last."""
    from swingwatch.grid.events import changes
    from swingwatch.loading.lookup import load_scenario
    from swingwatch.study.critical import ClearingEvents, ClearingSearch, critical_clearing_time
    from swingwatch.study.progress import progress_bar

    from_options(ClearingSearch, t_op=t_op, cap=cap)
    loaded = load_scenario(scenario, dynamics, frequency)
    clearing = ClearingEvents.of(loaded.model_copy(update={"name": scenario}))
    fault = clearing.fault
    with progress_bar("Trying clearing times") as progress:
        found = critical_clearing_time(loaded, t_op=t_op, cap=cap, progress=progress)
    if json:
        grid = loaded.grid
        notes = {"typical_machines": grid.typical_machines, "warnings": grid.warnings}
        print_json({"cct": found, "cap": cap, "t_op": t_op, "fault_bus": fault.bus, **notes})
        return
    from swingwatch.study.printing import print_notice, say

    if found is None:
        say(f"{loaded.name}: the {fault} may last {cap:g} s, the longest that was tried", "bold")
    elif found == 0:
        say(f"{loaded.name}: synchronism is lost however soon the {fault} is cleared", "bold red")
    else:
        say(f"{loaded.name}: the critical clearing time of the {fault} is {found:.3f} s", "bold")
    for delay, events in changes(clearing.moving)[:10]:
        say(f"{f'{delay:.3f} s after' if delay else 'At'} the clearing: {', '.join(map(str, events))}.")
    say(f"The grid is watched for {t_op:g} s from the clearing.")
    print_notice(loaded.grid)
