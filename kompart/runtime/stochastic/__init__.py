"""Stochastic runs: the model as a jump process."""
