"""Offline studies. A scenario or a grid comes in; assessments, clearing times, screenings and reports go out."""
