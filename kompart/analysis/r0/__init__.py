"""The reproduction numbers, by the next-generation matrix."""
