"""From aligned phasors to verdicts: estimate the rotors, infer events, look ahead."""
