"""Offline work: assessments, clearing times, screening and the paper's report."""
