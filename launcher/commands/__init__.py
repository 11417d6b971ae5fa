"""One module a command. Each imports the heavy code inside its function, so that `--help` is quick."""
