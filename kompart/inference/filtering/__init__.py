"""The likelihood of a stochastic model, by the bootstrap particle filter."""
