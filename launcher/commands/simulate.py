from pathlib import Path
from typing import Annotated

import typer

from launcher import options


def simulate(
    scenarios: Annotated[
        list[str] | None, typer.Argument(metavar="[SCENARIO]...", help="Built-in names or TOML files. Default: a tour.")
    ] = None,
    broker: options.Broker = None,
    name: options.Name = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write a recording, and use no broker.")
    ] = None,
    c37118: Annotated[
        str | None,
        typer.Option("--c37118", metavar="ADDRESS", help="Serve IEEE C37.118 at tcp://HOST:PORT or udp://HOST:PORT."),
    ] = None,
    speed: Annotated[float | None, typer.Option(help="Times real time. Default: 1.")] = None,
    realistic: options.Realistic = None,
    frequency: options.Frequency = None,
    rate: Annotated[float | None, typer.Option(help="Frames a second, 10 to 120. Default: 60.")] = None,
    buses: Annotated[
        str | None, typer.Option(help="Where the PMUs are: machines (the default), substations, all, or 1,2,7.")
    ] = None,
    currents: Annotated[bool | None, typer.Option(help="Measure the currents into their branches too.")] = None,
    pmus: Annotated[int | None, typer.Option(help="How many PMUs share those buses. Default: 1.")] = None,
    noise: Annotated[float | None, typer.Option(help="In pu. Default: 0.0007.")] = None,
    seed: Annotated[int | None, typer.Option(help="Of all that is left to chance. Default: 0.")] = None,
    filter: Annotated[str | None, typer.Option(help="The PMUs' class: P, M or none (the default).")] = None,
    ratio_error: Annotated[float | None, typer.Option(help="Each channel's is within ± this; 0.01 is 1%.")] = None,
    phase_error: Annotated[float | None, typer.Option(help="Each channel's is within ± these degrees.")] = None,
    announce: Annotated[bool | None, typer.Option(help="Publish the events too. Default: yes.")] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start again after the end, as the tour does.")] = False,
    wait: Annotated[bool, typer.Option("--wait", help="Start each run only when a monitor is ready for it.")] = False,
    config: options.Config = None,
    health: options.Health = None,
) -> None:
    """Play a scenario as PMUs would see it, onto the broker or into a recording."""
    from launcher.running import run_service
    from simulator.core import stream
    from simulator.scenes import Repertoire, Scene, as_played, tour
    from simulator.service import Simulator
    from simulator.settings import SimulatorSettings
    from swingwatch.errors import InputError
    from swingwatch.formats.phasors.recording import write_recording
    from swingwatch.loading.lookup import load_scenario
    from swingwatch.messages.feed import Run
    from swingwatch.mqtt.health import serve_health
    from swingwatch.mqtt.link import Link
    from swingwatch.mqtt.publisher import SUBSCRIPTIONS
    from swingwatch.settings import load_settings

    measuring = {"rate": rate, "buses": buses, "pmus": pmus, "noise": noise, "seed": seed, "filter": filter}
    errors = {"ratio_error": ratio_error, "phase_error": phase_error, "realistic": realistic}
    settings = load_settings(
        SimulatorSettings, "simulator", config, speed=speed, announce=announce, currents=currents, **measuring, **errors
    )
    own = [as_played(load_scenario(scenario, None, frequency)) for scenario in scenarios or ()]
    if frequency and not own:
        raise InputError("--frequency needs a scenario")
    programme = [Scene(scenario, settings) for scenario in own] or tour(settings)
    for scene in programme:
        scene.check()

    if c37118:
        from simulator.c37118_server import serve_c37118

        if len(own) != 1 or broker or out or loop:
            raise InputError("--c37118 takes one scenario, and no --broker, --out or --loop")
        run_service(serve_c37118(own[0], settings, c37118))
        return

    if out:
        from itertools import chain

        from swingwatch.study.progress import following, progress_bar

        if len(own) != 1 or broker:
            raise InputError("--out takes one scenario, and no --broker")
        with progress_bar("Seconds simulated") as progress:
            played = following(stream(own[0], settings), own[0].duration, progress)
            write_recording(out, chain([Run(t=0, title=own[0].name, grid=own[0].grid)], played))
        return

    link = Link(
        options.broker_settings(broker, config),
        name or programme[0].scenario.grid.name,
        service="simulator",
        subscribe=SUBSCRIPTIONS,
    )

    async def serve() -> None:
        with serve_health(link, health):
            async with link:
                simulator = Simulator(link, programme, Repertoire(own, settings), speed=settings.speed, wait=wait)
                await simulator.serve(loop=loop or not own)

    run_service(serve())
