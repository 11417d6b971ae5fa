"""One module for each file or wire format."""
