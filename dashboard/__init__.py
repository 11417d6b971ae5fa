"""Shows what is on the broker and sends operators' commands."""
