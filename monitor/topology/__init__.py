"""Topology detection. Readings and announced changes come in; the event log and an estimate that follows it go out."""
