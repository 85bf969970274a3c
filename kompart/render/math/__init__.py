"""Expressions set as mathematics, in each format."""
