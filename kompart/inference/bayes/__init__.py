"""Bayesian inference: priors, samplers, and what their draws say."""
