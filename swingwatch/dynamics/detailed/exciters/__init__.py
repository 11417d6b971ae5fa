"""Exciters: terminal voltage and stabiliser signal in, field voltage out."""
