"""Reviews of past disturbances. The journal and a capture come in; the list of disturbances and reviews go out."""
