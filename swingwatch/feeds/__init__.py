"""The recorder, the player and the C37.118 bridge."""
