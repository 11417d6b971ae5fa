"""The command line. Arguments and settings come in; a study's output or a running service goes out."""
