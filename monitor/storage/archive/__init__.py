"""Every frame, kept as Parquet within a budget of disk, with an index of what happened when."""
