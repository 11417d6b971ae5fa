"""Stabilisers: a measure of the swing in, a signal for the exciter out."""
