"""Detailed units. Dynamic records and a network come in; compiled equations and their trajectories go out."""
