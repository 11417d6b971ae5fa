"""The simulator service. A scenario and controls come in; PMU frames and announced events go out."""
