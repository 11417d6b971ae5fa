"""Machines with their fluxes, exciters, governors and stabilisers, as a DYR file gives them."""
