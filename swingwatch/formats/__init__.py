"""File and wire formats. Paths and bytes come in; grids, dynamic records, scenarios and frames go out."""
