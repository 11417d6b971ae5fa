"""Ties PMUs to a grid. It turns a survey into a proposed channel map, and a map with its readings into findings."""
