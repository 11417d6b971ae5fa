"""The steady-state fit. Frames of a quiet grid come in; an operating point and channel calibrations go out."""
