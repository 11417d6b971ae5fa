"""IEEE C37.118, of 2005 and 2011: the protocol of PMUs and phasor data concentrators."""
