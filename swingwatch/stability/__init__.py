"""The spectrum, Types I-IV, the time to clear and the paper's two baselines."""
