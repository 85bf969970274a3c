"""Native code and the solvers that run a model."""
