"""The feed. Raw frames come in, in any order; checked samples, outages and the `data_quality` condition go out."""
