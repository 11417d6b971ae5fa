"""Away from its limits each controller is its block diagram, here written as a fraction and solved by SciPy."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import signal

from tests.detailed.rig import Bench


@dataclass
class Fraction:
    top: Polynomial
    bottom: Polynomial

    def __mul__(self, other):
        return Fraction(self.top * other.top, self.bottom * other.bottom)

    def __add__(self, other):
        return Fraction(self.top * other.bottom + other.top * self.bottom, self.bottom * other.bottom)

    def closed_by(self, feedback):
        return Fraction(self.top * feedback.bottom, self.bottom * feedback.bottom + self.top * feedback.top)


def f(top, bottom=(1,)):
    """Coefficients in rising powers of s."""
    return Fraction(Polynomial(top), Polynomial(bottom))


def lag(t, gain=1):
    return f([gain], [1, t])


def assert_step_response(bench, output, expected, size, **signals):
    times, seen = bench.run(output, 3, **signals)
    _, wanted = signal.step((expected.top.trim().coef[::-1], expected.bottom.trim().coef[::-1]), T=times)
    assert (seen - getattr(bench.rest, output)) / size == pytest.approx(wanted, abs=0.004 * abs(wanted).max())


LEAD, DC_FEEDBACK, DC_FIELD = f([1, 1], [1, 2]), f([0, 0.06], [1, 1.2]), lag(0.6)
DC = lag(0.02) * (LEAD * lag(0.05, 40) * DC_FIELD).closed_by(DC_FEEDBACK)
ST1_LEAD, ST1_FEEDBACK = f([1, 1], [1, 4]), f([0, 0.02], [1, 1.1])
ST3_OUTER = lag(0.02) * f([1, 1], [1, 5]) * lag(0.03, 60)
AC_FEEDBACK, PIC = f([0, 0.03], [1, 1]), f([4, 6], [0, 1]) * f([1, 0.2], [1, 0.1]) * lag(0.05)
EXCITERS = [
    ("SEXS", {}, f([1, 1], [1, 5]) * lag(0.1, 50)),
    ("SEXS", {"tb": 0, "te": 0}, f([50])),
    *((name, {}, DC) for name in ("EXDC2", "IEEEX1", "ESDC1A", "ESDC2A")),
    ("ESDC1A", {"tr": 0, "ta": 0, "tb": 0, "tc": 0}, (f([40]) * DC_FIELD).closed_by(DC_FEEDBACK)),
    ("IEEEX1", {"tf": 0, "ke": -0.05}, lag(0.02) * LEAD * lag(0.05, 40) * f([1], [-0.05, 0.6])),
    ("IEEET1", {}, lag(0.02) * (lag(0.05, 40) * DC_FIELD).closed_by(DC_FEEDBACK)),
    ("EXST1", {}, lag(0.02) * (ST1_LEAD * lag(0.04, 80)).closed_by(ST1_FEEDBACK)),
    ("EXST1", {"ta": 0}, lag(0.02) * (ST1_LEAD * f([80])).closed_by(ST1_FEEDBACK)),
    ("ESST3A", {}, ST3_OUTER * lag(0.4, 7 * 5).closed_by(f([1]))),
    ("ESST3A", {"tm": 0}, ST3_OUTER * f([7 * 5]).closed_by(f([1]))),
    ("ESST4B", {}, lag(0.02) * f([4, 8], [0, 1]) * lag(0.03) * f([1.5 * 6, 0.8 * 6], [0, 1]).closed_by(f([0.1]))),
    ("ESST4B", {"tr": 0, "ta": 0, "kir": 0, "kim": 0, "kg": 0}, f([8 * 0.8 * 6])),
    ("ESAC1A", {}, lag(0.02) * (LEAD * lag(0.04, 200) * lag(0.8)).closed_by(AC_FEEDBACK)),
    ("EXAC1", {}, lag(0.02) * (LEAD * lag(0.04, 200) * lag(0.8)).closed_by(AC_FEEDBACK)),
    ("EXAC2", {}, lag(0.02) * (LEAD * lag(0.04, 200) * lag(0.8, 2).closed_by(f([0.5]))).closed_by(AC_FEEDBACK)),
    ("ESAC6A", {}, lag(0.02) * f([200, 400], [1, 9]) * f([1, 0.4], [1, 0.1]) * lag(0.8)),
    ("IEEET2", {}, lag(0.02) * lag(0.05, 40).closed_by(DC_FEEDBACK * lag(0.5)) * DC_FIELD),
    ("SCRX", {}, f([1, 1], [1, 5]) * lag(0.1, 50)),
    ("ESST1A", {}, lag(0.02) * (ST1_LEAD * f([1, 0.2], [1, 0.1]) * lag(0.04, 80)).closed_by(ST1_FEEDBACK)),
    ("ESST1A", {"ta": 0}, lag(0.02) * (ST1_LEAD * f([80, 16], [1, 0.1])).closed_by(ST1_FEEDBACK)),
    ("EXPIC1", {}, lag(0.02) * PIC.closed_by(ST1_FEEDBACK * lag(0.3)) * lag(0.4, 6)),
    ("EXPIC1", {"te": 0, "kf": 0, "kp": 0}, lag(0.02) * PIC),
]


@pytest.mark.parametrize(("name", "changes", "expected"), EXCITERS)
def test_an_exciter_answers_a_dip_in_voltage_as_its_diagram_says(name, changes, expected):
    assert_step_response(Bench(name, **changes), "field", expected, 0.01, voltage=0.99)


@pytest.mark.parametrize("name", sorted({name for name, *_ in EXCITERS}))
def test_an_exciter_takes_the_stabilisers_signal_as_it_takes_a_dip(name):
    unfiltered = {} if name in ("SEXS", "SCRX") else {"tr": 0}
    _, dipped = Bench(name, **unfiltered).run("field", 0.3, voltage=0.99)
    _, urged = Bench(name, **unfiltered).run("field", 0.3, stabiliser=0.01)
    assert urged == pytest.approx(dipped) and urged[-1] > urged[0] + 0.005


STEAM = lag(0.25) * (f([0.2]) + lag(5) * (f([0.3]) + lag(0.5) * (f([0.4]) + lag(0.3, 0.1))))
OPENING = 0.8 / 1.2 + 0.08
GATE = (lag(0.05) * f([1, 5], [0, 0.4 * 5])).closed_by(f([0.05])) * lag(0.5)
WATER = f([1.2, -1.2 * 1.2 * (OPENING - 0.08)], [1, 1.2 * OPENING / 2])
PID, GAS = f([2, 8], [0, 1]) + f([0, 1], [1, 0.5]), f([1.5, 0.15], [1, 0.2])
GOVERNORS = [
    ("TGOV1", {}, lag(0.4, 20) * f([1, 2], [1, 6]) + f([0.3])),
    ("TGOV1", {"t1": 0, "t2": 0, "t3": 0}, f([20.3])),
    ("IEEEG1", {}, f([20, 2], [1, 0.2]) * lag(0.15) * STEAM),
    ("IEEEG1", {"t1": 0, "t2": 0, "t3": 0, "t5": 0, "t6": 0, "t7": 0}, lag(0.01, 20) * lag(0.25)),
    ("GAST", {}, lag(0.4, 20) * lag(0.1) + f([0.2])),
    ("HYGOV", {}, GATE * WATER + f([0.3 * OPENING])),
    (
        "IEESGO",
        {},
        lag(0.1, 20) * f([1, 0.2], [1, 0.3]) * lag(0.25) * (f([0.3]) + lag(5, 0.7) * (f([0.6]) + lag(0.5, 0.4))),
    ),
    ("WSIEG1", {}, f([20, 2], [1, 0.2]) * lag(0.15, (0.95 - 0.7) / (1 - 0.5)) * STEAM),
    ("GGOV1", {}, PID * lag(0.4) * GAS),
    ("GGOV1", {"rselect": -1}, (PID * lag(0.4)).closed_by(f([0.04])) * GAS),
    ("GGOV1", {"rselect": -2}, PID.closed_by(f([0.04])) * lag(0.4) * GAS),
    ("GGOV1", {"teng": 0.3, "trate": 120}, PID * lag(0.4, 1.2) * GAS * f([1, -0.15, 0.0075], [1, 0.15, 0.0075])),
]


@pytest.mark.parametrize(("name", "changes", "expected"), GOVERNORS)
def test_a_governor_answers_a_fall_in_speed_as_its_diagram_says(name, changes, expected):
    assert_step_response(Bench(name, **changes), "mechanical", expected, 1e-5, speed=-1e-5)


def test_a_gas_turbines_droop_and_load_controller_answer_its_electrical_power():
    expected = lag(1) * (f([0.04]) + f([0.02], [0, 1])) * PID * lag(0.4) * GAS
    assert_step_response(Bench("GGOV1", kimw=0.02), "mechanical", expected, 1e-3, electrical=0.8 - 1e-3)


SHAPING = f([1, 0.2], [1, 0.05]) * f([1, 0.3], [1, 0.1])
WASHOUT, ZEROS = f([0, 5], [1, 4]), [1, 0.02, 0.0005]
NO_FILTER = dict.fromkeys(("a1", "a2", "a3", "a4", "a5", "a6"), 0)


def wash(t, gain=1):
    return f([0, gain * t], [1, t])


TRACKING = f([1, 0.4], [1, 0.1]) * lag(0.1) * lag(0.1) * lag(0.1)
TRACKING_B = f([1, 0.5], [1, 0.1]) * lag(0.1) * lag(0.1) * lag(0.1) * lag(0.1)
SHAPING_B = f([8]) * SHAPING * f([1, 0.1], [1, 0.2])
EQUAL_LEADS, STRONG_LEAD = {"t1": 0.3, "t2": 0.02, "t3": 0.3, "t4": 0.02}, f([1, 0.3], [1, 0.02])
STABILISERS = [
    ("PSS2A", {}, "speed", wash(5) * wash(4) * lag(0.03, 8) * TRACKING * TRACKING * SHAPING),
    ("PSS2A", {"n": 0}, "electrical", wash(6) * wash(3) * lag(5, 0.5) * f([8 * (0.9 - 1)]) * SHAPING),
    ("PSS2A", {"n": 0} | EQUAL_LEADS, "electrical", wash(6) * wash(3) * lag(5, -0.4) * STRONG_LEAD * STRONG_LEAD),
    ("PSS2A", {"n": 0, "t7": 0, "t2": 0}, "electrical", wash(6) * wash(3) * f([-0.4]) * f([1, 0.3], [1, 0.1])),
    ("PSS2A", {"n": 0, "t2": 0, "t4": 0}, "electrical", wash(6) * wash(3) * lag(5, -0.4)),
    ("PSS2B", {}, "speed", wash(5) * wash(4) * lag(0.03) * TRACKING_B * SHAPING_B),
    ("PSS2B", {}, "electrical", wash(6) * lag(5, 0.5) * (f([0.9]) * TRACKING_B + f([-1])) * SHAPING_B),
    (
        "STAB2A",
        {},
        "electrical",
        wash(4, -(1.1**3)) * wash(4) * wash(4) * (lag(2, 0.8) + f([0.5])) * lag(0.03, 0.81) * lag(0.03),
    ),
    ("IEE2ST", {}, "speed", lag(0.03, 8) * WASHOUT * SHAPING * f([1, 0.1], [1, 0.2])),
    ("IEEEST", {}, "speed", f(ZEROS, [1, 0.06, 0.002]) * f([8], [1, 0.03, 0.001]) * SHAPING * WASHOUT),
    ("IEEEST", {"a3": 0, "a4": 0}, "speed", f(ZEROS, [1, 0.06, 0.002]) * f([8]) * SHAPING * WASHOUT),
    ("IEEEST", {"a2": 0, "a4": 0}, "speed", f(ZEROS, [1, 0.06]) * lag(0.03, 8) * SHAPING * WASHOUT),
    ("IEEEST", NO_FILTER | {"ics": 3, "t5": 0}, "electrical", SHAPING * lag(4, 8)),
    ("IEEEST", NO_FILTER | {"ics": 4}, "electrical", f([-8]) * SHAPING * WASHOUT),
    ("IEEEST", NO_FILTER | {"ics": 4}, "mechanical", f([8]) * SHAPING * WASHOUT),
    ("ST2CUT", {}, "speed", lag(0.03, 8) * WASHOUT * SHAPING * f([1, 0.1], [1, 0.2])),
    ("ST2CUT", {}, "electrical", lag(0.06, -0.5) * WASHOUT * SHAPING * f([1, 0.1], [1, 0.2])),
    ("ST2CUT", {"t1": 0, "t3": 0, "t9": 0, "t10": 0}, "speed", lag(4, 8) * SHAPING),
]


@pytest.mark.parametrize(("name", "changes", "source", "expected"), STABILISERS)
def test_a_stabiliser_answers_its_input_as_its_diagram_says(name, changes, source, expected):
    bench = Bench(name, **changes)
    assert_step_response(bench, "stabiliser", expected, 1e-3, **{source: getattr(bench.rest, source) + 1e-3})


@pytest.mark.parametrize(
    ("code", "factor", "sensor"),
    [(2, np.exp(1e-3j), f([0, 1 / (120 * np.pi)], [1, 0.04])), (5, 1.001, f([1])), (6, 1.001, f([0, 1], [1, 0.04]))],
)
def test_a_stabiliser_hears_a_buss_frequency_its_voltage_and_that_voltages_rate(code, factor, sensor):
    bench = Bench("IEEEST", **NO_FILTER, ics=code)
    expected = sensor * f([8]) * SHAPING * WASHOUT
    assert_step_response(bench, "stabiliser", expected, 1e-3, first_bus=bench.rest.first_bus * factor)


PLANT_Q = lag(0.03) * f([-2, -4], [0, 1]) * f([1, 0.1], [1, 0.5])
PLANT_P = f([0.3, 0.5], [0, 1]) * lag(0.1)
TORQUE, PITCH, COMPENSATION = f([0.6, 3], [0, 1]), f([25, 150], [0, 1]), f([30, 3], [0, 1])
# Two masses of 2H = 6.4 and 1.6 s. At constant power a mass's torque falls with its speed, by P = 0.8.
SHAFT = f([2 * 3.2 * 0.8 * (4 * np.pi) ** 2 / 4, 1.5], [0, 1])
TURBINE = f([1], [0.8, 6.4])
INVERTER_CONTROLS = [
    ("REECA1", {}, "dispatch", "active_command", lag(0.03)),
    ("REECA1", {"pflag": 1}, "generator_speed", "active_command", lag(0.03, 0.8)),
    ("REECA1", {}, "voltage", "active_command", lag(0.02, -0.8)),
    ("REECA1", {}, "reactive_order", "reactive_command", lag(0.04)),
    ("REECA1", {"pfflag": 1}, "electrical", "reactive_command", lag(0.05, 0.25) * lag(0.04)),
    ("REECA1", {"qflag": 1, "vflag": 0}, "voltage", "reactive_command", lag(0.02) * f([-20, -3], [0, 1])),
    ("REECB1", {"dbd1": 0, "dbd2": 0}, "voltage", "reactive_command", lag(0.02) * (f([-2]) + lag(0.04, -0.2))),
    ("REPCA1", {}, "first_bus", "reactive_order", PLANT_Q),
    ("REPCA1", {}, "reactive", "reactive_order", f([0.05]) * PLANT_Q),
    ("REPCA1", {"refflag": 0}, "reactive", "reactive_order", PLANT_Q),
    ("REPCA1", {"vcflag": 1, "rc": 0.1, "xc": 0}, "current", "reactive_order", f([-0.1]) * PLANT_Q),
    ("REPCA1", {}, "frequency", "dispatch", f([-20]) * PLANT_P),
    ("REPCA1", {}, "electrical", "dispatch", lag(0.2, -1) * PLANT_P),
    ("WTTQA1", {}, "generator_speed", "trim", TORQUE + f([0.8])),
    ("WTTQA1", {}, "electrical", "trim", lag(0.05, -0.5) * lag(2) * TORQUE),
    ("WTTQA1", {"tflag": 1}, "electrical", "trim", lag(0.05, -1) * TORQUE),
    ("WTPTA1", {}, "turbine_speed", "pitch", PITCH * lag(0.3)),
    ("WTPTA1", {}, "power_order", "pitch", (PITCH * f([0.2]) + COMPENSATION) * lag(0.3)),
    ("WTARA1", {}, "pitch", "mechanical", f([-0.007 * 5])),
    ("WTDTA1", {"htfrac": 0}, "mechanical", "generator_speed", f([1], [0.5, 8])),
    (
        "WTDTA1",
        {},
        "electrical",
        "generator_speed",
        f([-1]) * f([1], [0.5 - 0.8, 1.6]).closed_by(SHAFT.closed_by(TURBINE)),
    ),
]


@pytest.mark.parametrize(("name", "changes", "source", "output", "expected"), INVERTER_CONTROLS)
def test_an_inverter_plants_control_answers_its_input_as_its_diagram_says(name, changes, source, output, expected):
    bench = Bench(name, **changes)
    assert_step_response(bench, output, expected, 1e-4, **{source: getattr(bench.rest, source) + 1e-4})
