"""A user's own module, with a name that swingwatch has too."""

CRITICAL = "critical"
