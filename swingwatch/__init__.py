"""A real-time transient-stability monitor."""
