"""Files and streams of phasors. Tables, COMTRADE, C37.118 and recordings come in; frames in per unit go out."""
