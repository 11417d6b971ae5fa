"""Fixtures that start real brokers and services."""
