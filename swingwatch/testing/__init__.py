"""The pytest fixture. A scenario or a recording comes in; the alarms that real services published go out."""
