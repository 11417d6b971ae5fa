"""REGCA1: the converter, a source of active and reactive current that gives way at low and high voltage.

The current turns with the bus voltage at once, as in PSS/E, while that voltage is sound. Near a fault such a source may
leave the network with no solution, so there it turns with a phase-locked loop, which coasts when the voltage is gone.
"""

import cmath
import math

import numpy as np

from swingwatch.dynamics.detailed.blocks import clip, lag, ramp
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition, admit

LOCKING = 50.0
"""1/s: the loop's double pole."""
LOCKED, SOUND = 0.6, 0.8
"""The voltages up to which the loop alone turns the current, and from which the voltage does."""
SAG, SAG_BAND = 0.92, 0.02
"""pu. In a lasting sag below this, the plants of a weak area come to hold up their own voltage. Currents that turned
with it at once would then jump between two solutions hundreds of times a second, so the loop takes over."""
LASTING, TAKEN_OVER, FORGOTTEN = 0.1, 0.125, 0.05
"""Seconds of sag from which it does, and by which it has; and the lag with which it hands back."""
WIDEST_FREQUENCY = 0.1


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.tg, p.tfltr = p.tg or QUICKEST, p.tfltr or QUICKEST
    x.angle, s.phase = cmath.phase(s.terminal), s.terminal / s.voltage
    x.sensed = x.filtered = admit(p, "lvpnt1", "", admit(p, "", "volim", s.voltage))
    p.sag = min(SAG, s.voltage - SAG_BAND)
    x.active = s.active_command = s.electrical / s.voltage
    x.reactive = s.reactive_command = admit(p, "iolim", "", s.reactive / s.voltage)
    if p.lvplsw and x.active > np.interp(s.voltage, [p.zerox, p.brkpt], [0, p.lvpl1], right=np.inf):
        admit(p, "brkpt", "", s.voltage - 1e-6)
    # Each limit on the reactive current's rate holds only for one sign of the initial output, and 0 is none.
    p.rrpwr = p.rrpwr if p.rrpwr > 0 else math.inf
    p.iqrmax = p.iqrmax if p.iqrmax > 0 and s.reactive > 0 else math.inf
    p.iqrmin = p.iqrmin if p.iqrmin < 0 and s.reactive < 0 else -math.inf


def outputs(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    if p.lvplsw and x.filtered < p.brkpt:
        x.active = min(x.active, p.lvpl1 * ramp(x.filtered, p.zerox, p.brkpt))
    x.frequency = s.frequency = clip(x.frequency, -WIDEST_FREQUENCY, WIDEST_FREQUENCY)
    s.phase = complex(math.cos(x.angle), math.sin(x.angle))
    x.sagged = min(x.sagged, TAKEN_OVER)
    s.following = (1 - ramp(x.sagged, LASTING, TAKEN_OVER)) * ramp(x.sensed, LOCKED, SOUND) / max(x.sensed, LOCKED)
    s.reactive_current = x.reactive
    reactive = max(x.reactive - p.khv * max(x.sensed - p.volim, 0.0), p.iolim)
    s.emf = complex(x.active * ramp(x.sensed, p.lvpnt0, p.lvpnt1), -reactive) * s.phase


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    ahead = (s.terminal * s.phase.conjugate()).imag / max(s.voltage, SOUND)
    dx.angle = 2 * LOCKING * ahead + (x.frequency - s.speed) * s.synchronous
    dx.frequency = LOCKING**2 * ahead / s.synchronous
    dx.sensed = (s.voltage - x.sensed) / QUICKEST
    sound = ramp(x.sensed, p.sag - SAG_BAND, p.sag)
    dx.sagged = 1 - sound - sound * x.sagged * (1 / FORGOTTEN)
    x.filtered, dx.filtered = lag(s.voltage, x.filtered, p.tfltr)
    dx.active = min((s.active_command - x.active) / p.tg, p.rrpwr)
    dx.reactive = clip((s.reactive_command - x.reactive) * s.quickening / p.tg, p.iqrmin, p.iqrmax)


MODEL = ModelDefinition(
    parameters="lvplsw tg rrpwr brkpt zerox lvpl1 volim lvpnt1 lvpnt0 iolim tfltr khv iqrmax iqrmin accel",
    derived="sag",
    states="angle frequency sensed sagged filtered active reactive",
    lags="tg tfltr",
    start=start,
    outputs=outputs,
    equations=equations,
)
