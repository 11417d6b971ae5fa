"""From raw frames to clean samples, and what is wrong with the rest."""
