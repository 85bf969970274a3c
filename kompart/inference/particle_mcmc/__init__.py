"""The posterior of a stochastic model, by particle marginal Metropolis–Hastings (Andrieu et al. 2010)."""
