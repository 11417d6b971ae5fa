"""The Kalman filter. One frame's readings come in; the rotors' state and the estimator's health go out."""
