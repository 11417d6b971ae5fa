"""Stability assessment. The estimated rotors come in; the type, forecasts and alarm conditions go out."""
