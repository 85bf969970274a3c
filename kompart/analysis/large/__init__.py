"""R0 and equilibria of models with many strata: in numbers, on arrays, and without SymPy."""
