"""Buses, branches, machines, loads, events, the power flow and the reduced network."""
