"""Dynamics files. A DYR or DYD file comes in; one record for each model goes out."""
