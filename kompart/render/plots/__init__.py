"""Figures, drawn with Matplotlib and without pyplot or a screen."""
