"""The solvers of a model's ODEs."""
