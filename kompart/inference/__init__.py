"""Fitting a model to data, by maximum likelihood."""
