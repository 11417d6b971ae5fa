"""Time-domain models. A grid and a state come in; trajectories go out."""
