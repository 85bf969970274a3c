"""The model's own expression tree, and what is done with it: evaluating, printing and lowering."""
