"""Feeds. Files and C37.118 streams come in and go onto the broker; the recorder does the reverse."""
