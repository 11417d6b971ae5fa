"""What powerio misreads or leaves out of each kind of grid file, mended in its text or in its records."""

from typing import Any

Row = dict[str, Any]
"""powerio's network, or one of its records, as it serialises them."""
