"""The `swingwatch` pytest fixture."""
