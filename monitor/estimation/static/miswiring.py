"""Channels that do not fit, and what to tell whoever must mend them."""

from cmath import rect
from dataclasses import replace

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.rotors import Rotors
from monitor.estimation.model import Model
from monitor.estimation.static.power_flow_fit import FlowFit
from monitor.estimation.static.quiet import Quiet
from swingwatch.arrays import Flags, Indices

# pu by which two voltages must differ for a swap to show, and the share of the voltages' misfit that it may leave.
APART, LEFT_OVER = 0.03, 0.5
# A PMU that was ignored is used again once all its readings are within this share of the estimate.
REJOIN = 0.015


def likeliest_swap(model: Model, quiet: Quiet) -> tuple[Indices, Quiet] | None:
    """The two voltages whose exchange brings the spell far nearer to the model, and the spell with them exchanged."""
    count = int(np.searchsorted(quiet.channels, model.channels.voltages.stop))
    read, expected = quiet.values[:count], model.rest[quiet.channels[:count]]
    agreement = np.vdot(expected, read) + (read - read[:, None]) * (expected[:, None] - expected).conj()
    misfits = (np.abs(read) ** 2 + np.abs(expected) ** 2).sum() - 2 * np.abs(agreement)
    rows = np.sort(np.unravel_index(misfits.argmin(), misfits.shape))
    if count < 3 or abs(read[rows[0]] - read[rows[1]]) < APART or misfits.min() > LEFT_OVER * misfits[0, 0]:
        return None
    values = quiet.values.copy()
    values[rows] = values[rows[::-1]]
    return quiet.channels[rows], replace(quiet, values=values)


def still_wrong(rotors: Rotors, readings: Readings, ignored: Flags) -> Flags:
    """`ignored`, without the PMUs that agree with the estimate again."""
    estimate, network, model, channels = rotors.estimate, rotors.network, rotors.model, readings.channels
    values = rotors.filter.values(network, rotors.filter.sources(estimate, network))
    off = np.abs(readings.values * rect(1, -estimate.turn) - rotors.filter.expected(estimate, values, readings))
    bus = model.channels.bus
    still = bus[channels[ignored[channels] & (off > REJOIN * model.scale[channels])]]
    return ignored & ~np.isin(bus, np.setdiff1d(bus[channels], still))


def swapped_in_words(model: Model, pair: Indices) -> str:
    return "the PMUs at buses {} and {} seem swapped".format(*(model.grid.buses[place].bus for place in pair))


def swapped_channels(model: Model, fit: FlowFit) -> str:
    """Two ignored voltages that each read what the other should, in words; or nothing."""
    about, voltage = fit.about, fit.about.channels < len(model.grid.buses)
    ignored = fit.ignored[about.channels]
    believed, rows = voltage & ~ignored, np.flatnonzero(voltage & ignored)
    read = about.read * np.exp(-1j * np.angle(np.vdot(about.predicted[believed], about.read[believed])))
    for a in rows:
        for b in rows[rows > a]:
            if np.abs(read[[a, b]] - about.predicted[[b, a]]).max() < abs(read[a] - read[b]) / 2:
                return swapped_in_words(model, about.channels[[a, b]])
    return ""


def ignored_places(model: Model, ignored: Flags) -> list[str]:
    return [f"pmu {model.grid.buses[place].bus}" for place in np.unique(model.channels.bus[ignored])]


def ignored_in_words(model: Model, ignored: Flags) -> str:
    channels = np.flatnonzero(ignored)
    silenced = channels[channels < model.channels.voltages.stop]
    names = [model.channels.name(int(k)) for k in channels if k in silenced or model.channels.bus[k] not in silenced]
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    verbs = "do not fit, and are ignored" if len(names) > 1 else "does not fit, and is ignored"
    return f"{', '.join(names[:3])}{more} {verbs}" if names else ""
