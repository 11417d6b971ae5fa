"""Synchronous machines: their fluxes, and the voltage behind the subtransient reactance."""
