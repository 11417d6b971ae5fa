"""Stability analysis. A system and its state come in; the type, spectra, clearing times and remedies go out."""
