"""Equilibria: finding them, their formulas, their stability, and their branches."""
