"""Forecasts from a posterior, and what scenarios avert."""
