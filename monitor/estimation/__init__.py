"""State estimation. Samples and a topology come in; the rotors, the model's errors and the operating point go out."""
