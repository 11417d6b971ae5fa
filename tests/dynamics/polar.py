"""The swing equations in polar form on the unreduced network, solved by SciPy. Only the power flow is ours."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from swingwatch.grid.powerflow import solve_power_flow
from tests.grid.examples import nodal_matrix

OMEGA = 120 * np.pi


def law(square, exponent):
    """|v|² to a power, along its tangent below 0.7 pu."""
    knee = np.maximum(square, 0.49)
    return knee**exponent * (1 + exponent * (square / knee - 1))


class Polar:
    """For a grid with one load mix and one machine at a bus, with the load rotors that docs/method.md describes."""

    def __init__(self, grid):
        self.grid, flow, place, mix = grid, solve_power_flow(grid), grid.bus_positions(), grid.loads[0]
        self.v = flow.voltages
        demand = np.array([complex(bus.load_mw, bus.load_mvar) / 100 for bus in grid.buses])
        rotors, impedance = [], np.full(len(demand), mix.impedance, dtype=float)
        for machine, power in zip(grid.machines, flow.machine_power, strict=True):
            k = place[machine.bus]
            rotors.append((k, power, machine.xd_prime, machine.h, machine.d + 2 * mix.frequency * demand[k].real))
            impedance[k] += mix.frequency
        for k in np.flatnonzero(demand):
            motor, follower = mix.induction * demand[k], (impedance[k] == mix.impedance) * mix.frequency * demand[k]
            rotors += [(k, -motor, 0.25 / abs(motor), 1.5 * abs(motor), 2 * abs(motor))] if motor else []
            rotors += [(k, -follower, 0.2 / abs(follower), 0, 2 * abs(follower))] if follower else []
        self.at, power, x, h, d = map(np.array, zip(*rotors, strict=True))
        self.y, self.m, self.d, self.pm = 1 / (1j * x), 2 * h / OMEGA, d / OMEGA, power.real
        self.emf = self.v[self.at] + np.conj(power / self.v[self.at]) / self.y
        size = abs(self.v)
        self.shunt = demand.conj() * impedance / size**2
        self.current, self.power = demand.conj() * mix.current / size, demand.conj() * mix.power

    def voltages(self, matrix, injected):
        if not (self.current.any() or self.power.any()):
            return np.linalg.solve(matrix, injected)

        def miss(parts):
            v = parts.view(complex)
            drawn = (self.current * law(abs(v) ** 2, -0.5) + self.power * law(abs(v) ** 2, -1)) * v
            return (v - np.linalg.solve(matrix, injected - drawn)).view(float)

        nominal = np.diag(self.current / abs(self.v) + self.power / abs(self.v) ** 2)
        return fsolve(miss, np.linalg.solve(matrix + nominal, injected).view(float), xtol=1e-9).view(complex)

    def slope(self, _, state, matrix):
        angle, speed = state.reshape(2, -1)
        emf, injected = abs(self.emf) * np.exp(1j * angle), np.zeros(len(matrix), complex)
        np.add.at(injected, self.at, self.y * emf)
        surplus = self.pm - (emf * np.conj(self.y * (emf - self.voltages(matrix, injected)[self.at]))).real
        heavy = self.m > 0
        rates = np.where(heavy, speed, surplus / np.where(heavy, 1, self.d))
        return np.concatenate([rates, heavy * (surplus - self.d * speed) / np.where(heavy, self.m, 1)])

    def angles(self, times, fault, cleared, opened):
        """The machines' angles through a fault from t = 0, cleared by opening a branch."""
        state, found = np.concatenate([np.angle(self.emf), np.zeros(len(self.emf))]), []
        for start, end in pairwise([0, cleared, times[-1] + 1e-9]):
            matrix = nodal_matrix(self.grid, [opened] if start else []) + np.diag(self.shunt)
            np.add.at(matrix, (self.at, self.at), self.y)
            k = self.grid.bus_positions()[fault.bus]
            matrix[k, k] += 0 if start else 1 / (1j * fault.x)
            wanted = [*times[(times >= start) & (times < end)], end]
            method = "DOP853" if self.m.all() else "LSODA"
            solved = solve_ivp(self.slope, (start, end), state, method, wanted, args=(matrix,), rtol=1e-6, atol=1e-6)
            state = solved.y[:, -1]
            found.append(solved.y[: len(self.grid.machines), :-1].T)
        return np.concatenate(found)
