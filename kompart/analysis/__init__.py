"""What can be said about a model: R0 and what follows from it."""
