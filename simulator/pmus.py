"""True voltages in, frames out, with what instrument transformers and noise do to them."""

from collections.abc import Iterator

import numpy as np

from simulator.settings import PmuSettings
from swingwatch.arrays import Phasors
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.stream.feed import Frame


def measured_buses(grid: Grid, settings: PmuSettings) -> list[int]:
    known = grid.bus_positions()
    if settings.buses == "all":
        buses = list(known)
    elif settings.buses == "machines":
        buses = sorted({machine.bus for machine in grid.machines})
    else:
        buses = list(dict.fromkeys(settings.buses))
    if unknown := [bus for bus in buses if bus not in known]:
        raise InputError(f"buses: {grid.name} has no bus {unknown[0]}")
    if settings.pmus > len(buses):
        raise InputError(f"pmus: {settings.pmus} PMUs cannot share {len(buses)} buses")
    return buses


class Pmus:
    def __init__(self, grid: Grid, settings: PmuSettings, run: str) -> None:
        buses, positions = measured_buses(grid, settings), grid.bus_positions()
        self.positions = np.array([positions[bus] for bus in buses])
        self._run = run
        self._noise = settings.noise
        self._random = np.random.default_rng(settings.seed)
        ratio, phase = self._random.uniform(-1, 1, (2, len(buses)))
        self._gains = (1 + settings.ratio_error * ratio) * np.exp(1j * np.radians(settings.phase_error) * phase)
        self._shares = [
            (f"pmu{number}" if settings.pmus > 1 else "pmu", tuple(buses[k] for k in share), share)
            for number, share in enumerate(np.array_split(np.arange(len(buses)), settings.pmus), 1)
        ]

    def frames(self, t: float, voltages: Phasors) -> Iterator[Frame]:
        """`voltages` are those at `positions`."""
        real, imaginary = self._random.normal(0, self._noise, (2, len(voltages)))
        read = self._gains * voltages + real + 1j * imaginary
        vm, va = np.abs(read).round(7), np.angle(read, deg=True).round(6)
        for name, buses, share in self._shares:
            yield Frame(t=t, run=self._run, pmu=name, buses=buses, vm=vm[share].tolist(), va=va[share].tolist())
