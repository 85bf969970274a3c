"""The branches of equilibria over a parameter."""
