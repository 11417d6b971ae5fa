"""What the monitor keeps on disk. Alarm records, changes and frames come in; the journal and captures go out."""
