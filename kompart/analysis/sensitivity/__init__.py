"""How results move with the parameters."""
