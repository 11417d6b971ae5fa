"""How wrong the readings and the model are expected to be. Each figure is a standard deviation, unless it says not."""

import numpy as np

# Channels. A current's figures are shares of the current, or of 1 pu if it is smaller.

ASSUMED_NOISE = 0.001
"""pu on a reading's real or imaginary part, until it has been measured: a tenth of what IEEE C37.118.1 allows."""
LEAST_VOLTAGE_NOISE, LEAST_CURRENT_NOISE = 1e-4, 4e-4
"""The least that is believed, since a quantised or noiseless channel seems to have none."""
VOLTAGE_GAIN, CURRENT_GAIN = 0.006, 0.01
"""A channel's fixed error, as a share: instrument transformers of classes 0.5 to 1, and the PMU's clock."""

# The network, as shares.

LINE_IMPEDANCE = 0.03
"""Line constants are computed from the towers' geometry, at one temperature."""
LOAD_WANDER, LOAD_RANGE = 0.003, 0.008
"""What a load moves by in a second, and at most until the next fit."""
LOAD_LAW = 0.5
"""Of a load's current for each pu by which its voltage moves. Constant current and constant impedance differ by 1."""
INJECTION_LAW = 0.7
"""The same for inverter plants and DC lines, whose controls act at once."""
RINGING, RINGING_LASTS = 2.0, 1.0
"""Of an inverter plant's current for each pu by which a voltage has lately missed its prediction; and the seconds in
which that is forgotten. No frame corrects a plant's controls, so after an event they ring out of step with ours."""
SHAKEN, SHAKEN_WANDER = 0.5, 15.0
"""What that ringing does to the machines, whose exciters and stabilisers answer it. For each pu missed, times the
plants' share of all output: the error of an emf, and the x'·(I − I at rest) that would make it wander as much."""
FLUX = 0.03
"""Of a change in a machine's current: what its fluxes do that one error in its reactance does not describe."""
UNKNOWN_INJECTION = 1e-4
"""pu by which a current from nowhere may move its own bus's voltage, for each unit of doubt."""

# The machines: 1/M and x' as shares, Pm as a share of the rating, E as a share.

MACHINE = np.array([0.06, 0.07, 0.002, 0.001])[:, None]
"""At the operating point."""
COMMON_INERTIA = 0.15
"""Inertias are also wrong together, as when they are typical values or leave out the turbines."""
MEMORY = np.array([120.0, 120.0, 10.0, 10.0])[:, None]
"""Seconds in which each error is forgotten."""
LOWEST, HIGHEST = np.array([-0.7, -0.4, -5.0, -0.8])[:, None], np.array([1.5, 0.4, 5.0, 0.8])[:, None]
"""The bounds of each error."""
WANDER = np.array([0.002, 0.0005])[:, None]
"""Of Pm and E in a second at rest."""
WANDER_IN_A_SWING = np.array([0.05, 0.02])[:, None]
"""The same for each pu of x'·(I − I at rest), as governors and exciters do other than their data say."""
STABILISED_WANDER = 5.0
"""How many times as fast E wanders at rest where a stabiliser drives the field."""
FREQUENCY_WANDER = 0.05
"""Of the grid's frequency in a second, in rad/s."""
DAMPER_DECAY = 1.0
"""1/s at which damper windings and stabilisers take out an error of a detailed machine's speed."""

# The operating point.

DISPATCH = (0.0, 0.01, 0.03, 0.1, 0.3)
"""The sizes on trial for each machine's and each load's departure from the files, as shares."""
LOAD_LEVEL = 0.1
"""Of all loads together, as a share."""
LOAD_EXPONENT = 1.5
"""A load's power goes with this power of its voltage, as a mean and not a deviation."""
SET_POINT = 0.2
"""A voltage set point moves this much less than a power."""
TAPS = (0.004, 0.015, 0.05)
"""The sizes on trial for each transformer's ratio, as shares. One step of a tap is usually 0.00625."""
POWER_FACTOR = 0.5
"""A load's reactive power moves by itself this much less than the whole load."""
PLANT_VARS = 3.0
"""An inverter plant holds a voltage, so its reactive power moves this much more than its output."""
