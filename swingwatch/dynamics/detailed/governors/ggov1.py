"""GGOV1: the fuel is the least that a PID governor, a temperature limiter and an acceleration limiter ask for.

Powers are per unit of the turbine's rating, TRATE. A controller that is not in charge has its integral track the fuel
order, so that it takes over without a jump.
"""

from swingwatch.dynamics.detailed.blocks import clip, dead_band, lag, lead_lag, second_order, washout
from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition, admit, require

ISOCHRONOUS, POWER, STROKE, ORDER = 0, 1, -1, -2
"""What the droop acts on."""


def start(p: Fields, x: Fields, s: Fields) -> None:
    require(p.rselect in (ISOCHRONOUS, POWER, STROKE, ORDER), f"RSELECT must be 1, 0, -1 or -2, not {p.rselect:g}")
    require(min(p.db, p.kpgov, p.kigov, p.kpload, p.kiload) >= 0, "DB and the gains must not be negative")
    p.size = p.trate / p.mva_base if p.trate > 0 else 1.0
    p.tact, p.ta = p.tact or QUICKEST, p.ta or QUICKEST
    p.r *= p.rselect != ISOCHRONOUS
    admit(p, "minerr", "maxerr", 0.0)
    admit(p, "rclose", "ropen", 0.0)
    p.scheduled = x.power = x.delayed = x.turbine = admit(p, "", "ldref", s.mechanical / p.size)
    x.order = x.valve = x.integral = x.shield = x.exhaust = admit(p, "vmin", "vmax", x.turbine / p.kturb + p.wfnl)
    p.reference = p.r * (x.power if p.rselect == POWER else x.order)
    p.tracking = p.kigov / p.kpgov if p.kpgov else 1.0
    p.load_tracking = p.kiload / p.kpload if p.kpload else 1.0
    x.limiter = x.order + (0 if p.kpload else p.kiload * (p.ldref - x.turbine) / p.kturb)


@block
def govern(p: Fields, x: Fields, dx: Fields, s: Fields) -> tuple[float, float]:
    """The PID's error and its output."""
    x.power, dx.power = lag(s.electrical / p.size, x.power, p.tpelec)
    x.reset, dx.reset = clip(x.reset, -1.1 * abs(p.r), 1.1 * abs(p.r)), p.kimw * (p.scheduled - x.power)
    error = p.reference + x.reset - s.speed
    if p.rselect == ORDER:  # The droop then closes a loop with no delay, which is solved here.
        quick = p.kdgov / p.tdgov if p.tdgov > 0 else 0.0
        error -= p.r * (x.integral - quick * x.rate)
        error = dead_band(error, -p.db, p.db) / (1 + p.r * (p.kpgov + quick))
    else:
        error = dead_band(error - p.r * (x.power if p.rselect == POWER else x.valve), -p.db, p.db)
    error = clip(error, p.minerr, p.maxerr)
    derivative, dx.rate = washout(error, x.rate, p.kdgov, p.tdgov)
    return error, p.kpgov * error + derivative + x.integral


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    speed = max(1 + s.speed, 0.1)
    x.valve = clip(x.valve, p.vmin, p.vmax)
    fuel = x.valve * speed if p.flag else x.valve
    heat, dx.shield = lead_lag(fuel * speed**p.dm if p.dm < 0 else fuel, x.shield, p.tsa, p.tsb)
    x.exhaust, dx.exhaust = lag(heat, x.exhaust, p.tfload)
    margin = p.ldref / p.kturb + p.wfnl - x.exhaust
    by_load = p.kpload * margin + x.limiter if p.kpload or p.kiload else p.vmax
    error, by_speed = govern(p, x, dx, s)

    # The order rises as fast as the acceleration limiter lets it, and is put back to what the other two allow.
    acceleration, dx.speed = washout(s.speed, x.speed, 1.0, p.ta)
    limiting = p.ka > 0 and p.aset > 0
    x.order = clip(min(x.order if limiting else p.vmax, by_speed, by_load), p.vmin, p.vmax)
    dx.order = p.ka * (p.aset - acceleration) if limiting else 0.0
    dx.integral = p.kigov * error + p.tracking * (x.order - by_speed)
    dx.limiter = p.kiload * margin + p.load_tracking * (x.order - p.kpload * margin - x.limiter)
    dx.valve = clip((x.order - x.valve) / p.tact, p.rclose, p.ropen)

    # The engine's delay is Padé's approximant of order two.
    a1, a2 = p.teng / 2, p.teng**2 / 12
    y, dx.delayed, dx.slope = second_order((p.kturb * (fuel - p.wfnl), 0.0, 0.0), x.delayed, x.slope, a1, a2)
    power, dx.turbine = lead_lag(y[0] - a1 * y[1] + a2 * y[2], x.turbine, p.tc, p.tb)
    s.mechanical = p.size * (power - max(p.dm, 0.0) * s.speed)


MODEL = ModelDefinition(
    parameters="rselect flag r tpelec maxerr minerr kpgov kigov kdgov tdgov vmax vmin tact kturb wfnl tb tc teng "
    "tfload kpload kiload ldref dm ropen rclose kimw aset ka ta trate db tsa tsb rup rdown",
    derived="reference size scheduled tracking load_tracking",
    states="power reset rate integral speed order valve delayed slope turbine shield exhaust limiter",
    lags="tpelec tdgov tact tb teng tfload ta tsb",
    positive="kturb",
    start=start,
    equations=equations,
)
