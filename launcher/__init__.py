"""The command line, the demo and the embedded broker."""
