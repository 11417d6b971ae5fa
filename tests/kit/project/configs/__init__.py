"""A user's own package, with a name that swingwatch has too."""
