"""Clouds of stochastic runs that move together from one time to the next, and can be resampled there."""
