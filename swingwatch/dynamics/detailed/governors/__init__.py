"""Governors and turbines: speed in, mechanical power out."""
