"""The `inspect` command's work. Any input file comes in; a description, warnings and a proposed channel map go out."""
