"""Loading by name or path. Parsed case and dynamics files come in; a checked `Grid` or `Scenario` goes out."""
