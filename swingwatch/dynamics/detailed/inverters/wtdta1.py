"""WTDTA1: a wind turbine and its generator, as two masses on a twisting shaft, or as one."""

import math

from swingwatch.dynamics.detailed.model import Fields, ModelDefinition


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.speed = x.turbine = x.generator = s.generator_speed
    x.shaft = s.electrical / p.speed
    if 0 < p.htfrac < 1:
        p.stiffness = 2 * p.h * p.htfrac * (1 - p.htfrac) * (math.tau * p.freq1) ** 2


def outputs(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    s.generator_speed = x.generator = max(x.generator, 0.1)
    s.turbine_speed = x.turbine = max(x.turbine, 0.1) if p.stiffness else x.generator


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    driving = s.mechanical / x.turbine
    braking = s.electrical / x.generator + p.damp * (x.generator - p.speed)
    if p.stiffness:
        carried = x.shaft + p.dshaft * (x.turbine - x.generator)
        dx.shaft = p.stiffness * (x.turbine - x.generator)
        dx.turbine = (driving - carried) / (2 * p.h * p.htfrac)
        dx.generator = (carried - braking) / (2 * p.h * (1 - p.htfrac))
    else:
        dx.generator = (driving - braking) / (2 * p.h)


MODEL = ModelDefinition(
    parameters="h damp htfrac freq1 dshaft",
    derived="speed stiffness",
    states="turbine generator shaft",
    positive="h",
    start=start,
    outputs=outputs,
    equations=equations,
)
